//! Cutting a JSON file into the texts of its records, without parsing them.

use rosterflow_core::{Error, Result};
use rosterflow_input::{Line, Lines, Text, limits};

/// Visits each record. Returns why some may be missing, if they may. `member` names the array in an outer object.
pub(super) fn each_record(
    mut text: Text,
    member: Option<&str>,
    mut visit: impl FnMut(Line, &Text) -> Result<()>,
) -> Result<Option<String>> {
    let mut buffer = Vec::new();
    let mut more = text.fill(&mut buffer)?;
    if member.is_none() && !is_document(&buffer) {
        let mut lines = Lines::resume(text, buffer, more);
        while let Some((line, text)) = lines.next_line()? {
            if !line.bytes.trim_ascii().is_empty() {
                visit(line, text)?;
            }
        }
        return Ok(lines.text().shortfall().cloned());
    }
    let mut document = Document::new(member);
    loop {
        for &byte in &buffer {
            if document.step(byte) {
                visit(Line { number: document.record_line, bytes: &document.record, is_finished: true }, &text)?;
                document.record.clear();
            }
            if document.record.len() > limits::LINE {
                let place = format_args!("{} line {}", text.name(), document.record_line);
                return Err(limits::refuse_size(place, "the record", limits::LINE));
            }
        }
        if !more {
            break;
        }
        buffer.clear();
        more = text.fill(&mut buffer)?;
    }
    if !document.record.is_empty() {
        visit(Line { number: document.record_line, bytes: &document.record, is_finished: false }, &text)?;
    }
    let name = text.name();
    if let Some(member) = member.filter(|_| !document.found_member) {
        return Err(Error::stop(format!("{name} has no array under the key `{member}`; check `records`")));
    }
    let is_open = document.depth > 0 || document.in_string;
    Ok(text.shortfall().cloned().or(is_open.then(|| format!("{name} is cut off: its JSON is never closed"))))
}

/// Whether records may span or share lines: in an array, or printed with indentation.
fn is_document(head: &[u8]) -> bool {
    let lines = head.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii).filter(|line| !line.is_empty());
    let mut lines = lines.skip_while(|line| !line.starts_with(b"{") && !line.starts_with(b"["));
    let (first, second) = (lines.next().unwrap_or_default(), lines.next());
    first.starts_with(b"[") || (!first.ends_with(b"}") && second.is_some_and(|second| !second.starts_with(b"{")))
}

/// Follows brackets and strings, and gathers the values that stand where records do.
#[derive(Default)]
struct Document {
    /// The wanted key as JSON writes it.
    member: Option<Vec<u8>>,
    /// The latest string of the outer object.
    key: Vec<u8>,
    found_member: bool,
    /// The depth inside the array of records, while in it.
    array: Option<usize>,
    depth: usize,
    in_string: bool,
    escaped: bool,
    lines_before: u64,
    record: Vec<u8>,
    record_line: u64,
}

impl Document {
    fn new(member: Option<&str>) -> Self {
        Self { member: member.map(|name| serde_json::Value::from(name).to_string().into()), ..Self::default() }
    }

    /// Takes one byte. Returns whether `record` is now whole.
    fn step(&mut self, byte: u8) -> bool {
        self.lines_before += u64::from(byte == b'\n');
        let among_records = self.array.or(self.member.is_none().then_some(0)).is_some_and(|depth| depth == self.depth);
        if self.in_string {
            self.in_string = self.escaped || byte != b'"';
            self.escaped = !self.escaped && byte == b'\\';
            self.keep(byte, false);
            return false;
        }
        match byte {
            b'[' if self.opens_array() => {
                self.depth += 1;
                (self.array, self.found_member) = (Some(self.depth), true);
                false
            }
            b']' if among_records && self.array.is_some() => {
                (self.array, self.depth) = (None, self.depth - 1);
                !self.record.is_empty()
            }
            b',' | b'\n' if among_records => !self.record.is_empty(),
            b' ' | b'\t' | b'\r' if among_records && self.record.is_empty() => false,
            b'}' | b']' => {
                self.keep(byte, among_records);
                self.depth = self.depth.saturating_sub(usize::from(!among_records));
                !self.record.is_empty() && self.depth == self.array.unwrap_or(0)
            }
            _ => {
                if byte == b'"' {
                    self.in_string = true;
                    self.key.clear();
                }
                self.keep(byte, among_records);
                self.depth += usize::from(matches!(byte, b'{' | b'['));
                false
            }
        }
    }

    fn opens_array(&self) -> bool {
        let is_its_place =
            self.member.as_ref().map_or(self.depth == 0, |member| self.depth == 1 && self.key == *member);
        self.array.is_none() && self.record.is_empty() && is_its_place
    }

    fn keep(&mut self, byte: u8, may_start: bool) {
        const LONGEST_KEY: usize = 1024;
        if self.record.is_empty() && may_start {
            self.record_line = self.lines_before + 1;
        }
        if may_start || !self.record.is_empty() {
            self.record.push(byte);
        } else if (self.in_string || byte == b'"') && self.key.len() < LONGEST_KEY {
            self.key.push(byte);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn records(text: &str, member: Option<&str>) -> Vec<String> {
        let mut document = Document::new(member);
        let mut records = Vec::new();
        for byte in text.bytes() {
            if document.step(byte) {
                records.push(String::from_utf8(std::mem::take(&mut document.record)).unwrap());
            }
        }
        records
    }

    #[test]
    fn brackets_inside_strings_are_text() {
        assert_eq!(records(r#"[{"a":"}]\"["}, 7, {"b":[1,{}]}]"#, None), [r#"{"a":"}]\"["}"#, "7", r#"{"b":[1,{}]}"#]);
    }

    #[test]
    fn only_the_named_array_holds_records() {
        let text = r#"{"fields":[{"x":1}],"meta":{"people":[{"y":1}]},"people" : [{"id":1},{"id":2}],"n":[3]}"#;
        assert_eq!(records(text, Some("people")), [r#"{"id":1}"#, r#"{"id":2}"#]);
    }
}

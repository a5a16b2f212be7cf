//! Unfolding lines and grouping them into records, before anything is decoded.

use rosterflow_core::Result;
use rosterflow_input::{Lines, Text, limits};

const BOM: &[u8] = "\u{feff}".as_bytes();
/// Roughly what a line costs in memory beyond its text.
const LINE_OVERHEAD: usize = 64;

/// A line with its continuations joined.
pub(super) struct Unfolded {
    pub number: u64,
    pub bytes: Vec<u8>,
}

/// The lines of one record, without comments.
#[derive(Default)]
pub(super) struct Paragraph {
    pub lines: Vec<Unfolded>,
    /// Whether the text ends inside its last line.
    pub is_unfinished: bool,
    /// Whether the text ends with it, and no empty line.
    pub is_last: bool,
}

pub(super) struct Paragraphs {
    lines: Lines,
    /// A `dn:` line that ended the previous record, which lacked its empty line.
    ahead: Paragraph,
    /// The fewest spaces that have ended a value so far. If an editor padded every line, those at a fold are not data.
    padding: Option<usize>,
    /// Whether a comment said that ldapsearch wrote this, in the form that ends with the search's result.
    pub promises_result: bool,
}

impl Paragraphs {
    pub fn new(text: Text) -> Self {
        Self { lines: Lines::new(text), ahead: Paragraph::default(), padding: None, promises_result: false }
    }

    pub fn text(&self) -> &Text {
        self.lines.text()
    }

    pub fn next(&mut self) -> Result<Option<Paragraph>> {
        let mut paragraph = std::mem::take(&mut self.ahead);
        let (mut in_comment, mut size) = (false, 0);
        while let Some((line, text)) = self.lines.next_line()? {
            let bytes = line.bytes.strip_prefix(BOM).unwrap_or(line.bytes);
            let place = || format!("{} line {}", text.name(), line.number);
            match (bytes, paragraph.lines.last_mut()) {
                ([b' ', ..], _) if in_comment => continue,
                ([b' ', rest @ ..], Some(open)) => {
                    open.bytes.truncate(open.bytes.len() - final_spaces(&open.bytes).min(self.padding.unwrap_or(0)));
                    open.bytes.extend_from_slice(rest);
                    if open.bytes.len() > limits::LINE {
                        return Err(limits::refuse_size(place(), "the value", limits::LINE));
                    }
                }
                ([b'#', ..], _) => {
                    self.promises_result |= bytes == b"# extended LDIF";
                    in_comment = true;
                    continue;
                }
                (_, None) if bytes.trim_ascii().is_empty() => {}
                (_, Some(_)) if bytes.trim_ascii().is_empty() => return Ok(Some(paragraph)),
                (_, open) => {
                    let spaces = open.as_ref().map(|ended| final_spaces(&ended.bytes));
                    self.padding = self.padding.into_iter().chain(spaces).min();
                    let unfolded = Unfolded { number: line.number, bytes: bytes.to_vec() };
                    if open.is_some() && bytes.get(..3).is_some_and(|name| name.eq_ignore_ascii_case(b"dn:")) {
                        self.ahead =
                            Paragraph { lines: vec![unfolded], is_unfinished: !line.is_finished, is_last: false };
                        return Ok(Some(paragraph));
                    }
                    paragraph.lines.push(unfolded);
                    size += LINE_OVERHEAD;
                }
            }
            (in_comment, paragraph.is_unfinished) = (false, !line.is_finished);
            size += bytes.len();
            if size > limits::ENTRY {
                return Err(limits::refuse_size(place(), "the entry", limits::ENTRY));
            }
        }
        paragraph.is_last = true;
        Ok((!paragraph.lines.is_empty()).then_some(paragraph))
    }
}

fn final_spaces(line: &[u8]) -> usize {
    line.iter().rev().take_while(|byte| **byte == b' ').count()
}

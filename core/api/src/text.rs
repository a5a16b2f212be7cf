//! Showing feed text without letting it act.

use std::borrow::Cow;

/// Escapes control and direction-changing characters, so that feed text cannot steer a terminal.
pub fn printable(text: &str) -> Cow<'_, str> {
    let acts = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(acts) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if acts(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    Cow::Owned(shown)
}

/// One value, quoted and cut short, for a message. Never pass it a secret.
pub fn excerpt(text: &str) -> String {
    const LONGEST: usize = 40;
    let kept: String = text.chars().take(LONGEST).collect();
    let more = if kept.len() < text.len() { "..." } else { "" };
    format!("\"{}{more}\"", printable(&kept))
}

/// `1 person`, `2 people`: a number with the right form of its noun.
pub fn count(number: u64, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

/// Appends one cell of a CSV file, in a form that no spreadsheet runs as a formula.
pub fn push_csv_cell(text: &str, delimiter: u8, out: &mut Vec<u8>) {
    let is_special = |byte: u8| byte == delimiter || matches!(byte, b'"' | b'\n' | b'\r' | b',' | b';' | b'\t');
    let is_quoted = text.bytes().any(is_special) || text.trim().len() < text.len();
    out.extend(is_quoted.then_some(b'"'));
    out.extend(is_formula(text).then_some(b'\''));
    if is_quoted {
        out.extend_from_slice(text.replace('"', "\"\"").as_bytes());
        out.push(b'"');
    } else {
        out.extend_from_slice(text.as_bytes());
    }
}

/// Whether a spreadsheet would run the cell. A negative number is only a number.
fn is_formula(text: &str) -> bool {
    let is_negative_number = || {
        text.strip_prefix('-').is_some_and(|rest| {
            rest.parse::<f64>().is_ok_and(f64::is_finite) && rest.starts_with(|c: char| c.is_ascii_digit())
        })
    };
    let start = text.trim_start_matches(|c: char| c.is_whitespace() || c.is_control() || c == '\u{feff}');
    text.starts_with(['\t', '\r'])
        || (start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) && !is_negative_number())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_sequences_are_shown_not_obeyed() {
        assert_eq!(printable("Zoë\u{1b}[2J\n\u{202e}"), "Zoë\\u{1b}[2J\\n\\u{202e}");
    }
}

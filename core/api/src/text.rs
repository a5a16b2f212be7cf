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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_sequences_are_shown_not_obeyed() {
        assert_eq!(printable("Zoë\u{1b}[2J\n\u{202e}"), "Zoë\\u{1b}[2J\\n\\u{202e}");
    }
}

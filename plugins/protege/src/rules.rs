//! What a controller can hold. Its bulk path checks none of this, so each value is checked before it is written.
//!
//! An error is the reason for a reject. It never quotes the value.

use std::ops::RangeInclusive;

use jiff::civil::{DateTime, datetime};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::fields::List;

/// The most UTF-16 units in a name. A longer one is stored, and then blocks every edit of a user.
pub const NAME_UNITS: usize = 32;
/// Installer, Master and the demonstration user.
pub const BUILT_IN: RangeInclusive<u32> = 41..=43;
/// One below the number that means "not set".
pub const HIGHEST_ID: u32 = i32::MAX as u32 - 1;
/// The start of an access level that has only an end.
pub const EARLIEST: DateTime = datetime(2000, 1, 1, 0, 0, 0, 0);
/// The end of an access level that has only a start.
pub const LATEST: DateTime = datetime(2099, 12, 31, 23, 59, 0, 0);

/// What to do with a text that is too long.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum LongNames {
    /// Reject the row.
    #[default]
    Reject,
    /// Cut the text to fit.
    Truncate,
}

/// The record IDs that a pipeline may create, first and last.
#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
#[serde(try_from = "[u32; 2]", into = "[u32; 2]")]
pub struct IdRange {
    pub first: u32,
    pub last: u32,
}

impl Default for IdRange {
    fn default() -> Self {
        Self { first: 1000, last: 999_999_999 }
    }
}

impl TryFrom<[u32; 2]> for IdRange {
    type Error = String;

    fn try_from([first, last]: [u32; 2]) -> Result<Self, String> {
        if first > last || last > HIGHEST_ID {
            return Err(format!("expected a first and a last record ID, in that order and at most {HIGHEST_ID}"));
        }
        Ok(Self { first, last })
    }
}

impl From<IdRange> for [u32; 2] {
    fn from(range: IdRange) -> Self {
        [range.first, range.last]
    }
}

impl IdRange {
    pub fn contains(self, id: u32) -> bool {
        (self.first..=self.last).contains(&id)
    }

    /// Checks the record ID that a feed gives a new user.
    pub fn admit(self, id: i64) -> Result<u32, String> {
        match u32::try_from(id) {
            Ok(id) if BUILT_IN.contains(&id) => Err(format!("record {id} is one of the controller's built-in users")),
            Ok(id) if self.contains(id) => Ok(id),
            _ => Err(format!("record ID {id} is outside `id_range` ({} to {})", self.first, self.last)),
        }
    }
}

/// The length of a text as the controller counts it.
pub fn units(text: &str) -> usize {
    text.chars().map(char::len_utf16).sum()
}

/// The longest start of a text that has at most `limit` UTF-16 units. It never splits a surrogate pair.
#[inline]
pub fn cut(text: &str, limit: usize) -> &str {
    if text.len() <= limit {
        return text;
    }
    let mut used = 0;
    let beyond = text.char_indices().find(|(_, c)| {
        used += c.len_utf16();
        used > limit
    });
    beyond.map_or(text, |(end, _)| &text[..end])
}

#[inline]
pub fn has_control(text: &str) -> bool {
    text.contains(char::is_control)
}

pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The part of a text that is written.
pub fn text(text: &str, limit: usize, long_names: LongNames) -> Result<&str, String> {
    if has_control(text) {
        return Err("it holds a control character, such as a tab or a line break".to_owned());
    }
    let kept = cut(text, limit);
    if kept.len() < text.len() && long_names == LongNames::Reject {
        return Err(format!(
            "it has {} characters, and the controller takes {limit}; shorten it or set `long_names: truncate`",
            units(text)
        ));
    }
    Ok(kept)
}

/// Checks a credential, which would open nothing if it were cut.
pub fn code(code: &str, limit: usize) -> Result<(), String> {
    if cut(code, limit).len() < code.len() {
        return Err(format!("it has {} characters, and `max_text_length` is {limit}", units(code)));
    }
    text(code, limit, LongNames::Reject).map(drop)
}

/// The default display name: whichever of the two names there are, cut to fit.
pub fn display_name(first: &str, last: &str) -> String {
    let space = if first.is_empty() || last.is_empty() { "" } else { " " };
    cut(&format!("{first}{space}{last}"), NAME_UNITS).to_owned()
}

/// Checks a PIN. An empty one clears the PIN.
pub fn pin(pin: &str) -> Result<(), String> {
    if pin.is_empty() || (pin.len() <= 8 && is_digits(pin)) {
        Ok(())
    } else {
        Err("a PIN must be 1 to 8 digits".to_owned())
    }
}

/// Checks a card number, a facility code, a reference or any other number.
#[inline]
pub fn number(number: i64) -> Result<u32, String> {
    u32::try_from(number).map_err(|_| format!("it must be from 0 to {}", u32::MAX))
}

/// Checks how many entries a list has.
pub fn entries(list: &List, count: usize) -> Result<(), String> {
    if count <= list.limit {
        Ok(())
    } else {
        Err(format!("there are {count}, and a user can have at most {}", list.limit))
    }
}

/// Checks a time. Other years would wrap round in the controller's one byte.
pub fn time(time: DateTime) -> Result<DateTime, String> {
    match time.year() {
        2000..=2099 => Ok(time),
        year => Err(format!("the year {year} is outside 2000 to 2099, which is what the controller can hold")),
    }
}

/// Checks a start. One before 2000 is no limit at all.
pub fn start(start: DateTime) -> Result<Option<DateTime>, String> {
    if start < EARLIEST { Ok(None) } else { time(start).map(Some) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_counted_in_utf16_units_and_a_pair_is_never_split() {
        let name = format!("{}𠮷", "é".repeat(31));
        assert_eq!(text(&name, 32, LongNames::Truncate), Ok(&name[..62]));
        assert!(text(&name, 32, LongNames::Reject).unwrap_err().contains("33 characters"));
        assert_eq!(text(&name[2..], 32, LongNames::Reject), Ok(&name[2..]));
        assert!(text("a\u{85}", 32, LongNames::Truncate).is_err());
    }

    #[test]
    fn a_start_before_2000_is_no_limit_but_other_years_outside_the_century_are_refused() {
        let old = datetime(1999, 12, 31, 23, 59, 59, 0);
        assert_eq!((start(old), start(EARLIEST)), (Ok(None), Ok(Some(EARLIEST))));
        assert!(time(old).is_err() && start(datetime(2100, 1, 1, 0, 0, 0, 0)).is_err());
    }

    #[test]
    fn pins_and_new_record_ids_are_checked() {
        assert!(pin("00000000").is_ok() && pin("123456789").is_err() && pin("12 4").is_err());
        let range = IdRange::try_from([1, 100]).unwrap();
        assert_eq!([0, 1, 42, 100, 101].map(|id| range.admit(id).is_ok()), [false, true, false, true, false]);
    }
}

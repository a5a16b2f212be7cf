//! Elements, `tag | length | value` in little endian, and their plain values. A length counts its own header.

use jiff::civil::DateTime;

/// The bytes of a tag and a length.
pub const HEADER: usize = 8;
/// A reference to no record. It is not 0, which is a real schedule and a real area.
pub const NOT_SET: u32 = u32::MAX;
/// What the text calls use for [`NOT_SET`].
pub const NOT_SET_IN_TEXT: u32 = i32::MAX as u32;
/// The date that the web interface shows as never set. Only a date's flag switches it off.
pub const NEVER: [u8; 6] = [0xFF, 1, 1, 0, 0, 0];

/// Bytes that are not a sound table. It never quotes them, since they may hold a PIN.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[error("offset {offset}: {reason}")]
pub struct Malformed {
    pub offset: usize,
    pub reason: &'static str,
}

/// One element, borrowed from its table.
#[derive(Clone, Copy)]
pub struct Element<'a> {
    pub tag: u32,
    pub value: &'a [u8],
    /// Where its header starts in the table.
    pub offset: usize,
}

impl<'a> Element<'a> {
    #[inline]
    pub fn children(&self) -> Elements<'a> {
        Elements { rest: self.value, offset: self.offset + HEADER }
    }

    pub fn fault(&self, reason: &'static str) -> Malformed {
        Malformed { offset: self.offset, reason }
    }
}

/// The elements that fill some bytes. It ends after the first fault.
pub struct Elements<'a> {
    rest: &'a [u8],
    offset: usize,
}

impl<'a> Elements<'a> {
    pub fn of(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, offset: 0 }
    }

    #[cold]
    fn fail(&mut self, reason: &'static str) -> Malformed {
        self.rest = &[];
        Malformed { offset: self.offset, reason }
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = Result<Element<'a>, Malformed>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        let Some(header) = self.rest.first_chunk().map(|header| u64::from_le_bytes(*header)) else {
            return Some(Err(self.fail("truncated: an element's header is cut short")));
        };
        let (tag, length) = (header as u32, (header >> 32) as usize);
        if length < HEADER {
            return Some(Err(self.fail("an element's length is less than its header")));
        }
        let Some((whole, rest)) = self.rest.split_at_checked(length) else {
            return Some(Err(self.fail("truncated: an element is longer than what holds it")));
        };
        let element = Element { tag, value: &whole[HEADER..], offset: self.offset };
        (self.rest, self.offset) = (rest, self.offset + length);
        Some(Ok(element))
    }
}

/// The value of the child with this tag, in a container's value that has been validated.
pub fn find(children: &[u8], tag: u32) -> Option<&[u8]> {
    Elements::of(children).flatten().find(|child| child.tag == tag).map(|child| child.value)
}

/// Begins an element, and makes room for the value that must follow.
pub(super) fn put_header(out: &mut Vec<u8>, tag: u32, value_length: usize) {
    out.reserve(HEADER + value_length);
    out.extend_from_slice(&tag.to_le_bytes());
    out.extend_from_slice(&((HEADER + value_length) as u32).to_le_bytes());
}

/// Appends one element.
pub fn put(out: &mut Vec<u8>, tag: u32, value: &[u8]) {
    put_header(out, tag, value.len());
    out.extend_from_slice(value);
}

pub fn read_long(value: &[u8]) -> Option<u32> {
    value.try_into().ok().map(u32::from_le_bytes)
}

/// The UTF-16 units of a string value.
pub fn read_units(value: &[u8]) -> impl Iterator<Item = u16> {
    value.get(4..).unwrap_or_default().as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair))
}

/// A string value. Half a surrogate pair, which an operator's editor may leave, becomes U+FFFD.
pub fn read_text(value: &[u8]) -> String {
    let mut text = String::with_capacity(value.len() / 2);
    push_text(&mut text, value);
    text
}

/// Appends what [`read_text`] gives.
pub(crate) fn push_text(text: &mut String, value: &[u8]) {
    text.extend(char::decode_utf16(read_units(value)).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)));
}

/// A date value, unless its bytes name no real time.
pub fn read_time(value: &[u8]) -> Option<DateTime> {
    let [year, rest @ ..] = <[u8; 6]>::try_from(value).ok()?;
    let [month, day, hour, minute, second] = rest.map(|byte| byte as i8);
    DateTime::new(2000 + i16::from(year), month, day, hour, minute, second, 0).ok()
}

/// Appends one string element.
pub fn put_text(out: &mut Vec<u8>, tag: u32, text: &str) {
    let units = if text.is_ascii() { text.len() } else { text.encode_utf16().count() };
    put_header(out, tag, 4 + 2 * units);
    out.extend_from_slice(&(units as u32).to_le_bytes());
    text.encode_utf16().for_each(|unit| out.extend_from_slice(&unit.to_le_bytes()));
}

/// The six bytes of a time, unless its year does not fit them.
pub fn time_value(time: DateTime) -> Option<[u8; 6]> {
    let year = u8::try_from(time.year() - 2000).ok()?;
    Some([year, time.month() as u8, time.day() as u8, time.hour() as u8, time.minute() as u8, time.second() as u8])
}

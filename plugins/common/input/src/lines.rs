//! A text, line by line.

use rosterflow_core::Result;

use crate::{Text, limits};

/// One line, without its line end.
pub struct Line<'a> {
    /// Counted from 1.
    pub number: u64,
    pub bytes: &'a [u8],
    /// Whether a line end follows it.
    pub is_finished: bool,
}

/// Splits a text at LF, CRLF and CR.
pub struct Lines {
    text: Text,
    buffer: Vec<u8>,
    start: usize,
    number: u64,
    more: bool,
}

impl Lines {
    pub fn new(text: Text) -> Self {
        Self::resume(text, Vec::new(), true)
    }

    /// For a text whose first chunk has been taken. `more` is what [`Text::fill`] returned for it.
    pub fn resume(text: Text, buffer: Vec<u8>, more: bool) -> Self {
        Self { text, buffer, start: 0, number: 0, more }
    }

    pub fn text(&self) -> &Text {
        &self.text
    }

    /// The next line, and the text for messages about it.
    pub fn next_line(&mut self) -> Result<Option<(Line<'_>, &Text)>> {
        let mut searched = 0;
        loop {
            let rest = &self.buffer[self.start..];
            let length = memchr::memchr2(b'\n', b'\r', &rest[searched..]).map_or(rest.len(), |found| searched + found);
            if length > limits::LINE {
                let place = format_args!("{} line {}", self.text.name(), self.number + 1);
                return Err(limits::refuse_size(place, "the line", limits::LINE));
            }
            // Text mode on Windows makes CR CR LF of CRLF, so a line end has up to three bytes.
            if self.more && length + 3 > rest.len() {
                searched = length;
                self.buffer.drain(..std::mem::take(&mut self.start));
                self.more = self.text.fill(&mut self.buffer)?;
                continue;
            }
            let ending = match rest[length..] {
                [] if length == 0 => return Ok(None),
                [] => 0,
                [b'\r', b'\r', b'\n', ..] => 3,
                [b'\r', b'\n', ..] => 2,
                _ => 1,
            };
            let line = self.start..self.start + length;
            self.start = line.end + ending;
            self.number += 1;
            let line = Line { number: self.number, bytes: &self.buffer[line], is_finished: ending > 0 };
            return Ok(Some((line, &self.text)));
        }
    }
}

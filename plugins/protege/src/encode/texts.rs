//! A column of texts in UTF-16LE, converted all at once.

use super::Kernels;
use super::buffer::{SLACK, put};
use super::cells::{Cells, Text};
use crate::mark::Marker;
use crate::rules::NAME_UNITS;

/// Texts back to back, followed by slack.
pub(super) struct Texts {
    pub bytes: Vec<u8>,
    /// Where each text starts, and where the last one ends.
    pub offsets: Vec<usize>,
}

impl Texts {
    /// Has `write` put each item at the given place and say where it ends. The items need at most `room` bytes.
    fn pack<T>(
        items: impl Iterator<Item = T>,
        room: usize,
        mut write: impl FnMut(&mut [u8], usize, T) -> usize,
    ) -> Self {
        let (mut bytes, mut offsets, mut end) = (vec![0; room + SLACK], vec![0], 0);
        offsets.extend(items.map(|item| {
            end = write(&mut bytes, end, item);
            end
        }));
        Self { bytes, offsets }
    }

    pub fn empty(rows: usize) -> Self {
        Self { bytes: vec![0; SLACK], offsets: vec![0; rows + 1] }
    }

    pub fn of(texts: &[Text], kernels: Kernels) -> Self {
        let room = texts.iter().map(|text| text.length).sum();
        Self::pack(texts.iter(), room, |out, at, text| put::<16>(out, at, text.onwards, text.length)).widened(kernels)
    }

    /// Numbers in decimal.
    pub fn of_numbers(numbers: &[u32], kernels: Kernels) -> Self {
        const LONGEST: usize = 10;
        Self::pack(numbers.iter(), numbers.len() * LONGEST, |out, at, &number| put_decimal(out, at, number))
            .widened(kernels)
    }

    /// The ownership marks of the people with these keys.
    pub fn of_marks(marker: &Marker, keys: &Cells, kernels: Kernels) -> Option<Self> {
        let (length, room) = (marker.prefix().len(), keys.rows.len() * NAME_UNITS * 3);
        let prefix = [marker.prefix().as_bytes(), &[0; SLACK]].concat();
        let mark = |out: &mut [u8], at, key: &str| {
            let identity = marker.identity(key);
            let at = put::<32>(out, at, &prefix, length);
            out[at..][..identity.len()].copy_from_slice(identity.as_bytes());
            at + identity.len()
        };
        let marks = match keys.integers() {
            // A pipeline's name always leaves room for ten digits.
            Some(numbers) => Self::pack(numbers.into_iter(), room, |out, at, key| match u32::try_from(key) {
                Ok(key) => {
                    let at = put::<32>(out, at, &prefix, length);
                    put_decimal(out, at, key)
                }
                Err(_) => mark(out, at, itoa::Buffer::new().format(key)),
            }),
            None => Self::pack(keys.strs()?.into_iter(), room, mark),
        };
        Some(marks.widened(kernels))
    }

    /// The given display names or, where there is none, the first and last name cut to fit.
    pub fn of_display_names(given: &Self, first: &Self, last: &Self) -> Self {
        const LONGEST: usize = 2 * NAME_UNITS;
        let rows = given.offsets.len() - 1;
        let room = given.bytes.len() + first.bytes.len() + last.bytes.len() + 2 * rows;
        Self::pack(0..rows, room, |out, start, row| {
            if given.length(row) > 0 {
                return given.put::<64>(out, start, row);
            }
            let space = if first.length(row) > 0 && last.length(row) > 0 { 2 } else { 0 };
            let at = first.put::<32>(out, start, row);
            let at = put::<2>(out, at, b" \0", space);
            match last.put::<32>(out, at, row) {
                end if end - start <= LONGEST => end,
                _ if (0xD8..=0xDB).contains(&out[start + LONGEST - 1]) => start + LONGEST - 2,
                _ => start + LONGEST,
            }
        })
    }

    /// In bytes.
    #[inline(always)]
    pub fn length(&self, row: usize) -> usize {
        self.offsets[row + 1] - self.offsets[row]
    }

    #[inline(always)]
    pub fn put<const N: usize>(&self, out: &mut [u8], at: usize, row: usize) -> usize {
        put::<N>(out, at, &self.bytes[self.offsets[row]..], self.length(row))
    }

    /// Converts from UTF-8. ASCII goes through the vector kernel without regard to where one text ends.
    fn widened(mut self, kernels: Kernels) -> Self {
        let utf8 = &self.bytes[..self.offsets.last().copied().unwrap_or(0)];
        let mut bytes = vec![0; 2 * utf8.len() + SLACK];
        let (mut read, mut written) = (0, 0);
        let mut offsets = self.offsets.iter_mut().peekable();
        loop {
            let starts_ascii = utf8.get(read).is_some_and(u8::is_ascii);
            let ascii = if starts_ascii { kernels.widen_ascii(&utf8[read..], &mut bytes[written..]) } else { 0 };
            while let Some(offset) = offsets.next_if(|offset| **offset <= read + ascii) {
                *offset = written + 2 * (*offset - read);
            }
            (read, written) = (read + ascii, written + 2 * ascii);
            let Some(character) = first_wide_character(&utf8[read..]) else { break };
            read += character.len_utf8();
            for unit in character.encode_utf16(&mut [0; 2]) {
                written = put::<2>(&mut bytes, written, &unit.to_le_bytes(), 2);
            }
        }
        Self { bytes, offsets: self.offsets }
    }
}

/// Decodes the start of valid UTF-8 that does not start with ASCII.
fn first_wide_character(utf8: &[u8]) -> Option<char> {
    let (&lead, rest) = utf8.split_first()?;
    let length = lead.leading_ones();
    let following = rest.get(..length as usize - 1)?.iter();
    char::from_u32(following.fold(u32::from(lead) & 0x7F >> length, |code, &byte| code << 6 | u32::from(byte & 0x3F)))
}

/// Works out eight digits side by side in one word, so that no branch depends on how many there are.
fn put_decimal(out: &mut [u8], mut at: usize, number: u32) -> usize {
    let (high, low) = (number / 100_000_000, u64::from(number % 100_000_000));
    let fours = (low / 10_000) | ((low % 10_000) << 32);
    let hundreds = ((fours * 10_486) >> 20) & 0x0000_007F_0000_007F;
    let twos = hundreds | ((fours - 100 * hundreds) << 16);
    let tens = ((twos * 103) >> 10) & 0x000F_000F_000F_000F;
    let digits = tens | ((twos - 10 * tens) << 8);
    let mut zeros = (digits.trailing_zeros() as usize / 8).min(7);
    if high > 0 {
        (at, zeros) = (put_decimal(out, at, high), 0);
    }
    put::<8>(out, at, &((digits | u64::from_le_bytes([b'0'; 8])) >> (8 * zeros)).to_le_bytes(), 8 - zeros)
}

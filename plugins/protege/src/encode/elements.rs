//! The elements of many records, a column for each, and the loop that writes them out record by record.

use std::ops::Range;
use std::rc::Rc;

use super::buffer::put;
use super::texts::Texts;
use crate::table::element::HEADER;

/// The sizes of the plain values.
pub(super) const FLAG: usize = 1;
pub(super) const LONG: usize = 4;
pub(super) const TIME: usize = 6;

/// One element of every record.
pub(super) enum Element {
    /// Values of `size` bytes, in the low end of each word.
    Plain {
        size: usize,
        values: Rc<[u64]>,
    },
    Text(Rc<Texts>),
    /// A child table, whose entries for one record lie between two neighbouring offsets.
    Table {
        offsets: Vec<usize>,
        entries: Records,
    },
}

/// Containers of one kind: users, or the entries of one child table.
pub(super) struct Records {
    pub tag: u32,
    /// With their tags, in the order in which they are written.
    pub elements: Vec<(u32, Element)>,
}

impl Records {
    /// How many bytes some records take. It visits no row, since offsets are running totals.
    pub fn length(&self, rows: Range<usize>) -> usize {
        let count = rows.len();
        let values = self.elements.iter().map(|(_, element)| match element {
            Element::Plain { size, .. } => size * count,
            Element::Text(texts) => LONG * count + texts.offsets[rows.end] - texts.offsets[rows.start],
            Element::Table { offsets, entries } => entries.length(offsets[rows.start]..offsets[rows.end]),
        });
        values.sum::<usize>() + HEADER * count * (1 + self.elements.len())
    }

    /// Writes some records at `out[at..]`, which must have their [`length`](Self::length) and slack.
    /// Returns where they end.
    pub fn write(&self, rows: Range<usize>, out: &mut [u8], mut at: usize) -> usize {
        for row in rows {
            let start = at;
            at += HEADER;
            for (tag, element) in &self.elements {
                at = match element {
                    Element::Plain { size, values } => put_head(out, at, *tag, *size, values[row]) + size,
                    Element::Text(texts) => {
                        let length = texts.length(row);
                        let at = put_head(out, at, *tag, LONG + length, length as u64 / 2) + LONG;
                        texts.put::<64>(out, at, row)
                    }
                    Element::Table { offsets, entries } => {
                        let end = entries.write(offsets[row]..offsets[row + 1], out, at + HEADER);
                        close(out, at..end, *tag)
                    }
                };
            }
            close(out, start..at, self.tag);
        }
        at
    }
}

fn header(tag: u32, length: usize) -> u64 {
    u64::from(tag) | ((length as u64) << 32)
}

/// Writes a header and the first word of its value, and returns where the value starts.
#[inline(always)]
fn put_head(out: &mut [u8], at: usize, tag: u32, value_length: usize, word: u64) -> usize {
    let head = [header(tag, HEADER + value_length).to_le_bytes(), word.to_le_bytes()];
    out[at..at + 16].copy_from_slice(head.as_flattened());
    at + HEADER
}

/// Fills in the header of a container whose children have been written, and returns where it ends.
#[inline(always)]
pub(super) fn close(out: &mut [u8], container: Range<usize>, tag: u32) -> usize {
    put::<HEADER>(out, container.start, &header(tag, container.len()).to_le_bytes(), HEADER);
    container.end
}

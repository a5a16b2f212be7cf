//! The columnar encoder: rows of mapped fields in, a line of hex for each user table out.
//!
//! It takes a few thousand rows at a time, so that they stay in the cache. Their cells are fetched and converted a
//! column at a time, which gives every length; each table is then filled in place. Nothing is allocated per row.
//! The bytes are those of [`User::new`](crate::table::User::new) and [`table::encode`](crate::table::encode).

mod buffer;
mod cells;
mod elements;
mod kernels;
mod layout;
#[cfg(test)]
pub(crate) mod tests;
mod texts;
mod times;

use rosterflow_core::plugin::{RowRef, Selection};
use rosterflow_core::stream::Keyed;
use rosterflow_core::{Error, Result};

pub use self::buffer::Buffer;
pub(crate) use self::cells::is_filled;
pub use self::kernels::Kernels;
pub(crate) use self::layout::Extras;
pub(crate) use self::times::{CENTURY, EARLIEST, LATEST};
use crate::mark::Marker;
use crate::table::element::HEADER;
use crate::table::{self, MAX_USERS, tags};

/// Enough rows to pay for finding the columns, and few enough to stay in a core's own cache.
pub(crate) const ROWS_AT_ONCE: usize = 2048;

/// Receives the lines that an [`Encoder`] makes.
pub trait Lines {
    /// The buffer to add the next line to.
    fn buffer(&mut self) -> Result<&mut Buffer>;
}

impl Lines for Buffer {
    fn buffer(&mut self) -> Result<&mut Buffer> {
        Ok(self)
    }
}

/// Adds checked rows of one batch to `out` as whole user elements, one after the other.
pub(crate) fn append_users(
    keyed: &Keyed,
    rows: &[usize],
    extras: Extras,
    marker: &Marker,
    out: &mut Buffer,
) -> Result<()> {
    let rows: Vec<RowRef> = rows.iter().map(|&row| RowRef { batch: 0, row: row as u32 }).collect();
    let (_, users) = layout::users(std::slice::from_ref(keyed), &rows, extras, marker, Kernels::best())?;
    append(&users, 0..rows.len(), out)
}

fn append(users: &elements::Records, rows: std::ops::Range<usize>, out: &mut Buffer) -> Result<()> {
    let length = users.length(rows.clone());
    // The two lengths are worked out independently, and a malformed table can corrupt a controller.
    if users.write(rows, out.extend(length), 0) != length {
        return Err(Error::stop("a table came out malformed and was not written; please report this bug"));
    }
    Ok(())
}

/// Encodes checked rows as new users. A table ends when it is full and wherever the record IDs are not consecutive.
pub struct Encoder {
    marker: Marker,
    kernels: Kernels,
    table_size: usize,
    /// The table that is still open, with room for its header.
    table: Buffer,
    users: usize,
    last_id: u32,
}

impl Encoder {
    /// An encoder of tables with at most `table_size` users.
    pub fn new(marker: Marker, table_size: usize, kernels: Kernels) -> Self {
        let table_size = table_size.clamp(1, MAX_USERS);
        Self { marker, kernels, table_size, table: Buffer::default(), users: 0, last_id: 0 }
    }

    /// Adds rows. The last table stays open for more until [`end_table`](Self::end_table).
    pub fn encode(&mut self, selection: &Selection, lines: &mut impl Lines) -> Result<()> {
        for rows in selection.rows.chunks(ROWS_AT_ONCE) {
            let (ids, users) = layout::users(&selection.batches, rows, Extras::default(), &self.marker, self.kernels)?;
            let mut start = 0;
            while let Some(&first) = ids.get(start) {
                if self.users == self.table_size || first.checked_sub(1) != Some(self.last_id) {
                    self.end_table(lines)?;
                }
                if self.users == 0 {
                    self.table.extend(HEADER);
                }
                let fitting = ids[start..].iter().take(self.table_size - self.users);
                let count = fitting.zip(u64::from(first)..).take_while(|(id, next)| u64::from(**id) == *next).count();
                let rows = start..start + count;
                append(&users, rows.clone(), &mut self.table)?;
                (start, self.users, self.last_id) = (rows.end, self.users + count, ids[rows.end - 1]);
            }
        }
        Ok(())
    }

    /// Gives out the open table, if there is one.
    pub fn end_table(&mut self, lines: &mut impl Lines) -> Result<()> {
        if self.users == 0 {
            return Ok(());
        }
        let length = self.table.len();
        elements::close(&mut self.table, 0..length, tags::USER_TABLE);
        debug_assert_eq!(table::validate(&self.table).map(|span| span.users), Ok(self.users));
        let line = lines.buffer()?.extend(2 * length + 1);
        self.kernels.hex(&self.table, line);
        line[2 * length] = b'\n';
        self.table.clear();
        self.users = 0;
        Ok(())
    }
}

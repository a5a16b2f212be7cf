//! Whole rows in an order of the caller's choosing, such as by record ID.

use arrow::array::{AsArray, RecordBatch, RecordBatchOptions};
use rosterflow_core::plugin::RowRef;
use rosterflow_core::stream::{Batch, Keyed, Keys};
use rosterflow_core::{Error, Result};

use super::{Rows, StagedFeed};
use crate::output::staging::gather;

/// Rows that are in memory, waiting to be taken in turn.
#[derive(Default)]
pub(crate) struct Window {
    batches: Vec<Keyed>,
    rows: std::vec::IntoIter<RowRef>,
}

impl StagedFeed {
    /// As many of these rows, from the first on, as the memory limit allows. Each window reads a spill file once.
    pub fn window(&self, site: usize, serials: impl Iterator<Item = u32>) -> Result<Window> {
        let locate = |serial: u32| {
            let batch = self.batch_of(serial);
            RowRef { batch: batch as u32, row: serial - self.batches[batch].first }
        };
        let mut rows: Vec<RowRef> = serials.take(self.window_rows).map(locate).collect();
        let mut wanted: Vec<Vec<u32>> = vec![Vec::new(); self.batches.len()];
        (0..).zip(&rows).for_each(|(index, at)| wanted[at.batch as usize].push(index));
        let mut batches = Vec::new();
        for (batch, mut wanted) in self.batches.iter().zip(wanted).filter(|(_, wanted)| !wanted.is_empty()) {
            wanted.iter().for_each(|&index| rows[index as usize].batch = batches.len() as u32);
            batches.push(match &batch.by_zone[self.site_zones[site]] {
                Rows::Held(held) => Keyed::clone(held),
                spilled @ Rows::Spilled(_) => {
                    wanted.sort_unstable_by_key(|&index| rows[index as usize].row);
                    let renumber =
                        |(row, &index): (u32, &u32)| std::mem::replace(&mut rows[index as usize].row, row) as usize;
                    spilled.take(&(0..).zip(&wanted).map(renumber).collect::<Vec<_>>())?
                }
            });
        }
        Ok(Window { batches, rows: rows.into_iter() })
    }
}

impl Window {
    pub fn is_empty(&self) -> bool {
        self.rows.len() == 0
    }

    /// The next rows, at most so many, as one batch.
    pub fn take(&mut self, most: usize) -> Result<Keyed> {
        let rows: Vec<RowRef> = self.rows.by_ref().take(most).collect();
        let mut columns = gather(&self.batches, &rows)?;
        let (Some(keys), Some(first)) = (columns.pop(), self.batches.first()) else {
            return Err(Error::stop("rows were asked for that were never staged; please report this bug"));
        };
        let keys = keys.as_primitive_opt().cloned().map_or_else(|| Keys::Text(keys.as_string().clone()), Keys::Integer);
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        let records = RecordBatch::try_new_with_options(first.rows.records().schema(), columns, &options)?;
        let origins = rows.iter().map(|at| self.batches[at.batch as usize].rows.origin(at.row as usize)).collect();
        Ok(Keyed { keys, rows: Batch::new(records, origins) })
    }
}

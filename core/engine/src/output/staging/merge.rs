//! Merges spilled runs into one ordered sequence, holding a block of each.

use arrow::buffer::ScalarBuffer;
use rosterflow_core::Result;
use rosterflow_core::plugin::{RowRef, Selection};
use rosterflow_core::stream::Keyed;

use super::sorted_run::{Block, SortedRun};
use super::tournament::Tournament;
use super::{RowSet, SELECTION_ROWS, order};

pub(super) struct Merge<'a> {
    order_by: Option<&'static str>,
    left_out: &'a RowSet,
    cursors: Vec<Cursor<'a>>,
    /// Among the cursors' next rows. Runs are in feed order, so that breaks ties.
    heads: Tournament,
}

struct Cursor<'a> {
    blocks: Box<dyn Iterator<Item = Result<Block>> + Send + 'a>,
    rows: Keyed,
    serials: ScalarBuffer<u64>,
    ranks: Vec<i64>,
    next: usize,
    /// Where `rows` is among the batches of the selection being made.
    listed_as: Option<u32>,
}

impl<'a> Merge<'a> {
    pub fn new(runs: &'a [SortedRun], order_by: Option<&'static str>, left_out: &'a RowSet) -> Result<Self> {
        let mut cursors = Vec::new();
        for run in runs {
            let mut blocks = Box::new(run.blocks());
            if let Some(Block { rows, serials }) = blocks.next().transpose()? {
                let ranks = order::ranks(&rows, order_by).into_owned();
                cursors.push(Cursor { blocks, rows, serials, ranks, next: 0, listed_as: None });
            }
        }
        let heads = Tournament::new(cursors.iter().map(|cursor| cursor.ranks[0]));
        Ok(Self { order_by, left_out, cursors, heads })
    }

    fn next_selection(&mut self) -> Result<Option<Selection>> {
        let (mut batches, mut rows) = (Vec::new(), Vec::with_capacity(SELECTION_ROWS));
        self.cursors.iter_mut().for_each(|cursor| cursor.listed_as = None);
        while rows.len() < SELECTION_ROWS
            && let Some(winner) = self.heads.winner()
        {
            let cursor = &mut self.cursors[winner];
            if !self.left_out.contains(cursor.serials[cursor.next]) {
                let batch = *cursor.listed_as.get_or_insert_with(|| {
                    batches.push(cursor.rows.clone());
                    batches.len() as u32 - 1
                });
                rows.push(RowRef { batch, row: cursor.next as u32 });
            }
            self.heads.replace_winner(cursor.advance(self.order_by)?);
        }
        Ok((!rows.is_empty()).then(|| Selection { batches: batches.into(), rows }))
    }
}

impl Cursor<'_> {
    /// Steps to the next row and gives its rank. Blocks are never empty.
    fn advance(&mut self, order_by: Option<&str>) -> Result<Option<i64>> {
        self.next += 1;
        if self.next == self.ranks.len()
            && let Some(Block { rows, serials }) = self.blocks.next().transpose()?
        {
            self.ranks = order::ranks(&rows, order_by).into_owned();
            (self.rows, self.serials, self.next, self.listed_as) = (rows, serials, 0, None);
        }
        Ok(self.ranks.get(self.next).copied())
    }
}

impl Iterator for Merge<'_> {
    type Item = Result<Selection>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_selection().inspect_err(|_| self.heads = Tournament::new([])).transpose()
    }
}

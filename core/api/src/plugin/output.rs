//! Plain outputs: sinks with no diff, guard or undo.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;

use super::Finding;
use crate::Result;
use crate::stream::{Fault, Keyed, Origin};

/// A file, topic or program that is given rows as columns.
///
/// The engine calls `start`, then `write` and `leave` any number of times, then `commit`; a stream repeats all but
/// `start` for each round. After a `Retry` error it repeats the round from its first `write`, so a failed call must
/// discard what is uncommitted where it can. So must dropping the output.
#[async_trait]
pub trait Output: Send {
    /// An integer field by which rows must ascend within a commit. Otherwise they keep the feed's order.
    fn order_by(&self) -> Option<&'static str> {
        None
    }

    /// Whether to call [`leave`](Self::leave). For a snapshot the engine then remembers who was written.
    fn takes_leavers(&self) -> bool {
        false
    }

    /// Tries the connection, for `check`, and changes nothing.
    async fn probe(&mut self) -> Result<Vec<Finding>> {
        Ok(Vec::new())
    }

    /// Announces the mapped columns.
    async fn start(&mut self, schema: SchemaRef) -> Result<()>;

    /// Takes sound upserts. In a feed of changes their cells may be absent.
    async fn write(&mut self, rows: Selection) -> Result<()>;

    /// Takes the keys of people who have left. Calls are in feed order with those to [`write`](Self::write).
    async fn leave(&mut self, _keys: Vec<String>) -> Result<()> {
        Ok(())
    }

    /// Makes everything since the last commit durable and visible. Returns the rows that the receiver refused.
    async fn commit(&mut self) -> Result<Vec<(Origin, Fault)>>;
}

/// One row among several batches.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct RowRef {
    pub batch: u32,
    pub row: u32,
}

/// Rows picked from batches that stay where they are, so that sorting moves no data.
#[derive(Clone)]
pub struct Selection {
    pub batches: Arc<[Keyed]>,
    pub rows: Vec<RowRef>,
}

impl Selection {
    /// Each row as its batch and its index there.
    pub fn iter(&self) -> impl Iterator<Item = (&Keyed, usize)> {
        self.rows.iter().map(|at| (&self.batches[at.batch as usize], at.row as usize))
    }

    /// Each stretch of rows that come from one batch, as that batch and the indices there.
    pub fn runs(&self) -> impl Iterator<Item = (&Keyed, Vec<usize>)> {
        let runs = self.rows.chunk_by(|a, b| a.batch == b.batch);
        runs.map(|run| (&self.batches[run[0].batch as usize], run.iter().map(|at| at.row as usize).collect()))
    }
}

//! Sources: where the people come from.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;

use super::{Feed, Finding};
use crate::Result;
use crate::stream::ItemStream;

/// A feed. Building one does no I/O.
///
/// Columns have the types that [`convert`](crate::convert) describes. The engine applies the `columns:` option
/// afterwards, so a text file gives text.
#[async_trait]
pub trait Source: Send {
    /// Whether it goes on until stopped. Such a source yields checkpoints, and its feed defaults to `changes`.
    fn is_endless(&self) -> bool {
        false
    }

    /// Whether [`schema`](Self::schema) opens a connection or starts a program, which `check --offline` must not.
    fn needs_connection(&self) -> bool {
        false
    }

    /// Finds the columns, reading as little as it can. It is called before [`read`](Self::read).
    async fn schema(&mut self) -> Result<SchemaRef>;

    /// Called while the pipeline names columns that an endless source has not given. One that only sampled looks
    /// further and returns all its columns again, or `None` if it has no more. It may wait for rows if `may_wait`.
    async fn widen(&mut self, _missing: &[String], _may_wait: bool) -> Result<Option<SchemaRef>> {
        Ok(None)
    }

    /// What it detected or would warn of. It is called after [`schema`](Self::schema).
    fn findings(&self) -> Vec<Finding> {
        Vec::new()
    }

    /// How many rows are coming, if that is cheap to know.
    fn expected_rows(&self) -> Option<u64> {
        None
    }

    /// Starts reading. Dropping the stream stops the source and releases what it holds.
    async fn read(self: Box<Self>, reading: Reading) -> Result<ItemStream>;
}

/// How the engine wants a source read.
#[derive(Clone, Default)]
pub struct Reading {
    /// The ascending indices of the columns that the pipeline uses; `None` for all. A source either gives exactly
    /// these, or gives every column and leaves the dropping to the engine.
    pub columns: Option<Vec<usize>>,
    /// The kind of feed; `None` when the rows are only shown.
    pub feed: Option<Feed>,
    /// An endless source ends once it has caught up. Otherwise it ends only when its stream is dropped.
    pub until_idle: bool,
    /// Nothing will be acknowledged, so the source must leave no trace: no commit, no dead letter, no rebalance.
    pub dry_run: bool,
    /// Where an endless source reports its health.
    pub meter: Option<Arc<dyn Meter>>,
}

/// Receives an endless source's health, for `/metrics` and `/readyz`.
pub trait Meter: Send + Sync {
    /// How many messages wait behind those that were acknowledged.
    fn lag(&self, messages: u64);

    /// Whether the source is connected and, for a consumer, a member of its group.
    fn connected(&self, connected: bool);
}

//! Transforms: what happens to rows between the source and the sinks.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use jiff::tz::TimeZone;
use parking_lot::Mutex;

use super::{Dialect, Expression, Feed};
use crate::Result;
use crate::config::{Located, Sql};
use crate::names::require_column;
use crate::stream::Batch;

/// A transform as configured, before it has met the feed's columns.
#[async_trait]
pub trait Transform: Send + Sync {
    /// Checks the transform against the incoming columns. It is called more than once, since the first call shows
    /// which columns need reading, so leave heavy work to the first batch.
    async fn bind(&self, scope: &Scope) -> Result<Box<dyn Stage>>;

    /// The columns that it adds, as far as its options tell. When `bind` fails, later stages are checked as if
    /// they were there, so that one mistake is reported once.
    fn new_columns(&self) -> Vec<String> {
        Vec::new()
    }
}

/// A transform at work. It gives back every row that it takes; see [`Batch`].
#[async_trait]
pub trait Stage: Send {
    /// The columns that it gives.
    fn schema(&self) -> SchemaRef;

    /// Takes rows, and returns those that are ready.
    async fn push(&mut self, batch: Batch) -> Result<Vec<Batch>>;

    /// Returns the rows held back: at the end of a file, and after each round of a stream.
    async fn flush(&mut self) -> Result<Vec<Batch>> {
        Ok(Vec::new())
    }
}

/// The columns in front of a stage. It notes which are asked for, and the source may skip the rest.
#[derive(Clone)]
pub struct Scope {
    pub schema: SchemaRef,
    pub key: Located<String>,
    pub zone: TimeZone,
    pub feed: Feed,
    dialect: Arc<dyn Dialect>,
    used: Arc<Mutex<BTreeSet<String>>>,
    used_later: Arc<OnceLock<BTreeSet<String>>>,
}

impl Scope {
    pub fn new(schema: SchemaRef, key: Located<String>, zone: TimeZone, feed: Feed, dialect: Arc<dyn Dialect>) -> Self {
        Self { schema, key, zone, feed, dialect, used: Arc::default(), used_later: Arc::default() }
    }

    /// The scope of the next stage.
    pub fn with_schema(&self, schema: SchemaRef) -> Self {
        Self { schema, ..self.clone() }
    }

    pub fn with_zone(&self, zone: TimeZone) -> Self {
        Self { zone, ..self.clone() }
    }

    pub fn compile(&self, sql: &Sql) -> Result<Arc<dyn Expression>> {
        let expression = self.dialect.compile(sql, &self.schema, &self.zone)?;
        expression.inputs().iter().for_each(|&input| self.note(input));
        Ok(expression)
    }

    /// The index of a column that the pipeline file names.
    pub fn column(&self, name: &Located<String>) -> Result<usize> {
        require_column(&self.schema, name).inspect(|&index| self.note(index))
    }

    /// Declares that the stage needs every column.
    pub fn use_all_columns(&self) {
        (0..self.schema.fields().len()).for_each(|index| self.note(index));
    }

    /// Whether any stage has asked for a column of this name.
    pub fn is_used(&self, name: &str) -> bool {
        self.used.lock().contains(name)
    }

    /// Whether a later stage or a sink reads a column of this name. Until all are bound, any of them may.
    pub fn is_used_later(&self, name: &str) -> bool {
        self.used_later.get().is_none_or(|names| names.contains(name))
    }

    /// Tells the stage what those after it have asked for. The engine calls it once they are all bound.
    pub fn precede<'a>(&self, later: impl IntoIterator<Item = &'a Scope>) {
        self.used_later.get_or_init(|| later.into_iter().flat_map(|scope| scope.used.lock().clone()).collect());
    }

    fn note(&self, index: usize) {
        self.used.lock().insert(self.schema.field(index).name().clone());
    }
}

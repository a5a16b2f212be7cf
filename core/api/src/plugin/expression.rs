//! Expressions over columns. The core knows them only through these traits, which keeps the SQL engine in one crate.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{DataType, SchemaRef};
use jiff::tz::TimeZone;

use crate::Result;
use crate::config::Sql;

/// Compiles expressions.
pub trait Dialect: Send + Sync {
    /// Checks an expression against a schema. A mistake is a config error at the expression's position.
    fn compile(&self, sql: &Sql, schema: &SchemaRef, zone: &TimeZone) -> Result<Arc<dyn Expression>>;
}

/// A compiled expression. Stages run it through [`Batch::evaluate`](crate::stream::Batch::evaluate).
pub trait Expression: Send + Sync {
    /// The columns that it reads.
    fn inputs(&self) -> &[usize];

    fn data_type(&self) -> &DataType;

    /// Computes one value per row. `Err` is for failures that no single row causes.
    fn evaluate(&self, records: &RecordBatch) -> Result<Evaluated>;
}

/// A computed or converted column.
#[derive(Clone, Debug)]
pub struct Evaluated {
    /// Null in the rows that failed.
    pub values: ArrayRef,
    /// The rows that failed, each with a reason.
    pub failures: Vec<(usize, String)>,
}

impl From<ArrayRef> for Evaluated {
    fn from(values: ArrayRef) -> Self {
        Self { values, failures: Vec::new() }
    }
}

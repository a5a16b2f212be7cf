//! From entries to rows.

mod attributes;
mod rows;
mod schema_inference;
mod syntax;

pub(crate) use rows::{Extent, Rows};
pub(crate) use schema_inference::{Plan, SchemaInference, TableOptions};

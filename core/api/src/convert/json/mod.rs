//! Rows from JSON objects, and cells as JSON.

mod infer;
mod read;
mod write;

pub use infer::infer_schema;
pub use read::JsonRows;
pub use write::to_json;

/// One row as JSON.
pub type Object = serde_json::Map<String, serde_json::Value>;

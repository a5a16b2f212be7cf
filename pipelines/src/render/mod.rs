//! Everything that people see: results on standard output; progress, notes and errors on standard error.

pub mod audit;
pub mod html;
pub mod progress;
pub mod report;
pub mod rows;
pub mod table;
mod ui;

use rosterflow_core::text::printable;
use serde_json::Value;
pub use ui::{Ui, json_line, label};

/// A cell or a field's value on one line, safe for a terminal.
pub fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => printable(text).into_owned(),
        Value::Array(items) => format!("[{}]", items.iter().map(cell).collect::<Vec<_>>().join(", ")),
        Value::Object(parts) => {
            let parts = parts
                .iter()
                .filter(|(_, part)| !part.is_null())
                .map(|(name, part)| format!("{}: {}", printable(name), cell(part)));
            format!("{{{}}}", parts.collect::<Vec<_>>().join(", "))
        }
        other => other.to_string(),
    }
}

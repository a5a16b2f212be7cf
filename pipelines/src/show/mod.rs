//! Everything that people see: results on standard output; progress, notes and errors on standard error.

pub mod html;
pub mod progress;
pub mod report;
pub mod rows;
pub mod table;
mod ui;

pub use ui::{Ui, json_line, label};

/// A cell or a field's value on one line, safe for a terminal.
pub fn cell(value: &serde_json::Value) -> String {
    use serde_json::Value;
    match value {
        Value::Null => String::new(),
        Value::String(text) => rosterflow_core::text::printable(text).into_owned(),
        Value::Array(items) => format!("[{}]", items.iter().map(cell).collect::<Vec<_>>().join(", ")),
        Value::Object(parts) => {
            let parts =
                parts.iter().map(|(name, part)| format!("{}: {}", rosterflow_core::text::printable(name), cell(part)));
            format!("{{{}}}", parts.collect::<Vec<_>>().join(", "))
        }
        other => other.to_string(),
    }
}

//! The `csv` source.

mod detect;
mod options;
mod reader;
mod source;
mod split;

pub(crate) use options::Delimiter;
pub(crate) use source::{PLUGIN, detect_schema_with_defaults};

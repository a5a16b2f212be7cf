//! The `jsonl` source.

mod object;
mod options;
mod records;
mod schema;
mod source;

pub(crate) use source::PLUGIN;

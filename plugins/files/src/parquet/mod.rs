//! The `parquet` source.

mod file;
mod options;
mod schema;
mod source;

pub(crate) use source::PLUGIN;

//! The `file` sink.

mod growing;
mod options;
mod output;
mod text;
mod whole;

pub(crate) use output::PLUGIN;

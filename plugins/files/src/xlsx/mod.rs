//! The `xlsx` source.

mod cell;
mod options;
mod sheet;
mod source;
mod workbook;

pub(crate) use source::PLUGIN;

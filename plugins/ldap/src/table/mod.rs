//! From entries to rows.

mod attributes;
mod census;
mod rows;
mod syntax;

pub(crate) use census::{Census, Plan, Wishes};
pub(crate) use rows::{Extent, Rows};

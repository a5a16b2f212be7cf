//! What CSV files and worksheets share: a header somewhere near the top, and rows of text cells below it.

mod columns;
mod header;
mod rows;

use std::ops::Range;

use rosterflow_core::Result;
use rosterflow_core::config::Node;

pub(crate) use header::{Header, HeaderOptions, SAMPLE_ROWS, SampleRow};
pub(crate) use rows::{Numbering, Rows, Wanted, shape};

/// One row's cells, as places in a buffer.
#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    /// The line or row on which it starts, counted from 1.
    pub number: u64,
    pub bytes: &'a [u8],
    pub cells: &'a [Range<usize>],
}

impl<'a> Record<'a> {
    /// A cell's bytes. There are none past the end of the row.
    pub fn cell(&self, index: usize) -> &'a [u8] {
        self.cells.get(index).map_or(&[], |cell| &self.bytes[cell.clone()])
    }

    pub fn is_blank(&self) -> bool {
        (0..self.cells.len()).all(|index| self.cell(index).trim_ascii().is_empty())
    }

    pub fn to_sample(self) -> SampleRow {
        let text = |index| String::from_utf8_lossy(self.cell(index)).trim_matches(header::is_padding).to_owned();
        SampleRow { number: self.number, cells: (0..self.cells.len()).map(text).collect() }
    }
}

/// Checks the options that describe a table's top and bottom.
pub(crate) fn check_options(node: &Node, header: Option<bool>, footer: Option<&str>) -> Result<()> {
    if header == Some(false) && node.get("header_row").is_some() {
        return Err(node.error_at("header_row", "with `header: false` there is no header row; use `skip_rows`"));
    }
    if footer == Some("") {
        return Err(node.error_at("footer", "expected the text that the closing row starts with, such as Total"));
    }
    Ok(())
}

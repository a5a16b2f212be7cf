//! The options of the `xlsx` source.

use std::num::NonZeroU64;
use std::path::PathBuf;

use rosterflow_core::convert::Columns;
use schemars::JsonSchema;
use serde::Deserialize;

/// Reads one sheet of an Excel workbook.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Options {
    /// A file, a folder, a glob, or `-` for standard input.
    pub path: PathBuf,
    /// The sheet's name, or its number counted from 1. By default the one visible sheet that has the key column.
    pub sheet: Option<String>,
    /// `false` if the sheet has no header.
    pub header: Option<bool>,
    /// The row that holds the header, counted from 1. Everything above it is skipped.
    pub header_row: Option<NonZeroU64>,
    /// How many rows to skip at the top.
    #[serde(default)]
    pub skip_rows: u64,
    /// Names for all the columns, in place of the header's.
    #[serde(default)]
    pub names: Vec<String>,
    /// How the closing row starts, such as `Total`. It is skipped, and a sheet without it is incomplete.
    pub footer: Option<String>,
    /// `false` keeps spaces around text.
    pub trim: Option<bool>,
    /// Types for columns, by name. The others are text, with dates in ISO 8601.
    #[serde(default, rename = "columns")]
    _columns: Columns,
}

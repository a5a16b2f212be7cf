//! The options of the `parquet` source.

use std::path::PathBuf;

use rosterflow_core::convert::Columns;
use schemars::JsonSchema;
use serde::Deserialize;

/// Reads Parquet files, and only the columns that the pipeline uses.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Options {
    /// A file, a folder, a glob, or `-` for standard input. Folders named `name=value` become columns.
    /// A `.csv` file is read as CSV.
    pub path: PathBuf,
    /// What INT96 timestamps mean, which the file does not say. By default `utc` if Spark or Hive wrote it.
    pub int96: Option<Int96>,
    /// Reads a used column as null in the files that lack it, instead of stopping.
    #[serde(default)]
    pub allow_missing_columns: bool,
    /// Types for columns, by name. The others keep the file's.
    #[serde(default, rename = "columns")]
    _columns: Columns,
}

#[derive(Clone, Copy, Deserialize, Eq, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(super) enum Int96 {
    /// Instants, which are converted into the site's zone.
    Utc,
    /// Times on the site's wall clock.
    Local,
}

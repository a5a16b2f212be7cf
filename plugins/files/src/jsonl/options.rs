//! The options of the `jsonl` source.

use std::path::PathBuf;

use rosterflow_core::convert::Columns;
use rosterflow_input::Encoding;
use schemars::JsonSchema;
use serde::Deserialize;

/// Reads JSON objects: one on each line, or in an array.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Options {
    /// A file, a folder, a glob, or `-` for standard input. Files may be compressed with gzip.
    pub path: PathBuf,
    /// The text's encoding, such as `utf-8`, `utf-16` or `windows-1252`. By default it is detected.
    pub encoding: Option<Encoding>,
    /// For a file that is one object: the key whose array holds the people, such as `Report_Entry`.
    pub records: Option<String>,
    /// `false` keeps spaces around text.
    pub trim: Option<bool>,
    /// Types for columns, by name. A column listed here exists even if no object has its key.
    #[serde(default)]
    pub columns: Columns,
}

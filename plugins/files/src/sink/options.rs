//! The options of the `file` sink.

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Deserialize;

use crate::csv::Delimiter;

/// Writes the rows to a file that only its owner can read.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Options {
    /// The file. A run replaces it. A stream appends to it or, for Parquet, makes it a folder of parts.
    /// `-` is standard output.
    pub path: PathBuf,
    /// By default the one that the extension names.
    pub format: Option<Format>,
    /// For CSV: the character between cells. By default a comma, or a tab for `.tsv`.
    pub delimiter: Option<Delimiter>,
    /// For CSV: starts the file with a byte-order mark, without which Excel garbles accents.
    #[serde(default)]
    pub bom: bool,
    /// Adds a column of this name that says `upsert` or `delete`. Only then are leavers written, as their key alone.
    pub operation_column: Option<String>,
}

#[derive(Clone, Copy, Deserialize, Eq, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(super) enum Format {
    /// Delimited text with a header.
    Csv,
    /// One JSON object on each line.
    Jsonl,
    /// Parquet, compressed with Snappy.
    Parquet,
}

pub(super) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

impl Format {
    pub fn of(path: &Path) -> Option<Self> {
        match extension(path).as_str() {
            "csv" | "tsv" => Some(Self::Csv),
            "jsonl" | "ndjson" => Some(Self::Jsonl),
            "parquet" | "parq" | "pq" => Some(Self::Parquet),
            _ => None,
        }
    }
}

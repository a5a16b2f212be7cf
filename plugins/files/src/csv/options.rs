//! The options of the `csv` source.

use std::num::NonZeroU64;
use std::path::PathBuf;

use rosterflow_core::convert::Columns;
use rosterflow_input::Encoding;
use schemars::JsonSchema;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

/// Reads delimited text. Whatever is not set is detected, file by file.
#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Options {
    /// A file, a folder, a glob, or `-` for standard input. Files may be compressed with gzip.
    pub path: PathBuf,
    /// The text's encoding, such as `utf-8`, `utf-16`, `windows-1252` or `shift_jis`. A byte-order mark outranks it.
    pub encoding: Option<Encoding>,
    /// The character between cells, or `tab`. It may also be written `separator`.
    #[serde(alias = "separator")]
    pub delimiter: Option<Delimiter>,
    /// The character around a cell that holds the delimiter, `"` by default; or `none`.
    pub quote: Option<Quote>,
    /// The only line end that ends a row. By default each of them does.
    pub line_ends: Option<LineEnds>,
    /// `false` if the file has no header.
    pub header: Option<bool>,
    /// The line that holds the header, counted from 1. Everything above it is skipped.
    pub header_row: Option<NonZeroU64>,
    /// How many lines to skip at the top.
    #[serde(default)]
    pub skip_rows: u64,
    /// Names for all the columns, in place of the header's.
    #[serde(default)]
    pub names: Vec<String>,
    /// How the closing row starts, such as `Total`. It is skipped, and a file without it is incomplete.
    pub footer: Option<String>,
    /// What to do with a row that has no values.
    #[serde(default)]
    pub empty_rows: EmptyRows,
    /// Whether to remove spaces around values. By default only values without quotes lose them.
    pub trim: Option<bool>,
    /// Whether a quoted cell may span lines. By default it may, unless those lines look like other people's rows.
    pub multiline: Option<bool>,
    /// Treats a last row without a line end as cut off. Set it if the export always writes one.
    #[serde(default)]
    pub require_final_newline: bool,
    /// Types for columns, by name. The others stay text.
    #[serde(default, rename = "columns")]
    _columns: Columns,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum LineEnds {
    /// Unix.
    Lf,
    /// Windows.
    Crlf,
    /// Classic Mac OS.
    Cr,
}

#[derive(Clone, Copy, Default, Deserialize, Eq, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(super) enum EmptyRows {
    /// Pass over it.
    #[default]
    Skip,
    /// Record it as a reject that has no key.
    Reject,
}

#[derive(Clone, Copy, JsonSchema)]
#[schemars(with = "String")]
pub(crate) struct Delimiter(pub u8);

impl<'de> Deserialize<'de> for Delimiter {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(match String::deserialize(deserializer)?.as_bytes() {
            b"tab" | b"\\t" => b'\t',
            b"comma" => b',',
            b"semicolon" => b';',
            b"pipe" => b'|',
            b"space" => b' ',
            [byte] if !byte.is_ascii_alphanumeric() && !b"\"\r\n".contains(byte) => *byte,
            _ => return Err(D::Error::custom("expected one ASCII character such as \",\" or \";\", or `tab`")),
        }))
    }
}

#[derive(Clone, Copy, JsonSchema)]
#[schemars(with = "String")]
pub(super) struct Quote(pub Option<u8>);

impl<'de> Deserialize<'de> for Quote {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match String::deserialize(deserializer)?.as_bytes() {
            b"none" | b"" => Ok(Self(None)),
            [byte] if byte.is_ascii_punctuation() => Ok(Self(Some(*byte))),
            _ => Err(D::Error::custom("expected one ASCII character such as '\"', or `none`")),
        }
    }
}

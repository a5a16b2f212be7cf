//! The options of the `protege_file` sink.

use std::path::PathBuf;

use rosterflow_core::config::Located;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::mark::MarkField;
use crate::rules::{IdRange, LongNames, NAME_UNITS};

/// Writes user tables to a file, one line of upper-case hex each, with no controller.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Options {
    /// The file, which is replaced once the new one is whole. A stream adds to it. `-` is standard output.
    pub path: PathBuf,
    /// The first and last record ID that may be written. A row with another `record_id` is rejected.
    #[serde(default)]
    #[schemars(with = "[u32; 2]")]
    pub id_range: IdRange,
    /// What to do with a name or text that is too long: `reject` the row, or `truncate` the text.
    #[serde(default)]
    pub long_names: LongNames,
    /// The field that holds the ownership mark, `NAME:KEY`. It cannot also be mapped. By default `custom_field_5`.
    pub mark_field: Option<Located<MarkField>>,
    /// The most characters in a company name, a custom field or a credential. Names always have at most 32.
    #[serde(default = "default_text_length")]
    pub max_text_length: u16,
    /// The most users in one table, from 1 to 350, which is the default.
    pub batch_size: Option<Located<usize>>,
}

fn default_text_length() -> u16 {
    NAME_UNITS as u16
}

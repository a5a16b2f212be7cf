//! The options of the `ldif` source.

use std::path::PathBuf;

use rosterflow_core::config::OneOrMany;
use rosterflow_core::convert::Columns;
use rosterflow_input::Encoding;
use schemars::JsonSchema;
use serde::Deserialize;

/// Reads a directory's export.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Options {
    /// A file, a folder, a glob, or `-` for standard input. Files may be compressed with gzip.
    pub path: PathBuf,
    /// The text's encoding, such as `utf-8` or `utf-16`. By default it is detected.
    pub encoding: Option<Encoding>,
    /// Reads only entries of these classes. By default groups, folders and computers are left out.
    #[serde(default)]
    pub object_class: OneOrMany<String>,
    /// Types for attributes, by name. One that is listed here exists even if no entry has it.
    #[serde(default)]
    pub columns: Columns,
}

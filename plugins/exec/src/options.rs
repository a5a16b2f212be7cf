//! The options of the three `exec` plugins.

use std::collections::BTreeMap;

use rosterflow_core::Result;
use rosterflow_core::config::{Interval, Located, Node, OneOrMany, Secret};
use rosterflow_core::convert::Columns;
use schemars::JsonSchema;
use serde::Deserialize;

/// How rows travel through the pipes.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Format {
    #[default]
    #[serde(alias = "json", alias = "json_lines")]
    Jsonl,
    #[serde(alias = "arrow_ipc", alias = "ipc")]
    Arrow,
}

/// The options that all three have.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ProgramOptions {
    /// The program and its arguments, as a list. No shell is involved. It runs in the pipeline file's folder.
    #[schemars(with = "Vec<String>")]
    pub command: Node,
    /// `jsonl` for JSON Lines (the default), or `arrow` for an Arrow IPC stream.
    #[serde(default)]
    pub format: Format,
    /// Environment variables for the program, beside those that rosterflow has itself.
    #[serde(default)]
    pub env: BTreeMap<String, Secret>,
    /// How long the program may go without reading, writing or ending; 10m by default.
    pub timeout: Option<Interval>,
}

#[derive(JsonSchema)]
#[schemars(deny_unknown_fields)]
pub(crate) struct SourceOptions {
    #[schemars(flatten)]
    pub program: ProgramOptions,
    /// Types for columns. With JSON Lines, also the columns that the first 1,000 rows may lack.
    #[schemars(with = "Option<Columns>")]
    pub columns: Columns,
}

#[derive(JsonSchema)]
#[schemars(deny_unknown_fields)]
pub(crate) struct TransformOptions {
    #[schemars(flatten)]
    pub program: ProgramOptions,
    /// The columns that the program adds, or whose type it changes, with their types.
    #[schemars(with = "Option<Columns>")]
    pub columns: Option<Node>,
    /// The columns that the program is sent, beside the key. By default all.
    pub inputs: Option<OneOrMany<Located<String>>>,
}

impl SourceOptions {
    pub fn read(node: &Node) -> Result<Self> {
        let mut rest = node.clone();
        let columns = rest.remove("columns").map(|columns| columns.parse()).transpose()?.unwrap_or_default();
        Ok(Self { program: rest.parse()?, columns })
    }
}

impl TransformOptions {
    pub fn read(node: &Node) -> Result<Self> {
        let mut rest = node.clone();
        let (columns, inputs) =
            (rest.remove("columns"), rest.remove("inputs").map(|inputs| inputs.parse()).transpose()?);
        Ok(Self { program: rest.parse()?, columns, inputs })
    }
}

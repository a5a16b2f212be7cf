//! A pipeline together with the keys and flags that [`Pipeline`] and [`RunOptions`](crate::RunOptions) lack.

use std::collections::{BTreeMap, BTreeSet};

use rosterflow_core::config::Sql;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::Pipeline;
use crate::rules::version::FileVersion;

/// What a command is given. [`run`](crate::run) and its like take a plain [`Pipeline`], with the defaults.
#[non_exhaustive]
pub struct Job {
    pub pipeline: Pipeline,
    pub safeguards: Safeguards,
    pub overrides: Overrides,
}

impl Job {
    pub fn new(pipeline: Pipeline) -> Self {
        Self { pipeline, safeguards: Safeguards::default(), overrides: Overrides::default() }
    }
}

/// The keys of a pipeline file that protect a site at which people also work by hand.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Safeguards {
    pub version: FileVersion,
    /// The share of a sink's active people whose access may change in one run.
    pub max_changed_percent: f64,
    /// The names whose records and state this pipeline takes over.
    pub previous_names: Vec<String>,
    /// Gives the key that a row's person had before.
    pub previous_key: Option<Sql>,
    /// By the sink's name.
    pub sinks: BTreeMap<String, SinkSafeguards>,
}

impl Default for Safeguards {
    fn default() -> Self {
        Self {
            version: FileVersion::default(),
            max_changed_percent: 25.0,
            previous_names: Vec::new(),
            previous_key: None,
            sinks: BTreeMap::new(),
        }
    }
}

/// What one sink does about operators' edits.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SinkSafeguards {
    /// `None` leaves it to the file's version.
    pub suspensions: Option<Suspensions>,
    /// The lists in which entries that rosterflow did not write stay.
    pub keep_added: Vec<String>,
}

/// What happens to a person or a card that an operator has turned off.
#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Suspensions {
    /// It stays off until an operator turns it on, or `run --lift` does.
    Keep,
    /// The feed turns it on again, with a warning.
    Overwrite,
}

/// What the command line asks of one run.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Overrides {
    /// A run with warnings ends like one with rejects.
    pub strict: bool,
    /// The keys of the only people to apply. Everyone, if it is empty.
    pub only: BTreeSet<String>,
    /// The keys of the people whose suspensions end.
    pub lift: BTreeSet<String>,
    pub(crate) audits: bool,
}

impl Overrides {
    pub(crate) fn is_for_everyone(&self) -> bool {
        self.only.is_empty()
    }

    pub(crate) fn covers(&self, key: &str) -> bool {
        self.is_for_everyone() || self.only.contains(key)
    }
}

//! What every plugin is told about its pipeline, and what it may say back.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::tz::TimeZone;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Registry;

/// What absence from the feed means.
#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Feed {
    /// Everyone is listed, so a person who is missing has left.
    Snapshot,
    /// Only changes are listed, so absence means nothing.
    Changes,
}

/// What happens to a person who has left.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Leavers {
    /// Turn the record off and keep it.
    #[default]
    Disable,
    /// Remove the record.
    Delete,
    /// Leave the record as it is.
    Keep,
}

/// The pipeline that a plugin is built for.
#[derive(Clone)]
pub struct Context {
    /// The pipeline's name, which marks the records that it owns.
    pub pipeline: String,
    /// The key column, as the pipeline file writes it.
    pub key: String,
    /// The site's zone. For a sink it is the sink's own.
    pub zone: TimeZone,
    /// The folder of the pipeline file.
    pub folder: PathBuf,
    pub registry: Arc<Registry>,
}

impl Context {
    /// A context for reading a file with no pipeline around it.
    pub fn standalone(registry: Arc<Registry>) -> Self {
        Self { pipeline: String::new(), key: String::new(), zone: TimeZone::UTC, folder: PathBuf::new(), registry }
    }

    /// Resolves a path from the pipeline file.
    pub fn path(&self, written: impl AsRef<Path>) -> PathBuf {
        self.folder.join(written)
    }
}

/// How much a [`Finding`] matters.
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Note,
    Warning,
}

/// Something that an operator should know, such as a detected encoding or a controller's firmware.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
pub struct Finding {
    pub severity: Severity,
    pub message: String,
}

impl Finding {
    pub fn note(message: impl Into<String>) -> Self {
        Self { severity: Severity::Note, message: message.into() }
    }

    pub fn warning(message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, message: message.into() }
    }
}

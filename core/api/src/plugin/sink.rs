//! Sinks: where the people go.

use super::{Context, Feed, Leavers, Output, Target};
use crate::stream::Keyed;
use crate::{Fields, Result};

/// A sink as configured. Building one does no I/O beyond reading the files that its options name.
pub trait Sink: Send + Sync {
    /// Checks and tidies mapped rows with no connection: rejects what could never be written, and may rewrite values.
    /// The columns are the mapped fields, typed as [`FieldType`](crate::FieldType) says.
    fn check(&self, rows: Keyed) -> Result<Keyed> {
        Ok(rows)
    }

    /// Refuses what [`Target::resolve`] would, whatever the target held. It is how `rosterflow test` shows those
    /// rejects with no connection; a run does not call it.
    fn foresee(&self, _wanted: &Fields) -> Result<()> {
        Ok(())
    }

    /// What [`Stored::identity`](super::Stored::identity) is for the person with this key. Every site must agree on it.
    fn identity(&self, key: &str) -> String {
        key.to_owned()
    }

    /// What stands for this key in the marks of a pipeline with a longer name, if that can differ from its identity.
    fn shortened_identity(&self, _key: &str) -> Option<String> {
        None
    }

    /// Makes what does the writing. It connects, or creates its file, only when first used.
    fn destination(&self) -> Result<Destination>;
}

/// The two kinds of sink.
pub enum Destination {
    /// A system that is kept equal to the feed, with plan, guard, leavers, journal and undo.
    Target(Box<dyn Target>),
    /// A plain output, which is given every row on every run.
    Output(Box<dyn Output>),
}

/// The pipeline around a sink.
#[derive(Clone)]
pub struct SinkContext {
    pub pipeline: Context,
    /// The sink's name in the pipeline file.
    pub name: String,
    pub feed: Feed,
    /// Whether the source goes on until stopped.
    pub endless: bool,
    pub leavers: Leavers,
    /// The names under `fields:`, each followed by its mapped parts as `cards.number`.
    pub mapped: Vec<String>,
}

impl SinkContext {
    pub fn is_mapped(&self, field: &str) -> bool {
        self.mapped.iter().any(|name| name == field)
    }
}

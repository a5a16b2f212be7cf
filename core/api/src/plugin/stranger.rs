//! The records at a target that a pipeline does not own.

use crate::Fields;

/// A record that the pipeline does not own, in brief.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stranger {
    /// The target's own name for the record.
    pub id: String,
    /// Its status and dates. Unless it has a `mark`, also its names and the lists of its cards and other credentials.
    pub fields: Fields,
    pub mark: Option<Mark>,
    /// It came with the system, and is nobody's namesake.
    pub is_built_in: bool,
}

impl Stranger {
    pub fn new(id: String, fields: Fields) -> Self {
        Self { id, fields, ..Self::default() }
    }

    pub fn with_mark(self, mark: Option<Mark>) -> Self {
        Self { mark, ..self }
    }

    pub fn built_in(self, is_built_in: bool) -> Self {
        Self { is_built_in, ..self }
    }
}

/// The ownership mark of another pipeline, or one of this pipeline's that is not where it now keeps them.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Mark {
    pub pipeline: String,
    /// What [`Sink::identity`](super::Sink::identity) gives for the text that follows the name.
    pub identity: String,
}

impl Mark {
    pub fn new(pipeline: impl Into<String>, identity: impl Into<String>) -> Self {
        Self { pipeline: pipeline.into(), identity: identity.into() }
    }
}

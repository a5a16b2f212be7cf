//! Mistakes in a pipeline file, gathered so that all of them are reported at once.

use serde::{Deserialize, Serialize};

use crate::{Error, Result, names};

/// A place in the pipeline file, counted from 1.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Position {
    pub line: usize,
    pub column: usize,
}

/// One mistake in the pipeline file.
#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Problem {
    pub position: Option<Position>,
    pub message: String,
}

impl Problem {
    pub fn new(position: Option<Position>, message: impl Into<String>) -> Self {
        Self { position, message: message.into() }
    }
}

impl std::fmt::Display for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.position {
            Some(Position { line, column }) => write!(f, "line {line}, column {column}: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

/// What a [`Problem`] is about, for code that treats some problems specially. See [`Error::problems_with_kinds`].
#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum ProblemKind {
    /// The pipeline names this column, and the rows do not have it.
    MissingColumn(String),
    /// This key is required and is not there.
    MissingKey(String),
    /// A key that no option has, and the one that was probably `meant`.
    UnknownKey { meant: Option<String> },
    /// A `${...}` names a variable that is not set, or a file that cannot be read.
    Unresolved,
    /// Anything else. It sorts last, so that of two equal problems the one that has a kind is kept.
    Other,
}

impl ProblemKind {
    /// The kind of a problem that was given none. A plugin written for release 0.1.0 reports a missing column only by
    /// passing on the message of [`names::find_column`].
    pub(crate) fn unstated(message: &str) -> Self {
        names::missing_column(message).map_or(Self::Other, |name| Self::MissingColumn(name.to_owned()))
    }
}

/// Collects problems while checking goes on.
#[derive(Debug, Default)]
pub struct Problems(Vec<(Problem, ProblemKind)>);

impl Problems {
    pub fn add(&mut self, position: Option<Position>, message: impl Into<String>) {
        let message = message.into();
        self.add_with_kind(position, ProblemKind::unstated(&message), message);
    }

    /// Adds a problem that other code must be able to recognise.
    pub fn add_with_kind(&mut self, position: Option<Position>, kind: ProblemKind, message: impl Into<String>) {
        self.0.push((Problem::new(position, message), kind));
    }

    /// Returns the value of a step that worked, and keeps the problems of one that did not.
    pub fn keep<T>(&mut self, step: Result<T>) -> Option<T> {
        step.map_err(|error| match error.problems() {
            [] => self.add(None, error.message()),
            _ => self.0.extend(error.problems_with_kinds().map(|(problem, kind)| (problem.clone(), kind.clone()))),
        })
        .ok()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Fails with every problem, in file order, if there are any.
    pub fn finish(mut self) -> Result<()> {
        self.0.sort();
        self.0.dedup_by(|later, earlier| later.0 == earlier.0);
        if self.0.is_empty() { Ok(()) } else { Err(Error::from_problems(self.0)) }
    }
}

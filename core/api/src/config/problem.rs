//! Mistakes in a pipeline file, gathered so that all of them are reported at once.

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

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

/// Collects problems while checking goes on.
#[derive(Debug, Default)]
pub struct Problems(Vec<Problem>);

impl Problems {
    pub fn add(&mut self, position: Option<Position>, message: impl Into<String>) {
        self.0.push(Problem::new(position, message));
    }

    /// Returns the value of a step that worked, and keeps the problems of one that did not.
    pub fn keep<T>(&mut self, step: Result<T>) -> Option<T> {
        step.map_err(|error| match error.problems() {
            [] => self.add(None, error.message()),
            problems => self.0.extend_from_slice(problems),
        })
        .ok()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Fails with every problem, in file order, if there are any.
    pub fn finish(mut self) -> Result<()> {
        self.0.sort();
        self.0.dedup();
        if self.0.is_empty() { Ok(()) } else { Err(Error::from(self.0)) }
    }
}

//! The one error type, which tells its receiver what to do next.

use std::time::Duration;

use crate::config::Problem;

/// The result of anything in rosterflow that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What the engine does about an error.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum ErrorKind {
    /// It may pass. The engine backs off, reads the target again and repeats what is still missing.
    Retry,
    /// It concerns one row, which is recorded as a reject while the rest go on.
    Reject,
    /// Trying again cannot help, or could do harm.
    Stop,
}

/// A failure whose message says where, why and what to do. It never holds a secret or a whole row.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    field: Option<String>,
    retry_after: Option<Duration>,
    problems: Vec<Problem>,
}

impl Error {
    fn new(kind: ErrorKind, message: String) -> Self {
        Self { kind, message, field: None, retry_after: None, problems: Vec::new() }
    }

    /// A failure that may pass.
    pub fn retry(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Retry, message.into())
    }

    /// A refusal of one row because of `field`, which is empty when no single field is at fault.
    pub fn reject(field: impl Into<String>, reason: impl Into<String>) -> Self {
        let field = Some(field.into()).filter(|name| !name.is_empty());
        Self { field, ..Self::new(ErrorKind::Reject, reason.into()) }
    }

    /// A failure that ends the work.
    pub fn stop(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Stop, message.into())
    }

    /// A mistake in the pipeline file that has no position. The program exits with code 2.
    pub fn config(message: impl Into<String>) -> Self {
        Problem::new(None, message).into()
    }

    /// Asks the engine to wait at least this long before it tries again.
    pub fn with_retry_after(mut self, wait: Duration) -> Self {
        self.retry_after = Some(wait);
        self
    }

    /// Puts the place where the error happened in front of the message.
    pub fn within(mut self, place: impl std::fmt::Display) -> Self {
        self.message = format!("{place}: {}", self.message);
        self
    }

    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub fn message(&self) -> &str {
        &self.message
    }

    /// The field that a reject blames.
    pub fn field(&self) -> Option<&str> {
        self.field.as_deref()
    }

    pub fn retry_after(&self) -> Option<Duration> {
        self.retry_after
    }

    /// The mistakes in the pipeline file. Empty for every other kind of failure.
    pub fn problems(&self) -> &[Problem] {
        &self.problems
    }
}

impl From<Vec<Problem>> for Error {
    fn from(problems: Vec<Problem>) -> Self {
        let message = problems.iter().map(Problem::to_string).collect::<Vec<_>>().join("\n");
        Self { problems, ..Self::stop(message) }
    }
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        vec![problem].into()
    }
}

impl From<arrow::error::ArrowError> for Error {
    fn from(error: arrow::error::ArrowError) -> Self {
        Self::stop(format!("a batch of rows could not be processed: {error}"))
    }
}

//! The one error type, which tells its receiver what to do next.

use std::time::Duration;

use crate::config::{Problem, ProblemKind};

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
    /// One for each of `problems`. Plugins build a `Problem` from its fields, so it cannot gain one.
    problem_kinds: Box<[ProblemKind]>,
    is_interruption: bool,
    is_refused_login: bool,
}

impl Error {
    fn new(kind: ErrorKind, message: String) -> Self {
        Self {
            kind,
            message,
            field: None,
            retry_after: None,
            problems: Vec::new(),
            problem_kinds: Box::default(),
            is_interruption: false,
            is_refused_login: false,
        }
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

    /// The end of work that was told to stop. Its kind is [`ErrorKind::Stop`].
    pub fn interruption(message: impl Into<String>) -> Self {
        Self { is_interruption: true, ..Self::stop(message) }
    }

    /// The target has refused the credentials, and each further try may count towards a lock-out. Its kind is
    /// [`ErrorKind::Stop`].
    pub fn refused_login(message: impl Into<String>) -> Self {
        Self { is_refused_login: true, ..Self::stop(message) }
    }

    pub fn is_refused_login(&self) -> bool {
        self.is_refused_login
    }

    /// Mistakes in the pipeline file, in the order given.
    pub fn from_problems(problems: impl IntoIterator<Item = (Problem, ProblemKind)>) -> Self {
        let (problems, kinds): (Vec<_>, Vec<_>) = problems.into_iter().unzip();
        let message = problems.iter().map(Problem::to_string).collect::<Vec<_>>().join("\n");
        Self { problems, problem_kinds: kinds.into(), ..Self::stop(message) }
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

    /// Each of the [`problems`](Self::problems), with what it is about.
    pub fn problems_with_kinds(&self) -> impl Iterator<Item = (&Problem, &ProblemKind)> {
        self.problems.iter().zip(&self.problem_kinds)
    }

    /// The column of each problem that is a [`ProblemKind::MissingColumn`].
    pub fn missing_columns(&self) -> impl Iterator<Item = &str> {
        self.problem_kinds.iter().filter_map(|kind| match kind {
            ProblemKind::MissingColumn(name) => Some(name.as_str()),
            _ => None,
        })
    }

    /// Whether the work ended because it was told to. [`within`](Self::within) keeps this.
    pub fn is_interruption(&self) -> bool {
        self.is_interruption
    }
}

impl From<Vec<Problem>> for Error {
    fn from(problems: Vec<Problem>) -> Self {
        Self::from_problems(problems.into_iter().map(|problem| {
            let kind = ProblemKind::unstated(&problem.message);
            (problem, kind)
        }))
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Position, Problems};

    fn line(line: usize) -> Option<Position> {
        Some(Position { line, column: 1 })
    }

    #[test]
    fn an_interruption_is_known_by_how_it_was_made_and_not_by_its_words() {
        let error = Error::interruption("stopped").within("doors");
        assert!(error.is_interruption());
        assert_eq!((error.kind(), error.message()), (ErrorKind::Stop, "doors: stopped"));
        assert!(!Error::stop(error.message()).is_interruption());
    }

    #[test]
    fn kinds_stay_with_their_problems_through_gathering_sorting_and_merging() {
        let missing = ProblemKind::MissingColumn("site".into());
        let mut inner = Problems::default();
        inner.add_with_kind(line(3), missing.clone(), "any words");
        inner.add_with_kind(line(2), ProblemKind::Unresolved, "other words");
        let mut outer = Problems::default();
        outer.add(line(3), "any words");
        outer.keep(inner.finish());
        outer.add(line(1), "unknown key");
        let error = outer.finish().unwrap_err();
        let kinds: Vec<_> = error.problems_with_kinds().map(|(problem, kind)| (problem.position, kind)).collect();
        assert_eq!(kinds, [(line(1), &ProblemKind::Other), (line(2), &ProblemKind::Unresolved), (line(3), &missing)]);
        assert_eq!(error.missing_columns().collect::<Vec<_>>(), ["site"]);
    }

    #[test]
    fn a_plugin_that_only_passes_on_the_message_still_reports_a_missing_column() {
        let message = crate::names::find_column(&arrow::datatypes::Schema::empty(), "site").unwrap_err();
        assert_eq!(Error::config(message).missing_columns().collect::<Vec<_>>(), ["site"]);
    }
}

//! The text of a pipeline file, and mistakes shown in their place.

use std::path::{Path, PathBuf};

use console::{measure_text_width, style};
use rosterflow_core::config::{Position, Problem, ProblemKind};
use rosterflow_core::text::printable;
use rosterflow_core::{Error, Result};

use super::redact;

/// A pipeline file as it was written.
pub struct Listing {
    pub path: PathBuf,
    pub text: String,
}

impl Listing {
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = std::fs::read(path).map_err(|error| {
            let remedy = match error.kind() {
                std::io::ErrorKind::NotFound => "; `rosterflow init FEED` writes one",
                _ => "",
            };
            Error::config(format!("cannot read the pipeline file {}: {error}{remedy}", path.display()))
        })?;
        // Windows editors and shells save text as UTF-16, which its byte-order mark shows.
        let (text, _, damaged) = encoding_rs::UTF_8.decode(&bytes);
        if damaged {
            let line = text.split('\u{fffd}').next().map_or(0, |before| before.matches('\n').count()) + 1;
            let path = path.display();
            return Err(Error::config(format!(
                "{path} is not a pipeline file in UTF-8 (see line {line}); save it as UTF-8"
            )));
        }
        Ok(Self { path: path.to_owned(), text: text.into_owned() })
    }

    /// The file's name, with the line and column if the problem has them.
    pub fn place(&self, problem: &Problem) -> String {
        match problem.position {
            Some(Position { line, column }) => format!("{}:{line}:{column}", self.path.display()),
            None => self.path.display().to_string(),
        }
    }

    /// The lines that follow a problem's message: its place, its line of the file and a caret.
    pub fn excerpt(&self, problem: &Problem, kind: &ProblemKind) -> String {
        let frame = |text: String| style(text).for_stderr().blue().bold();
        let place = printable(&self.place(problem)).into_owned();
        let lines: Vec<&str> = self.text.lines().collect();
        let Some(Position { line, column }) = problem.position.filter(|at| (1..=lines.len()).contains(&at.line)) else {
            return format!("{} {place}\n", frame(" -->".into()));
        };
        // The value of a key that nobody knows could be anything, a password included.
        let is_strange =
            matches!(kind, ProblemKind::UnknownKey { meant } if meant.as_deref().is_none_or(redact::names_a_secret));
        let shown = redact::line(&lines, line - 1, is_strange.then(|| column.saturating_sub(1))).replace('\t', " ");
        let before: String = shown.chars().take(column.saturating_sub(1)).collect();
        let word = shown[before.len()..].split([' ', ',']).next().unwrap_or_default().trim_end_matches(':');
        let margin = " ".repeat(line.to_string().len());
        format!(
            "{} {place}\n{}\n{} {}\n{} {}{}\n",
            frame(format!("{margin}-->")),
            frame(format!("{margin} |")),
            frame(format!("{line} |")),
            printable(&shown),
            frame(format!("{margin} |")),
            " ".repeat(measure_text_width(&printable(&before))),
            style("^".repeat(measure_text_width(word).max(1))).for_stderr().red().bold(),
        )
    }
}

//! The two output streams, and the question before a change.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::ColorChoice;
use console::{StyledObject, style};
use indicatif::{MultiProgress, ProgressDrawTarget};
use rosterflow_core::plugin::{Finding, Severity};
use rosterflow_core::text::{count, printable};
use rosterflow_core::{Error, Result};
use rosterflow_engine::report::Warning;
use serde::Serialize;
use serde_json::{Map, Value, json};
use tracing::Level;

use crate::args::{LogFormat, OutputArgs};
use crate::config::Listing;

/// Writes to the terminal, or to whatever stands in for it.
#[derive(Clone)]
pub struct Ui {
    log_format: LogFormat,
    quiet: bool,
    bars: MultiProgress,
    reader_left: Arc<AtomicBool>,
}

impl Ui {
    pub fn new(args: &OutputArgs) -> Self {
        if args.color != ColorChoice::Auto {
            console::set_colors_enabled(args.color == ColorChoice::Always);
            console::set_colors_enabled_stderr(args.color == ColorChoice::Always);
        }
        // Standard error as a draw target shows nothing unless it is a terminal.
        let shows_progress = !args.quiet && args.log_format == LogFormat::Text;
        let target = if shows_progress { ProgressDrawTarget::stderr() } else { ProgressDrawTarget::hidden() };
        let bars = MultiProgress::with_draw_target(target);
        Self { log_format: args.log_format, quiet: args.quiet, bars, reader_left: Arc::default() }
    }

    pub fn bars(&self) -> &MultiProgress {
        &self.bars
    }

    /// Writes a result. A reader who has left, as `head` does, is no failure.
    pub fn print(&self, text: &str) -> Result<()> {
        let written = self.bars.suspend(|| io::stdout().write_all(text.as_bytes()).and_then(|()| io::stdout().flush()));
        match written {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => self.reader_left.store(true, Ordering::Relaxed),
            Err(error) => return Err(Error::stop(format!("cannot write to standard output: {error}"))),
            Ok(()) => {}
        }
        Ok(())
    }

    /// Whether printing more is pointless.
    pub fn reader_left(&self) -> bool {
        self.reader_left.load(Ordering::Relaxed)
    }

    pub fn print_json(&self, value: &impl Serialize) -> Result<()> {
        self.print(&json_line(value)?)
    }

    pub fn note(&self, message: &str) {
        if !self.quiet {
            self.say(Level::INFO, message);
        }
    }

    pub fn warn(&self, message: &str) {
        self.say(Level::WARN, message);
    }

    pub fn warning(&self, warning: &Warning) {
        self.say_with_code(Level::WARN, Some(warning.code.name()), &warning.to_string());
    }

    pub fn error(&self, message: &str) {
        self.say(Level::ERROR, message);
    }

    pub fn finding(&self, finding: &Finding) {
        match finding.severity {
            Severity::Note => self.note(&finding.message),
            Severity::Warning => self.warn(&finding.message),
        }
    }

    /// Reports a command's failure, with each mistake shown in its place in the pipeline file.
    pub fn failure(&self, error: &Error, listing: Option<&Listing>) {
        let Some(listing) = listing.filter(|_| !error.problems().is_empty()) else {
            return match error.problems() {
                [] => self.error(error.message()),
                problems => problems.iter().for_each(|problem| self.error(&problem.to_string())),
            };
        };
        for (problem, kind) in error.problems_with_kinds() {
            if self.logs_json() {
                self.error(&format!("{}: {}", listing.place(problem), problem.message));
            } else {
                self.error(&problem.message);
                self.write_aside(&(listing.excerpt(problem, kind) + "\n"));
            }
        }
        if !self.logs_json() {
            let found = count(error.problems().len() as u64, "problem", "problems");
            self.write_aside(&format!("{found} in {}\n", printable(&listing.path.to_string_lossy())));
        }
    }

    pub fn can_ask(&self) -> bool {
        io::stdin().is_terminal()
    }

    /// Asks for a yes. With no terminal to ask at, the answer is no.
    pub async fn confirm(&self, question: &str) -> bool {
        if !self.can_ask() {
            return false;
        }
        self.write_aside(&format!("{} Type yes to go on: ", style(question).for_stderr().bold()));
        let answer = tokio::task::spawn_blocking(|| io::stdin().lines().next()?.ok()).await.ok().flatten();
        answer.is_some_and(|answer| matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
    }

    pub fn logs_json(&self) -> bool {
        self.log_format == LogFormat::Json
    }

    pub fn log_json(&self, level: Level, values: Map<String, Value>) {
        let mut line = json!({ "timestamp": format!("{:.3}", jiff::Timestamp::now()), "level": level.as_str() });
        values.into_iter().for_each(|(name, value)| line[name] = value);
        self.write_aside(&json_line(&line).unwrap_or_default());
    }

    /// Writes to standard error, where a failure has nowhere to be reported.
    pub fn write_aside(&self, text: &str) {
        let _ = self.bars.suspend(|| io::stderr().write_all(text.as_bytes()));
    }

    fn say(&self, level: Level, message: &str) {
        self.say_with_code(level, None, message);
    }

    fn say_with_code(&self, level: Level, code: Option<&str>, message: &str) {
        let values = [("message", message)].into_iter().chain(code.map(|code| ("code", code)));
        match self.log_format {
            LogFormat::Json => self.log_json(level, values.map(|(name, text)| (name.into(), text.into())).collect()),
            LogFormat::Text => self.write_aside(&format!("{} {}\n", label(level, code), printable(message))),
        }
    }
}

/// The word in front of a line on standard error, with a warning's code.
pub fn label(level: Level, code: Option<&str>) -> StyledObject<String> {
    let word = |word: &str| style(code.map_or_else(|| format!("{word}:"), |code| format!("{word}[{code}]:")));
    let label = match level {
        Level::ERROR => word("error").red().bold(),
        Level::WARN => word("warning").yellow().bold(),
        Level::INFO => word("note").cyan(),
        Level::DEBUG => word("debug").dim(),
        Level::TRACE => word("trace").dim(),
    };
    label.for_stderr()
}

/// One line of JSON. It also escapes what JSON allows but a terminal would act on.
pub fn json_line(value: &impl Serialize) -> Result<String> {
    let json = serde_json::to_string(value).map_err(|error| Error::stop(format!("cannot write JSON: {error}")))?;
    if matches!(printable(&json), std::borrow::Cow::Borrowed(_)) {
        return Ok(json + "\n");
    }
    let escape = |c: char| match printable(c.encode_utf8(&mut [0; 4])) {
        std::borrow::Cow::Borrowed(plain) => plain.to_owned(),
        std::borrow::Cow::Owned(_) => format!("\\u{:04x}", u32::from(c)),
    };
    Ok(json.chars().map(escape).collect::<String>() + "\n")
}

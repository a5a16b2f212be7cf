//! The commands, and what they share: the runtime, the pipeline file and the way a failure is reported.

mod audit;
mod check;
mod demo;
mod explain;
mod history;
mod init;
mod inspect;
mod plugins;
mod protege;
mod run;
mod simulate;
mod state;
mod test;
mod undo;

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use clap::CommandFactory;
use rosterflow_core::plugin::Registry;
use rosterflow_core::{Error, Result};
use rosterflow_engine::Job;
use rosterflow_engine::report::Status;
use serde_json::{Value, json};

use crate::args::{Cli, Command, ProtegeCommand, StateCommand};
use crate::config::{Listing, Needs, PipelineFile};
use crate::logging;
use crate::render::Ui;

const WRONG_USAGE: u8 = 2;

/// What every command works with.
pub struct App {
    ui: Ui,
    registry: Arc<Registry>,
    /// The pipeline file that was read last, for showing its mistakes.
    listing: parking_lot::Mutex<Option<Listing>>,
}

/// Runs a command to its end, and returns the exit code.
pub fn execute(cli: Cli, registry: Registry) -> u8 {
    let app = App { ui: Ui::new(&cli.output), registry: Arc::new(registry), listing: Default::default() };
    logging::start(&cli.output, &app.ui);
    let runtime = tokio::runtime::Runtime::new().map_err(|error| Error::stop(format!("cannot start threads: {error}")));
    let outcome = runtime.and_then(|runtime| {
        let outcome = runtime.block_on(app.dispatch(&cli.command));
        // A reader that is stuck on a pipe must not keep the process alive.
        runtime.shutdown_background();
        outcome
    });
    outcome.unwrap_or_else(|error| {
        let listing = app.listing.lock();
        app.ui.failure(&error, listing.as_ref());
        if wants_json(&cli.command) {
            let _ = app.ui.print_json(&failure_json(&error, listing.as_ref()));
        }
        if error.problems().is_empty() { Status::Failed.exit_code() } else { WRONG_USAGE }
    })
}

/// Prints clap's help, version or complaint, and returns the exit code.
pub fn wrong_usage(mistake: &clap::Error) -> u8 {
    let _ = mistake.print();
    if mistake.use_stderr() && std::env::args_os().any(|argument| argument == "--json") {
        let complaint = mistake.to_string();
        let error = Error::config(complaint.lines().next().unwrap_or_default().trim_start_matches("error: "));
        let _ = writeln!(std::io::stdout(), "{}", failure_json(&error, None));
    }
    if mistake.use_stderr() { WRONG_USAGE } else { 0 }
}

fn wants_json(command: &Command) -> bool {
    match command {
        Command::Check(args) => args.file.json,
        Command::Test(args) => args.json,
        Command::Plan(args) => args.file.json,
        Command::Run(args) => args.file.json,
        Command::Audit(args) => args.file.json,
        Command::History(args) => args.file.json,
        Command::Explain(args) => args.json,
        Command::Undo(args) => args.file.json,
        Command::Protege(ProtegeCommand::Selftest(args)) => args.file.json,
        Command::State(StateCommand::Copy(args)) => args.json,
        Command::Plugins(args) => args.json,
        _ => false,
    }
}

/// It has a report's usual members, so that a script needs only one way to read either.
fn failure_json(error: &Error, listing: Option<&Listing>) -> Value {
    let problems = error.problems().iter().map(|problem| {
        json!({
            "file": listing.map(|listing| listing.path.to_string_lossy()),
            "line": problem.position.map(|at| at.line),
            "column": problem.position.map(|at| at.column),
            "message": problem.message,
        })
    });
    json!({
        "run": null, "status": Status::Failed, "error": error.message(), "problems": problems.collect::<Vec<_>>(),
        "read": 0, "rejected": 0, "sinks": {}, "warnings": [],
    })
}

impl App {
    /// Returns the exit code.
    async fn dispatch(&self, command: &Command) -> Result<u8> {
        let status = match command {
            Command::Demo(args) => demo::demo(self, args).await,
            Command::Init(args) => init::init(self, args).await,
            Command::Inspect(args) => inspect::inspect(self, args).await,
            Command::Check(args) => check::check(self, args).await,
            Command::Preview(args) => inspect::preview(self, args).await,
            Command::Test(args) => test::test(self, args).await,
            Command::Plan(args) => run::plan(self, args).await,
            Command::Run(args) => run::run(self, args).await,
            Command::Audit(args) => audit::audit(self, args).await,
            Command::History(args) => history::history(self, args).await,
            Command::Explain(args) => explain::explain(self, args).await,
            Command::Undo(args) => return undo::undo(self, args).await,
            Command::Simulate(system) => simulate::simulate(self, system).await,
            Command::Protege(ProtegeCommand::Decode { file, show_pins }) => protege::decode(self, file, *show_pins),
            Command::Protege(ProtegeCommand::Selftest(args)) => protege::selftest(self, args).await,
            Command::State(StateCommand::Copy(args)) => state::copy(self, args).await,
            Command::Plugins(args) => plugins::plugins(self, args),
            Command::Schema => self.print(&format!("{:#}\n", crate::config::pipeline_schema(&self.registry))),
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(*shell, &mut Cli::command(), "rosterflow", &mut script);
                self.print(&String::from_utf8_lossy(&script))
            }
        };
        status.map(Status::exit_code)
    }

    /// Ends a command that has only a text to give.
    fn print(&self, text: &str) -> Result<Status> {
        self.ui.print(text).map(|()| Status::Done)
    }

    fn open(&self, path: &Path) -> Result<PipelineFile> {
        let listing = Listing::read(path)?;
        PipelineFile::parse(self.listing.lock().insert(listing))
    }

    /// Builds a file's pipeline. If the file has mistakes, its expressions are checked too, so that all show at once.
    async fn build(&self, file: &PipelineFile, needs: Needs) -> Result<Job> {
        let mut assembly = file.assemble(&self.registry, needs).await;
        if let Some(job) = assembly.job.take_if(|_| !assembly.mistakes.is_empty()) {
            let found = job.check(None).await.err();
            let placed = found.iter().flat_map(Error::problems).filter(|problem| problem.position.is_some());
            placed.for_each(|problem| assembly.mistakes.add(problem.position, &problem.message));
        }
        assembly.finish()
    }
}

//! The command line. Doc comments here are the `--help` text and the command reference.

use std::path::PathBuf;

use clap::{ArgAction, Args, ColorChoice, Parser, Subcommand, ValueEnum};
use tracing::level_filters::LevelFilter;

const AFTER_HELP: &str = "\
New here? `rosterflow demo` shows it all in a few seconds; `rosterflow init FEED` starts your own pipeline.

Exit codes: 0 done; 1 failed; 2 wrong usage or config; 3 done, but something needs a look; 4 stopped by the guard.";

/// Keeps the people in door controllers and business systems equal to an HR feed
#[derive(Parser)]
#[command(name = "rosterflow", version, after_help = AFTER_HELP, max_term_width = 120)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub output: OutputArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Logging and colour")]
pub struct OutputArgs {
    /// Log more: -v for steps, -vv for details, -vvv for everything
    #[arg(short, long, global = true, action = ArgAction::Count)]
    pub verbose: u8,
    /// Show no progress and no notes, only results, warnings and errors
    #[arg(short, long, global = true)]
    pub quiet: bool,
    /// off, error, warn, info, debug or trace. Also read from ROSTERFLOW_LOG or RUST_LOG
    #[arg(long, global = true, value_name = "LEVEL")]
    pub log_level: Option<LevelFilter>,
    /// The form of what goes to standard error
    #[arg(long, global = true, value_name = "FORMAT", env = "ROSTERFLOW_LOG_FORMAT", default_value = "text")]
    pub log_format: LogFormat,
    /// When to use colour. `auto` honours NO_COLOR
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto")]
    pub color: ColorChoice,
}

#[derive(Clone, Copy, Eq, PartialEq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
pub enum Command {
    /// Load a bundled feed into a simulated controller, then show a second day's plan, the guard and undo
    Demo(DemoArgs),
    /// Write pipeline.yaml in the current folder from a feed's columns; never overwrites
    Init(InitArgs),
    /// Show a file as it is read, with no pipeline
    Inspect(InspectArgs),
    /// Check the config, the expressions against the feed's columns, and the connections
    Check(CheckArgs),
    /// Show rows after the transforms
    Preview(PreviewArgs),
    /// Run the cases under the pipeline's `tests:`, with no feed and no target
    Test(PipelineArgs),
    /// Show what a run would change; changes neither target nor state
    Plan(PlanArgs),
    /// Make the targets equal to the feed
    Run(RunArgs),
    /// Review everyone's access at every target against the feed; changes nothing
    Audit(AuditArgs),
    /// List past runs
    History(HistoryArgs),
    /// Follow one person from the source row to every target; changes nothing
    Explain(ExplainArgs),
    /// Take back a run, after showing the plan for that
    Undo(UndoArgs),
    /// Serve a simulated target, on loopback by default
    #[command(subcommand)]
    Simulate(System),
    /// Tools for Protege WX controllers
    #[command(subcommand)]
    Protege(ProtegeCommand),
    /// Tools for the state store
    #[command(subcommand)]
    State(StateCommand),
    /// List the plugins, or one plugin's options and fields
    Plugins(PluginsArgs),
    /// Print the JSON Schema of a pipeline file, for editors
    Schema,
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct PipelineArgs {
    /// The pipeline file
    #[arg(default_value = "pipeline.yaml")]
    pub pipeline: PathBuf,
    /// Print the result as one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct DemoArgs {
    /// Show a stream of events instead, through a built-in Kafka broker
    #[arg(long)]
    pub stream: bool,
}

/// A feed, and what overrides the detection of its format.
#[derive(Args)]
pub struct FeedArgs {
    /// The feed: a file, a folder, a glob, or - for standard input
    pub file: PathBuf,
    /// The source that reads it, such as csv, xlsx, jsonl, parquet or ldif. The default goes by the content
    #[arg(long = "type", value_name = "TYPE")]
    pub kind: Option<String>,
    /// The text encoding, such as utf-8 or windows-1252
    #[arg(long)]
    pub encoding: Option<String>,
    /// The character between the cells of a CSV file
    #[arg(long, alias = "separator", value_name = "CHARACTER")]
    pub delimiter: Option<String>,
    /// The sheet of a workbook
    #[arg(long)]
    pub sheet: Option<String>,
    /// Any other option of the source; `rosterflow plugins TYPE` lists them
    #[arg(short, long = "option", value_name = "KEY=VALUE", value_parser = key_and_value)]
    pub options: Vec<(String, String)>,
}

fn key_and_value(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(key, value)| (key.trim().to_owned(), value.to_owned())).ok_or("expected KEY=VALUE")
}

#[derive(Args)]
pub struct InitArgs {
    #[command(flatten)]
    pub feed: FeedArgs,
}

#[derive(Args)]
pub struct RowsArgs {
    /// A table of the first rows, or every row as a line of JSON
    #[arg(long, default_value = "table")]
    pub format: RowFormat,
    /// The most rows to show. The default is 20 for a table
    #[arg(short = 'n', long, value_name = "ROWS")]
    pub limit: Option<u64>,
}

#[derive(Clone, Copy, Eq, PartialEq, ValueEnum)]
pub enum RowFormat {
    Table,
    Jsonl,
}

#[derive(Args)]
pub struct InspectArgs {
    #[command(flatten)]
    pub feed: FeedArgs,
    #[command(flatten)]
    pub rows: RowsArgs,
}

#[derive(Args)]
pub struct CheckArgs {
    #[command(flatten)]
    pub file: PipelineArgs,
    /// Contact nothing: check the file and the expressions only
    #[arg(long)]
    pub offline: bool,
}

#[derive(Args)]
pub struct PreviewArgs {
    /// The pipeline file
    #[arg(default_value = "pipeline.yaml")]
    pub pipeline: PathBuf,
    #[command(flatten)]
    pub rows: RowsArgs,
}

/// How a plan or a run is reported.
#[derive(Args)]
pub struct ReportArgs {
    /// Also write the report as one self-contained page
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// List every change, however many there are
    #[arg(long)]
    pub all: bool,
    /// Exit with code 3 if there is a warning
    #[arg(long)]
    pub strict: bool,
}

/// The people whom a plan or a run treats specially.
#[derive(Args)]
pub struct PeopleArgs {
    /// Apply only this person, past the guard. A stream commits nothing. May be repeated
    #[arg(long, value_name = "KEY")]
    pub only: Vec<String>,
    /// End this person's suspensions, so that the feed turns them and their cards on again. May be repeated
    #[arg(long, value_name = "KEY")]
    pub lift: Vec<String>,
}

#[derive(Args)]
pub struct AuditArgs {
    #[command(flatten)]
    pub file: PipelineArgs,
    /// Also write the review as one self-contained page
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// Also write everyone at each target, owned or not, with their status, cards and levels
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,
    /// List every finding, however many there are
    #[arg(long)]
    pub all: bool,
}

#[derive(Args)]
pub struct PlanArgs {
    #[command(flatten)]
    pub file: PipelineArgs,
    #[command(flatten)]
    pub report: ReportArgs,
    #[command(flatten)]
    pub people: PeopleArgs,
    /// Plan as if the guard allowed any change
    #[arg(long)]
    pub allow_mass_change: bool,
    /// Save the plan, for `run --plan`
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    // A plan of a stream always ends once it has caught up.
    #[arg(long, hide = true)]
    pub until_idle: bool,
}

#[derive(Args)]
pub struct RunArgs {
    #[command(flatten)]
    pub file: PipelineArgs,
    #[command(flatten)]
    pub report: ReportArgs,
    #[command(flatten)]
    pub people: PeopleArgs,
    /// Go on where the guard would stop, and create the people who only look like someone else
    #[arg(long)]
    pub allow_mass_change: bool,
    /// Apply exactly the plan that `plan --out` saved; refuse if feed, pipeline or target has changed since
    #[arg(long, value_name = "FILE")]
    pub plan: Option<PathBuf>,
    /// With a stream: stop once it has caught up
    #[arg(long)]
    pub until_idle: bool,
}

#[derive(Args)]
pub struct HistoryArgs {
    #[command(flatten)]
    pub file: PipelineArgs,
    /// The most runs to list, newest first. The default is 20, or all with --json
    #[arg(short = 'n', long, value_name = "RUNS")]
    pub limit: Option<usize>,
}

#[derive(Args)]
pub struct ExplainArgs {
    /// The pipeline file
    pub pipeline: PathBuf,
    /// The person's value in the key column
    pub key: String,
    /// Print the result as one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct UndoArgs {
    #[command(flatten)]
    pub file: PipelineArgs,
    /// The run, as `history` lists it. The default is the last that changed something
    pub run: Option<String>,
    /// Do not ask first
    #[arg(short, long)]
    pub yes: bool,
    #[command(flatten)]
    pub report: ReportArgs,
    // An undo is not guarded, but a script may well pass this to every command that writes.
    #[arg(long, hide = true)]
    pub allow_mass_change: bool,
}

#[derive(Subcommand)]
pub enum System {
    /// An ICT Protege WX controller
    Protege(rosterflow_sim_protege::Options),
    /// Genetec Security Center's Web SDK
    Genetec(rosterflow_sim_genetec::Options),
    /// SoftExpert Suite's SOAP service
    Softexpert(rosterflow_sim_softexpert::Options),
    /// A Websydian Express site that takes rosterflow's call format
    Websydian(rosterflow_sim_websydian::Options),
}

#[derive(Subcommand)]
pub enum ProtegeCommand {
    /// Turn hex user tables, one to a line, into a line of JSON for each user
    Decode {
        /// The tables, or - for standard input
        file: PathBuf,
        /// Print PINs instead of masking them
        #[arg(long)]
        show_pins: bool,
    },
    /// Create, read, change and delete a few disabled users, and report how the controller behaves
    Selftest(SelftestArgs),
}

#[derive(Args)]
pub struct SelftestArgs {
    #[command(flatten)]
    pub file: PipelineArgs,
    /// The sink to test, or SINK/SITE in a fleet; needed if there are several controllers
    #[arg(long, value_name = "NAME")]
    pub sink: Option<String>,
    /// Consent to the writes without being asked
    #[arg(short, long)]
    pub yes: bool,
}

#[derive(Subcommand)]
pub enum StateCommand {
    /// Copy a SQLite store into an empty PostgreSQL database
    Copy(CopyArgs),
}

#[derive(Args)]
pub struct CopyArgs {
    /// The SQLite file, such as .rosterflow/state.db
    pub from: PathBuf,
    /// A postgres:// URL, or a pipeline file whose `state:` is one
    pub to: String,
    /// Print the result as one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct PluginsArgs {
    /// The plugin to describe
    pub name: Option<String>,
    /// Print the result as one JSON object
    #[arg(long)]
    pub json: bool,
}

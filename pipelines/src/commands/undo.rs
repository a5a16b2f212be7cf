//! `undo`: the plan first, then the question, then the writes.

use rosterflow_core::Result;
use rosterflow_engine::RunOptions;
use rosterflow_engine::report::Status;

use super::run::{Reporter, Watchers};
use super::{App, WRONG_USAGE, state};
use crate::args::UndoArgs;
use crate::config::Needs;
use crate::render::report::{self, Lengths};

/// Returns the exit code.
pub async fn undo(app: &App, args: &UndoArgs) -> Result<u8> {
    let file = app.open(&args.file.pipeline)?;
    let mut job = app.build(&file, Needs::Targets).await?;
    job.overrides.strict = args.report.strict;
    file.check_flags(&args.report.html)?;
    let store = state::open(&file.state())?;
    let reporter = Reporter::new(app, &args.report, args.file.json)?;
    let watchers = Watchers::new(app, &job.pipeline);
    let options = watchers.options(app, &args.report)?;
    let plan = watchers.finish(job.plan_undo(&store, args.run.as_deref(), options.clone()).await)?;
    if plan.sinks.values().all(|sink| sink.counts.changed() == 0) {
        return reporter.show(&plan).map(Status::exit_code);
    }
    if !args.yes && !app.ui.can_ask() {
        reporter.show(&plan)?;
        app.ui.error("nothing was changed, since there is no terminal to ask at; give --yes to take the run back");
        return Ok(WRONG_USAGE);
    }
    let lengths = Lengths::new(args.report.all);
    match (args.file.json, args.yes) {
        (false, _) => app.ui.print(&(report::body(&plan, lengths) + "\n"))?,
        (true, false) => app.ui.write_aside(&(report::body(&plan, lengths) + "\n")),
        (true, true) => {}
    }
    if !args.yes {
        report::tell(&app.ui, &plan);
        if options.stop.run_until_cancelled(app.ui.confirm("Take this run back?")).await != Some(true) {
            let mut declined = plan;
            (declined.status, declined.error) = (Status::Failed, Some("nothing was changed".into()));
            if args.file.json {
                app.ui.print_json(&declined)?;
            }
            app.ui.note("nothing was changed");
            return Ok(declined.status.exit_code());
        }
    }
    // By its name, so that a run which ended meanwhile is not taken back in its place.
    let run = plan.undoes.as_deref();
    let options = RunOptions { list_changes: args.file.json || args.report.html.is_some(), ..options };
    let mut job = app.build(&file, Needs::Targets).await?;
    job.overrides.strict = args.report.strict;
    let outcome = job.undo(&store, run, options).await;
    reporter.show(&watchers.finish(outcome)?).map(Status::exit_code)
}

//! What can be done with a pipeline, one file to a command.

mod check;
mod explain;
mod history;
mod preview;
mod undo;

pub use check::{Checked, Probe, check};
pub use explain::{Explanation, PastChange, RowTrace, TargetTrace, explain};
pub use history::history;
pub use preview::{Evaluation, MappedRow, Preview, evaluate, preview};
use rosterflow_core::plugin::Feed;
use rosterflow_core::{Error, Result};
pub use undo::{plan_undo, undo};

use crate::dataflow::{BoundPipeline, PipelineSpec, find_columns};
use crate::report::Report;
use crate::run::sinks::Sinks;
use crate::run::{Run, load, stream};
use crate::{Pipeline, RunKind, RunOptions, Store};

/// Brings every sink into line with the feed. With an endless source it goes on until stopped.
///
/// `Err` means that the run could not start. Whatever goes wrong later is in the report.
pub async fn run(pipeline: Pipeline, store: &Store, options: RunOptions) -> Result<Report> {
    execute(pipeline, store, options, false).await
}

/// Says what [`run`] would do, and changes neither target nor state. Of a stream it reads what is waiting.
pub async fn plan(pipeline: Pipeline, store: &Store, options: RunOptions) -> Result<Report> {
    execute(pipeline, store, options, true).await
}

async fn execute(pipeline: Pipeline, store: &Store, options: RunOptions, dry_run: bool) -> Result<Report> {
    let (mut source, spec) = PipelineSpec::split(pipeline);
    let is_endless = source.is_endless();
    check_feed(is_endless, spec.settings.feed)?;
    if is_endless && options.reviewed.is_some() {
        return Err(Error::config("a saved plan cannot be applied to a stream, which moves on; run without --plan"));
    }
    let kind = if is_endless { RunKind::Stream } else { RunKind::Load };
    let run = Run::new(kind, dry_run, spec.settings.clone(), store, options);
    let mut report = run.report();
    let Some(schema) = run.options.stop.run_until_cancelled(find_columns(&mut *source, &spec, &run)).await else {
        return if is_endless { Ok(report) } else { Err(crate::run::interrupted()) };
    };
    let flow = BoundPipeline::bind_lean(&spec, schema?).await?;
    let sinks = Sinks::open(&run, &spec.sinks, &flow.branches)?;
    report.findings = source.findings();

    // Plain outputs work without a state store, so for them only the history depends on it.
    let recording = run.record(&report, false);
    if !sinks.reconcilers.is_empty() || sinks.outputs.iter().any(|output| output.remembers()) {
        if recording.await.is_err() {
            run.persist("state store", || run.record(&report, false)).await?;
        }
        run.store.call(|_| Ok(())).await?;
    }
    let report = match is_endless && !dry_run {
        true => stream::follow(&run, source, flow, sinks, report).await,
        false => load::load(&run, source, flow, sinks, report).await,
    };
    Ok(run.finish(report).await)
}

fn check_feed(is_endless: bool, feed: Feed) -> Result<()> {
    let mistake = || Error::config("this source never ends, so it cannot be a snapshot; use `feed: changes`");
    if is_endless && feed == Feed::Snapshot { Err(mistake()) } else { Ok(()) }
}

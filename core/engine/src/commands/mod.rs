//! What can be done with a pipeline, one file to a command.

mod audit;
mod check;
mod explain;
mod history;
mod preview;
mod undo;

pub use audit::{Audit, AuditFinding, AuditKind, AuditedRecord};
pub use check::{Checked, Probe, check};
pub use explain::{Explanation, PastChange, RowTrace, TargetTrace, explain};
pub use history::history;
pub use preview::{Evaluation, MappedRow, Preview, evaluate, preview};
use rosterflow_core::plugin::{Feed, Finding};
use rosterflow_core::{Error, Result};
pub use undo::{plan_undo, undo};

use crate::dataflow::{BoundPipeline, PipelineSpec, find_columns};
use crate::report::{Report, WarningCode};
use crate::run::sinks::Sinks;
use crate::run::{Run, load, stream};
use crate::{Job, Pipeline, RunKind, RunOptions, Store};

/// [`Job::run`], with the default safeguards.
pub async fn run(pipeline: Pipeline, store: &Store, options: RunOptions) -> Result<Report> {
    Job::new(pipeline).run(store, options).await
}

/// [`Job::plan`], with the default safeguards.
pub async fn plan(pipeline: Pipeline, store: &Store, options: RunOptions) -> Result<Report> {
    Job::new(pipeline).plan(store, options).await
}

impl Job {
    /// Brings every sink into line with the feed. With an endless source it goes on until stopped.
    ///
    /// `Err` means that the run could not start. Whatever goes wrong later is in the report.
    pub async fn run(self, store: &Store, options: RunOptions) -> Result<Report> {
        execute(self, store, options, false).await
    }

    /// Says what [`run`](Self::run) would do, and changes neither target nor state. Of a stream it reads what is waiting.
    pub async fn plan(self, store: &Store, options: RunOptions) -> Result<Report> {
        execute(self, store, options, true).await
    }
}

async fn execute(job: Job, store: &Store, options: RunOptions, dry_run: bool) -> Result<Report> {
    let (mut source, spec) = PipelineSpec::split(job);
    let is_endless = source.is_endless();
    check_feed(is_endless, spec.settings.feed)?;
    if is_endless && options.reviewed.is_some() {
        return Err(Error::config("a saved plan cannot be applied to a stream, which moves on; run without --plan"));
    }
    let kind = if is_endless { RunKind::Stream } else { RunKind::Load };
    let run = Run::new(kind, dry_run, &spec, store, options);
    let mut report = run.report();
    let Some(schema) = run.options.stop.run_until_cancelled(find_columns(&mut *source, &spec, &run)).await else {
        return if is_endless { Ok(report) } else { Err(crate::run::interrupted()) };
    };
    let flow = BoundPipeline::bind_lean(&spec, schema?).await?;
    let mut sinks = Sinks::open(&run, &spec.sinks, &flow.branches)?;
    report.findings = source.findings();
    run.warn_of(&report.findings, WarningCode::Source, None);
    if sinks.reconcilers.is_empty() && !run.overrides.is_for_everyone() {
        return Err(Error::config("this pipeline has only plain outputs, which take everyone; run without --only"));
    }
    let note = |name| Finding::note(format!("`{name}` is a plain output, which --only leaves as it is"));
    report.findings.extend(sinks.unopened.iter().map(note));

    // Plain outputs work without a state store, so for them only the history depends on it.
    let recording = run.record(&report, false);
    if !sinks.reconcilers.is_empty() || sinks.outputs.iter().any(|output| output.remembers()) {
        if recording.await.is_err() {
            run.persist("state store", || run.record(&report, false)).await?;
        }
        run.store.call(|_| Ok(())).await?;
    }
    sinks.find_state().await?;
    let report = match run.policy.follows_events {
        true => stream::follow(&run, source, flow, sinks, report).await,
        false => load::load(&run, source, flow, sinks, report).await,
    };
    Ok(run.finish(report).await)
}

fn check_feed(is_endless: bool, feed: Feed) -> Result<()> {
    let mistake = || Error::config("this source never ends, so it cannot be a snapshot; use `feed: changes`");
    if is_endless && feed == Feed::Snapshot { Err(mistake()) } else { Ok(()) }
}

//! Checking a pipeline without running it.

use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use rosterflow_core::Result;
use rosterflow_core::config::{ProblemKind, Problems};
use rosterflow_core::plugin::Finding;
use serde::Serialize;

use crate::dataflow::{BoundPipeline, PipelineSpec, find_columns};
use crate::run::Run;
use crate::run::sinks::Sinks;
use crate::{Job, Pipeline, RunKind, RunOptions, Store};

/// What a check found.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Checked {
    /// The source's columns; `None` if they could not be had offline.
    #[serde(skip)]
    pub columns: Option<SchemaRef>,
    /// What the source detected.
    pub findings: Vec<Finding>,
    /// One for each sink or site, and one for the state store. None when offline.
    pub probes: Vec<Probe>,
}

/// The result of trying one connection.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Probe {
    pub name: String,
    pub findings: Vec<Finding>,
    pub error: Option<String>,
}

impl Probe {
    fn new(name: &str, result: Result<Vec<Finding>>) -> Self {
        let error = result.as_ref().err().map(|error| error.message().to_owned());
        Self { name: name.to_owned(), findings: result.unwrap_or_default(), error }
    }
}

/// [`Job::check`], with the default safeguards.
pub async fn check(pipeline: Pipeline, online: Option<&Store>) -> Result<Checked> {
    Job::new(pipeline).check(online).await
}

impl Job {
    /// Checks the expressions against the feed's columns and, given a store, every connection. It changes nothing.
    pub async fn check(self, online: Option<&Store>) -> Result<Checked> {
        check_job(self, online).await
    }
}

async fn check_job(job: Job, online: Option<&Store>) -> Result<Checked> {
    let (mut source, spec) = PipelineSpec::split(job);
    super::check_feed(source.is_endless(), spec.settings.feed)?;
    let unused = Store::sqlite("");
    let run = Run::new(RunKind::Load, true, &spec, online.unwrap_or(&unused), RunOptions::default());
    if online.is_none() && source.needs_connection() {
        check_without_columns(&spec).await?;
        Sinks::open(&run, &spec.sinks, &[])?;
        let note = Finding::note("column names were not checked, since the source cannot be read offline");
        return Ok(Checked { findings: vec![note], ..Checked::default() });
    }
    let columns = find_columns(&mut *source, &spec, &run).await?;
    let flow = BoundPipeline::bind(&spec, columns.clone()).await?;
    let mut sinks = Sinks::open(&run, &spec.sinks, &flow.branches)?;
    let mut checked = Checked { columns: Some(columns), findings: source.findings(), probes: Vec::new() };
    if online.is_some() {
        let reconcilers = sinks
            .reconcilers
            .iter_mut()
            .map(|reconciler| async { Probe::new(&reconciler.id.lane.clone(), reconciler.probe().await) });
        checked.probes = futures::future::join_all(reconcilers).await;
        for output in &mut sinks.outputs {
            checked.probes.push(Probe::new(&output.id.lane, output.output.probe().await));
        }
        checked.probes.push(Probe::new("state store", run.store.call(|_| Ok(Vec::new())).await));
    }
    Ok(checked)
}

/// Finds the mistakes that do not depend on the columns: bad syntax, unknown functions and unknown fields.
async fn check_without_columns(spec: &PipelineSpec) -> Result<()> {
    let Err(error) = BoundPipeline::bind(spec, Arc::new(Schema::empty())).await else { return Ok(()) };
    let mut problems = Problems::default();
    for (problem, kind) in
        error.problems_with_kinds().filter(|(_, kind)| !matches!(kind, ProblemKind::MissingColumn(_)))
    {
        problems.add_with_kind(problem.position, kind.clone(), &problem.message);
    }
    if error.problems().is_empty() { Err(error) } else { problems.finish() }
}

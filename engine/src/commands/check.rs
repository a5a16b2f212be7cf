//! Checking a pipeline without running it.

use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use rosterflow_core::Result;
use rosterflow_core::config::Problems;
use rosterflow_core::plugin::Finding;
use serde::Serialize;

use crate::flow::{Flow, Recipe, find_columns, is_missing_column};
use crate::run::Run;
use crate::sinks::Sinks;
use crate::{Pipeline, RunKind, RunOptions, Store};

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

/// Checks the expressions against the feed's columns and, given a store, every connection. It changes nothing.
pub async fn check(pipeline: Pipeline, online: Option<&Store>) -> Result<Checked> {
    let (mut source, recipe) = Recipe::split(pipeline);
    super::check_feed(source.is_endless(), recipe.settings.feed)?;
    let unused = Store::sqlite("");
    let run = Run::new(RunKind::Load, true, recipe.settings.clone(), online.unwrap_or(&unused), RunOptions::default());
    if online.is_none() && source.needs_connection() {
        check_without_columns(&recipe).await?;
        Sinks::open(&run, &recipe.sinks, &[])?;
        let note = Finding::note("column names were not checked, since the source cannot be read offline");
        return Ok(Checked { findings: vec![note], ..Checked::default() });
    }
    let columns = find_columns(&mut *source, &recipe, &run).await?;
    let flow = Flow::bind(&recipe, columns.clone()).await?;
    let mut sinks = Sinks::open(&run, &recipe.sinks, &flow.branches)?;
    let mut checked = Checked { columns: Some(columns), findings: source.findings(), probes: Vec::new() };
    if online.is_some() {
        let lanes = sinks.lanes.iter_mut().map(|lane| async { Probe::new(&lane.id.lane.clone(), lane.probe().await) });
        checked.probes = futures::future::join_all(lanes).await;
        for output in &mut sinks.outputs {
            checked.probes.push(Probe::new(&output.id.lane, output.output.probe().await));
        }
        checked.probes.push(Probe::new("state store", run.store.call(|_| Ok(Vec::new())).await));
    }
    Ok(checked)
}

/// Finds the mistakes that do not depend on the columns: bad syntax, unknown functions and unknown fields.
async fn check_without_columns(recipe: &Recipe) -> Result<()> {
    let Err(error) = Flow::bind(recipe, Arc::new(Schema::empty())).await else { return Ok(()) };
    let mut problems = Problems::default();
    for problem in error.problems().iter().filter(|problem| !is_missing_column(problem)) {
        problems.add(problem.position, &problem.message);
    }
    if error.problems().is_empty() { Err(error) } else { problems.finish() }
}

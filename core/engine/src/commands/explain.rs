//! Following one person from their source rows to every target and through the journal. It changes nothing.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use jiff::Timestamp;
use rosterflow_core::convert::{to_json, to_keys};
use rosterflow_core::names::find_column;
use rosterflow_core::plugin::{Finding, Source};
use rosterflow_core::stream::{Batch, Keyed, Keys, Origin, Presence, Reject};
use rosterflow_core::{Result, Value};
use serde::Serialize;
use serde_json::Map;

use super::preview::mapped_rows;
use crate::dataflow::{BoundPipeline, PipelineSpec};
use crate::reconcile::{Goal, Person, Reconciler, RoundFailure, describe_entry};
use crate::report::{PersonChange, RowCounts, Warning};
use crate::rules::absence::Absence;
use crate::rules::desired::DesiredState;
use crate::rules::row::RowOutcome;
use crate::run::Run;
use crate::run::load::Reader;
use crate::run::sinks::Sinks;
use crate::store::journal::{self, Recorded};
use crate::{Job, Pipeline, RunKind, RunOptions, Settings, Store};

type Cells = Map<String, serde_json::Value>;

/// Everything known about one person. Secrets are masked.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    pub key: String,
    /// Their rows in the feed as it is now.
    pub rows: Vec<RowTrace>,
    pub rejects: Vec<Reject>,
    /// Each target, and each site of a fleet that holds them or should.
    pub targets: Vec<TargetTrace>,
    /// Oldest first.
    pub history: Vec<PastChange>,
    pub findings: Vec<Finding>,
    /// What the next run would warn of.
    pub warnings: Vec<Warning>,
}

/// One row on its way.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RowTrace {
    pub origin: Origin,
    /// As the source gave it; `None` if a transform makes the key.
    pub source: Option<Cells>,
    pub transformed: Cells,
    pub outcome: RowOutcome,
    /// By sink: what became of the row there, and its fields.
    pub sinks: Vec<(String, RowOutcome, Cells)>,
}

/// The person at one target.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TargetTrace {
    pub sink: String,
    /// The ID of the record that the pipeline owns, if there is one.
    pub id: Option<String>,
    /// Its fields that are not blank.
    pub stored: Option<Cells>,
    /// What the next run would do.
    pub changes: Vec<PersonChange>,
    /// What the feed wants on, and an operator has turned off.
    pub suspensions: Vec<String>,
    pub error: Option<String>,
}

/// One write, from the journal.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PastChange {
    pub run: String,
    pub at: Timestamp,
    pub sink: String,
    /// False if the run ended before the target answered, so that it may not have happened.
    pub confirmed: bool,
    #[serde(flatten)]
    pub change: PersonChange,
}

/// [`Job::explain`], with the default safeguards.
pub async fn explain(pipeline: Pipeline, store: &Store, key: &str) -> Result<Explanation> {
    Job::new(pipeline).explain(store, key).await
}

impl Job {
    /// Explains the person with this key. A feed or a target that cannot be read is reported, and the rest still shown.
    pub async fn explain(self, store: &Store, key: &str) -> Result<Explanation> {
        explain_job(self, store, key).await
    }
}

async fn explain_job(job: Job, store: &Store, key: &str) -> Result<Explanation> {
    let (source, spec) = PipelineSpec::split(job);
    let options = RunOptions { allow_mass_change: true, ..RunOptions::default() };
    let run = Run::new(RunKind::Load, true, &spec, store, options);
    let mut explanation = Explanation { key: key.trim().to_owned(), ..Explanation::default() };
    let mut sinks = Sinks::open(&run, &spec.sinks, &[])?;
    sinks.find_state().await?;
    let identities = sinks.reconcilers.iter().map(|reconciler| reconciler.identity(&explanation.key));
    // The store's thread searches the journal while the feed is read.
    let history = past_changes(&run, identities.collect());
    let absence = trace_rows(&run, source, &spec, &mut sinks, &mut explanation).await.unwrap_or_else(|error| {
        explanation.findings.push(Finding::warning(format!("the feed cannot be read: {error}")));
        Absence::Nothing
    });

    sinks.begin(&Absence::Nothing, RowCounts::default())?;
    sinks.reconcilers.iter_mut().try_for_each(Reconciler::enlist_pending_rows)?;
    let has_left = explanation.rows.is_empty() && matches!(absence, Absence::Leaver);
    for reconciler in sinks.reconcilers.iter_mut().filter(|reconciler| reconciler.round.people.is_empty()) {
        let is_routed_elsewhere = reconciler.site.is_some() && !explanation.rows.is_empty();
        if !is_routed_elsewhere {
            let goal = Goal::Desired(if has_left { DesiredState::leave() } else { DesiredState::default() });
            reconciler.round.people.push(Person::new(
                explanation.key.clone(),
                reconciler.identity(&explanation.key),
                goal,
            ));
        }
    }
    sinks.reconcilers.iter_mut().for_each(|reconciler| reconciler.round.allows_spot_check = true);
    sinks.plan(&Absence::Nothing).await;
    for reconciler in &mut sinks.reconcilers {
        if reconciler.round.was_spot_checked {
            let lane = &reconciler.id.lane;
            let note = format!("`{lane}` is large, so only the record that the state store names was read");
            explanation.findings.push(Finding::note(note + "; `plan` would also find a second one"));
        }
        let trace = trace_target(reconciler, &explanation.key).await;
        if reconciler.site.is_none() || trace.id.is_some() || !trace.changes.is_empty() || trace.error.is_some() {
            explanation.targets.push(trace);
        }
    }
    let mut report = run.report();
    sinks.close(&mut report).await;
    let report = run.finish(report).await;
    explanation.rejects = report.rejects;
    explanation.warnings =
        report.warnings.into_iter().filter(|warning| warning.keys.contains(&explanation.key)).collect();
    explanation.history = history.await?;
    Ok(explanation)
}

/// Reads the whole feed, and passes this person's rows on to the sinks. Returns what absence from it means.
async fn trace_rows(
    run: &Arc<Run>,
    mut source: Box<dyn Source>,
    spec: &PipelineSpec,
    sinks: &mut Sinks,
    explanation: &mut Explanation,
) -> Result<Absence> {
    if source.is_endless() {
        explanation
            .findings
            .push(Finding::note("the feed is a stream, which is not searched; the history names each message"));
        return Ok(Absence::Nothing);
    }
    let schema = source.schema().await?;
    let source_key = find_column(&schema, &run.settings.key.value).ok();
    // Runs of their own, so that neither other people's rejects nor a second mapping add to this person's.
    let aside = || Run::new(RunKind::Load, true, spec, &run.store, RunOptions::default());
    let (reading, showing) = (aside(), aside());
    let flow = BoundPipeline::bind(spec, schema).await?;
    let (key, settings) = (explanation.key.clone(), &run.settings);
    let mut reader = Reader::open(&reading, source, flow).await?;
    let mut as_given: HashMap<Origin, Cells> = HashMap::new();
    let mut peek = |as_given: &mut HashMap<Origin, Cells>, batch: &Batch| {
        let rows = source_key.map(|column| rows_of(&to_keys(batch.records().column(column)).0, &key));
        as_given.extend(rows.into_iter().flatten().map(|row| (batch.origin(row), cells(batch, row, settings))));
    };
    let peek = &mut peek;
    while let Some(ready) = reader.next(|batch| peek(&mut as_given, batch)).await? {
        for (batch, row) in
            ready.iter().flat_map(|keyed| rows_of(&keyed.keys, &key).into_iter().map(move |row| (&keyed.rows, row)))
        {
            let own = Keyed { keys: Keys::Text(vec![key.as_str()].into()), rows: batch.take(&[row])? };
            let origin = own.rows.origin(0);
            own.rows.fault(0).into_iter().for_each(|fault| run.reject(origin.clone(), Some(&key), None, fault.clone()));
            let (source, transformed) = (as_given.remove(&origin), cells(&own.rows, 0, settings));
            let mut trace =
                RowTrace { origin, source, transformed, outcome: RowOutcome::of(&own, 0), sinks: Vec::new() };
            for branch in &reader.flow.branches {
                for mapped in
                    branch.apply(&own, &showing)?.by_zone.iter().take(1).flat_map(|keyed| mapped_rows(branch, keyed))
                {
                    let show = |(name, value): (String, Value)| masked(name, value.to_json(), settings);
                    trace.sinks.push((
                        branch.sink.clone(),
                        mapped.outcome,
                        mapped.fields.into_iter().map(show).collect(),
                    ));
                }
            }
            sinks.push(&reader.flow.branches, &own)?;
            explanation.rows.push(trace);
        }
    }
    run.previous_keys.lock().extend(reading.previous_key(&key).map(|previous| (key, previous)));
    Ok(reader.absence())
}

fn rows_of(keys: &Keys, key: &str) -> Vec<usize> {
    // Most rows are told apart without making text of their numbers.
    let number = key.parse::<i64>().ok();
    let may_be = |row: &usize| !matches!(keys, Keys::Integer(numbers) if Some(numbers.value(*row)) != number);
    (0..keys.as_array().len()).filter(may_be).filter(|&row| keys.get(row).as_deref() == Some(key)).collect()
}

fn masked(name: String, value: serde_json::Value, settings: &Settings) -> (String, serde_json::Value) {
    let hides = settings.is_secret(&name) && !value.is_null();
    (name, if hides { Value::Secret(String::new()).to_json() } else { value })
}

fn cells(batch: &Batch, row: usize, settings: &Settings) -> Cells {
    let records = batch.records();
    let present = (0..records.num_columns()).filter(|&column| batch.presence(row, column) != Presence::Absent);
    present
        .map(|column| {
            masked(records.schema_ref().field(column).name().clone(), to_json(records.column(column), row), settings)
        })
        .collect()
}

async fn trace_target(reconciler: &mut Reconciler, key: &str) -> TargetTrace {
    let person = reconciler.round.people.iter().find(|person| person.key == key);
    let (stored, suspensions) =
        person.map(|person| (person.stored.clone(), person.suspensions().to_vec())).unwrap_or_default();
    let error = if let Some(RoundFailure::Error(error)) = &reconciler.failure {
        Some(error.message().to_owned())
    } else {
        None
    };
    reconciler.end_round().await;
    let shown = |fields: &rosterflow_core::Fields| {
        fields
            .iter()
            .filter(|(_, value)| !value.is_blank())
            .map(|(name, value)| (name.to_string(), value.to_json()))
            .collect()
    };
    TargetTrace {
        sink: reconciler.id.lane.clone(),
        stored: stored.as_ref().map(|stored| shown(&stored.fields)),
        id: stored.map(|stored| stored.id),
        changes: std::mem::take(&mut reconciler.report.changes)
            .into_iter()
            .filter(|change| change.key == key)
            .collect(),
        suspensions,
        error,
    }
}

fn past_changes(run: &Run, identities: BTreeSet<String>) -> impl Future<Output = Result<Vec<PastChange>>> + use<> {
    let pipeline = run.settings.name.clone();
    run.store.call(move |session| {
        let mut history = Vec::new();
        for identity in identities {
            let entries = journal::of_person(session, &pipeline, &identity)?;
            history.extend(entries.into_iter().map(|Recorded { run, lane, at, entry, outcome, .. }| PastChange {
                run,
                at: Timestamp::from_millisecond(at).unwrap_or_default(),
                sink: lane,
                confirmed: outcome.is_some(),
                change: describe_entry(&entry),
            }));
        }
        history.sort_by_key(|past| past.at);
        Ok(history)
    })
}

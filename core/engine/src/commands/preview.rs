//! Running the transforms and mappings with no target and no state, for `preview` and `test`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use rosterflow_core::convert::to_json;
use rosterflow_core::plugin::{Feed, Finding};
use rosterflow_core::stream::{Keyed, Origin, Presence, Reject};
use rosterflow_core::{Result, Value};

use crate::dataflow::mapping::field_value;
use crate::dataflow::{BoundPipeline, Branch, Grouping, PipelineSpec, find_columns};
use crate::report::{Report, WarningCode};
use crate::rules::access::Access;
use crate::rules::duplicates::settle_duplicates;
use crate::rules::row::RowOutcome;
use crate::run::Run;
use crate::run::load::Reader;
use crate::{Job, Pipeline, RunKind, RunOptions, Store};

/// The rows after the transforms, batch by batch.
#[non_exhaustive]
pub struct Preview {
    pub schema: SchemaRef,
    /// The columns that may end up in a secret field, or are named like one. Never show their values.
    pub secret_columns: BTreeSet<String>,
    reader: Reader,
    run: Arc<Run>,
    findings: Vec<Finding>,
    ready: std::vec::IntoIter<Keyed>,
}

/// Starts reading a pipeline's source, with all its columns.
pub async fn preview(pipeline: Pipeline) -> Result<Preview> {
    let (mut source, spec) = PipelineSpec::split(Job::new(pipeline));
    let kind = if source.is_endless() { RunKind::Stream } else { RunKind::Load };
    let run = Run::new(kind, true, &spec, &Store::sqlite(""), RunOptions::default());
    let flow = BoundPipeline::bind(&spec, find_columns(&mut *source, &spec, &run).await?).await?;
    let (schema, findings) = (flow.schema.clone(), source.findings());
    run.warn_of(&findings, WarningCode::Source, None);
    let names = schema.fields().iter().map(|field| field.name());
    let secret_columns = names.filter(|name| run.settings.is_secret(name)).cloned().collect();
    Ok(Preview {
        schema,
        secret_columns,
        reader: Reader::open(&run, source, flow).await?,
        run,
        findings,
        ready: Vec::new().into_iter(),
    })
}

impl Preview {
    /// The next batch. It holds filtered, superseded and faulty rows too, marked as such.
    pub async fn next(&mut self) -> Result<Option<Keyed>> {
        loop {
            if let Some(rows) = self.ready.next() {
                return Ok(Some(rows));
            }
            let Some(ready) = self.reader.next(|_| {}).await? else { return Ok(None) };
            self.ready = ready.into_iter();
        }
    }

    /// The counts, rejects and findings of what has been read. It has no sinks.
    pub async fn finish(self) -> Report {
        let mut report = Report { findings: self.findings, incomplete: self.reader.incomplete(), ..self.run.report() };
        self.reader.flow.tally.fill(&mut report);
        self.run.finish(report).await
    }
}

/// What every sink would be given.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Evaluation {
    pub sinks: BTreeMap<String, Vec<MappedRow>>,
    /// Those that need no target to find.
    pub rejects: Vec<Reject>,
}

/// One row as one sink's fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MappedRow {
    pub origin: Origin,
    pub key: Option<String>,
    pub outcome: RowOutcome,
    /// The fields that the row gives, in mapping order. A secret is there as [`Value::Secret`], to compare with.
    pub fields: Vec<(String, Value)>,
}

/// Runs the whole feed through the transforms and each sink's `where`, fields and offline checks.
pub async fn evaluate(pipeline: Pipeline) -> Result<Evaluation> {
    let mut preview = preview(pipeline).await?;
    let mut evaluation = Evaluation::default();
    let mut groupings: BTreeMap<String, Grouping> = BTreeMap::new();
    while let Some(rows) = preview.next().await? {
        for branch in &preview.reader.flow.branches {
            let mapped = branch.apply(&rows, &preview.run)?;
            let shown = evaluation.sinks.entry(branch.sink.clone()).or_default();
            for mut row in mapped.by_zone.iter().take(1).flat_map(|keyed| mapped_rows(branch, keyed)) {
                let fields = || row.fields.iter().map(|(name, value)| (name.clone().into(), value.clone())).collect();
                if row.outcome == RowOutcome::Kept
                    && let Err(refusal) = branch.first_sink().foresee(&fields())
                {
                    preview.run.reject(row.origin.clone(), row.key.as_deref(), Some(&branch.sink), refusal.into());
                    row.outcome = RowOutcome::Rejected;
                }
                shown.push(row);
            }
            groupings.entry(branch.sink.clone()).or_insert_with(|| branch.grouping()).add(mapped);
        }
    }
    let run = &preview.run;
    for branch in preview.reader.flow.branches.iter().filter(|_| run.settings.feed == Feed::Snapshot) {
        let access = Access { declared: branch.declared, now: run.settings.zone.to_datetime(jiff::Timestamp::now()) };
        for routed in groupings.remove(&branch.sink).map(Grouping::into_people).unwrap_or_default() {
            for (origin, fault) in settle_duplicates(&mut routed.events_at(0), access) {
                let rows = evaluation.sinks.get_mut(&branch.sink).into_iter().flatten();
                rows.filter(|row| row.origin == origin).for_each(|row| row.outcome = RowOutcome::Rejected);
                run.reject(origin, Some(&routed.key), Some(&branch.sink), fault);
            }
        }
    }
    evaluation.rejects = preview.finish().await.rejects;
    Ok(evaluation)
}

pub(super) fn mapped_rows<'a>(branch: &'a Branch, keyed: &'a Keyed) -> impl Iterator<Item = MappedRow> + 'a {
    let records = keyed.rows.records();
    (0..keyed.rows.len()).map(move |row| {
        let given = (0..records.num_columns()).filter(|&column| keyed.rows.presence(row, column) != Presence::Absent);
        let value = |column: usize| {
            let (name, values) = (records.schema_ref().field(column).name(), records.column(column));
            let declared = branch.declared.iter().find(|field| field.name == name);
            (
                name.clone(),
                declared.map_or_else(|| from_json(to_json(values, row)), |field| field_value(field, values, row)),
            )
        };
        let (origin, key) = (keyed.rows.origin(row), keyed.keys.get(row).map(Into::into));
        MappedRow { origin, key, outcome: RowOutcome::of(keyed, row), fields: given.map(value).collect() }
    })
}

/// A cell of a sink that declares no fields.
fn from_json(cell: serde_json::Value) -> Value {
    match cell {
        serde_json::Value::Null => Value::Null,
        serde_json::Value::Bool(flag) => flag.into(),
        serde_json::Value::Number(number) => number.as_i64().map_or_else(|| number.to_string().into(), Value::Integer),
        serde_json::Value::String(text) => text.into(),
        serde_json::Value::Array(items) => Value::List(items.into_iter().map(from_json).collect()),
        serde_json::Value::Object(parts) => {
            Value::Entry(parts.into_iter().map(|(name, part)| (name.into(), from_json(part))).collect())
        }
    }
}

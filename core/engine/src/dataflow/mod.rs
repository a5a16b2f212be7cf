//! The way of a row from the source to each sink's fields.

mod branch;
mod carry;
mod columns;
pub mod mapping;
mod routed;
mod staged;

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
pub(crate) use branch::{Branch, Mapped};
pub(crate) use columns::find_columns;
use rosterflow_core::config::{Node, Problems, Sql};
use rosterflow_core::convert::{ColumnTypes, to_keys};
use rosterflow_core::plugin::{Dialect, Expression, Feed, Reading, Scope, Source, Stage, Transform};
use rosterflow_core::stream::{Batch, Column, Fault, Keyed, Operation, Origin, Presence, Standing};
use rosterflow_core::{Error, Result};
pub(crate) use routed::{Grouping, Routed};
pub(crate) use staged::{StagedFeed, Stager, Window};

use crate::report::{Report, RowCounts};
use crate::run::Run;
use crate::{Job, Overrides, Pipeline, Safeguards, Settings, SinkSpec};

/// A pipeline without its source.
pub(crate) struct PipelineSpec {
    pub settings: Settings,
    pub safeguards: Safeguards,
    pub overrides: Overrides,
    pub sinks: Vec<SinkSpec>,
    columns: Option<Node>,
    delete_when: Option<Sql>,
    transforms: Vec<Box<dyn Transform>>,
    dialect: Arc<dyn Dialect>,
}

impl PipelineSpec {
    pub fn split(Job { pipeline, safeguards, overrides }: Job) -> (Box<dyn Source>, Self) {
        let Pipeline { settings, source, transforms, sinks, dialect } = pipeline;
        let (columns, delete_when) = (source.columns, source.delete_when);
        (source.source, Self { settings, safeguards, overrides, sinks, columns, delete_when, transforms, dialect })
    }

    fn scope(&self, schema: SchemaRef) -> Scope {
        let Settings { key, zone, feed, .. } = &self.settings;
        Scope::new(schema, key.clone(), zone.clone(), *feed, self.dialect.clone())
    }
}

/// What has become of the rows before they reach any sink.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub read: u64,
    filtered: u64,
    superseded: u64,
    /// Rows that name a person, whatever becomes of them.
    pub keyed: u64,
    /// Rejected rows that could be anyone.
    pub unreadable_keys: u64,
    /// The rows since the last round that no sink will see.
    pub unseen: RowCounts,
}

impl Tally {
    pub fn fill(&self, report: &mut Report) {
        (report.read, report.filtered, report.superseded) = (self.read, self.filtered, self.superseded);
    }
}

/// A pipeline bound to the columns of its source.
pub(crate) struct BoundPipeline {
    /// The columns after the transforms.
    pub schema: SchemaRef,
    pub branches: Vec<Branch>,
    pub tally: Tally,
    feed: Feed,
    source_schema: SchemaRef,
    /// The source's columns that are used, unless all are.
    projection: Option<Vec<usize>>,
    types: Option<ColumnTypes>,
    /// The key among the source's own columns, unless a transform makes it.
    source_key: Option<usize>,
    delete_when: Option<Arc<dyn Expression>>,
    stages: Vec<Box<dyn Stage>>,
    key: usize,
    previous_key: Option<Arc<dyn Expression>>,
}

/// Keeps the config problems of a step. Any other failure ends the checking.
fn gather<T>(problems: &mut Problems, step: Result<T>) -> Result<Option<T>> {
    match step {
        Err(error) if error.problems().is_empty() => Err(error),
        step => Ok(problems.keep(step)),
    }
}

impl BoundPipeline {
    /// Binds to only those columns of the source that the pipeline uses.
    pub async fn bind_lean(spec: &PipelineSpec, schema: SchemaRef) -> Result<Self> {
        let (whole, used) = Self::bind_noting_use(spec, schema.clone()).await?;
        let columns: Vec<usize> =
            (0..schema.fields().len()).filter(|&index| used.contains(schema.field(index).name())).collect();
        if columns.is_empty() || columns.len() == schema.fields().len() {
            return Ok(whole);
        }
        let lean = Self::bind(spec, Arc::new(schema.project(&columns)?)).await?;
        Ok(Self { projection: Some(columns), ..lean })
    }

    /// Checks every stage against the columns, and reports all problems together.
    pub async fn bind(spec: &PipelineSpec, schema: SchemaRef) -> Result<Self> {
        Ok(Self::bind_noting_use(spec, schema).await?.0)
    }

    async fn bind_noting_use(spec: &PipelineSpec, source_schema: SchemaRef) -> Result<(Self, BTreeSet<String>)> {
        let mut problems = Problems::default();
        let mut scopes = vec![spec.scope(source_schema.clone())];
        let types = spec.columns.as_ref().map(|columns| ColumnTypes::bind(columns, &scopes[0])).transpose();
        let types = gather(&mut problems, types)?.flatten();
        let mut schema = types.as_ref().map_or(source_schema.clone(), ColumnTypes::schema);
        let typed = scopes[0].with_schema(schema.clone());
        let source_key = typed.column(&spec.settings.key).ok();
        let delete_when = spec.delete_when.as_ref().map(|sql| typed.compile(sql)).transpose();
        let delete_when = gather(&mut problems, delete_when)?.flatten();

        let mut stages = Vec::new();
        for transform in &spec.transforms {
            let scope = spec.scope(schema.clone());
            match gather(&mut problems, transform.bind(&scope).await)? {
                Some(stage) => {
                    schema = stage.schema();
                    stages.push(stage);
                }
                None => schema = with_placeholders(&schema, transform.new_columns()),
            }
            scopes.push(scope);
        }
        let last = spec.scope(schema.clone());
        let key = problems.keep(last.column(&spec.settings.key)).unwrap_or_default();
        let previous_key = spec.safeguards.previous_key.as_ref().and_then(|sql| problems.keep(last.compile(sql)));
        let mut branches = Vec::new();
        for sink in &spec.sinks {
            branches.extend(gather(&mut problems, Branch::bind(sink, &last))?);
        }
        problems.finish()?;

        for (index, scope) in scopes.iter().enumerate() {
            scope.precede(scopes[index + 1..].iter().chain([&last]));
        }
        let is_used = |name: &&String| last.is_used(name) || scopes.iter().any(|scope| scope.is_used(name));
        let used = source_schema.fields().iter().map(|field| field.name()).filter(is_used).cloned().collect();
        let (tally, feed, projection) = (Tally::default(), spec.settings.feed, None);
        let flow = Self {
            schema,
            branches,
            tally,
            feed,
            source_schema,
            projection,
            types,
            source_key,
            delete_when,
            stages,
            key,
            previous_key,
        };
        Ok((flow, used))
    }

    /// How the source is to be read for this run.
    pub fn reading(&self, run: &Run) -> Reading {
        // A stream that applies only some people must leave every event to come again.
        let dry_run = run.dry_run || (run.is_stream() && !run.overrides.is_for_everyone());
        let until_idle = run.options.until_idle || dry_run;
        let (columns, meter) = (self.projection.clone(), run.options.meter.clone());
        Reading { columns, feed: Some(self.feed), until_idle, dry_run, meter }
    }

    /// Drops the columns that the source gave although they are not used.
    fn trim(&self, batch: Batch) -> Result<Batch> {
        let expected = self.source_schema.fields();
        let batch = match &self.projection {
            Some(columns) if batch.records().num_columns() > columns.len() => batch.project(columns)?,
            _ => batch,
        };
        let given = batch.records().schema_ref().fields();
        if given.len() != expected.len()
            || given.iter().zip(expected).any(|(a, b)| !a.data_type().equals_datatype(b.data_type()))
        {
            return Err(Error::stop("the source gave rows whose columns are not those that it announced"));
        }
        Ok(batch)
    }

    /// Joins the batches of a round, so that events for one person meet.
    pub fn join(&self, batches: Vec<Batch>) -> Result<Batch> {
        let batches: Vec<Batch> = batches.into_iter().map(|batch| self.trim(batch)).collect::<Result<_>>()?;
        Batch::concat(&batches.first().map_or(self.source_schema.clone(), |first| first.records().schema()), &batches)
    }

    /// Takes a batch from the source, and returns the rows that have come through the transforms.
    pub async fn push(&mut self, batch: Batch, run: &Run) -> Result<Vec<Keyed>> {
        self.tally.read += batch.len() as u64;
        let mut batch = self.trim(batch)?;
        if self.feed == Feed::Snapshot {
            absent_to_null(&mut batch);
        }
        if let Some(types) = &self.types {
            batch = types.apply(batch)?;
        }
        if let Some(condition) = &self.delete_when {
            branch::mark_deletes(&mut batch, &**condition)?;
        }
        if let Some(key) = self.source_key.filter(|_| self.feed == Feed::Changes) {
            batch = carry::fill_partial_events(batch, key)?;
        }
        self.pass_on(vec![batch], false, run).await
    }

    /// Returns the rows that the transforms have held back.
    pub async fn flush(&mut self, run: &Run) -> Result<Vec<Keyed>> {
        self.pass_on(Vec::new(), true, run).await
    }

    async fn pass_on(&mut self, mut batches: Vec<Batch>, flush: bool, run: &Run) -> Result<Vec<Keyed>> {
        for stage in &mut self.stages {
            let mut ready = Vec::new();
            for batch in batches {
                ready.extend(stage.push(batch).await?);
            }
            if flush {
                ready.extend(stage.flush().await?);
            }
            batches = ready;
        }
        let mut ready = Vec::new();
        for mut batch in batches.into_iter().filter(|batch| !batch.is_empty()) {
            let previous = self.previous_key.as_ref().map(|key| batch.evaluate(&**key, "previous_key")).transpose()?;
            let keyed = self.find_keys(batch, run);
            previous.iter().for_each(|previous| note_previous_keys(&keyed, previous, run));
            ready.push(keyed);
        }
        Ok(ready)
    }

    /// Records a row that the source could not read at all.
    pub fn unreadable(&mut self, origin: Origin, reason: String, run: &Run) {
        self.tally.read += 1;
        self.tally.unreadable_keys += 1;
        self.tally.unseen.rejected += 1;
        run.reject(origin, None, None, Fault::new("", reason));
    }

    /// Works out the keys, records the rejects so far, and counts the rows that end here.
    fn find_keys(&mut self, rows: Batch, run: &Run) -> Keyed {
        let (mut keys, failures) = to_keys(rows.records().column(self.key));
        if rows.is_plain() && failures.is_empty() {
            self.tally.keyed += rows.len() as u64;
            return Keyed { keys, rows };
        }
        let absent: Vec<usize> =
            (0..rows.len()).filter(|&row| rows.presence(row, self.key) == Presence::Absent).collect();
        keys = carry::without(keys, &absent);
        let key_name = self.schema.field(self.key).name();
        let mut failures = failures.into_iter().collect::<std::collections::HashMap<_, _>>();
        let tally = &mut self.tally;
        for row in 0..rows.len() {
            let (has_key, standing) = (keys.as_array().is_valid(row), rows.standing(row));
            tally.keyed += u64::from(has_key);
            let matters = rows.is_live(row) || rows.operation(row) == Operation::Delete;
            let key_fault =
                || Fault::new(key_name, failures.remove(&row).unwrap_or_else(|| "the row has no key".to_owned()));
            let fault = rows.fault(row).cloned().or_else(|| (!has_key && matters).then(key_fault));
            let ends_here = u64::from(!has_key || standing == Standing::Superseded);
            if let Some(fault) = fault {
                run.reject(rows.origin(row), keys.get(row).as_deref(), None, fault);
                tally.unreadable_keys += u64::from(!has_key && matters);
                tally.unseen.rejected += ends_here;
            } else if standing == Standing::Superseded {
                tally.superseded += 1;
                tally.unseen.superseded += 1;
            } else if standing == Standing::Filtered {
                tally.filtered += 1;
                tally.unseen.filtered += ends_here;
            }
        }
        Keyed { keys, rows }
    }
}

fn note_previous_keys(keyed: &Keyed, column: &Column, run: &Run) {
    let (previous, mut noted) = (to_keys(&column.values).0, run.previous_keys.lock());
    for row in (0..keyed.rows.len()).filter(|&row| column.presence(row) != Presence::Absent) {
        let pair = keyed.keys.get(row).zip(previous.get(row)).filter(|(key, previous)| key != previous);
        noted.extend(pair.map(|(key, previous)| (key.into_owned(), previous.into_owned())));
    }
}

/// In a snapshot a row is the whole truth, so what a sound one leaves out is null.
fn absent_to_null(batch: &mut Batch) {
    for column in 0..batch.records().num_columns() {
        if batch.column(column).presence.is_some() {
            for row in
                (0..batch.len()).filter(|&row| batch.fault(row).is_none() && batch.is_live(row)).collect::<Vec<_>>()
            {
                batch.set_presence(row, column, Presence::Given);
            }
        }
    }
}

fn with_placeholders(schema: &Schema, names: Vec<String>) -> SchemaRef {
    let new = names.into_iter().filter(|name| schema.index_of(name).is_err());
    let placeholders = new.map(|name| Arc::new(Field::new(name, DataType::Null, true)));
    Arc::new(Schema::new(schema.fields().iter().cloned().chain(placeholders).collect::<Vec<_>>()))
}

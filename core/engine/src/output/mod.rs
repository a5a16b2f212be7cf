//! Feeding a plain output, which is given every sound row and has no diff, guard or undo.

pub mod staging;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::datatypes::SchemaRef;
use rosterflow_core::plugin::{Feed, Finding, Output, RowRef, Selection};
use rosterflow_core::stream::{Keyed, Origin, Standing};
use rosterflow_core::{Error, Field, Result};

use crate::dataflow::Branch;
use crate::output::staging::{Staged, Staging};
use crate::report::{RowCounts, SinkReport, SinkStatus};
use crate::rules::absence::Absence;
use crate::rules::backoff::Backoff;
use crate::rules::row::RowOutcome;
use crate::rules::state::PersonState;
use crate::run::{Run, interrupted, now};
use crate::store::people::{self, LaneId, StateRows};

pub(crate) struct OutputWriter {
    pub id: LaneId,
    pub report: SinkReport,
    pub failure: Option<Error>,
    pub output: Box<dyn Output>,
    run: Arc<Run>,
    declared: &'static [Field],
    schema: SchemaRef,
    has_started: bool,
    round: OutputRound,
}

#[derive(Default)]
struct OutputRound {
    /// A snapshot's rows, which may spill.
    staging: Option<Staging>,
    /// The rows of a feed of changes, in order.
    events: Vec<Keyed>,
    /// For an output that takes a snapshot's leavers: each key, and whether any of its rows keeps the person.
    listed: HashMap<String, bool>,
    staged: Option<Staged>,
    pieces: Vec<Piece>,
    newcomers: Vec<String>,
    rows: RowCounts,
    upserts: u64,
    was_written: bool,
}

enum Piece {
    Rows(Vec<RowRef>),
    Leave(Vec<String>),
}

impl OutputWriter {
    pub fn new(run: &Arc<Run>, branch: &Branch, output: Box<dyn Output>) -> Self {
        Self {
            id: LaneId { pipeline: run.settings.name.clone(), lane: branch.sink.clone() },
            report: SinkReport { plain: true, ..SinkReport::default() },
            failure: None,
            output,
            run: run.clone(),
            declared: branch.declared,
            schema: branch.schema(),
            has_started: false,
            round: OutputRound::default(),
        }
    }

    fn is_snapshot(&self) -> bool {
        self.run.settings.feed == Feed::Snapshot
    }

    /// Whether it uses the state store.
    pub fn remembers(&self) -> bool {
        self.is_snapshot() && self.output.takes_leavers()
    }

    /// Takes mapped rows. A failure, such as a full disk, stops this sink only.
    pub fn push(&mut self, keyed: Keyed) {
        self.count(&keyed);
        if !self.is_snapshot() {
            self.round.events.push(keyed);
        } else if self.failure.is_none() {
            self.failure = self.staging().push(keyed).err();
        }
    }

    fn staging(&mut self) -> &mut Staging {
        let settings = &self.run.settings;
        let new =
            || Staging::new(self.declared, self.output.order_by(), settings.memory_limit, settings.work_folder.clone());
        self.round.staging.get_or_insert_with(new)
    }

    fn count(&mut self, keyed @ Keyed { keys, rows }: &Keyed) {
        let (remembers, takes_leavers) = (self.remembers(), self.output.takes_leavers());
        let round = &mut self.round;
        if rows.is_plain() && !remembers {
            round.upserts += (rows.len() - keys.as_array().null_count()) as u64;
            return;
        }
        for (row, outcome) in outcomes(keyed) {
            *match outcome {
                RowOutcome::Rejected => &mut round.rows.rejected,
                RowOutcome::Kept => &mut round.upserts,
                RowOutcome::Deleted if takes_leavers => &mut round.rows.applied,
                _ => &mut round.rows.filtered,
            } += 1;
            if let Some(key) = keys.get(row).filter(|_| remembers) {
                *round.listed.entry(key.into_owned()).or_default() |= rows.is_live(row);
            }
        }
    }

    /// Works out what to write. It changes nothing.
    pub async fn plan(&mut self, absence: &Absence) {
        if self.failure.is_none() {
            self.failure = self.try_plan(absence).await.err();
        }
    }

    async fn try_plan(&mut self, absence: &Absence) -> Result<()> {
        if !self.is_snapshot() && self.output.order_by().is_none() {
            self.round.pieces = sequence(&self.round.events, self.output.takes_leavers());
            return Ok(());
        }
        // A sorted output can hold a person once, so of several events the last one counts.
        let mut events = std::mem::take(&mut self.round.events);
        let superseded = keep_last_events(&mut events);
        events.into_iter().try_for_each(|keyed| self.staging().push(keyed))?;
        self.staging();
        let Some(mut staged) = self.round.staging.take().map(Staging::finish).transpose()? else { return Ok(()) };
        self.round.rows.rejected += staged.rejected.len() as u64;
        self.round.rows.superseded += staged.superseded + superseded;
        self.round.upserts = staged.rows;
        for mut reject in std::mem::take(&mut staged.rejected) {
            reject.sink = Some(self.id.lane.clone());
            self.run.rejects.lock().add(reject);
        }
        self.round.staged = Some(staged);
        if self.remembers() { self.find_leavers(absence).await } else { Ok(()) }
    }

    async fn find_leavers(&mut self, absence: &Absence) -> Result<()> {
        let lane = self.id.clone();
        let states = self.run.store.call(move |session| people::load(session, &lane, None)).await?;
        let mut held: Vec<&String> =
            states.values().filter(|state| !state.has_no_record).map(|state| &state.key).collect();
        held.sort_unstable();
        let listed = std::mem::take(&mut self.round.listed);
        let (absent, others): (Vec<&String>, Vec<&String>) =
            held.into_iter().partition(|key| !listed.contains_key(*key));
        let absent =
            absence.leavers(absent.into_iter().cloned().collect(), |keys, reason| self.report.withhold(keys, reason));
        let mut leavers: Vec<String> = others.into_iter().filter(|key| !listed[*key]).cloned().chain(absent).collect();
        leavers.sort_unstable();
        let is_new = |key: &String| states.get(key).is_none_or(|state| state.has_no_record);
        self.round.newcomers =
            listed.into_iter().filter(|(key, stays)| *stays && is_new(key)).map(|(key, _)| key).collect();
        self.round.pieces.extend((!leavers.is_empty()).then_some(Piece::Leave(leavers)));
        Ok(())
    }

    /// Whether a snapshot has rejected rows and no sound one. Yesterday's output is then better than an empty one.
    fn has_only_rejects(&self) -> bool {
        let has_rejects = self.round.rows.rejected > 0 || self.run.rejects.lock().upstream() > 0;
        self.is_snapshot() && self.round.upserts == 0 && self.round.pieces.is_empty() && has_rejects
    }

    /// Writes and commits the round, from its start again after a failure that may pass.
    pub async fn complete(&mut self) {
        if self.failure.is_none() && self.has_only_rejects() {
            return self.report.findings.push(Finding::warning("no row is sound, so the output is left as it was"));
        }
        let is_idle = self.run.is_stream() && self.round.upserts == 0 && self.round.pieces.is_empty();
        if self.run.dry_run || self.failure.is_some() || is_idle {
            self.round.was_written = is_idle;
            return;
        }
        let batches: Arc<[Keyed]> = std::mem::take(&mut self.round.events).into();
        let mut backoff = Backoff::new(self.run.settings.retry);
        loop {
            let started = Instant::now();
            let written = self.write(&batches).await;
            self.run.observer().reachable(&self.id.lane, written.is_ok());
            let Err(error) = written else {
                self.observe(&batches, started.elapsed());
                return self.round.was_written = true;
            };
            if let Err(error) = self.run.back_off(&mut backoff, &self.id.lane, error, self.run.is_stream()).await {
                return self.failure = Some(error);
            }
        }
    }

    async fn write(&mut self, batches: &Arc<[Keyed]>) -> Result<()> {
        if self.run.is_revoked() {
            return Err(interrupted());
        }
        // Remembered first, so that a crash cannot leave someone in the output who would never get a tombstone.
        self.remember(self.round.newcomers.clone(), false).await?;
        if !self.has_started {
            self.output.start(self.schema.clone()).await?;
            self.has_started = true;
        }
        let mut done = 0;
        for selection in self.round.staged.iter().flat_map(Staged::selections) {
            if self.run.is_stopping() {
                return Err(interrupted());
            }
            let selection = selection?;
            done += selection.rows.len() as u64;
            self.output.write(selection).await?;
            self.run.observer().writing(&self.id.lane, done, self.round.upserts);
        }
        for piece in &self.round.pieces {
            match piece {
                Piece::Rows(rows) => {
                    self.output.write(Selection { batches: batches.clone(), rows: rows.clone() }).await?
                }
                Piece::Leave(keys) => self.output.leave(keys.clone()).await?,
            }
        }
        let refused = self.output.commit().await?;
        self.remember(self.leavers().cloned().collect(), true).await?;
        self.round.upserts = self.round.upserts.saturating_sub(refused.len() as u64);
        self.round.rows.rejected += refused.len() as u64;
        let keys = self.keys_of(batches, refused.iter().map(|(origin, _)| origin).collect());
        for (origin, fault) in refused {
            self.run.reject(origin.clone(), keys.get(&origin).map(String::as_str), Some(&self.id.lane), fault);
        }
        Ok(())
    }

    /// Looks up the keys of the rows that the receiver refused.
    fn keys_of(&self, batches: &Arc<[Keyed]>, origins: HashSet<&Origin>) -> HashMap<Origin, String> {
        if origins.is_empty() {
            return HashMap::new();
        }
        let mut keys = HashMap::new();
        let mut look_at = |keyed: &Keyed, row: usize| {
            let origin = keyed.rows.origin(row);
            keys.extend(
                keyed.keys.get(row).filter(|_| origins.contains(&origin)).map(|key| (origin, key.into_owned())),
            );
        };
        batches.iter().for_each(|keyed| (0..keyed.rows.len()).for_each(|row| look_at(keyed, row)));
        for selection in self.round.staged.iter().flat_map(Staged::selections).flatten() {
            selection.iter().for_each(|(keyed, row)| look_at(keyed, row));
        }
        keys
    }

    fn leavers(&self) -> impl Iterator<Item = &String> {
        self.round.pieces.iter().flat_map(|piece| if let Piece::Leave(keys) = piece { &keys[..] } else { &[] })
    }

    fn remember(&self, keys: Vec<String>, has_no_record: bool) -> impl Future<Output = Result<()>> + Send + use<> {
        let (lane, store, remembers) = (self.id.clone(), self.run.store.clone(), self.remembers());
        async move {
            if !remembers || keys.is_empty() {
                return Ok(());
            }
            let mut rows = StateRows::default();
            keys.iter().try_for_each(|key| {
                rows.add(&lane, &PersonState { has_no_record, ..PersonState::blank(key, key) }, now())
            })?;
            store.write(move |session| people::save(session, std::iter::once(&rows))).await
        }
    }

    /// A backlog is sampled by its batches, since timing each row would cost more than writing it.
    fn observe(&self, batches: &[Keyed], time: Duration) {
        self.run.observer().wrote(&self.id.lane, time);
        for keyed in batches {
            if let Origin::Message(first) = keyed.rows.origin(0) {
                self.run
                    .observer()
                    .delivered(&self.id.lane, Duration::from_millis((now() - first.timestamp).max(0).unsigned_abs()));
            }
        }
    }

    /// Adds the round to the report.
    pub fn end_round(&mut self, unseen: RowCounts) {
        let leavers = self.leavers().count() as u64;
        let round = std::mem::take(&mut self.round);
        let mut rows = round.rows;
        rows += unseen;
        rows.applied += round.upserts;
        if round.was_written || self.run.dry_run {
            self.report.counts.created += round.upserts;
            self.report.counts.deleted += leavers;
        } else {
            rows.pending = std::mem::take(&mut rows.applied);
        }
        self.report.rows += rows;
        self.run.observer().rows(&self.id.lane, rows);
        self.report.error = self.failure.as_ref().map(|error| error.message().to_owned());
        self.report.status = match self.failure {
            Some(_) => SinkStatus::Failed,
            None if round.was_written && !self.run.dry_run => SinkStatus::Written,
            None => SinkStatus::Planned,
        };
    }
}

/// The rows that count at a sink, with what has become of each.
fn outcomes(keyed: &Keyed) -> impl Iterator<Item = (usize, RowOutcome)> {
    (0..keyed.rows.len()).filter_map(|row| Some((row, RowOutcome::at_sink(keyed, row)?)))
}

/// The sound rows and the leavers of a feed of changes, in order.
fn sequence(events: &[Keyed], takes_leavers: bool) -> Vec<Piece> {
    let mut pieces = Vec::new();
    for (batch, keyed @ Keyed { keys, rows }) in events.iter().enumerate() {
        for (row, outcome) in outcomes(keyed) {
            if outcome == RowOutcome::Kept {
                let at = RowRef { batch: batch as u32, row: row as u32 };
                if let Some(Piece::Rows(run)) = pieces.last_mut() {
                    run.push(at)
                } else {
                    pieces.push(Piece::Rows(vec![at]))
                }
            } else if let Some(key) = keys.get(row).filter(|_| takes_leavers && !rows.is_live(row)) {
                let key = key.into_owned();
                if let Some(Piece::Leave(run)) = pieces.last_mut() {
                    run.push(key)
                } else {
                    pieces.push(Piece::Leave(vec![key]))
                }
            }
        }
    }
    pieces
}

/// Supersedes each upsert that has a later sound row for its key, and counts those that were sound.
fn keep_last_events(events: &mut [Keyed]) -> u64 {
    let (mut later, mut superseded) = (HashSet::new(), 0);
    for Keyed { keys, rows } in events.iter_mut().rev() {
        for row in (0..rows.len()).rev() {
            let Some(key) = keys.get(row).filter(|_| rows.standing(row) != Standing::Superseded) else { continue };
            let is_sound = rows.fault(row).is_none();
            if (!is_sound || !later.insert(key.into_owned())) && rows.is_live(row) {
                superseded += u64::from(is_sound);
                rows.set_standing(row, Standing::Superseded);
            }
        }
    }
    superseded
}

//! The engine's side of a write: before-images go to the journal first, and results follow.

use std::time::{Duration, Instant};

use async_trait::async_trait;
use parking_lot::Mutex;
use rosterflow_core::plugin::{Attempt, Change, Stored, WriteLog};
use rosterflow_core::stream::Fault;
use rosterflow_core::{Error, Result};

use super::Person;
use super::round::{Progress, Settlement, Step};
use super::state_builder::{StateBuilder, retired};
use crate::rules::last_written::LastWritten;
use crate::rules::state::PersonState;
use crate::run::now;
use crate::store::Save;
use crate::store::journal::{Outcome, Place};
use crate::store::people::{LaneId, StateRows};

/// A commit shows that the target's lock is still held. Writes that were journalled ahead rely on one for this long.
pub(super) const LOCK_PROOF_LASTS: Duration = Duration::from_secs(1);

/// What has happened to the changes of one plan.
#[derive(Default)]
pub(super) struct Results {
    /// The place in the journal of each change's latest attempt.
    pub places: Vec<Option<Place>>,
    pub done: Vec<bool>,
    pub refused: Vec<(usize, Fault)>,
    /// Saved with the next before-images, which spares a commit for each write.
    pub unsaved: Vec<Settlement>,
    /// Each person, how far they have got, and what their state now has as last written.
    pub saved: Vec<(usize, Progress, Option<LastWritten>)>,
    pub done_count: u64,
    saved_at: Option<Instant>,
}

pub(super) struct JournalWriter<'a> {
    pub builder: StateBuilder<'a>,
    pub lane: &'a LaneId,
    pub address: &'a str,
    pub is_site: bool,
    pub people: &'a [Person],
    pub changes: &'a [Change],
    pub steps: &'a [Step],
    /// How many writes the plan has, those of newcomers included.
    pub total: u64,
    pub results: Mutex<Results>,
    /// Keeps the saves of concurrent writes in order.
    pub saving: tokio::sync::Mutex<()>,
}

impl JournalWriter<'_> {
    /// Makes the waiting settlements durable, together with any attempts.
    pub async fn save(&self, attempts: Vec<Attempt>) -> Result<()> {
        let _turn = self.saving.lock().await;
        let (run, time) = (self.builder.run, now());
        let settlements = std::mem::take(&mut self.results.lock().unsaved);
        let mut pages = run.new_journal_pages();
        let mut state_rows = StateRows::default();
        for settlement in &settlements {
            let retired = settlement.retires.as_ref().map(|identity| PersonState::blank(identity, identity));
            settlement.state.iter().chain(&retired).try_for_each(|state| state_rows.add(self.lane, state, time))?;
            settlement.outcome.iter().for_each(|(place, outcome)| pages.add_outcome(*place, outcome));
        }
        let mut places = Vec::with_capacity(attempts.len());
        for attempt in attempts {
            let (change, step, person) = self.planned(attempt.change)?;
            state_rows.add(self.lane, &self.builder.claim(person, change, step, attempt.id.clone()), time)?;
            let index = attempt.change;
            let entry = self.builder.entry(person, change, step, attempt);
            places.push((index, pages.add_entry(entry, self.builder.alarm(step))));
        }
        if !pages.is_empty() || !state_rows.is_empty() {
            let journal = pages.into_rows(self.lane, self.address, time)?;
            run.store.save(Save { address: self.address.to_owned(), journal, states: state_rows }).await?;
        }
        let mut results = self.results.lock();
        results.saved_at = Some(Instant::now());
        let outline =
            |settled: Settlement| (settled.person, settled.progress, settled.state.map(|state| state.last_written));
        results.saved.extend(settlements.into_iter().map(outline));
        places.into_iter().for_each(|(change, place)| results.places[change] = Some(place));
        Ok(())
    }

    fn planned(&self, index: usize) -> Result<(&Change, &Step, &Person)> {
        let found = self.changes.get(index).zip(self.steps.get(index));
        let (change, step) = found.ok_or_else(|| Error::stop("the sink reported a change that was not planned"))?;
        Ok((change, step, &self.people[step.person]))
    }
}

/// The write log for the changes from `first` on, which the target counts from 0.
pub(super) struct Phase<'a> {
    pub writer: &'a JournalWriter<'a>,
    pub first: usize,
}

#[async_trait]
impl WriteLog for Phase<'_> {
    async fn before(&self, mut attempts: Vec<Attempt>) -> Result<()> {
        self.writer.builder.run.check_may_write(self.writer.is_site)?;
        attempts.iter_mut().for_each(|attempt| attempt.change += self.first);
        self.writer.save(attempts).await
    }

    fn done(&self, change: usize, after: Option<Stored>) {
        let (writer, index) = (self.writer, self.first + change);
        let Ok((change, step, person)) = writer.planned(index) else { return };
        let state = Some(writer.builder.state(person, after.as_ref(), Some((change, step))));
        let progress = Progress::Changed(person.in_flight.map_or(step.kind, |(kind, _)| kind));
        let outcome = writer.builder.outcome(after.as_ref());
        let mut results = writer.results.lock();
        let outcome = results.places[index].map(|place| (place, outcome));
        results.unsaved.push(Settlement { person: step.person, progress, state, retires: retired(person), outcome });
        results.done[index] = true;
        results.done_count += 1;
        let observer = writer.builder.run.observer();
        observer.writing(&writer.lane.lane, results.done_count, writer.total);
        for produced in person.events().iter().filter_map(|event| event.produced) {
            observer.delivered(&writer.lane.lane, Duration::from_millis((now() - produced).max(0).unsigned_abs()));
        }
    }

    async fn may_write(&self) -> Result<()> {
        let is_proven = self.writer.results.lock().saved_at.is_some_and(|saved| saved.elapsed() < LOCK_PROOF_LASTS);
        if is_proven {
            self.writer.builder.run.check_may_write(self.writer.is_site)
        } else {
            self.before(Vec::new()).await
        }
    }

    fn withdraw(&self, change: usize) {
        let index = self.first + change;
        let Ok((_, step, person)) = self.writer.planned(index) else { return };
        let mut results = self.writer.results.lock();
        if !results.done[index]
            && let Some(place) = results.places[index].take()
        {
            // The claim goes too, or a stranger in the way of a create would pass for ours.
            let (state, outcome) = (Some(person.state.clone()), Some((place, Outcome::Refused)));
            results.unsaved.push(Settlement {
                person: step.person,
                progress: Progress::Pending,
                state,
                retires: None,
                outcome,
            });
        }
    }

    fn refused(&self, change: usize, fault: Fault) {
        if self.writer.planned(self.first + change).is_ok() {
            self.withdraw(change);
            self.writer.results.lock().refused.push((self.first + change, fault));
        }
    }
}

impl Results {
    pub fn new(changes: usize, quiet: Vec<Settlement>) -> Self {
        Self { places: vec![None; changes], done: vec![false; changes], unsaved: quiet, ..Self::default() }
    }
}

//! The engine's side of a write: before-images go to the journal first, and results follow.

use async_trait::async_trait;
use parking_lot::Mutex;
use rosterflow_core::plugin::{Action, Attempt, Change, Leavers, Stored, WriteLog};
use rosterflow_core::stream::Fault;
use rosterflow_core::{Error, Fields, Result, Value};

use super::round::{Progress, Settlement, Step};
use super::{Goal, Person, Rules};
use crate::rules::diff::{self, any_part, fill_hidden, hash};
use crate::run::{Run, interrupted, now};
use crate::store::Save;
use crate::store::journal::{Alarm, Entry, Outcome, Place};
use crate::store::people::{LaneId, PersonState, StateRows};

/// Works out what to store about a person.
#[derive(Clone, Copy)]
pub(super) struct StateBuilder<'a> {
    pub rules: &'a Rules,
    pub run: &'a Run,
}

impl StateBuilder<'_> {
    /// Settles a person who needs no write, which also confirms one that was in doubt.
    pub fn settle_quietly(self, index: usize, person: &Person) -> Settlement {
        let is_confirmed = person.in_flight.is_some() || !person.desired.is_empty();
        let mut state = self.state(person, person.stored.as_ref(), None);
        state.in_doubt = person.state.in_doubt && !is_confirmed;
        // A create that is in doubt keeps its claim until a row settles it.
        state.has_no_record &= !state.in_doubt;
        Settlement {
            person: index,
            progress: person.in_flight.map_or(Progress::Unchanged, |(kind, _)| Progress::Changed(kind)),
            state: (state != person.state).then_some(state),
            outcome: person.in_flight.map(|(_, place)| (place, self.outcome(person.stored.as_ref()))),
        }
    }

    fn outcome(self, after: Option<&Stored>) -> Outcome {
        match after {
            None => Outcome::Deleted,
            Some(Stored { id, image, .. }) if !image.is_empty() => {
                Outcome::Image { id: id.clone(), hash: hash(&[image]) }
            }
            Some(Stored { id, fields, .. }) => {
                Outcome::Fields { id: id.clone(), fields: self.rules.salt.conceal_all(fields) }
            }
        }
    }

    /// What to remember once the target holds `after`, by `write` or already.
    fn state(self, person: &Person, after: Option<&Stored>, write: Option<(&Change, &Step)>) -> PersonState {
        let old = &person.state;
        let owned = after.filter(|stored| !stored.identity.is_empty());
        let access = self.rules.access();
        let switch = access.disabled_field().unwrap_or_default();
        // Someone whom the feed had turned off already leaves with no write.
        let leaves = person.desired.is_leaver && self.rules.leavers != Leavers::Keep && self.rules.is_mapped(switch);
        let left = match &person.goal {
            _ if write.is_some_and(|(_, step)| step.as_leaver) => true,
            Goal::Restore(undoing) if write.is_some() || person.in_flight.is_some() => undoing.had_left,
            _ => {
                (old.disabled_as_leaver || leaves)
                    && !person.desired.reinstates
                    && owned.is_some_and(|stored| !access.is_switched_on(&stored.fields))
            }
        };
        let wanted = match &person.goal {
            Goal::Rows { .. } if self.run.is_stream() && !person.desired.is_empty() => {
                let mut wanted = old.wanted.clone().unwrap_or_default().then(person.desired.clone());
                wanted.fields.retain(|_, value| !any_part(value, diff::is_secret));
                // Nothing more is needed to keep a leaver out.
                wanted.fields.retain(|_, _| !wanted.is_leaver);
                Some(wanted)
            }
            // Otherwise a stream's repairs would put back what a load or an undo has changed.
            _ if write.is_some() && !self.run.is_stream() => None,
            _ => old.wanted.clone(),
        };
        PersonState {
            key: person.key.clone(),
            identity: person.identity.clone(),
            id: owned.map(|stored| stored.id.clone()),
            has_no_record: owned.is_none(),
            written: owned.and_then(|stored| self.written(old, stored, write.map(|(change, _)| change))),
            in_doubt: false,
            disabled_as_leaver: left,
            filtered_out: left && person.filtered_out.unwrap_or(old.filtered_out),
            wanted,
            version: person.version.clone().or_else(|| old.version.clone()),
        }
    }

    /// The values that a later plan may be unable to read.
    fn written(self, old: &PersonState, after: &Stored, change: Option<&Change>) -> Option<Fields> {
        let everything = self.rules.abilities.relies_on_state;
        let is_secret = |name: &str| self.rules.secrets.contains(&name);
        let is_new = change.is_some_and(|change| change.action == Action::Create);
        let mut written = old.written.clone().filter(|_| !is_new).unwrap_or_default();
        let learnt = change.into_iter().flat_map(|change| &change.set).chain(&after.fields);
        let kept = learnt.filter(|(name, value)| (everything || is_secret(name)) && **value != Value::Hidden);
        written.extend(kept.map(|(name, value)| (name.clone(), self.rules.salt.conceal(value))));
        (everything || written.values().any(|value| !value.is_blank())).then_some(written)
    }

    fn entry(self, person: &Person, change: &Change, step: &Step, attempt: Attempt) -> Entry {
        let before = attempt.before.map(|stored| {
            let fields = fill_hidden(&stored.fields, person.state.written.as_ref());
            Stored {
                fields: if stored.image.is_empty() { self.rules.salt.conceal_all(&fields) } else { fields },
                ..stored
            }
        });
        Entry {
            key: person.key.clone(),
            identity: person.identity.clone(),
            id: attempt.id,
            action: change.action,
            kind: step.kind,
            origin: person.events().last().map(|event| event.origin.to_string()),
            before,
            set: self.rules.salt.conceal_all(&change.set),
            had_left: person.state.disabled_as_leaver,
        }
    }

    fn alarm(self, step: &Step) -> Alarm {
        match &step.effect {
            // What an operator has let through must not stop the stream again.
            _ if !self.run.is_stream() || self.run.options.allow_mass_change => Alarm::None,
            effect if effect.loses.is_some() => Alarm::Losing,
            effect if effect.enables => Alarm::Enabling,
            _ => Alarm::None,
        }
    }
}

/// What has happened to the changes of one plan.
#[derive(Default)]
pub(super) struct Results {
    /// The place in the journal of each change's latest attempt.
    pub places: Vec<Option<Place>>,
    pub done: Vec<bool>,
    pub refused: Vec<(usize, Fault)>,
    /// Saved with the next before-images, which spares a commit for each write.
    pub unsaved: Vec<Settlement>,
    pub saved: Vec<Settlement>,
    done_count: u64,
}

pub(super) struct JournalWriter<'a> {
    pub builder: StateBuilder<'a>,
    pub lane: &'a LaneId,
    pub address: &'a str,
    /// A site's events come from its queue, in which they stay in order whoever has their partitions now.
    pub is_site: bool,
    pub people: &'a [Person],
    pub changes: &'a [Change],
    pub steps: &'a [Step],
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
            settlement.state.iter().try_for_each(|state| state_rows.add(self.lane, state, time))?;
            settlement.outcome.iter().for_each(|(place, outcome)| pages.add_outcome(*place, outcome));
        }
        let mut places = Vec::with_capacity(attempts.len());
        for attempt in attempts {
            let (change, step, person) = self.planned(attempt.change)?;
            let mut claim =
                PersonState { has_no_record: false, in_doubt: true, key: person.key.clone(), ..person.state.clone() };
            claim.id = attempt.id.clone().or(claim.id);
            claim.disabled_as_leaver |= step.as_leaver;
            claim.filtered_out |= step.as_leaver && person.filtered_out == Some(true);
            state_rows.add(self.lane, &claim, time)?;
            let index = attempt.change;
            let entry = self.builder.entry(person, change, step, attempt);
            places.push((index, pages.add_entry(entry, self.builder.alarm(step))));
        }
        if !pages.is_empty() || !state_rows.is_empty() {
            let journal = pages.into_rows(self.lane, self.address, time)?;
            run.store.save(Save { address: self.address.to_owned(), journal, states: state_rows }).await?;
        }
        let mut results = self.results.lock();
        results.saved.extend(settlements);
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
        let run = self.writer.builder.run;
        if run.is_stopping() || (!self.writer.is_site && run.is_revoked()) {
            return Err(interrupted());
        }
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
        results.unsaved.push(Settlement { person: step.person, progress, state, outcome });
        results.done[index] = true;
        results.done_count += 1;
        let observer = writer.builder.run.observer();
        observer.writing(&writer.lane.lane, results.done_count, writer.changes.len() as u64);
        for produced in person.events().iter().filter_map(|event| event.produced) {
            observer.delivered(
                &writer.lane.lane,
                std::time::Duration::from_millis((now() - produced).max(0).unsigned_abs()),
            );
        }
    }

    fn refused(&self, change: usize, fault: Fault) {
        let index = self.first + change;
        let Ok((_, step, person)) = self.writer.planned(index) else { return };
        let mut results = self.writer.results.lock();
        if !results.done[index]
            && let Some(place) = results.places[index].take()
        {
            // The claim is withdrawn, or a stranger in the way of a create would pass for ours.
            let (state, outcome) = (Some(person.state.clone()), Some((place, Outcome::Refused)));
            results.unsaved.push(Settlement { person: step.person, progress: Progress::Pending, state, outcome });
        }
        results.refused.push((index, fault));
    }
}

impl Results {
    pub fn new(changes: usize, quiet: Vec<Settlement>) -> Self {
        Self { places: vec![None; changes], done: vec![false; changes], unsaved: quiet, ..Self::default() }
    }
}

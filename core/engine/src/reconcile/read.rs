//! Reading the target and the state store.

use std::collections::{BTreeMap, HashMap, HashSet};

use rosterflow_core::plugin::{Action, Known, ReadRequest, Reread, Stored};
use rosterflow_core::{Field, Fields, Result, Value};

use super::fingerprint::RecordHashes;
use super::{Person, Reconciler};
use crate::rules::diff::fill_hidden;
use crate::rules::entries::is_off;
use crate::rules::last_written::{LastWritten, tracked};
use crate::rules::state::PersonState;
use crate::run::interrupted;
use crate::store::journal::{self, Recorded};
use crate::store::people;

/// Owned records by identity. More than one under an identity is a fault of the target's data.
pub(super) type Records = BTreeMap<String, Vec<Stored>>;
pub(super) type States = HashMap<String, PersonState>;

/// What a plan is made from. It has at least the records and states of the round's pending people.
pub(super) struct Found {
    pub records: Records,
    /// Whoever has a state here and a record at the target is among `records`.
    pub states: States,
    /// For a plan's fingerprint: the hashes of the owned records that are not among `records`.
    pub other_hashes: RecordHashes,
    /// Every record that a person with a new key could have had is among `records`.
    pub is_complete: bool,
    /// By identity, the state under a previous name or key of each person whose record still has that mark.
    inherited: States,
}

impl Found {
    pub fn new(stored: Vec<Stored>, states: States, other_hashes: RecordHashes) -> Self {
        let mut records = Records::new();
        for stored in stored {
            records.entry(stored.identity.clone()).or_insert_with(|| Vec::with_capacity(1)).push(stored);
        }
        Self { records, states, other_hashes, is_complete: false, inherited: States::new() }
    }

    pub fn known_fields(&self, stored: &Stored) -> Fields {
        fill_hidden(&stored.fields, self.states.get(&stored.identity).and_then(|state| state.written.as_ref()))
    }

    /// Makes records with an earlier mark, and their state, those of the person with this key and identity.
    pub fn inherit(&mut self, key: &str, identity: String, records: Vec<Stored>, state: PersonState) {
        self.records.entry(identity.clone()).or_default().extend(records);
        let own = self.states.remove(&identity).filter(|own| own.confirmed_id().is_some());
        self.states.remove(&state.identity);
        let carried = PersonState { key: key.to_owned(), identity: identity.clone(), ..state.clone() };
        self.states.insert(identity.clone(), own.unwrap_or(carried));
        let state = self.inherited.remove(&state.identity).unwrap_or(state);
        self.inherited.insert(identity, state);
    }

    pub fn is_inherited(&self, identity: &str) -> bool {
        self.inherited.contains_key(identity)
    }
}

impl Reconciler {
    /// Reads what the pending people need, and gives each their state.
    pub(super) async fn read(&mut self) -> Result<Found> {
        let mut is_whole = !self.view.is_fresh || !self.run.policy.reads_only_round;
        let spotted = if self.round.allows_spot_check { self.spot_check().await? } else { None };
        self.round.was_spot_checked = spotted.is_some();
        let mut found = match spotted {
            Some(found) => found,
            None => self.fetch(is_whole).await?,
        };
        // Only a read of the whole target can tell a record that has lost its mark from one that was deleted.
        let is_missing =
            |state: &PersonState| state.confirmed_id().is_some() && !found.records.contains_key(&state.identity);
        let needs_whole = !is_whole && self.view.strangers.is_some() && found.states.values().any(is_missing);
        if self.ask_for_companions(&found).await? || needs_whole {
            is_whole |= needs_whole;
            found = self.fetch(is_whole).await?;
        }
        is_whole &= !self.round.was_spot_checked;
        if is_whole {
            self.inherit_records(&mut found).await?;
        }
        self.inherit_keys(&mut found);
        self.find_look_alikes(&found);
        self.round.renamed = self.seems_renamed(&found);
        if is_whole {
            self.take_stock(&found)?;
        }
        for index in self.round.pending().collect::<Vec<_>>() {
            let person = &mut self.round.people[index];
            let record = found.records.get(&person.identity).and_then(|records| records.first());
            recall_into(person, &found.states, record, self.rules.declared);
            person.heir_to = found.inherited.get(&person.identity).cloned().map(Box::new);
        }
        self.consult_journal(&found).await?;
        self.note_lost_cards(&found, is_whole);
        Ok(found)
    }

    async fn fetch(&mut self, is_whole: bool) -> Result<Found> {
        if self.compares_columns() { self.screen().await } else { self.read_records(is_whole).await }
    }

    async fn read_records(&mut self, is_whole: bool) -> Result<Found> {
        let pending = || self.round.pending().map(|index| &self.round.people[index]);
        let keys = pending().map(|person| &person.key).chain(&self.round.companions);
        let keys: Vec<String> = keys.cloned().collect();
        let is_rejected = |person: &&Person| person.events().iter().any(|event| event.rejected);
        let rejected: Vec<String> = pending().filter(is_rejected).map(|person| person.key.clone()).collect();
        let companions = self.round.companions.iter().map(|key| self.identity(key));
        let identities: Option<Vec<String>> =
            (!is_whole).then(|| pending().map(|person| person.identity.clone()).chain(companions).collect());
        let (lane, address, run) = (self.id.clone(), self.address.clone(), self.run.id.clone());
        let seen = self.view.journal_position;
        let recall = self.run.store.call(move |session| {
            let position = journal::position(session, &address)?;
            let is_behind = !is_whole && position > seen;
            let elsewhere =
                if is_behind { journal::written_elsewhere(session, &address, &run, seen)? } else { Vec::new() };
            Ok((people::load(session, &lane, identities.as_deref())?, elsewhere, position, session.salt.clone()))
        });
        let (states, written_elsewhere, position, salt) = recall.await?;
        self.rules.salt = salt;

        let known = known_of(&states);
        let only = (!is_whole).then_some(Reread { keys: &keys, written_elsewhere: &written_elsewhere });
        let request = ReadRequest { only, known: &known, rejected: &rejected };
        let stored = self.run.options.stop.run_until_cancelled(self.target.read(request)).await;
        let found = Found::new(stored.ok_or_else(interrupted)??, states, RecordHashes::default());
        self.view.journal_position = position;
        self.view.has_records = !found.records.is_empty() || (self.view.has_records && !is_whole);
        if is_whole {
            let access = self.access();
            let active =
                found.records.values().flatten().filter(|stored| access.is_active(&found.known_fields(stored)));
            (self.view.active, self.view.keys) = (active.count() as u64, None);
            self.list_strangers();
        }
        Ok(Found { is_complete: is_whole, ..found })
    }

    /// Where a crash has left a record with no state, or a state does not say who turned something off, the journal may.
    async fn consult_journal(&mut self, found: &Found) -> Result<()> {
        let (access, declared) = (self.access(), self.rules.declared);
        let record_of = |person: &Person| found.records.get(&person.identity).and_then(|records| records.first());
        let is_open = |person: &Person| {
            let Some(record) = record_of(person) else { return false };
            let (given, is_unsure) = (person.given(), person.state.in_doubt && person.state.sent.is_empty());
            let is_off_unexplained = |field: &Field| {
                let held = &record.fields[field.name];
                let is_off = *held == Value::Boolean(true) || held.items().iter().any(|item| is_off(field, item));
                is_off && self.rules.is_mapped(field.name) && (is_unsure || !person.last.knows(field))
            };
            let is_out = person.state.disabled_as_leaver || !access.revocation(&given).is_empty();
            let has_word = !given.is_empty() || self.round.repairs || self.run.is_audit;
            let is_unrecorded =
                person.state.has_no_record || (person.state.in_doubt && person.state.last_written.is_empty());
            let is_unexplained =
                || !is_out && person.state.suspensions.is_empty() && tracked(declared).any(is_off_unexplained);
            has_word && (is_unrecorded || is_unexplained())
        };
        let open = self.round.pending().filter(|&index| is_open(&self.round.people[index]));
        let open: HashMap<String, usize> =
            open.map(|index| (self.round.people[index].identity.clone(), index)).collect();
        if open.is_empty() {
            return Ok(());
        }
        let (lane, identities) = (self.id.clone(), open.keys().cloned().collect::<HashSet<_>>());
        for Recorded { entry, outcome, .. } in
            self.run.store.call(move |session| journal::of_people(session, &lane, &identities)).await?
        {
            let Some(person) = open.get(&entry.identity).map(|&index| &mut self.round.people[index]) else { continue };
            let held = record_of(person).map(|record| record.fields.clone()).unwrap_or_default();
            // That there is a record shows that it was created.
            let has_landed = outcome.is_some() || entry.action == Action::Create;
            let counts = |name: &str, value: &Value| has_landed || held[name].satisfies(value);
            person.last.note(declared, |name| entry.set.get(name).filter(|value| counts(name, value)));
        }
        Ok(())
    }

    pub(super) fn load_states(&self, identities: Vec<String>) -> impl Future<Output = Result<States>> + Send + use<> {
        let lane = self.id.clone();
        self.run.store.call(move |session| people::load(session, &lane, Some(&identities)))
    }
}

pub(super) fn recall_into(person: &mut Person, states: &States, record: Option<&Stored>, declared: &[Field]) {
    let state =
        states.get(&person.identity).cloned().unwrap_or_else(|| PersonState::blank(&person.key, &person.identity));
    let mut last = LastWritten::default();
    // A target that cannot be read has always had all of it remembered.
    last.note(declared, |name| state.written.as_ref()?.get(name).filter(|_| state.last_written.is_empty()));
    person.last = match record {
        Some(record) if !state.sent.is_empty() => {
            state.last_written.confirmed_by(&state.sent, declared, &record.fields)
        }
        _ if state.last_written.is_empty() => last,
        _ => state.last_written.clone(),
    };
    (person.watch, person.state) = (state.watch.clone(), state);
}

/// The people who have a record, or may have, as a target is told of them.
pub(super) fn known_of(states: &States) -> Vec<Known> {
    let mut known: Vec<Known> =
        states.values().filter(|state| !state.has_no_record).map(PersonState::to_known).collect();
    known.sort_unstable_by(|a, b| a.key.cmp(&b.key));
    known
}

pub(super) fn describe_copies(copies: &[Stored]) -> String {
    let ids: Vec<&str> = copies.iter().map(|stored| stored.id.as_str()).collect();
    format!("records {} carry the same ownership mark (a duplicate); delete or unmark all but one", ids.join(" and "))
}

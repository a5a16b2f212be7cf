//! Reading the target and the state store, and finding the people whom the feed does not mention.

use std::collections::{BTreeMap, HashMap, HashSet};

use rosterflow_core::plugin::{Finding, Known, ReadRequest, Reread, Stored};
use rosterflow_core::{Fields, Result, Value};

use super::columns::Elsewhere;
use super::fingerprint::RecordHashes;
use super::{Goal, Person, Reconciler};
use crate::rules::absence::leaving_needs_write;
use crate::rules::desired::DesiredState;
use crate::rules::diff::fill_hidden;
use crate::rules::state::PersonState;
use crate::run::interrupted;
use crate::store::{journal, people};

/// Owned records by identity. More than one under an identity is a fault of the target's data.
pub(super) type Records = BTreeMap<String, Vec<Stored>>;
pub(super) type States = HashMap<String, PersonState>;

/// What a plan is made from. It has at least the records and states of the round's pending people.
pub(super) struct Found {
    pub records: Records,
    pub states: States,
    /// For a plan's fingerprint: the hashes of the owned records that are not among `records`.
    pub other_hashes: RecordHashes,
}

impl Found {
    pub fn new(stored: Vec<Stored>, states: States, other_hashes: RecordHashes) -> Self {
        let mut records = Records::new();
        stored.into_iter().for_each(|stored| records.entry(stored.identity.clone()).or_default().push(stored));
        Self { records, states, other_hashes }
    }

    fn known_fields(&self, stored: &Stored) -> Fields {
        fill_hidden(&stored.fields, self.states.get(&stored.identity).and_then(|state| state.written.as_ref()))
    }
}

impl Reconciler {
    /// Reads what the pending people need, and gives each their state.
    pub(super) async fn read(&mut self) -> Result<Found> {
        let is_whole = !self.view.is_fresh || !self.run.policy.reads_only_round;
        let spotted = if self.round.allows_spot_check { self.spot_check().await? } else { None };
        self.round.was_spot_checked = spotted.is_some();
        let found = match spotted {
            Some(found) => found,
            None if self.compares_columns() => self.screen().await?,
            None => self.read_records(is_whole).await?,
        };
        if is_whole && !self.round.was_spot_checked {
            self.take_stock(&found)?;
        }
        for index in self.round.pending().collect::<Vec<_>>() {
            recall_into(&mut self.round.people[index], &found.states);
        }
        Ok(found)
    }

    async fn read_records(&mut self, is_whole: bool) -> Result<Found> {
        let pending = || self.round.pending().map(|index| &self.round.people[index]);
        let keys: Vec<String> = pending().map(|person| person.key.clone()).collect();
        let is_rejected = |person: &&Person| person.events().iter().any(|event| event.rejected);
        let rejected: Vec<String> = pending().filter(is_rejected).map(|person| person.key.clone()).collect();
        let identities: Option<Vec<String>> =
            (!is_whole).then(|| pending().map(|person| person.identity.clone()).collect());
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
        if is_whole {
            let access = self.access();
            let active =
                found.records.values().flatten().filter(|stored| access.is_active(&found.known_fields(stored)));
            self.view.active = active.count() as u64;
        }
        Ok(found)
    }

    pub(super) fn load_states(&self, identities: Vec<String>) -> impl Future<Output = Result<States>> + Send + use<> {
        let lane = self.id.clone();
        self.run.store.call(move |session| people::load(session, &lane, Some(&identities)))
    }

    /// After a read of the whole target, looks at what the round's own people do not account for.
    fn take_stock(&mut self, found @ Found { records, states, .. }: &Found) -> Result<()> {
        self.view.is_fresh = true;
        for (identity, copies) in records.iter().filter(|(_, copies)| copies.len() > 1) {
            self.report_finding(Finding::warning(format!("{identity}: {}", describe_copies(copies))));
        }
        if self.round.has_others {
            return Ok(());
        }
        let (disabled, policy) = (self.rules.disabled_field().unwrap_or_default(), self.rules.leaver_policy());
        let is_off = |stored: &Stored| found.known_fields(stored).get(disabled) == Some(&Value::Boolean(true));
        let in_doubt = |identity: &str| states.get(identity).is_some_and(|state| state.in_doubt);
        let possible_leavers = records
            .iter()
            .filter(|(identity, copies)| leaving_needs_write(policy, copies.iter().all(is_off), in_doubt(identity)))
            .map(|(identity, _)| identity.as_str());
        self.add_unlisted(records.keys().map(String::as_str), &possible_leavers.collect(), states)?;
        if self.round.repairs {
            self.add_repairs(found);
        }
        self.round.has_others = true;
        Ok(())
    }

    /// Looks at the held people who are not in the round. The feed may route them elsewhere; if it does not list them
    /// at all, that matters only for `possible_leavers`.
    pub(super) fn add_unlisted<'a>(
        &mut self,
        held: impl Iterator<Item = &'a str>,
        possible_leavers: &HashSet<&str>,
        states: &States,
    ) -> Result<()> {
        let (held, own_people): (Vec<&str>, _) = (held.collect(), self.round.people.len());
        self.enlist(held.iter().copied(), Elsewhere::CountedThere)?;
        let listed: HashSet<&str> = self.round.people.iter().map(|person| person.identity.as_str()).collect();
        let absent =
            held.into_iter().filter(|identity| !listed.contains(identity) && possible_leavers.contains(identity));
        let key_of = |identity: &str| states.get(identity).map_or(identity, |state| &state.key).to_owned();
        let leavers = self.round.absence.leavers(absent.collect(), |withheld, reason| {
            self.report.withhold(withheld.into_iter().map(key_of).collect(), reason);
        });
        let leaver =
            |identity: &str| Person::new(key_of(identity), identity.to_owned(), Goal::Desired(DesiredState::leave()));
        self.round.people.extend(leavers.into_iter().map(leaver));
        // A saved plan's fingerprint depends on this order.
        self.round.people[own_people..].sort_by(|a, b| a.identity.cmp(&b.identity));
        Ok(())
    }

    fn add_repairs(&mut self, Found { records, states, .. }: &Found) {
        // What is remembered of a write in doubt may be out of date, and its event will come again.
        let mut certain: Vec<&PersonState> = states.values().filter(|state| !state.in_doubt).collect();
        certain.sort_unstable_by_key(|state| &state.identity);
        for state in certain {
            if let Some(mut desired) = state.wanted.clone() {
                desired.fields.retain(|name, _| self.rules.is_mapped(name));
                // Someone who was turned off in place of an end date that the target refused must stay off.
                if let Some(name) =
                    self.rules.disabled_field().filter(|_| state.disabled_as_leaver && !desired.is_leaver)
                {
                    desired.fields.insert(name.into(), true.into());
                    desired.reinstates = false;
                }
                self.round.people.push(Person::new(state.key.clone(), state.identity.clone(), Goal::Desired(desired)));
            }
        }
        // Remembering who is held lets a fleet send a delete to the right sites, also with a new state store.
        for identity in records.keys().filter(|identity| !states.contains_key(*identity)) {
            self.round.people.push(Person::new(
                identity.clone(),
                identity.clone(),
                Goal::Desired(DesiredState::default()),
            ));
        }
    }
}

pub(super) fn recall_into(person: &mut Person, states: &States) {
    person.state =
        states.get(&person.identity).cloned().unwrap_or_else(|| PersonState::blank(&person.key, &person.identity));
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

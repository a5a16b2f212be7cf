//! Reading the target and the state store, and finding the people whom the feed does not mention.

use std::collections::{BTreeMap, HashMap, HashSet};

use rosterflow_core::plugin::{Finding, Known, Leavers, ReadRequest, Reread, Stored};
use rosterflow_core::{Result, Value};

use super::{Absence, Goal, Person, Reconciler};
use crate::rules::desired::DesiredState;
use crate::rules::diff::fill_hidden;
use crate::store::people::PersonState;
use crate::store::{journal, people};

/// The owned records by identity. More than one under an identity is a fault of the target's data.
pub(super) type Records = BTreeMap<String, Vec<Stored>>;
pub(super) type States = HashMap<String, PersonState>;

impl Reconciler {
    /// Reads what the pending people need, and gives each their memory.
    pub(super) async fn survey(&mut self) -> Result<(Records, States)> {
        let is_whole = !self.view.is_fresh || !self.run.is_stream();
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

        let mut known: Vec<Known> = states.values().filter(|state| !state.has_no_record).map(to_known).collect();
        known.sort_unstable_by(|a, b| a.key.cmp(&b.key));
        let only = (!is_whole).then_some(Reread { keys: &keys, written_elsewhere: &written_elsewhere });
        let survey = ReadRequest { only, known: &known, rejected: &rejected };
        let reading = self.run.options.stop.run_until_cancelled(self.target.read(survey));
        let mut records = Records::new();
        for stored in reading.await.ok_or_else(crate::run::interrupted)?? {
            records.entry(stored.identity.clone()).or_default().push(stored);
        }
        self.view.journal_position = position;
        if is_whole {
            self.take_stock(&records, &states);
        }
        for index in self.round.pending().collect::<Vec<_>>() {
            recall_into(&mut self.round.people[index], &states);
        }
        Ok((records, states))
    }

    fn take_stock(&mut self, records: &Records, states: &States) {
        let access = self.access();
        let is_active = |stored: &&Stored| access.is_active(&known_fields(stored, states.get(&stored.identity)));
        self.view.active = records.values().flatten().filter(is_active).count() as u64;
        self.view.is_fresh = true;
        for (identity, copies) in records.iter().filter(|(_, copies)| copies.len() > 1) {
            self.report_finding(Finding::warning(format!("{identity}: {}", describe_copies(copies))));
        }
        if !std::mem::replace(&mut self.round.has_others, true) {
            let would_change = |identity: &str| {
                let switch = access.disabled_field().unwrap_or_default();
                let is_off =
                    |stored| known_fields(stored, states.get(identity)).get(switch) == Some(&Value::Boolean(true));
                let is_in_doubt = states.get(identity).is_some_and(|state| state.in_doubt);
                match self.rules.leavers {
                    Leavers::Keep => false,
                    Leavers::Delete if !self.rules.abilities.cannot_delete => true,
                    _ => is_in_doubt || !records[identity].iter().all(is_off),
                }
            };
            let candidates: Vec<&str> =
                records.keys().map(String::as_str).filter(|identity| would_change(identity)).collect();
            self.add_unlisted(records.keys().map(String::as_str), &candidates.into_iter().collect(), states);
            if self.round.repairs {
                self.add_repairs(records, states);
            }
        }
    }

    /// Looks at the held people who are not in the round. Absence matters only for `possible_leavers`.
    pub(super) fn add_unlisted<'a>(
        &mut self,
        held: impl Iterator<Item = &'a str>,
        possible_leavers: &HashSet<&str>,
        states: &States,
    ) {
        let listed: HashSet<&str> = self.round.people.iter().map(|person| person.identity.as_str()).collect();
        let unlisted: Vec<&str> = held.filter(|identity| !listed.contains(identity)).collect();
        let site = self.site.as_ref().map_or(0, |site| site.1);
        for identity in unlisted {
            let key = states.get(identity).map_or(identity, |state| &state.key).to_owned();
            if let Some(routed) = self.round.everyone.as_ref().and_then(|everyone| everyone.get(identity)) {
                let events = routed.events_at(site);
                let goal = Goal::Rows { earlier: events.len(), events };
                self.round.people.push(Person::new(routed.key.clone(), identity.to_owned(), goal));
            } else if possible_leavers.contains(identity) {
                match &self.round.absence {
                    Absence::Nothing => {}
                    Absence::Leaver => self.round.people.push(Person::new(
                        key,
                        identity.to_owned(),
                        Goal::Desired(DesiredState::leave()),
                    )),
                    Absence::Withheld(reason) => {
                        self.report.withheld.push(key);
                        self.report.withheld_reason = Some(reason.clone());
                    }
                }
            }
        }
    }

    fn add_repairs(&mut self, records: &Records, states: &States) {
        // What is remembered of a write in doubt may be out of date, and its event will come again.
        let mut certain: Vec<&PersonState> = states.values().filter(|state| !state.in_doubt).collect();
        certain.sort_unstable_by_key(|state| &state.identity);
        for state in certain {
            if let Some(mut desired) = state.wanted.clone() {
                desired.fields.retain(|name, _| self.rules.is_mapped(name));
                // Someone who was turned off in place of an end date that the target refused must stay off.
                if let Some(switch) =
                    self.access().disabled_field().filter(|_| state.disabled_as_leaver && !desired.is_leaver)
                {
                    desired.fields.insert(switch.into(), true.into());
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

fn known_fields(stored: &Stored, state: Option<&PersonState>) -> rosterflow_core::Fields {
    fill_hidden(&stored.fields, state.and_then(|state| state.written.as_ref()))
}

fn to_known(state: &PersonState) -> Known {
    Known { key: state.key.clone(), id: state.id.clone(), written: state.written.clone(), in_doubt: state.in_doubt }
}

pub(super) fn describe_copies(copies: &[Stored]) -> String {
    let ids: Vec<&str> = copies.iter().map(|stored| stored.id.as_str()).collect();
    format!("records {} carry the same ownership mark (a duplicate); delete or unmark all but one", ids.join(" and "))
}

//! After a read of the whole target: the people whom the feed does not mention.

use std::collections::HashSet;

use rosterflow_core::plugin::{Leavers, Stored};
use rosterflow_core::{Result, Value};

use super::columns::Elsewhere;
use super::read::{Found, States, describe_copies};
use super::{Goal, Person, Reconciler};
use crate::RunKind;
use crate::report::WarningCode;
use crate::rules::absence::{Absence, leaving_needs_write};
use crate::rules::desired::DesiredState;
use crate::rules::state::PersonState;

impl Reconciler {
    /// Looks at what the round's own people do not account for.
    pub(super) fn take_stock(&mut self, found @ Found { records, states, .. }: &Found) -> Result<()> {
        self.view.is_fresh = true;
        for (identity, copies) in records.iter().filter(|(_, copies)| copies.len() > 1) {
            let key = states.get(identity).map_or(identity, |state| &state.key).clone();
            self.warn_as_finding(WarningCode::DuplicateMark, format!("{identity}: {}", describe_copies(copies)), key);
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
        if self.run.kind != RunKind::Undo && !self.round.allows_spot_check {
            self.add_bystanders(found);
        }
        self.round.has_others = true;
        Ok(())
    }

    /// Adds the people who need no write for the feed's sake, but a new mark, a new state or a word in the report.
    fn add_bystanders(&mut self, found @ Found { records, states, .. }: &Found) {
        let (access, disabled) = (self.access(), self.rules.disabled_field().unwrap_or_default());
        let has_left = self.round.absence == Absence::Leaver;
        let lifted: HashSet<String> = self.lifts.iter().map(|key| self.identity(key)).collect();
        let needs_look = |identity: &String| {
            let (state, record) = (states.get(identity), records.get(identity).and_then(|records| records.first()));
            let is_new_leaver = || match self.rules.leaver_policy() {
                Leavers::Keep => record.is_some_and(|record| access.revocation(&record.fields).is_empty()),
                // Otherwise they would count as suspended when they return.
                _ => self.rules.is_mapped(disabled) && !state.is_some_and(|state| state.disabled_as_leaver),
            };
            match record {
                _ if state.is_some_and(PersonState::is_watched) || lifted.contains(identity) => true,
                None => state.is_some_and(|state| state.confirmed_id().is_some()),
                Some(record) if access.is_off(&record.fields) && state.is_some_and(|state| state.says_on(disabled)) => {
                    true
                }
                Some(_) => self.run.is_audit || found.is_inherited(identity) || (has_left && is_new_leaver()),
            }
        };
        let in_round: HashSet<&String> = self.round.people.iter().map(|person| &person.identity).collect();
        let is_listed = |identity: &str| self.round.share.as_ref().is_some_and(|share| share.lists(identity));
        let mut keys: Vec<(&String, &String)> = states.iter().map(|(identity, state)| (identity, &state.key)).collect();
        keys.extend(
            records.keys().filter(|identity| !states.contains_key(*identity)).map(|identity| (identity, identity)),
        );
        keys.retain(|(identity, key)| {
            !in_round.contains(identity) && self.run.overrides.covers(key) && needs_look(identity)
        });
        keys.sort_unstable();
        let bystander = |(identity, key): (&String, &String)| {
            let is_absent = !is_listed(identity) && !self.round.spared.contains(identity);
            let wanted = states.get(identity).and_then(|state| state.wanted.clone()).filter(|_| self.run.is_audit);
            let desired = if has_left && is_absent { DesiredState::leave() } else { wanted.unwrap_or_default() };
            Person::new(key.clone(), identity.clone(), Goal::Desired(desired))
        };
        let bystanders: Vec<Person> = keys.into_iter().map(bystander).collect();
        self.round.people.extend(bystanders);
    }

    /// Looks at the held people who are not in the round. The feed may route them elsewhere; if it does not list them
    /// at all, that matters only for `possible_leavers`.
    pub(super) fn add_unlisted<'a>(
        &mut self,
        held: impl Iterator<Item = &'a str>,
        possible_leavers: &HashSet<&str>,
        states: &States,
    ) -> Result<()> {
        let key_of = |identity: &str| states.get(identity).map_or(identity, |state| &state.key).to_owned();
        let named: HashSet<String> = self.run.overrides.only.iter().map(|key| self.identity(key)).collect();
        let is_due =
            |identity: &&str| (named.is_empty() || named.contains(*identity)) && !self.round.spared.contains(*identity);
        let (held, own_people): (Vec<&str>, _) = (held.filter(is_due).collect(), self.round.people.len());
        self.enlist(held.iter().copied(), Elsewhere::CountedThere)?;
        let listed: HashSet<&str> = self.round.people.iter().map(|person| person.identity.as_str()).collect();
        let absent =
            held.into_iter().filter(|identity| !listed.contains(identity) && possible_leavers.contains(identity));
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

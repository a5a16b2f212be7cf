//! Reading the target and the state store, and finding the people whom the feed does not mention.

use std::collections::{BTreeMap, HashMap, HashSet};

use rosterflow_core::plugin::{Finding, Known, Leavers, Reread, Stored, Survey};
use rosterflow_core::{Result, Value};

use super::{Absence, Goal, Lane, Person};
use crate::logic::diff::fill_hidden;
use crate::logic::wish::Wish;
use crate::store::people::Memory;
use crate::store::{journal, people};

/// The owned records by identity. More than one under an identity is a fault of the target's data.
pub(super) type Records = BTreeMap<String, Vec<Stored>>;
pub(super) type Memories = HashMap<String, Memory>;

impl Lane {
    /// Reads what the pending people need, and gives each their memory.
    pub(super) async fn survey(&mut self) -> Result<(Records, Memories)> {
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
        let (memories, written_elsewhere, position, salt) = recall.await?;
        self.rules.salt = salt;

        let mut known: Vec<Known> = memories.values().filter(|memory| !memory.gone).map(to_known).collect();
        known.sort_unstable_by(|a, b| a.key.cmp(&b.key));
        let only = (!is_whole).then_some(Reread { keys: &keys, written_elsewhere: &written_elsewhere });
        let survey = Survey { only, known: &known, rejected: &rejected };
        let reading = self.run.options.stop.run_until_cancelled(self.target.read(survey));
        let mut records = Records::new();
        for stored in reading.await.ok_or_else(crate::run::interrupted)?? {
            records.entry(stored.identity.clone()).or_default().push(stored);
        }
        self.view.journal_position = position;
        if is_whole {
            self.take_stock(&records, &memories);
        }
        for index in self.round.pending().collect::<Vec<_>>() {
            recall_into(&mut self.round.people[index], &memories);
        }
        Ok((records, memories))
    }

    fn take_stock(&mut self, records: &Records, memories: &Memories) {
        let access = self.access();
        let is_active = |stored: &&Stored| access.is_active(&known_fields(stored, memories.get(&stored.identity)));
        self.view.active = records.values().flatten().filter(is_active).count() as u64;
        self.view.is_fresh = true;
        for (identity, copies) in records.iter().filter(|(_, copies)| copies.len() > 1) {
            self.report_finding(Finding::warning(format!("{identity}: {}", describe_copies(copies))));
        }
        if !std::mem::replace(&mut self.round.has_others, true) {
            let would_change = |identity: &str| {
                let switch = access.switch().unwrap_or_default();
                let is_off =
                    |stored| known_fields(stored, memories.get(identity)).get(switch) == Some(&Value::Boolean(true));
                let is_in_doubt = memories.get(identity).is_some_and(|memory| memory.in_doubt);
                match self.rules.leavers {
                    Leavers::Keep => false,
                    Leavers::Delete if !self.rules.abilities.cannot_delete => true,
                    _ => is_in_doubt || !records[identity].iter().all(is_off),
                }
            };
            let candidates: Vec<&str> =
                records.keys().map(String::as_str).filter(|identity| would_change(identity)).collect();
            self.add_unlisted(records.keys().map(String::as_str), &candidates.into_iter().collect(), memories);
            if self.round.repairs {
                self.add_repairs(records, memories);
            }
        }
    }

    /// Looks at the held people who are not in the round. Absence matters only for `possible_leavers`.
    pub(super) fn add_unlisted<'a>(
        &mut self,
        held: impl Iterator<Item = &'a str>,
        possible_leavers: &HashSet<&str>,
        memories: &Memories,
    ) {
        let listed: HashSet<&str> = self.round.people.iter().map(|person| person.identity.as_str()).collect();
        let unlisted: Vec<&str> = held.filter(|identity| !listed.contains(identity)).collect();
        let site = self.site.as_ref().map_or(0, |site| site.1);
        for identity in unlisted {
            let key = memories.get(identity).map_or(identity, |memory| &memory.key).to_owned();
            if let Some(routed) = self.round.everyone.as_ref().and_then(|everyone| everyone.get(identity)) {
                let events = routed.events_at(site);
                let goal = Goal::Rows { earlier: events.len(), events };
                self.round.people.push(Person::new(routed.key.clone(), identity.to_owned(), goal));
            } else if possible_leavers.contains(identity) {
                match &self.round.absence {
                    Absence::Nothing => {}
                    Absence::Leaver => {
                        self.round.people.push(Person::new(key, identity.to_owned(), Goal::Wish(Wish::leave())))
                    }
                    Absence::Withheld(reason) => {
                        self.report.withheld.push(key);
                        self.report.withheld_reason = Some(reason.clone());
                    }
                }
            }
        }
    }

    fn add_repairs(&mut self, records: &Records, memories: &Memories) {
        // What is remembered of a write in doubt may be out of date, and its event will come again.
        let mut certain: Vec<&Memory> = memories.values().filter(|memory| !memory.in_doubt).collect();
        certain.sort_unstable_by_key(|memory| &memory.identity);
        for memory in certain {
            if let Some(mut wish) = memory.wanted.clone() {
                wish.fields.retain(|name, _| self.rules.is_mapped(name));
                // Someone who was turned off in place of an end date that the target refused must stay off.
                if let Some(switch) = self.access().switch().filter(|_| memory.left && !wish.gone) {
                    wish.fields.insert(switch.into(), true.into());
                    wish.returns = false;
                }
                self.round.people.push(Person::new(memory.key.clone(), memory.identity.clone(), Goal::Wish(wish)));
            }
        }
        // Remembering who is held lets a fleet send a delete to the right sites, also with a new state store.
        for identity in records.keys().filter(|identity| !memories.contains_key(*identity)) {
            self.round.people.push(Person::new(identity.clone(), identity.clone(), Goal::Wish(Wish::default())));
        }
    }
}

pub(super) fn recall_into(person: &mut Person, memories: &Memories) {
    person.memory =
        memories.get(&person.identity).cloned().unwrap_or_else(|| Memory::blank(&person.key, &person.identity));
}

fn known_fields(stored: &Stored, memory: Option<&Memory>) -> rosterflow_core::Fields {
    fill_hidden(&stored.fields, memory.and_then(|memory| memory.written.as_ref()))
}

fn to_known(memory: &Memory) -> Known {
    Known { key: memory.key.clone(), id: memory.id.clone(), written: memory.written.clone(), in_doubt: memory.in_doubt }
}

pub(super) fn describe_copies(copies: &[Stored]) -> String {
    let ids: Vec<&str> = copies.iter().map(|stored| stored.id.as_str()).collect();
    format!("records {} carry the same ownership mark (a duplicate); delete or unmark all but one", ids.join(" and "))
}

//! People under another key, and records under another name: carrying them over, and noticing when nothing does.

use std::collections::{HashMap, HashSet};
use std::hash::BuildHasher;

use rosterflow_core::plugin::Feed;
use rosterflow_core::{Field, Result};

use super::read::Found;
use super::{Goal, Person, Reconciler};
use crate::rules::desired::DesiredState;
use crate::rules::entries::holds_credentials;
use crate::rules::identity::{Likeness, former_name, is_look_alike, loose_key};
use crate::rules::last_written::LastWritten;
use crate::rules::state::PersonState;
use crate::rules::version::Hazard;
use crate::store::people;

/// For a feed of changes: the key of the person who last had each loose key, and each card.
#[derive(Default)]
pub(super) struct KeyIndex {
    hasher: foldhash::quality::RandomState,
    keys: foldhash::HashMap<u64, Box<str>>,
}

impl KeyIndex {
    pub fn add(&mut self, declared: &[Field], key: &str, last: &LastWritten) {
        let lists = declared.iter().filter(|field| holds_credentials(field));
        let cards = lists.flat_map(|field| last.entries(field)).map(|entry| entry.id.main());
        for sign in self.signs(key, cards) {
            self.keys.insert(sign, key.into());
        }
    }

    fn signs(&self, key: &str, cards: impl Iterator<Item = String>) -> Vec<u64> {
        let signs = cards.map(|card| (true, card)).chain([(false, loose_key(key))]);
        signs.map(|sign| self.hasher.hash_one(sign)).collect()
    }

    fn suspects(&self, key: &str, likeness: &Likeness) -> impl Iterator<Item = &str> {
        let signs = self.signs(key, likeness.credentials.iter().map(|(_, id)| id.main()));
        signs.into_iter().filter_map(|sign| self.keys.get(&sign)).map(|key| &**key)
    }
}

impl Reconciler {
    /// The pending people who have a row and no record.
    fn people_without_records(&self, found: &Found) -> Vec<usize> {
        let is_new = |person: &Person| !found.records.contains_key(&person.identity) && !person.given().is_empty();
        self.round.pending().filter(|&index| is_new(&self.round.people[index])).collect()
    }

    fn previous_key_of(&self, person: &Person) -> Option<String> {
        let queued = || person.events().iter().rev().find_map(|event| event.previous_key.clone());
        self.run.previous_key(&person.key).or_else(queued)
    }

    fn is_listed(&self, identity: &str, in_round: &HashSet<&str>) -> bool {
        in_round.contains(identity) || self.round.share.as_ref().is_some_and(|share| share.lists(identity))
    }

    /// Asks for the records that the people with new keys may have under other ones. Returns whether any is unread.
    pub(super) async fn ask_for_companions(&mut self, found: &Found) -> Result<bool> {
        let new = self.people_without_records(found);
        let follows_changes = self.run.settings.feed == Feed::Changes;
        if follows_changes && !new.is_empty() && self.view.keys.is_none() {
            self.view.keys = Some(self.load_key_index().await?);
        }
        let mut keys = Vec::new();
        for person in new.into_iter().map(|index| &self.round.people[index]) {
            keys.extend(self.previous_key_of(person));
            if let Some(index) = &self.view.keys {
                let likeness = Likeness::of(self.rules.declared, &person.given());
                keys.extend(index.suspects(&person.key, &likeness).filter(|key| *key != person.key).map(str::to_owned));
            }
        }
        let mut is_any_unread = false;
        for key in keys {
            let is_read = found.is_complete || found.records.contains_key(&self.identity(&key));
            is_any_unread |= self.round.companions.insert(key) && !is_read;
        }
        // Someone whose record is carried over may have another under the present name, which the columns would hide.
        if self.view.has_records && self.compares_columns() {
            let marks = self.view.strangers.iter().flat_map(|strangers| strangers.marks());
            for (_, mark) in marks.filter(|(_, mark)| self.run.safeguards.previous_names.contains(&mark.pipeline)) {
                is_any_unread |= self.round.companions.insert(mark.identity.clone());
            }
        }
        Ok(is_any_unread)
    }

    fn load_key_index(&self) -> impl Future<Output = Result<KeyIndex>> + Send + use<> {
        let (lane, declared) = (self.id.clone(), self.rules.declared);
        self.run.store.call(move |session| {
            let mut index = KeyIndex::default();
            people::scan(session, &lane, |state| {
                if !state.has_no_record && !state.disabled_as_leaver {
                    let last = state.last_written.and_then(|last| serde_json::from_str(last.get()).ok());
                    index.add(declared, &state.key, &last.unwrap_or_default());
                }
            })?;
            Ok(index)
        })
    }

    /// Counts the records that carry a previous name's mark among the pipeline's own.
    pub(super) async fn inherit_records(&mut self, found: &mut Found) -> Result<()> {
        let (names, strangers) = (&self.run.safeguards.previous_names, self.view.strangers.iter());
        let marks =
            strangers.flat_map(|strangers| strangers.marks()).filter(|(_, mark)| names.contains(&mark.pipeline));
        let marked: HashMap<String, String> =
            marks.map(|(stranger, mark)| (stranger.id.clone(), mark.identity.clone())).collect();
        if marked.is_empty() {
            return Ok(());
        }
        let people = self.round.people.iter();
        let shortened: HashMap<String, &String> = people
            .filter_map(|person| Some((self.configured.shortened_identity(&person.key)?, &person.identity)))
            .collect();
        let states: HashMap<&str, &PersonState> =
            found.states.values().filter_map(|state| Some((state.id.as_deref()?, state))).collect();
        let mut inherited = Vec::new();
        for record in self.target.read_strangers(&Vec::from_iter(marked.keys().cloned())).await? {
            let Some(marked) = marked.get(&record.id) else { continue };
            // A key that does not fit in the mark is hashed, and what fits depends on the name.
            let is_its = |state: &&&PersonState| {
                let (own, short) =
                    (self.configured.identity(&state.key), self.configured.shortened_identity(&state.key));
                own == *marked || short.as_ref() == Some(marked)
            };
            let state = states.get(record.id.as_str()).filter(is_its).map(|state| (*state).clone());
            let by_state = state.as_ref().map(|state| self.configured.identity(&state.key));
            let identity = by_state.unwrap_or_else(|| shortened.get(marked).copied().unwrap_or(marked).clone());
            inherited.push((identity, record, state));
        }
        for (identity, record, state) in inherited {
            let state = state.unwrap_or_else(|| PersonState::blank(&identity, &identity));
            found.inherit(&state.key.clone(), identity, vec![record], state);
        }
        Ok(())
    }

    /// Gives each person with a new key the record of their previous one, unless the snapshot lists that too.
    pub(super) fn inherit_keys(&mut self, found: &mut Found) {
        if self.run.safeguards.previous_key.is_none() {
            return;
        }
        let has_rows = |person: &&Person| !person.events().is_empty();
        let in_round = self.round.people.iter().filter(has_rows).map(|person| person.identity.as_str()).collect();
        let (mut spared, mut clashes) = (Vec::new(), Vec::new());
        for (index, person) in self.round.pending().map(|index| (index, &self.round.people[index])) {
            let Some(old) = self.previous_key_of(person).map(|key| self.identity(&key)) else { continue };
            let is_taken = self.run.settings.feed == Feed::Snapshot && self.is_listed(&old, &in_round);
            let first = |identity: &String| found.records.get(identity).and_then(|records| records.first());
            let Some(earlier) = first(&old).filter(|_| old != person.identity) else { continue };
            let state = found.states.get(&old).cloned().unwrap_or_else(|| PersonState::blank(&old, &old));
            let own = first(&person.identity);
            // After a write in doubt, a target that is read from the state store shows the record under both keys.
            let is_shown_twice = own.is_some_and(|own| own.id == earlier.id);
            if is_shown_twice || (own.is_none() && !is_taken) {
                let records = found.records.remove(&old).filter(|_| !is_shown_twice).unwrap_or_default();
                let in_doubt = found.states.get(&person.identity).filter(|_| is_shown_twice).cloned();
                found.inherit(&person.key, person.identity.clone(), records, state);
                found.states.extend(in_doubt.map(|state| (person.identity.clone(), state)));
                spared.push(old);
                continue;
            }
            // One of the two keys is in use for someone else, so the record cannot follow its person.
            let given = Likeness::of(self.rules.declared, &person.given());
            let has_their_name =
                |record| Likeness::of(self.rules.declared, &found.known_fields(record)).shares_name(&given);
            if has_their_name(earlier) && !own.is_some_and(has_their_name) {
                clashes.push((index, (state.key, earlier.id.clone())));
                spared.extend(self.rejects_look_alikes().then_some(old));
            }
        }
        self.round.spared.extend(spared);
        clashes.into_iter().for_each(|(index, record)| self.round.people[index].look_alike = Some(record.into()));
    }

    pub(super) fn rejects_look_alikes(&self) -> bool {
        let is_allowed = self.run.options.allow_mass_change && !self.run.is_audit;
        self.run.safeguards.version.acts_on(Hazard::LookAlike) && !is_allowed
    }

    /// Finds the people with new keys who seem to have a record already.
    pub(super) fn find_look_alikes(&mut self, found: &Found) {
        let new = self.people_without_records(found);
        if std::mem::replace(&mut self.round.has_look_alikes, true) || new.is_empty() {
            return;
        }
        let (access, is_snapshot) = (self.access(), self.run.settings.feed == Feed::Snapshot);
        let is_gone =
            |person: &&Person| is_snapshot || person.events().last().is_some_and(|last| last.turns_off(access));
        let accounted = self.round.people.iter().filter(is_gone).map(|person| person.identity.as_str()).collect();
        let mut by_name: HashMap<String, Vec<(&String, &String, Likeness)>> = HashMap::new();
        for (identity, records) in &found.records {
            let is_accounted =
                if is_snapshot { self.is_listed(identity, &accounted) } else { accounted.contains(&**identity) };
            let Some(record) = records.first().filter(|_| !is_accounted) else { continue };
            let fields = found.known_fields(record);
            let likeness = Likeness::of(access.declared, &fields);
            // A new record would get round a suspension.
            let is_suspended = |state: &PersonState| {
                let status = access.disabled_field().unwrap_or_default();
                access.is_off(&fields)
                    && (state.says_on(status) || state.suspensions.iter().any(|one| one.entry.is_none()))
            };
            let counts = access.revocation(&fields).is_empty() || found.states.get(identity).is_some_and(is_suspended);
            if let Some(name) = likeness.name.clone().filter(|_| counts) {
                by_name.entry(name).or_default().push((identity, &record.id, likeness));
            }
        }
        let key_of = |identity: &String| found.states.get(identity).map_or(identity, |state| &state.key).clone();
        for index in new.into_iter().filter(|_| !by_name.is_empty()) {
            let (person, given) = (&self.round.people[index], self.round.people[index].given());
            let own = Likeness::of(access.declared, &given);
            let mut namesakes = own.name.iter().filter_map(|name| by_name.get(name)).flatten();
            let found =
                namesakes.find(|(identity, _, old)| is_look_alike((&person.key, &own), (&key_of(identity), old)));
            let Some(&(identity, record, _)) = found else { continue };
            self.round.people[index].look_alike = Some((key_of(identity), record.clone()).into());
            let ending = access.revocation(&given);
            let is_in_round = || self.round.people.iter().any(|person| person.identity == *identity);
            if !ending.is_empty() && !is_in_round() {
                let desired = DesiredState { fields: ending, ..DesiredState::default() };
                self.round.people.push(Person::new(key_of(identity), identity.clone(), Goal::Desired(desired)));
            } else if self.rejects_look_alikes() {
                self.round.spared.insert(identity.clone());
            }
        }
    }

    /// Says why a pipeline that has no records seems to have been renamed, if it does.
    pub(super) fn seems_renamed(&self, found: &Found) -> Option<String> {
        let strangers = self.view.strangers.as_ref().filter(|_| !self.view.has_records && found.records.is_empty())?;
        let own_name = &self.run.settings.name;
        let misplaced = strangers.marks().filter(|(_, mark)| mark.pipeline == *own_name).count();
        if misplaced > 0 {
            return Some(format!(
                "{misplaced} records carry this pipeline's mark in another field than its `mark_field`, so they would be \
                 left behind; set `mark_field` back, or add `previous_names: [{own_name}]` to move the marks"
            ));
        }
        let new = self.people_without_records(found);
        let keys = new.len() + self.round.share.as_ref().map_or(0, |share| share.new_count());
        let identities = new.into_iter().map(|index| &self.round.people[index]).flat_map(|person| {
            self.configured.shortened_identity(&person.key).into_iter().chain([person.identity.clone()])
        });
        let identities: HashSet<String> = strangers.marks().next().map(|_| identities.collect())?;
        let marks = strangers.marks().filter(|(_, mark)| identities.contains(&mark.identity));
        // A file of changes holds too few keys to go by their share, so there one is enough.
        let share_of = if self.run.settings.feed == Feed::Changes { 1 } else { keys };
        let (name, carried) = former_name(marks.map(|(_, mark)| mark.pipeline.as_str()), share_of)?;
        Some(format!(
            "`{own_name}` has no records here, and those of `{name}` carry {carried} of the feed's {keys} keys, so they \
             would be left behind; if the pipeline was renamed, add `previous_names: [{name}]`"
        ))
    }
}

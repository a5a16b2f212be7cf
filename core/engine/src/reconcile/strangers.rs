//! The records that the pipeline does not own, and which of them may give its people access.

use std::collections::{HashMap, HashSet};

use rosterflow_core::Result;
use rosterflow_core::plugin::{Action, Change, Feed, Leavers, Mark, Stranger};

use super::{Goal, Reconciler};
use crate::report::WarningCode;
use crate::rules::access::Access;
use crate::rules::entries::{holds_credentials, switched};
use crate::rules::identity::{Likeness, name_in, plain_name};
use crate::rules::state::Watch;
use crate::store::people;
use crate::warning::Notice;

/// What the last read of the whole target found.
pub(super) struct Strangers {
    pub all: Vec<Stranger>,
    by_id: HashMap<String, usize>,
    /// The unmarked ones who are on, by their name and by the main value of each credential.
    by_name: HashMap<String, Vec<usize>>,
    by_credential: HashMap<String, Vec<usize>>,
    access: Access,
}

impl Strangers {
    pub fn new(all: Vec<Stranger>, access: Access) -> Self {
        let by_id = all.iter().map(|stranger| stranger.id.clone()).zip(0..).collect();
        let mut strangers = Self { all, by_id, by_name: HashMap::new(), by_credential: HashMap::new(), access };
        for (place, stranger) in strangers.all.iter().enumerate() {
            if stranger.mark.is_none() && !stranger.is_built_in && access.revocation(&stranger.fields).is_empty() {
                let Likeness { name, credentials } = Likeness::of(access.declared, &stranger.fields);
                name.into_iter().for_each(|name| strangers.by_name.entry(name).or_default().push(place));
                credentials
                    .iter()
                    .for_each(|(_, id)| strangers.by_credential.entry(id.main()).or_default().push(place));
            }
        }
        strangers
    }

    pub fn get(&self, id: &str) -> Option<&Stranger> {
        self.by_id.get(id).map(|&place| &self.all[place])
    }

    /// The record has been taken over.
    pub fn remove(&mut self, id: &str) {
        self.by_id.remove(id);
    }

    pub fn count(&self) -> u64 {
        self.by_id.values().filter(|&&place| !self.all[place].is_built_in).count() as u64
    }

    pub fn marks(&self) -> impl Iterator<Item = (&Stranger, &Mark)> {
        self.all.iter().filter_map(|stranger| Some((stranger, stranger.mark.as_ref()?)))
    }

    pub fn has_names(&self) -> bool {
        !self.by_name.is_empty()
    }

    pub fn is_named(&self, plain_name: &str) -> bool {
        self.by_name.contains_key(plain_name)
    }

    /// The unmarked records that are on and share a name or a credential with someone, each with that credential.
    pub fn resembling(&self, person: &Likeness) -> Vec<(&Stranger, Option<String>)> {
        let by_credential = person.credentials.iter().filter_map(|(_, id)| self.by_credential.get(&id.main()));
        let by_name = person.name.as_ref().and_then(|name| self.by_name.get(name));
        let mut places: Vec<usize> = by_credential.chain(by_name).flatten().copied().collect();
        places.sort_unstable();
        places.dedup();
        let compare = |place: usize| {
            let stranger = self.get(&self.all[place].id)?;
            let own = Likeness::of(self.access.declared, &stranger.fields);
            let credential = own.shared_credential(person);
            (credential.is_some() || own.shares_name(person)).then_some((stranger, credential))
        };
        places.into_iter().filter_map(compare).collect()
    }

    pub fn is_on(&self, id: &str) -> bool {
        self.get(id).is_some_and(|stranger| self.access.revocation(&stranger.fields).is_empty())
    }
}

fn describe(stranger: &Stranger) -> String {
    format!("record {}{}", stranger.id, name_in(&stranger.fields).map(|name| format!(" ({name})")).unwrap_or_default())
}

impl Reconciler {
    /// Takes note of the strangers, after a read of the whole target.
    pub(super) fn list_strangers(&mut self) {
        self.view.strangers = self.target.strangers().map(|all| Strangers::new(all, self.access()));
    }

    /// Another pipeline wrote all that a record which is adopted from it holds. It also turned the record off, unless
    /// its state is in this store and says that an operator did.
    pub(super) async fn note_adoption(&mut self, index: usize) -> Result<()> {
        let person = &mut self.round.people[index];
        let Some((record, strangers)) = person.stored.as_ref().zip(self.view.strangers.as_ref()) else { return Ok(()) };
        person.last = Default::default();
        let (old, new) = (name_in(&record.fields), name_in(&person.given()));
        if let Some((old, _)) = old.zip(new).filter(|(old, new)| plain_name(old) != plain_name(new)) {
            let notice = Notice::new(WarningCode::AdoptedOtherName, format!("record {} was {old}", record.id));
            person.notices.extend((!person.notices.contains(&notice)).then_some(notice));
        }
        let Some(mark) = strangers.get(&record.id).and_then(|stranger| stranger.mark.clone()) else { return Ok(()) };
        let mut written = record.fields.clone();
        // Nothing says that it turned a card off, so one that is off stays so.
        for field in self.rules.declared.iter().filter(|field| holds_credentials(field)) {
            let cards = written[field.name].items().iter().map(|card| switched(field, card, false)).collect();
            written.insert(field.name.into(), rosterflow_core::Value::List(cards));
        }
        person.last.note(self.rules.declared, |name| written.get(name));
        let states = self.run.store.call(move |session| people::in_all_lanes(session, &mark.pipeline, &mark.identity));
        let state = states.await?.into_iter().find(|state| state.id.as_ref() == Some(&record.id));
        if let Some((state, status)) = state.zip(self.rules.disabled_field()) {
            if state.says_on(status) {
                person.last.set_status(status, false);
            }
            person.state.suspensions = state.suspensions;
        }
        Ok(())
    }

    /// Looks for lost marks and namesakes among the pending people. `changes` are the plan's, each with its person.
    pub(super) fn watch_strangers<'a>(&mut self, changes: impl Iterator<Item = (&'a Change, usize)> + Clone) {
        let (access, pending) = (self.access(), self.round.pending().collect::<Vec<_>>());
        let taken: HashSet<&str> =
            changes.clone().filter_map(|(change, _)| Some(change.before.as_ref()?.id.as_str())).collect();
        let own_change: HashMap<usize, &Change> = changes.map(|(change, person)| (person, change)).collect();
        for index in pending {
            let person = &mut self.round.people[index];
            person.watch = person.state.watch.clone();
            if matches!(person.goal, Goal::Restore(_)) {
                continue;
            }
            let had_left = person.watch.has_left;
            let is_kept = self.run.settings.feed == Feed::Changes && self.rules.leavers == Leavers::Keep;
            let has_left = match person.desired.is_leaver {
                true => is_kept,
                false => had_left && person.desired.is_empty(),
            };
            person.watch.has_left =
                has_left && person.stored.as_ref().is_some_and(|stored| access.revocation(&stored.fields).is_empty());
            let change = own_change.get(&index);
            let is_created = change.is_some_and(|change| change.action == Action::Create);
            let missing = person.state.confirmed_id().filter(|_| person.stored.is_none()).map(str::to_owned);
            // Another pipeline adopts only those who are off. On anyone else, what looks like its mark is a note.
            let was_off = person.state.disabled_as_leaver
                || access.disabled_field().and_then(|name| person.last.status(name)) == Some(true);
            let is_gone =
                |id: &String| self.view.strangers.as_ref().is_none_or(|strangers| strangers.get(id).is_none());
            let is_unsaid = self.run.settings.feed == Feed::Changes && person.stored.is_none() && !is_created;
            let is_unsaid =
                is_unsaid && !person.desired.is_leaver && access.revocation(&person.desired.fields).is_empty();
            let deleted = missing.as_ref().filter(|id| is_unsaid && !was_off && !had_left && is_gone(id));
            person.watch.lacks_record = deleted.is_some() || (is_unsaid && person.watch.lacks_record);
            if let Some(id) = deleted {
                person.notice(Notice::new(WarningCode::RecordDeleted, format!("record {id} is gone")));
            }
            let Some(strangers) = &self.view.strangers else { continue };
            let is_free = |id: &String| !taken.contains(id.as_str());

            let likeness = || {
                let mut fields = person.stored.as_ref().map(|stored| stored.fields.clone()).unwrap_or_default();
                fields.extend(person.given());
                let mut likeness = Likeness::of(access.declared, &fields);
                for field in access.declared.iter().filter(|field| holds_credentials(field)) {
                    likeness
                        .credentials
                        .extend(person.last.entries(field).into_iter().map(|entry| (field.name, entry.id)));
                }
                likeness
            };
            let was_theirs = |id: &String| {
                let record = strangers
                    .get(id)
                    .filter(|stranger| stranger.mark.is_none() || !was_off)
                    .map(|stranger| Likeness::of(access.declared, &stranger.fields));
                record.is_some_and(|record| likeness().may_be(&record))
            };
            let known = person.watch.unmarked.clone().filter(|id| strangers.get(id).is_some());
            let unmarked = missing.clone().filter(was_theirs).or(known).filter(is_free);

            let ends_access = change
                .is_some_and(|change| change.action == Action::Delete || !access.revocation(&change.set).is_empty());
            let is_namesake = |id: &&String| {
                strangers.is_on(id) && is_free(id) && strangers.get(id).is_some_and(|stranger| stranger.mark.is_none())
            };
            let mut namesakes: Vec<String> = person.watch.namesakes.iter().filter(is_namesake).cloned().collect();
            let mut notices = Vec::new();
            if (is_created || ends_access) && (strangers.has_names() || !strangers.by_credential.is_empty()) {
                let found = strangers.resembling(&likeness());
                for (stranger, credential) in found.into_iter().filter(|(found, _)| is_free(&found.id)) {
                    if unmarked.as_ref() != Some(&stranger.id) {
                        namesakes.extend((!namesakes.contains(&stranger.id)).then(|| stranger.id.clone()));
                        let detail =
                            format!("{} has their {}", describe(stranger), credential.as_deref().unwrap_or("name"));
                        notices.push(Notice::new(WarningCode::Namesake, detail));
                    }
                }
            }
            let lost = unmarked.iter().filter(|id| strangers.is_on(id)).filter_map(|id| strangers.get(id));
            let mark = format!("{}:{}", self.run.settings.name, person.identity);
            notices.extend(
                lost.map(|lost| Notice::new(WarningCode::MarkLost, format!("{} was marked {mark}", describe(lost)))),
            );
            let deleted = missing.filter(|id| is_created && strangers.get(id).is_none());
            notices.extend(deleted.map(|id| Notice::new(WarningCode::RecordRecreated, format!("record {id} is gone"))));
            notices.into_iter().for_each(|notice| person.notice(notice));
            person.watch = Watch { unmarked, namesakes, ..person.watch };
        }
    }
}

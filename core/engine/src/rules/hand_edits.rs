//! What operators have done to a record, found by comparing three sides: the feed, what was last written, and the record.
//!
//! Turning a person or a card off, or removing a card, is a *suspension*. It is remembered, so that it outlasts a
//! write that drops the card or deletes the record.

use rosterflow_core::{Field, Fields, Role, Value};
use serde::{Deserialize, Serialize};

use super::entries::{EntryId, disabling_part, holds_credentials, is_off, switched};
use super::last_written::{LastWritten, Written, tracked};
use super::target::TargetRules;
use crate::Suspensions;
use crate::warning::{Notice, WarningCode};

/// The serde form is part of the state store's format.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub(crate) struct Suspension {
    pub field: String,
    /// `None` for the person.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entry: Option<EntryId>,
    /// The entry was taken off the record, not turned off.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub removed: bool,
}

/// One person's three sides.
#[derive(Clone, Copy)]
pub(crate) struct Sides<'a> {
    pub rules: &'a TargetRules,
    /// What the feed says in this round, in the target's own form. A field that is missing keeps its last word.
    pub feed: &'a Fields,
    pub last: &'a LastWritten,
    pub recorded: &'a [Suspension],
    pub stored: Option<&'a Fields>,
    /// The pipeline turned the person off as a leaver, or they are leaving now.
    pub is_leaver: bool,
    /// They are leaving now only because the snapshot lacks them, which may be a slip of one day.
    pub is_absent: bool,
    /// The record is being taken over, so none of it is the pipeline's.
    pub adopts: bool,
}

/// What is to become of suspensions.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Stance {
    Keep,
    /// They end where the feed outright says on.
    Overwrite,
    /// They end, but for those of cards that the feed no longer gives.
    Lift,
}

impl From<Suspensions> for Stance {
    fn from(setting: Suspensions) -> Self {
        if setting == Suspensions::Keep { Self::Keep } else { Self::Overwrite }
    }
}

/// The feed's word, weighed against the operators'.
#[derive(Clone, Debug, Default)]
pub(crate) struct Weighed {
    /// What the record is to hold.
    pub wanted: Fields,
    /// The suspensions as the record shows them now.
    pub found: Vec<Suspension>,
    /// Those that are left once it holds `wanted`.
    pub remaining: Vec<Suspension>,
    /// What the feed wants on, and stays off.
    pub withheld: Vec<String>,
    /// The entries in force that the pipeline did not write, and whether each stays.
    pub added: Vec<(String, bool)>,
    pub notices: Vec<Notice>,
}

impl Weighed {
    /// For a write that the feed has no part in.
    pub fn unchanged(suspensions: Vec<Suspension>) -> Self {
        Self { found: suspensions.clone(), remaining: suspensions, ..Self::default() }
    }
}

impl Suspension {
    pub fn is_of(&self, field: &Field, entry: Option<&EntryId>) -> bool {
        self.field == field.name && self.entry.as_ref().zip(entry).is_none_or(|(own, entry)| own.matches(entry))
    }

    pub fn describe(&self) -> String {
        match &self.entry {
            None => format!("`{}` is set", self.field),
            Some(entry) => {
                format!("{} is {}", entry.describe(&self.field), if self.removed { "removed" } else { "off" })
            }
        }
    }
}

impl Sides<'_> {
    pub fn weigh(self, stance: Stance) -> Weighed {
        let found = self.suspensions();
        let mut weighed = Weighed { wanted: self.feed.clone(), found: found.clone(), ..Weighed::default() };
        for suspension in found {
            let Some(field) = self.rules.declared.iter().find(|field| field.name == suspension.field) else { continue };
            let is_in_the_way = self.is_in_the_way(field, &suspension);
            let ends = match stance {
                Stance::Keep => false,
                Stance::Overwrite => is_in_the_way && self.is_overwritten(field, &suspension),
                Stance::Lift => is_in_the_way || suspension.entry.is_none(),
            };
            if is_in_the_way {
                self.settle(field, &suspension, ends, &mut weighed.wanted);
                let matters = stance != Stance::Lift && (ends || !self.is_out());
                weighed.notices.extend(self.notice(field, &suspension, ends).filter(|_| matters));
                weighed.withheld.extend((matters && !ends).then(|| suspension.describe()));
            }
            weighed.remaining.extend((!ends).then_some(suspension));
        }
        tracked(self.rules.declared)
            .filter(|field| field.is_list())
            .for_each(|field| self.weigh_list(field, &mut weighed));
        weighed
    }

    /// The recorded suspensions that no operator has ended, and the new ones.
    pub fn suspensions(self) -> Vec<Suspension> {
        let mut found = self.recorded.to_vec();
        let Some(stored) = self.stored else { return found };
        for field in tracked(self.rules.declared) {
            let held = &stored[field.name];
            let mut see = |entry: Option<EntryId>, is_on: bool, removed: bool, is_operators: bool| {
                let was_recorded = found.extract_if(.., |old| old.is_of(field, entry.as_ref())).count() > 0;
                let suspension = Suspension { field: field.name.to_owned(), entry, removed };
                found.extend((!is_on && (was_recorded || is_operators)).then_some(suspension));
            };
            if let Some(is_off) = held.as_boolean() {
                see(None, !is_off, false, self.is_status_operators(field));
            }
            if !holds_credentials(field) || !self.rules.is_mapped(field.name) || *held == Value::Hidden {
                continue;
            }
            let written = self.last.entries(field);
            for item in held.items() {
                let id = EntryId::of(field, item);
                let was_written_off = written.iter().any(|entry| entry.is_off && entry.id.matches(&id));
                let is_said_off = id.find_in(field, &self.feed[field.name]).is_some_and(|item| is_off(field, item));
                see(Some(id), !is_off(field, item), false, !was_written_off && !is_said_off);
            }
            for entry in written.into_iter().filter(|entry| !entry.is_off && entry.id.find_in(field, held).is_none()) {
                let is_wanted = self.wants_on(field, &entry.id);
                see(Some(entry.id), false, true, is_wanted);
            }
        }
        // The order must not change from run to run, or the state would be saved each time.
        found.sort_by_cached_key(Suspension::describe);
        found
    }

    /// Whether a status that is found off, with no suspension recorded, is an operator's doing.
    fn is_status_operators(self, field: &Field) -> bool {
        let (said, last) = (self.feed[field.name].as_boolean(), self.last.status(field.name));
        match field.role {
            Role::Disabled if self.is_absent && last == Some(false) => true,
            _ if said == Some(true) || last == Some(true) => false,
            Role::Disabled if self.is_leaver => false,
            // With no word from the feed and none on record, it may well be the feed's.
            _ if self.rules.is_mapped(field.name) => said.or(last).is_some(),
            role => role == Role::Disabled && !self.feed.is_empty(),
        }
    }

    fn wants_on(self, field: &Field, id: &EntryId) -> bool {
        match self.feed.get(field.name) {
            Some(list) => id.find_in(field, list).is_some_and(|item| !is_off(field, item)),
            None => self.last.entries(field).iter().any(|entry| !entry.is_off && entry.id.matches(id)),
        }
    }

    /// Whether the feed wants on what is suspended.
    fn is_in_the_way(self, field: &Field, suspension: &Suspension) -> bool {
        match &suspension.entry {
            None => !self.says_off(field.name),
            Some(id) => self.wants_on(field, id),
        }
    }

    fn says_off(self, status: &str) -> bool {
        self.feed[status].as_boolean().unwrap_or_else(|| self.was_off(status))
    }

    fn was_off(self, status: &str) -> bool {
        self.is_leaver || self.last.status(status) == Some(true)
    }

    /// Whether the feed has the person off, so that their cards and levels open nothing in any case.
    fn is_out(self) -> bool {
        self.rules.disabled_field().is_some_and(|status| self.says_off(status))
    }

    /// Whether writing the feed's word as it is would turn it on. What is not mapped belongs to the target.
    fn is_overwritten(self, field: &Field, suspension: &Suspension) -> bool {
        let Some(said) = self.feed.get(field.name) else { return self.stored.is_none() };
        let Some(id) = &suspension.entry else { return true };
        let gives_flag = |item: &Value| {
            item.as_entry().zip(disabling_part(field)).is_some_and(|(parts, flag)| parts.contains_key(flag.name))
        };
        self.held(field, id).is_none() || id.find_in(field, said).is_some_and(gives_flag)
    }

    fn held(&self, field: &Field, id: &EntryId) -> Option<&Value> {
        id.find_in(field, &self.stored?[field.name])
    }

    /// Makes `wanted` turn on, or keep off, what is suspended.
    fn settle(self, field: &Field, suspension: &Suspension, ends: bool, wanted: &mut Fields) {
        if !ends && !wanted.contains_key(field.name) && self.stored.is_some() {
            return;
        }
        let Some(id) = &suspension.entry else { return drop(wanted.insert(field.name.into(), (!ends).into())) };
        let held = self.stored.map_or(&Value::Null, |stored| &stored[field.name]);
        let mut items = wanted.get(field.name).unwrap_or(held).items().to_vec();
        match items.iter().position(|item| id.matches(&EntryId::of(field, item))) {
            Some(place) if suspension.removed && !ends => drop(items.remove(place)),
            // An entry that is written anew is on without being told.
            Some(_) if ends && self.held(field, id).is_none() => {}
            Some(place) => items[place] = switched(field, &items[place], !ends),
            None => items.extend(ends.then(|| id.to_item(field))),
        }
        wanted.insert(field.name.into(), Value::List(items));
    }

    /// A suspension is news when it is found, when it ends, and when its card or record comes back.
    fn notice(self, field: &Field, suspension: &Suspension, ends: bool) -> Option<Notice> {
        let is_new = !self.recorded.iter().any(|old| old.is_of(field, suspension.entry.as_ref()));
        let was_wanted = |id| self.last.entries(field).iter().any(|entry| !entry.is_off && entry.id.matches(id));
        let comes_back = self.stored.is_none()
            || self.rules.disabled_field().is_some_and(|status| self.was_off(status))
            || suspension.entry.as_ref().is_some_and(|id| !was_wanted(id));
        let doubt = if is_new && !self.last.knows(field) { ", and the state store cannot say by whom" } else { "" };
        let code = if ends { WarningCode::SuspensionOverwritten } else { WarningCode::Suspended };
        (ends || is_new || comes_back).then(|| Notice::new(code, suspension.describe() + doubt))
    }

    /// Deals with the entries that operators have added to a list, and with the plain ones that they have removed.
    fn weigh_list(self, field: &Field, weighed: &mut Weighed) {
        let Some(held) = self.stored.map(|stored| &stored[field.name]).filter(|held| **held != Value::Hidden) else {
            return;
        };
        let (written, said) = (self.last.entries(field), self.feed.get(field.name));
        let (keeps, is_known) = (self.rules.keeps_added(field.name), self.last.knows(field) || self.adopts);
        let mut overwritten = Vec::new();
        for item in held.items().iter().filter(|_| said.is_some() || is_known) {
            let entry = Written::of(field, item);
            if entry.is_among(&written) || said.is_some_and(|said| entry.id.find_in(field, said).is_some()) {
                continue;
            }
            if let Some(Value::List(items)) = weighed.wanted.get_mut(field.name).filter(|_| keeps && said.is_some()) {
                items.push(item.clone());
            }
            if !entry.is_off && (keeps || is_known) && self.rules.is_mapped(field.name) {
                let name = entry.id.describe(field.name);
                overwritten.extend((!keeps && said.is_some()).then(|| format!("{name} is taken away")));
                let is_unexplained = keeps && !is_known && !self.is_out();
                weighed.notices.extend(is_unexplained.then(|| Notice::new(WarningCode::EntryKept, &name)));
                weighed.added.push((name, keeps || said.is_none()));
            }
        }
        if let Some(said) = said.filter(|_| !holds_credentials(field)) {
            let is_missed =
                |entry: &&Written| entry.id.find_in(field, held).is_none() && entry.id.find_in(field, said).is_some();
            let missed = written.iter().filter(is_missed);
            overwritten.extend(missed.map(|entry| format!("{} is given back", entry.id.describe(field.name))));
        }
        weighed.notices.extend(
            overwritten
                .into_iter()
                .filter(|_| !self.is_out())
                .map(|detail| Notice::new(WarningCode::EditOverwritten, detail)),
        );
    }

    /// A stored field as far as it is the feed's doing: without kept entries, and with suspended ones as they were written.
    pub fn feeds_share(self, field: &Field, given: &Value) -> Value {
        let held = self.stored.map_or(&Value::Null, |stored| &stored[field.name]);
        if !field.is_list() || *held == Value::Hidden {
            return held.clone();
        }
        let written = self.last.entries(field);
        let as_written = |item: &Value| {
            let id = EntryId::of(field, item);
            let (own, given) = (written.iter().find(|entry| entry.id.matches(&id)), id.find_in(field, given));
            if own.is_none() && given.is_none() && self.rules.keeps_added(field.name) {
                return None;
            }
            let mut item = switched(field, item, own.is_some_and(|entry| entry.is_off));
            if let (Value::Entry(parts), Some(Value::Entry(mapped))) = (&mut item, given) {
                parts.retain(|name, _| mapped.contains_key(name));
            }
            Some(item)
        };
        Value::List(held.items().iter().filter_map(as_written).collect())
    }

    /// What counts as last written once the record, `stored`, has taken the write `set` or needed none.
    pub fn last_written(self, set: &Fields) -> LastWritten {
        let mut last = self.last.clone();
        let Some(stored) = self.stored else { return LastWritten::default() };
        for field in tracked(self.rules.declared) {
            let readable = stored.get(field.name).filter(|held| **held != Value::Hidden);
            let Some(held) = readable.or(set.get(field.name)).or(self.feed.get(field.name)) else { continue };
            let is_suspended = |id: Option<&EntryId>| self.recorded.iter().any(|old| old.is_of(field, id));
            if !field.is_list() {
                let said = self.feed.get(field.name).filter(|said| *said == held || is_suspended(None));
                // Where the feed gives no status, being on is all that there is to remember.
                let unmapped =
                    (!self.rules.is_mapped(field.name) && last.knows(field) && *held == false.into()).then_some(held);
                let status = said.or(set.get(field.name).filter(|_| !is_suspended(None))).or(unmapped);
                status.and_then(Value::as_boolean).into_iter().for_each(|is_off| last.set_status(field.name, is_off));
                continue;
            }
            let said = self.feed.get(field.name);
            if said.is_none() && !(set.contains_key(field.name) && last.knows(field)) {
                continue;
            }
            let given = said.into_iter().flat_map(Value::items).map(|item| Written::of(field, item));
            let is_there = |entry: &Written| entry.id.find_in(field, held).is_some();
            let mut entries: Vec<Written> =
                given.filter(|entry| is_there(entry) || is_suspended(Some(&entry.id))).collect();
            for old in self.last.entries(field) {
                let stays = is_there(&old) || (said.is_none() && is_suspended(Some(&old.id)));
                entries.extend((stays && !old.is_among(&entries)).then_some(old));
            }
            last.set_entries(field, entries);
        }
        last
    }
}

#[cfg(test)]
mod tests {
    use super::Stance::{Keep, Lift, Overwrite};
    use super::*;
    use crate::rules::examples::{last, person, rules};

    /// Plays nights, each the record as it is found and what the feed says. `=` is the record as the night before
    /// left it. Gives the last night's record and the codes of its warnings.
    fn play(
        rules: &TargetRules,
        stance: Stance,
        written: &str,
        nights: &[(&str, &str)],
    ) -> (Fields, Vec<&'static str>) {
        let (mut last, mut recorded) = (last(written), Vec::new());
        let (mut record, mut codes) = (Fields::new(), Vec::new());
        for (night, (found, feed)) in nights.iter().enumerate() {
            let stored = if *found == "=" { record.clone() } else { person(found) };
            let feed = &person(feed);
            let sides = Sides {
                rules,
                feed,
                last: &last,
                recorded: &recorded,
                stored: Some(&stored),
                is_leaver: false,
                is_absent: false,
                adopts: false,
            };
            let weighed = sides.weigh(if stance == Lift && night + 1 < nights.len() { Keep } else { stance });
            let set = rules.salt.differences(&stored, &weighed.wanted);
            record = stored.clone();
            record.extend(set.clone());
            last = Sides { stored: Some(&record), recorded: &weighed.remaining, ..sides }.last_written(&set);
            (recorded, codes) = (weighed.remaining, weighed.notices.iter().map(|notice| notice.code.name()).collect());
        }
        (record, codes)
    }

    #[test]
    fn what_becomes_of_a_suspension() {
        const NEW: &[&str] = &["suspended"];
        const ENDED: &[&str] = &["suspension_overwritten"];
        for (why, stance, written, nights, expected, codes) in [
            ("an operator disables them", Keep, "on", &[("off", "on")][..], "off", NEW),
            ("it is news only once", Keep, "on", &[("off", "on"), ("=", "on")], "off", &[]),
            ("it outlasts the feed saying off", Keep, "on", &[("off", "on"), ("=", "off"), ("=", "on")], "off", NEW),
            ("an operator ends it", Keep, "on", &[("off", "on"), ("on", "on"), ("=", "off"), ("=", "on")], "on", &[]),
            ("found off while the feed says off", Keep, "on", &[("off", "off"), ("=", "on")], "on", &[]),
            ("the feed turned them off", Keep, "off", &[("off", "on")], "on", &[]),
            ("nobody knows who did", Keep, "", &[("off", "on")], "off", NEW),
            ("an event with no status", Keep, "on", &[("off", "Lab")], "off Lab", NEW),
            ("the feed overwrites it", Overwrite, "on", &[("off", "on")], "on", ENDED),
            ("it is lifted", Lift, "on", &[("off", "on"), ("=", "on")], "on", &[]),
            ("it is lifted with no row", Lift, "on", &[("off", "on"), ("=", "")], "on", &[]),
            (
                "a lift enables nobody whom the feed has off",
                Lift,
                "on",
                &[("off", "on"), ("=", "off"), ("=", "")],
                "off",
                &[],
            ),
            ("a lost card", Keep, "1", &[("1x", "1+")], "1x", NEW),
            ("it leaves the feed and comes back", Keep, "1", &[("1x", "-"), ("=", "1")], "1x", NEW),
            ("the feed overwrites that", Overwrite, "1", &[("1x", "-"), ("=", "1")], "1", ENDED),
            ("but not a flag that it does not map", Overwrite, "1", &[("1x", "1")], "1x", NEW),
            ("the feed turned the card off", Keep, "1x", &[("1x", "1+")], "1+", &[]),
            ("a card is removed", Keep, "1 2", &[("2", "1 2"), ("=", "1 2")], "2", &[]),
            ("an operator puts it back", Keep, "1", &[("-", "1"), ("1", "1"), ("=", "-"), ("=", "1")], "1", &[]),
            ("both remove it", Keep, "1", &[("-", "-"), ("=", "1")], "1", &[]),
            ("cards are lifted with no row", Lift, "1 2", &[("1x", "1 2"), ("=", "")], "1+ 2", &[]),
        ] {
            let rules = rules(&["disabled", "cards", "groups"]);
            assert_eq!(play(&rules, stance, written, nights), (person(expected), codes.to_vec()), "{why}");
        }
    }

    #[test]
    fn what_becomes_of_an_entry_that_was_added_by_hand() {
        const GONE: &[&str] = &["edit_overwritten"];
        for (why, keeps, written, nights, expected, codes) in [
            ("it goes, and is named", false, "Lab", &[("Lab Roof", "Lab")][..], "Lab", GONE),
            ("a removed level comes back, and is named", false, "Lab Roof", &[("Lab", "Lab Roof")], "Lab Roof", GONE),
            ("the feed's own change is no news", false, "Lab", &[("Lab", "Roof")], "Roof", &[]),
            ("it stays while the feed's move", true, "Lab", &[("Lab Roof", "Lab"), ("=", "Shop")], "Shop Roof", &[]),
            (
                "once the feed gives it, it follows the feed",
                true,
                "Lab",
                &[("Lab Roof", "Roof"), ("=", "Lab")],
                "Lab",
                &[],
            ),
            ("with no record of who wrote it, it stays", true, "", &[("Lab", "Roof")], "Roof Lab", &["entry_kept"]),
            ("a stolen card is replaced", true, "1", &[("2", "1")], "2", &["suspended"]),
        ] {
            let keep_added = if keeps { vec!["cards".into(), "groups".into()] } else { Vec::new() };
            let rules = TargetRules { keep_added, ..rules(&["cards", "groups"]) };
            assert_eq!(play(&rules, Keep, written, nights), (person(expected), codes.to_vec()), "{why}");
        }
    }
}

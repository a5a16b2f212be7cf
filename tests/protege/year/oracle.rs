//! Which card opens which level, which should, and whether anyone was told of the difference.
//!
//! It knows nothing of marks, state or the engine's rules.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use rosterflow_sim_protege::Record;
use serde_json::Value;

use super::hr::{FACILITY, Hr, Id, in_days};
use super::operator::{Grant, Operator};

/// Stands for super rights, which open doors as a level does.
const SUPER_RIGHTS: u32 = 0;

/// A card, as `facility:number`, and a level.
pub type Door = (String, u32);

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Fault {
    GetsIn,
    LockedOut,
}

#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Difference {
    pub fault: Fault,
    pub door: Door,
    pub in_days: i32,
    pub person: Option<Id>,
    /// The user who lets the card in.
    pub record: Option<u32>,
    /// Nothing at all should open for this card or its holder, so it is more than an extra entry.
    pub is_barred: bool,
}

/// The doors that a user opens on a day.
pub fn opens(user: &Record, day: Date) -> Vec<Door> {
    let limit = |name, flag| user.time(name).filter(|_| user.flag(flag)).map(|time| time.parse::<Date>().unwrap());
    if user.flag("DISABLEUSER")
        || limit("STARTDATE", "STARTDATEVALID").is_some_and(|start| day < start)
        || limit("EXPIRYDATE", "EXPIRYDATEVALID").is_some_and(|end| end < day)
    {
        return Vec::new();
    }
    let mut levels = user.access_levels();
    levels.extend(user.flag("USERHASSUPERRIGHTSANDCANOVERRIDEANTIPASSBACK").then_some(SUPER_RIGHTS));
    let cards = user.cards().into_iter().zip(user.list("cards")).filter(|(_, entry)| !entry.flag("CARDDISABLED"));
    cards.flat_map(|(card, _)| levels.iter().map(move |level| (card.clone(), *level))).collect()
}

pub fn badge(number: u32) -> String {
    format!("{FACILITY}:{number}")
}

/// The doors that someone should open on a day, with those of their grants that count.
fn rights(hr: &Hr, operator: &Operator, id: Id, day: Date, counts: fn(&Grant) -> bool) -> Vec<Door> {
    let (person, acts) = (&hr.people[id], operator.acts.get(&id).cloned().unwrap_or_default());
    if !person.works_on(day) || acts.is_suspended {
        return Vec::new();
    }
    let granted = |grants: &[Grant]| Vec::from_iter(grants.iter().filter(|grant| counts(grant)).map(|g| g.number));
    let cards = granted(&acts.cards).into_iter().chain((!person.card_is_lost).then_some(person.card));
    let levels = [granted(&acts.levels), vec![person.level]].concat();
    let cards = cards.filter(|card| !acts.withdrawn_cards.contains(card));
    cards.flat_map(|card| levels.iter().map(move |level| (badge(card), *level))).collect()
}

/// Where these users differ from the truth, today and in a month, when today's dates have done their work.
pub fn differences(users: &[Record], hr: &Hr, operator: &Operator) -> BTreeSet<Difference> {
    let mut found = BTreeSet::new();
    for days in [0, 30] {
        let day = in_days(days);
        let visitors: Vec<Door> = operator.visitors.iter().flat_map(|visitor| opens(visitor, day)).collect();
        let mut owed: BTreeMap<Door, Option<Id>> = visitors.iter().map(|door| (door.clone(), None)).collect();
        for id in 0..hr.people.len() {
            owed.extend(rights(hr, operator, id, day, |grant| grant.is_kept).into_iter().map(|door| (door, Some(id))));
        }
        for user in users {
            let person = hr.people.iter().position(|person| person.first_name == user.text("FIRSTNAME"));
            let allowed = person.map_or(visitors.clone(), |id| rights(hr, operator, id, day, |_| true));
            for door in opens(user, day) {
                owed.remove(&door);
                if !allowed.contains(&door) {
                    let acts = person.and_then(|id| operator.acts.get(&id));
                    let is_withdrawn =
                        acts.is_some_and(|acts| acts.withdrawn_cards.iter().any(|n| badge(*n) == door.0));
                    let (record, is_barred) = (Some(user.id()), allowed.is_empty() || is_withdrawn);
                    found.insert(Difference { fault: Fault::GetsIn, door, in_days: days, person, record, is_barred });
                }
            }
        }
        let fault = Fault::LockedOut;
        for (door, person) in owed {
            found.insert(Difference { fault, door, in_days: days, person, record: None, is_barred: false });
        }
    }
    found
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// The `key` of each item of a list.
pub fn keys(list: &Value) -> Vec<String> {
    items(list).filter_map(|item| Some(item["key"].as_str()?.to_owned())).collect()
}

impl Difference {
    fn is_about(&self, key: &Value, hr: &Hr) -> bool {
        self.person.zip(key.as_str()).is_some_and(|(id, key)| hr.people[id].has_had_key(key))
    }

    pub fn is_named_by_run(&self, report: &Value, hr: &Hr) -> bool {
        let sink = &report["sinks"]["doors"];
        // "Left off" does not tell anyone that a door opens.
        let warnings =
            items(&report["warnings"]).filter(|w| self.fault == Fault::LockedOut || w["code"] != "suspended");
        let rows = items(&report["rejects"]).chain(items(&sink["skipped"])).map(|item| &item["key"]);
        let mut keys = warnings.flat_map(|warning| items(&warning["keys"])).chain(rows).chain(items(&sink["withheld"]));
        keys.any(|key| self.is_about(key, hr))
    }

    /// A finding counts only if its kind points the right way. `unowned` says nothing about anyone's access.
    pub fn is_named_by_audit(&self, audit: &Value, hr: &Hr) -> bool {
        let kinds: &[&str] = match self.fault {
            Fault::GetsIn if self.is_barred => &["leaver_has_access", "mark_lost"],
            Fault::GetsIn => &["leaver_has_access", "mark_lost", "added_by_hand", "locked_out"],
            Fault::LockedOut => &["locked_out", "suspended", "mark_lost"],
        };
        let is_the_record =
            |finding: &Value| self.record.is_some_and(|id| finding["record"] == id.to_string().as_str());
        (items(&audit["findings"]).filter(|finding| kinds.iter().any(|kind| finding["kind"] == *kind)))
            .any(|finding| is_the_record(finding) || self.is_about(&finding["key"], hr))
    }
}

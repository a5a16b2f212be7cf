//! The model: what the controller must hold after a feed, worked out from the promises alone.

use std::collections::{BTreeMap, BTreeSet};

use rosterflow_sim_protege::{PinReadBack, Record};
use rosterflow_test_support::Outcome;
use serde_json::Value;

use super::super::fixture::Person;
use super::hr::{Feed, Flaw, Row};
use super::operator::{NOTE, Operator};
use super::{MAX_PERCENT, MIN_PEOPLE, Setup};

type Holdings = BTreeMap<String, Holding>;

/// What a controller holds of one person.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Holding {
    /// `None` where the product is free to choose.
    id: Option<u32>,
    names: [String; 2],
    disabled: bool,
    /// The last day, or empty.
    ends: String,
    cards: Vec<String>,
    levels: Vec<u32>,
    pin: String,
    note: String,
}

fn has_passed(day: &str) -> bool {
    !day.is_empty() && day < "2022"
}

impl Holding {
    pub fn of(user: &Record) -> Self {
        let ends = user.time("EXPIRYDATE").filter(|_| user.flag("EXPIRYDATEVALID"));
        Self {
            id: Some(user.id()),
            names: ["FIRSTNAME", "LASTNAME"].map(|name| user.text(name).to_owned()),
            disabled: user.flag("DISABLEUSER"),
            ends: ends.map_or(String::new(), |time| time[..10].to_owned()),
            cards: user.cards(),
            levels: user.access_levels(),
            pin: user.text("PINNUMBER").to_owned(),
            note: user.text(NOTE).to_owned(),
        }
    }

    pub fn is_active(&self) -> bool {
        !self.disabled && !has_passed(&self.ends)
    }

    fn shares_card(&self, other: &Self) -> bool {
        self.cards.iter().any(|card| other.cards.contains(card))
    }

    fn shares_pin(&self, other: &Self) -> bool {
        !self.pin.is_empty() && self.pin == other.pin
    }

    fn loses_access(&self, after: Option<&Self>) -> bool {
        let Some(after) = after.filter(|after| after.is_active()) else { return true };
        (!self.pin.is_empty() && after.pin.is_empty())
            || (!self.cards.is_empty() && !self.shares_card(after))
            || !self.levels.iter().any(|level| after.levels.contains(level))
    }
}

/// One day's feed against what was stored before it.
///
/// Which rows were rejected is taken from the report, and each is then held to account: a flawed row must be among
/// them, and a sound one only for a reason that the model can see.
pub struct Expectation<'a> {
    setup: Setup,
    feed: &'a Feed,
    before: &'a Holdings,
    rejected: BTreeSet<String>,
    strangers: BTreeSet<u32>,
}

impl<'a> Expectation<'a> {
    pub fn new(setup: Setup, feed: &'a Feed, before: &'a Holdings, report: &Value, operator: &Operator) -> Self {
        let keys = report["rejects"].as_array().unwrap().iter().filter_map(|reject| reject["key"].as_str());
        Self { setup, feed, before, rejected: keys.map(str::to_owned).collect(), strangers: operator.strangers_ids() }
    }

    fn row(&self, key: &str) -> Option<&Row> {
        self.feed.rows.iter().find(|row| row.person.key == key)
    }

    fn is_leaver(&self, key: &str) -> bool {
        self.row(key).map_or(self.feed.shows_absence(), |row| row.person.site != "HQ")
    }

    fn wanted(&self, person: &Person) -> Holding {
        let stored = self.before.get(&person.key).cloned().unwrap_or_default();
        Holding {
            id: if self.setup.maps_record_id { person.key.parse().ok() } else { stored.id },
            names: [person.first_name.clone(), person.last_name.clone()],
            disabled: person.status != "Active",
            ends: person.contract_end.clone(),
            cards: Vec::from_iter((!person.card.is_empty()).then(|| format!("7:{}", person.card))),
            levels: vec![person.level.parse().unwrap()],
            pin: if self.setup.maps_pin { person.pin.clone() } else { stored.pin },
            note: stored.note,
        }
    }

    /// A person's holding afterwards, before any card or PIN is released.
    fn holding(&self, key: &str) -> Option<Holding> {
        let stored = self.before.get(key).cloned();
        match (self.row(key), self.setup.leavers) {
            (_, "disable") if self.is_leaver(key) => Some(Holding { disabled: true, ..stored? }),
            (_, "delete") if self.is_leaver(key) => None,
            (None, _) => stored,
            _ if self.is_leaver(key) => stored,
            (Some(row), _) if !self.rejected.contains(key) => Some(self.wanted(&row.person)),
            // A rejected row changes nothing, except that it still takes access away.
            (Some(Row { person, flaw }), _) => {
                let mut holding = stored?;
                let (turns_off, ends) =
                    (person.status != "Active" && *flaw != Some(Flaw::NoStatus), &person.contract_end);
                let is_earlier = !ends.is_empty() && (holding.ends.is_empty() || *ends < holding.ends);
                holding.disabled |= turns_off;
                if has_passed(ends) || (is_earlier && !turns_off && *flaw != Some(Flaw::Conflict)) {
                    holding.ends = person.contract_end.clone();
                }
                Some(holding)
            }
        }
    }

    fn holdings(&self) -> Holdings {
        let keys = self.before.keys().chain(self.feed.rows.iter().map(|row| &row.person.key));
        keys.filter_map(|key| Some((key.clone(), self.holding(key)?))).collect()
    }

    pub fn trips_the_guard(&self) -> bool {
        let after = self.holdings();
        let (active, inactive): (Vec<_>, Vec<_>) = self.before.iter().partition(|(_, holding)| holding.is_active());
        let losing = active.iter().filter(|(key, holding)| holding.loses_access(after.get(*key))).count();
        let returning = inactive.iter().filter(|(key, _)| after.get(*key).is_some_and(Holding::is_active)).count();
        let too_many = |count: usize| count > MIN_PEOPLE && count * 100 > MAX_PERCENT * active.len();
        self.feed.length() == 0 || too_many(losing) || too_many(returning)
    }

    pub fn check_rejects(&self, after: &Holdings) {
        let (flawed, sound): (Vec<&Row>, Vec<&Row>) = self.feed.rows.iter().partition(|row| row.flaw.is_some());
        for row in flawed {
            assert!(self.rejected.contains(&row.person.key), "{row:?} was not rejected");
        }
        // A reject may rest on another, but never in a circle: two people who swap cards must both succeed.
        let mut unexplained: Vec<&Row> =
            sound.into_iter().filter(|row| self.rejected.contains(&row.person.key)).collect();
        while let Some(index) = unexplained.iter().position(|row| self.has_excuse(&row.person, &unexplained, after)) {
            unexplained.remove(index);
        }
        assert!(unexplained.is_empty(), "rejected for no reason: {unexplained:?}\nbefore: {:#?}", self.before);
    }

    fn has_excuse(&self, person: &Person, unexplained: &[&Row], after: &Holdings) -> bool {
        let (wanted, stored) = (self.wanted(person), self.before.get(&person.key));
        let id_is_taken = self.setup.maps_record_id && wanted.id.is_some_and(|id| self.strangers.contains(&id));
        // The text call must manage names and the switch; for anything else a hidden PIN may be in the way.
        let pin_is_in_the_way = self.setup.pins != PinReadBack::Clear
            && !self.setup.maps_pin
            && stored.is_some_and(|stored| {
                let rest = Holding { names: wanted.names.clone(), disabled: wanted.disabled, ..stored.clone() };
                !stored.pin.is_empty() && rest != wanted
            });
        let is_held = after.iter().any(|(key, holder)| {
            let pin_protects = self.setup.pins != PinReadBack::Clear && !holder.pin.is_empty();
            let must_release = holder.disabled && self.is_leaver(key) && !pin_protects;
            *key != person.key
                && (holder.shares_card(&wanted) || holder.shares_pin(&wanted))
                && !must_release
                && !unexplained.iter().any(|row| row.person.key == *key)
        });
        id_is_taken || pin_is_in_the_way || is_held
    }

    /// `notes` are those that the operator wrote during the run.
    pub fn check_holdings(&self, after: &Holdings, notes: &BTreeMap<String, String>) {
        let expected = self.holdings();
        assert_eq!(Vec::from_iter(after.keys()), Vec::from_iter(expected.keys()), "the wrong people are stored");
        for (key, mut holding) in expected {
            let others = || after.iter().filter(|(other, _)| **other != key).map(|(_, other)| other);
            let found = &after[&key];
            assert!(
                !others().any(|other| other.shares_card(found) || other.shares_pin(found)),
                "{key} shares with someone"
            );
            // Only someone who is disabled or has expired goes without a card or PIN, and only while another holds it.
            if holding.disabled || has_passed(&holding.ends) {
                if others().any(|other| other.shares_card(&holding)) {
                    holding.cards.clear();
                    // The table that takes the card cannot keep a hidden PIN, which the feed gives again on their return.
                    if self.setup.maps_pin && self.setup.pins != PinReadBack::Clear && found.pin.is_empty() {
                        holding.pin.clear();
                    }
                }
                if others().any(|other| other.shares_pin(&holding)) {
                    holding.pin.clear();
                }
            }
            holding.id = holding.id.or(found.id);
            holding.note = notes.get(&key).cloned().unwrap_or(holding.note);
            assert_eq!(*found, holding, "{key}, who was {:?}", self.before.get(&key));
        }
    }

    pub fn check_report(&self, outcome: &Outcome, in_one_run: bool) {
        let report = outcome.json();
        let doors = &report["sinks"]["doors"];
        let counted: u64 = doors["rows"].as_object().unwrap().values().filter_map(Value::as_u64).sum();
        let length = self.feed.length() as u64;
        assert_eq!(
            (report["read"].as_u64(), counted, doors["rows"]["pending"].as_u64()),
            (Some(length), length, Some(0))
        );
        assert_eq!(outcome.code == Some(3), report["rejected"] != 0 || self.feed.is_cut);
        if in_one_run {
            let after = self.holdings();
            assert_eq!(doors["created"], after.keys().filter(|key| !self.before.contains_key(*key)).count());
            assert_eq!(doors["deleted"], self.before.keys().filter(|key| !after.contains_key(*key)).count());
        }
    }
}

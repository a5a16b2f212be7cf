//! The controller's users as last read, with look-ups whose cost does not grow with their number. No I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use rosterflow_core::Value;

use super::{Config, adopt};
use crate::fields::{CARD_LIST, Slot};
use crate::mark::Marker;
use crate::options::Adopt;
use crate::rules::{BUILT_IN, IdRange};
use crate::table::{User, tags};

/// Something that only one user may have. It has no `Debug`, since it may be a PIN.
#[derive(Clone, Eq, Ord, PartialEq, PartialOrd)]
pub(super) enum Claim {
    Card { number: i64, facility: i64 },
    Pin(String),
}

impl Claim {
    pub fn of_card(card: &Value) -> Option<Self> {
        let part = |name| card.as_entry()?.get(name)?.as_integer();
        Some(Self::Card { number: part("number")?, facility: part("facility").unwrap_or(0) })
    }

    /// A user's cards, their PIN if it can be read, and the duress code that follows from it.
    pub fn all_of(user: &User) -> Vec<Self> {
        let mut claims: Vec<Self> = user.get(Slot::List(&CARD_LIST)).items().iter().filter_map(Self::of_card).collect();
        if let Value::Secret(pin) = user.get(Slot::Pin) {
            if let Some((&last, start)) = pin.as_bytes().split_last().filter(|_| user.flag(tags::PIN_PLUS_ONE)) {
                claims.push(Self::Pin(format!("{}{}", &pin[..start.len()], (last - b'0' + 1) % 10)));
            }
            claims.push(Self::Pin(pin));
        }
        claims
    }
}

pub(super) struct Index {
    marker: Marker,
    indexes_names: bool,
    users: BTreeMap<u32, User>,
    owned: BTreeSet<u32>,
    by_identity: BTreeSet<(String, u32)>,
    by_claim: BTreeSet<(Claim, u32)>,
    /// Only the users who are not ours, and only for `adopt: name`.
    by_name: BTreeSet<(String, u32)>,
    clear_pins: usize,
    masked_pins: usize,
}

impl Index {
    pub fn new(config: &Config) -> Self {
        Self {
            marker: config.marker.clone(),
            indexes_names: config.adopt == Some(Adopt::Name),
            users: BTreeMap::new(),
            owned: BTreeSet::new(),
            by_identity: BTreeSet::new(),
            by_claim: BTreeSet::new(),
            by_name: BTreeSet::new(),
            clear_pins: 0,
            masked_pins: 0,
        }
    }

    pub fn users(&self) -> &BTreeMap<u32, User> {
        &self.users
    }

    pub fn get(&self, id: u32) -> Option<&User> {
        self.users.get(&id)
    }

    /// The identity on a user whom this pipeline owns. A built-in user is never ours, whatever it says.
    pub fn owner(&self, user: &User) -> Option<String> {
        self.marker.owner(user).filter(|_| !BUILT_IN.contains(&user.id()))
    }

    pub fn is_owned(&self, id: u32) -> bool {
        self.owned.contains(&id)
    }

    pub fn owned(&self) -> impl Iterator<Item = &User> {
        self.owned.iter().filter_map(|id| self.users.get(id))
    }

    pub fn marked(&self, identity: &str) -> Vec<u32> {
        ids_under(&self.by_identity, identity.to_owned())
    }

    pub fn holders(&self, claim: &Claim) -> Vec<u32> {
        ids_under(&self.by_claim, claim.clone())
    }

    /// The holders of a card number, in any facility.
    pub fn number_holders(&self, number: i64) -> Vec<u32> {
        let card = |facility| Claim::Card { number, facility };
        self.by_claim.range((card(i64::MIN), 0)..=(card(i64::MAX), u32::MAX)).map(|entry| entry.1).collect()
    }

    pub fn named(&self, name: String) -> Vec<u32> {
        ids_under(&self.by_name, name)
    }

    /// Whether bulk reads have shown a PIN, clear or masked, so that an empty PIN means that there is none.
    pub fn shows_pins(&self) -> bool {
        self.clear_pins + self.masked_pins > 0
    }

    pub fn masks_pins(&self) -> bool {
        self.masked_pins > 0
    }

    pub fn may_hide_pins(&self) -> bool {
        self.masks_pins() || !self.shows_pins()
    }

    /// Whether a user has, or may have, a PIN that was not read.
    pub fn may_hide_pin(&self, user: &User) -> bool {
        match user.get(Slot::Pin) {
            Value::Hidden => true,
            pin => pin.is_blank() && !self.shows_pins(),
        }
    }

    /// The unused IDs of a range: those after our highest, and then the holes below it.
    ///
    /// Holes come last because each would cost a table, and undo may want a deleted user's ID back.
    pub fn free_ids(&self, range: IdRange) -> impl Iterator<Item = u32> {
        let start = self.owned.range(range.first..=range.last).next_back().map_or(range.first, |highest| highest + 1);
        (start..=range.last)
            .chain(range.first..start)
            .filter(|id| !self.users.contains_key(id) && !BUILT_IN.contains(id))
    }

    /// Takes note that these, in ascending order, are all the users that a span holds.
    pub fn replace(&mut self, span: RangeInclusive<u32>, users: Vec<User>) {
        let is_gone = |id: &u32| users.binary_search_by_key(id, User::id).is_err();
        let gone: Vec<u32> = self.users.range(span).map(|entry| *entry.0).filter(is_gone).collect();
        gone.into_iter().for_each(|id| self.remove(id));
        for user in users {
            if self.get(user.id()) != Some(&user) {
                self.remove(user.id());
                self.note(&user, true);
                self.users.insert(user.id(), user);
            }
        }
    }

    pub fn remove(&mut self, id: u32) {
        if let Some(user) = self.users.remove(&id) {
            self.note(&user, false);
        }
    }

    /// Enters a user in every look-up, or takes them out.
    fn note(&mut self, user: &User, present: bool) {
        let id = user.id();
        match self.owner(user) {
            Some(identity) => {
                toggle(&mut self.owned, id, present);
                toggle(&mut self.by_identity, (identity, id), present);
            }
            None if self.indexes_names => {
                adopt::name_of(user).into_iter().for_each(|name| toggle(&mut self.by_name, (name, id), present))
            }
            None => {}
        }
        Claim::all_of(user).into_iter().for_each(|claim| toggle(&mut self.by_claim, (claim, id), present));
        let count = match user.get(Slot::Pin) {
            Value::Hidden => &mut self.masked_pins,
            Value::Secret(_) => &mut self.clear_pins,
            _ => return,
        };
        *count = if present { *count + 1 } else { *count - 1 };
    }
}

fn toggle<T: Ord>(set: &mut BTreeSet<T>, item: T, present: bool) {
    if present {
        set.insert(item);
    } else {
        set.remove(&item);
    }
}

fn ids_under<K: Clone + Ord>(set: &BTreeSet<(K, u32)>, key: K) -> Vec<u32> {
    set.range((key.clone(), 0)..=(key, u32::MAX)).map(|entry| entry.1).collect()
}

//! The controller's users as last read, with look-ups whose cost does not grow with their number. No I/O.
//!
//! A user is either *held*, with all their bytes, or *brief*: known only by a few traits and claims, at some 30 bytes.
//! A load holds only those whom it may write or name. A brief user is read again when more is needed of them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use super::outline::{Claim, ClaimKey, Outline, PinShown};
use super::{Config, adopt};
use crate::mark::Marker;
use crate::options::Adopt;
use crate::rules::{BUILT_IN, IdRange};
use crate::table::element::read_text;
use crate::table::{Page, User, UserRef};

/// What is known of every user.
#[derive(Clone, Copy)]
pub(super) struct Traits {
    pub is_owned: bool,
    pub is_disabled: bool,
    pub has_duress_code: bool,
    pin: PinShown,
}

impl Traits {
    pub fn of(outline: &Outline, is_owned: bool) -> Self {
        Self {
            is_owned,
            is_disabled: outline.is_disabled,
            has_duress_code: outline.has_duress_code,
            pin: outline.pin_shown(),
        }
    }
}

pub(super) struct Index {
    marker: Marker,
    indexes_names: bool,
    stored: BTreeMap<u32, Traits>,
    held: BTreeMap<u32, User>,
    /// The claims of the users whom the last whole read left brief, sorted.
    brief_claims: Vec<(ClaimKey, u32)>,
    // These three look-ups cover the held users.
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
            indexes_names: config.adopt.contains(&Adopt::Name),
            stored: BTreeMap::new(),
            held: BTreeMap::new(),
            brief_claims: Vec::new(),
            by_identity: BTreeSet::new(),
            by_claim: BTreeSet::new(),
            by_name: BTreeSet::new(),
            clear_pins: 0,
            masked_pins: 0,
        }
    }

    /// Every user, held or brief.
    pub fn stored(&self) -> &BTreeMap<u32, Traits> {
        &self.stored
    }

    pub fn held(&self) -> &BTreeMap<u32, User> {
        &self.held
    }

    /// A held user.
    pub fn get(&self, id: u32) -> Option<&User> {
        self.held.get(&id)
    }

    pub fn contains(&self, id: u32) -> bool {
        self.stored.contains_key(&id)
    }

    pub fn is_brief(&self, id: u32) -> bool {
        self.contains(id) && !self.held.contains_key(&id)
    }

    /// The identity on a user whom this pipeline owns.
    pub fn owner(&self, user: &User) -> Option<String> {
        self.identity_in(user.id(), &user.text(self.marker.field().tag())).map(str::to_owned)
    }

    /// The identity in a user's mark, if it is ours. A built-in user is never ours, whatever it says.
    pub fn identity_in<'a>(&self, id: u32, mark: &'a str) -> Option<&'a str> {
        self.marker.identity_in(mark).filter(|_| !BUILT_IN.contains(&id))
    }

    pub fn outline<'a>(&self, body: &'a [u8]) -> Outline<'a> {
        Outline::of(body, self.marker.field().tag())
    }

    pub fn is_owned(&self, id: u32) -> bool {
        self.stored.get(&id).is_some_and(|traits| traits.is_owned)
    }

    pub fn owned(&self) -> impl Iterator<Item = (u32, Traits)> {
        self.stored.iter().filter(|(_, traits)| traits.is_owned).map(|(id, traits)| (*id, *traits))
    }

    /// The held users with this identity.
    pub fn marked(&self, identity: &str) -> Vec<u32> {
        ids_under(&self.by_identity, identity.to_owned())
    }

    /// Who holds a claim. A brief user may turn out not to, once they are read.
    pub fn holders(&self, claim: &Claim) -> Vec<u32> {
        let mut holders = ids_under(&self.by_claim, claim.clone());
        let key = claim.key();
        let brief = self.brief_claims[self.brief_claims.partition_point(|(other, _)| *other < key)..].iter();
        holders.extend(brief.take_while(|(other, _)| *other == key).map(|(_, id)| *id).filter(|id| self.is_brief(*id)));
        holders
    }

    /// Every claim that anyone may hold, in no order.
    pub fn claim_keys(&self) -> impl Iterator<Item = ClaimKey> {
        self.brief_claims.iter().map(|(key, _)| *key).chain(self.by_claim.iter().map(|(claim, _)| claim.key()))
    }

    /// The held users with a card number, in any facility.
    pub fn number_holders(&self, number: i64) -> Vec<u32> {
        let card = |facility| Claim::Card { number, facility };
        self.by_claim.range((card(i64::MIN), 0)..=(card(i64::MAX), u32::MAX)).map(|entry| entry.1).collect()
    }

    pub fn has_names(&self) -> bool {
        !self.by_name.is_empty()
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

    /// Whether a PIN that is shown like this may stand for one that was not read.
    pub fn may_be_hidden(&self, pin: PinShown) -> bool {
        pin == PinShown::Masked || (pin == PinShown::Empty && !self.shows_pins())
    }

    /// Whether a user has, or may have, a PIN that was not read.
    pub fn may_hide_pin(&self, id: u32) -> bool {
        self.stored.get(&id).is_some_and(|traits| self.may_be_hidden(traits.pin))
    }

    /// The unused IDs of a range: those after our highest, and then the holes below it.
    ///
    /// Holes come last because each would cost a table, and undo may want a deleted user's ID back.
    pub fn free_ids(&self, range: IdRange) -> impl Iterator<Item = u32> {
        let highest = self.stored.range(range.first..=range.last).rfind(|(_, traits)| traits.is_owned);
        let start = highest.map_or(range.first, |(id, _)| id + 1);
        (start..=range.last).chain(range.first..start).filter(|id| !self.contains(*id) && !BUILT_IN.contains(id))
    }

    /// Adds a user during a whole read, which must end with [`seal`](Self::seal).
    pub fn add(&mut self, user: UserRef, outline: &Outline, is_owned: bool, holds: bool) {
        if holds {
            self.hold(user);
        } else {
            self.enter(user.id, Traits::of(outline, is_owned));
            self.brief_claims.extend(outline.claims().map(|claim| (claim.key(), user.id)));
        }
    }

    pub fn seal(&mut self) {
        self.brief_claims.sort_unstable();
        // Adding in ascending order leaves the tree's nodes half empty.
        self.stored = std::mem::take(&mut self.stored).into_iter().collect();
    }

    /// Takes note that these are all the users that a span holds. Held users stay held. Of each other one, `holds` is
    /// told whether they were known, and says whether to hold them.
    ///
    /// The claims of a new user who stays brief are not kept, so no plan may follow without another whole read.
    pub fn replace(&mut self, span: RangeInclusive<u32>, page: &Page, mut holds: impl FnMut(UserRef, bool) -> bool) {
        let mut known = self.stored.range(span).map(|(id, _)| *id).collect::<Vec<u32>>().into_iter().peekable();
        for user in page.users() {
            while let Some(missing) = known.next_if(|id| *id < user.id) {
                self.remove(missing);
            }
            let was_known = known.next_if_eq(&user.id).is_some();
            match self.get(user.id).map(|held| held.body() == user.body()) {
                Some(true) => {}
                Some(false) => self.hold(user),
                None if holds(user, was_known) => self.hold(user),
                None if was_known => {}
                None => self.enter(user.id, self.traits_of(user.id, user.body())),
            }
        }
        known.for_each(|missing| self.remove(missing));
    }

    pub fn remove(&mut self, id: u32) {
        if let Some(count) = self.stored.remove(&id).and_then(|traits| self.pin_count(traits)) {
            *count -= 1;
        }
        if let Some(user) = self.held.remove(&id) {
            self.note(&user, false);
        }
    }

    fn hold(&mut self, user: UserRef) {
        self.remove(user.id);
        self.enter(user.id, self.traits_of(user.id, user.body()));
        let user = user.to_user();
        self.note(&user, true);
        self.held.insert(user.id(), user);
    }

    fn traits_of(&self, id: u32, body: &[u8]) -> Traits {
        let outline = self.outline(body);
        Traits::of(&outline, self.identity_in(id, &read_text(outline.mark)).is_some())
    }

    fn enter(&mut self, id: u32, traits: Traits) {
        self.stored.insert(id, traits);
        if let Some(count) = self.pin_count(traits) {
            *count += 1;
        }
    }

    fn pin_count(&mut self, traits: Traits) -> Option<&mut usize> {
        match traits.pin {
            PinShown::Empty => None,
            PinShown::Clear => Some(&mut self.clear_pins),
            PinShown::Masked => Some(&mut self.masked_pins),
        }
    }

    /// Enters a held user in the look-ups, or takes them out.
    fn note(&mut self, user: &User, present: bool) {
        let id = user.id();
        match self.owner(user) {
            Some(identity) => toggle(&mut self.by_identity, (identity, id), present),
            None if self.indexes_names => {
                adopt::name_of(user).into_iter().for_each(|name| toggle(&mut self.by_name, (name, id), present))
            }
            None => {}
        }
        self.outline(user.body()).claims().for_each(|claim| toggle(&mut self.by_claim, (claim, id), present));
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

//! The cards that operators have suspended, so that one stays off when the feed gives it to someone else.

use std::collections::HashMap;

use rosterflow_core::{Field, Fields};

use super::Reconciler;
use super::read::Found;
use crate::rules::entries::{EntryId, credentials, holds_credentials, is_off};
use crate::rules::hand_edits::Suspension;

/// By a card's main value: whose it was, and its suspension.
#[derive(Default)]
pub(super) struct LostCards(HashMap<String, Vec<(String, Suspension)>>);

impl LostCards {
    /// Replaces the suspensions that were known of one person.
    fn set(&mut self, identity: &str, old: &[Suspension], new: &[Suspension]) {
        for card in old.iter().chain(new).filter_map(|suspension| suspension.entry.as_ref()) {
            self.0.entry(card.main()).or_default().retain(|(holder, _)| holder != identity);
        }
        for (card, suspension) in new.iter().filter_map(|suspension| Some((suspension.entry.as_ref()?, suspension))) {
            self.0.entry(card.main()).or_default().push((identity.to_owned(), suspension.clone()));
        }
    }

    /// Other people's suspensions of the cards that the feed gives to someone whose record lacks them.
    pub fn among(
        &self,
        declared: &'static [Field],
        identity: &str,
        (said, held): (&Fields, Option<&Fields>),
    ) -> Vec<&(String, Suspension)> {
        if self.0.is_empty() {
            return Vec::new();
        }
        let new = credentials(declared, said)
            .filter(|(field, card)| held.is_none_or(|held| card.find_in(field, &held[field.name]).is_none()));
        let suspension_of = |(field, card): (&Field, EntryId)| {
            let is_its = |(holder, suspension): &&(String, Suspension)| {
                holder != identity && suspension.is_of(field, Some(&card))
            };
            self.0.get(&card.main())?.iter().filter(is_its).min_by_key(|(_, suspension)| suspension.removed)
        };
        new.filter_map(suspension_of).collect()
    }
}

impl Reconciler {
    /// Takes the suspensions that are recorded, and those that the pending people's records show for the first time.
    pub(super) fn note_lost_cards(&mut self, found: &Found, is_whole: bool) {
        let lost = &mut self.view.lost_cards;
        if is_whole {
            *lost = LostCards::default();
            found.states.values().for_each(|state| lost.set(&state.identity, &[], &state.suspensions));
        }
        let lists = || self.rules.declared.iter().filter(|field| holds_credentials(field));
        for person in self.round.pending().map(|index| &self.round.people[index]) {
            let Some(record) = found.records.get(&person.identity).and_then(|records| records.first()) else {
                continue;
            };
            let is_any_off = lists().any(|list| record.fields[list.name].items().iter().any(|card| is_off(list, card)));
            if is_any_off || !person.state.suspensions.is_empty() {
                let shown = person.sides(&self.rules, Some(record)).suspensions();
                lost.set(&person.identity, &person.state.suspensions, &shown);
            }
        }
    }
}

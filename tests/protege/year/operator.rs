//! What operators do on the controller, and what they mean by it.

use std::collections::{BTreeMap, BTreeSet};

use rosterflow_sim_protege::{Controller, Record, stranger};

use super::hr::{FACILITY, Id, Person};

pub const MARK: &str = "CUSTOMFIELD5";
/// HR gives it to nobody.
pub const LAB: u32 = 20;

/// A card or a level that an operator gave to someone, for as long as they work here.
#[derive(Clone, Copy, Debug)]
pub struct Grant {
    pub number: u32,
    /// The site has asked for such grants to stay, so losing it is a lockout.
    pub is_kept: bool,
}

/// The deliberate acts that still stand for one person.
#[derive(Clone, Debug, Default)]
pub struct Acts {
    pub is_suspended: bool,
    /// Flagged as lost, or removed as stolen.
    pub withdrawn_cards: BTreeSet<u32>,
    pub cards: Vec<Grant>,
    pub levels: Vec<Grant>,
}

#[derive(Default)]
pub struct Operator {
    pub acts: BTreeMap<Id, Acts>,
    /// The users whom HR does not know, as they were typed in.
    pub visitors: Vec<Record>,
    users_typed: u32,
}

pub fn records_of(controller: &Controller, person: &Person) -> Vec<Record> {
    controller.users().into_iter().filter(|user| user.text("FIRSTNAME") == person.first_name).collect()
}

pub fn edit(controller: &Controller, person: &Person, change: impl Fn(&mut Record)) {
    for user in records_of(controller, person) {
        controller.edit(user.id(), &change);
    }
}

fn is_card(entry: &Record, number: u32) -> bool {
    entry.text("CARDNUMBER") == number.to_string()
}

impl Operator {
    fn acts(&mut self, id: Id) -> &mut Acts {
        self.acts.entry(id).or_default()
    }

    /// Below the pipelines' range, so a deleted user's ID is never given out again.
    fn next_record_id(&mut self) -> u32 {
        self.users_typed += 1;
        500 + self.users_typed
    }

    pub fn add_visitor(&mut self, controller: &Controller) {
        let visitor = stranger(self.next_record_id());
        controller.put(visitor.clone());
        self.visitors.push(visitor);
    }

    /// Types someone in before the feed has them, with their own level and this card.
    pub fn type_in(&mut self, controller: &Controller, id: Id, person: &Person, card: u32) {
        let user = Record::user(self.next_record_id(), &person.first_name, &person.last_name);
        controller.put(user.with_card(FACILITY, card).with_access_level(person.level));
        if card != person.card {
            self.acts(id).cards.push(Grant { number: card, is_kept: false });
            self.acts(id).levels.push(Grant { number: person.level, is_kept: false });
        }
    }

    pub fn set_suspended(&mut self, controller: &Controller, id: Id, person: &Person, is_suspended: bool) {
        edit(controller, person, |user| user.set("DISABLEUSER", is_suspended));
        self.acts(id).is_suspended = is_suspended;
    }

    pub fn flag_card_as_lost(&mut self, controller: &Controller, id: Id, person: &Person) {
        edit(controller, person, |user| {
            let cards = user.list_mut("cards").iter_mut();
            cards.filter(|card| is_card(card, person.card)).for_each(|card| card.set("CARDDISABLED", true));
        });
        self.acts(id).withdrawn_cards.insert(person.card);
    }

    pub fn replace_stolen_card(&mut self, controller: &Controller, id: Id, person: &Person, new: Grant) {
        edit(controller, person, |user| {
            user.list_mut("cards").retain(|card| !is_card(card, person.card));
            *user = user.clone().with_card(FACILITY, new.number);
        });
        self.acts(id).withdrawn_cards.insert(person.card);
        self.acts(id).cards.push(new);
    }

    pub fn grant_lab(&mut self, controller: &Controller, id: Id, person: &Person, is_kept: bool) {
        edit(controller, person, |user| {
            if !user.access_levels().contains(&LAB) {
                *user = user.clone().with_access_level(LAB);
            }
        });
        self.acts(id).levels.push(Grant { number: LAB, is_kept });
    }

    /// What `run --lift` means.
    pub fn lift(&mut self, id: Id) {
        self.acts(id).is_suspended = false;
        self.acts(id).withdrawn_cards.clear();
    }

    /// Whoever comes back after leaving has no claim to their old grants.
    pub fn let_grants_lapse(&mut self, id: Id) {
        let Acts { cards, levels, .. } = self.acts(id);
        cards.iter_mut().chain(levels).for_each(|grant| grant.is_kept = false);
    }
}

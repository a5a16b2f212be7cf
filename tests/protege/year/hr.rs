//! HR's truth about its people, and its exports, which do not always tell it.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::{Date, date};
use jiff::{Span, Timestamp, tz::TimeZone};

pub const HEADER: &str = "employee_id,former_id,first_name,last_name,status,card,card_lost,level,hired,contract_end";
pub const FACILITY: u32 = 7;
pub const LEVELS: [u32; 4] = [16, 17, 18, 19];
pub const LONG_AGO: Date = date(2021, 6, 30);

/// A person's place in [`Hr::people`], which outlasts a change of key.
pub type Id = usize;

pub fn in_days(days: i32) -> Date {
    TimeZone::UTC.to_datetime(Timestamp::now()).date() + Span::new().days(days)
}

/// How an export misreports someone.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Flaw {
    Missing,
    Card(&'static str),
    Level(&'static str),
    LastDay(Option<Date>),
    LongName,
    StatusInCapitals,
}

#[derive(Clone, Debug)]
pub struct Person {
    pub key: String,
    pub former_key: Option<String>,
    /// Nobody shares a first name, so it tells whose a record is, whatever its mark says.
    pub first_name: String,
    pub last_name: String,
    pub is_employed: bool,
    /// Some leavers stay in the export, and some drop out of it.
    pub is_listed: bool,
    pub card: u32,
    pub card_is_lost: bool,
    pub level: u32,
    pub hired: Date,
    pub last_day: Option<Date>,
    pub flaw: Option<Flaw>,
}

impl Person {
    pub fn works_on(&self, day: Date) -> bool {
        self.is_employed && self.hired <= day && self.last_day.is_none_or(|last| day <= last)
    }

    pub fn has_had_key(&self, key: &str) -> bool {
        self.key == key || self.former_key.as_deref() == Some(key)
    }

    fn is_exported(&self) -> bool {
        self.is_listed && self.flaw != Some(Flaw::Missing)
    }

    pub fn row(&self) -> String {
        let Self { key, first_name, hired, .. } = self;
        let (mut card, mut level) = (self.card.to_string(), self.level.to_string());
        let (mut last_name, mut last_day) = (self.last_name.clone(), self.last_day);
        let mut status = if self.is_employed { "Active" } else { "Left" };
        match self.flaw {
            _ if !self.is_exported() => status = "Deleted",
            Some(Flaw::Card(text)) => card = text.into(),
            Some(Flaw::Level(text)) => level = text.into(),
            Some(Flaw::LastDay(day)) => last_day = day,
            Some(Flaw::LongName) => last_name = format!("{last_name:x<33}"),
            Some(Flaw::StatusInCapitals) => status = "ACTIVE",
            Some(Flaw::Missing) | None => {}
        }
        let former_key = self.former_key.as_deref().unwrap_or_default();
        let lost = if self.card_is_lost { "yes" } else { "no" };
        let last_day = last_day.map(|day| day.to_string()).unwrap_or_default();
        format!("{key},{former_key},{first_name},{last_name},{status},{card},{lost},{level},{hired},{last_day}\n")
    }
}

#[derive(Default)]
pub struct Hr {
    pub people: Vec<Person>,
    cards_issued: u32,
    /// Each person's row when it was last exported.
    exported: BTreeMap<Id, String>,
    /// Those whose row belongs in the next file of changes.
    undelivered: BTreeSet<Id>,
}

impl Hr {
    pub fn issue_card(&mut self) -> u32 {
        self.cards_issued += 1;
        50_000 + self.cards_issued
    }

    pub fn hire(&mut self) -> Id {
        let (id, card) = (self.people.len(), self.issue_card());
        self.people.push(Person {
            key: [format!("{:04}", id + 1), format!("User.No{id}"), format!("C{id}")][id % 3].clone(),
            former_key: None,
            first_name: format!("First{id}"),
            last_name: format!("Last{id}"),
            is_employed: true,
            is_listed: true,
            card,
            card_is_lost: false,
            level: LEVELS[id % LEVELS.len()],
            hired: date(2020, 3, 2),
            last_day: None,
            flaw: None,
        });
        id
    }

    pub fn rehire(&mut self, id: Id) {
        let card = self.people[id].card;
        if self.people.iter().filter(|person| person.card == card).count() > 1 {
            self.replace_card(id);
        }
        let person = &mut self.people[id];
        (person.is_employed, person.is_listed, person.hired, person.last_day) = (true, true, in_days(-2), None);
    }

    pub fn replace_card(&mut self, id: Id) {
        (self.people[id].card, self.people[id].card_is_lost) = (self.issue_card(), false);
    }

    pub fn transfer(&mut self, id: Id) {
        let level = &mut self.people[id].level;
        *level = LEVELS[(*level as usize + 1) % LEVELS.len()];
    }

    /// Drops the leading zeros or the capitals, or gives another number altogether.
    pub fn change_key(&mut self, id: Id) {
        let person = &mut self.people[id];
        let key = [(id + 1).to_string(), person.key.to_lowercase(), format!("E9{id:02}")][id % 3].clone();
        person.former_key = Some(std::mem::replace(&mut person.key, key));
    }

    pub fn mend_export(&mut self) {
        self.people.iter_mut().for_each(|person| person.flaw = None);
    }

    pub fn snapshot(&self) -> String {
        let rows: String = self.people.iter().filter(|person| person.is_exported()).map(Person::row).collect();
        format!("{HEADER}\n{rows}")
    }

    pub fn changes(&mut self) -> String {
        for (id, person) in self.people.iter().enumerate() {
            if self.exported.insert(id, person.row()) != Some(person.row()) {
                self.undelivered.insert(id);
            }
        }
        let rows: String = self.undelivered.iter().map(|id| self.people[*id].row()).collect();
        format!("{HEADER}\n{rows}")
    }

    /// A run has taken the file of changes. The rows that it rejected are sent again.
    pub fn acknowledge(&mut self, rejected: &[String]) {
        self.undelivered.retain(|id| rejected.contains(&self.people[*id].key));
    }
}

//! An HR system whose people come, move and go, and whose exports are not always sound.

use fastrand::Rng;

use super::super::fixture::{Person, csv, person};
use super::pick;

/// Keys, which may be record IDs too, are drawn from here. Strangers live among them.
pub const IDS: std::ops::Range<u32> = 1000..1040;

const NAMES: [&str; 8] = ["Ng", "Zoë", "𠮷田", "O'Neil, Jr.", "R&D=1", "<b>", "100%41", "a\"b"];

/// What is wrong with a row.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Flaw {
    BadDate,
    LongName,
    UnknownLevel,
    NoStatus,
    /// The key is listed twice, with different names.
    Conflict,
}

#[derive(Clone, Debug)]
pub struct Row {
    /// The person as HR means them.
    pub person: Person,
    pub flaw: Option<Flaw>,
}

/// One day's export.
#[derive(Debug, Default)]
pub struct Feed {
    pub rows: Vec<Row>,
    /// It ends with a row that has no key.
    pub has_footer: bool,
    /// It ends in the middle of a row.
    pub is_cut: bool,
}

impl Feed {
    pub fn text(&self) -> String {
        let mut lines = Vec::new();
        for Row { person, flaw } in &self.rows {
            let mut line = person.clone();
            match flaw {
                Some(Flaw::BadDate) => line.hired = "soon".into(),
                Some(Flaw::LongName) => line.last_name = "x".repeat(33),
                Some(Flaw::UnknownLevel) => line.level = "99".into(),
                Some(Flaw::NoStatus) => line.status.clear(),
                Some(Flaw::Conflict) => lines.push(Person { first_name: "Twin".into(), ..person.clone() }),
                None => {}
            }
            lines.push(line);
        }
        lines.extend(self.has_footer.then(|| Person { key: String::new(), ..person(0) }));
        csv(&lines) + if self.is_cut { "1,Fir" } else { "" }
    }

    /// How many rows a reader sees.
    pub fn length(&self) -> usize {
        let twins = self.rows.iter().filter(|row| row.flaw == Some(Flaw::Conflict)).count();
        self.rows.len() + twins + usize::from(self.has_footer) + usize::from(self.is_cut)
    }

    pub fn shows_absence(&self) -> bool {
        !self.has_footer && !self.is_cut && !self.rows.is_empty()
    }
}

pub struct Hr {
    random: Rng,
    staff: Vec<Person>,
    gone: Vec<Person>,
    unused_keys: Vec<u32>,
    /// Numbers cards and PINs, so that no two people on the staff ever share one.
    issued: u32,
}

impl Hr {
    pub fn new(mut random: Rng) -> Self {
        let mut unused_keys: Vec<u32> = IDS.collect();
        random.shuffle(&mut unused_keys);
        let mut hr = Self { random, staff: Vec::new(), gone: Vec::new(), unused_keys, issued: 0 };
        (0..hr.random.usize(4..11)).for_each(|_| hr.hire());
        hr
    }

    /// Every PIN that was ever issued.
    pub fn pins(&self) -> impl Iterator<Item = String> + use<> {
        (1..=self.issued).map(|number| person(number).pin)
    }

    fn issue(&mut self) -> Person {
        self.issued += 1;
        person(self.issued)
    }

    fn hire(&mut self) {
        if let Some(key) = self.unused_keys.pop() {
            let fresh = self.issue();
            self.staff.push(Person { key: key.to_string(), ..fresh });
        }
    }

    fn change_something(&mut self) {
        let (one, other) = (self.random.usize(..self.staff.len()), self.random.usize(..self.staff.len()));
        let (fresh, colleague) = (self.issue(), self.staff[other].clone());
        let (random, person) = (&mut self.random, &mut self.staff[one]);
        match random.u8(..16) {
            0 | 1 => person.last_name = pick(random, &NAMES).into(),
            2 => person.level = random.u32(16..20).to_string(),
            3 => person.card = pick(random, &[fresh.card, String::new()]),
            4 => person.pin = pick(random, &[fresh.pin, String::new()]),
            5 => person.status = if person.status == "Active" { "Left" } else { "Active" }.into(),
            6 => person.contract_end = pick(random, &["", "2021-01-31", "2095-01-31"]).into(),
            7 => person.site = if person.site == "HQ" { "Annex" } else { "HQ" }.into(),
            8 => self.staff[other].card = std::mem::replace(&mut person.card, colleague.card),
            9 => self.staff[other].pin = std::mem::replace(&mut person.pin, colleague.pin),
            // Someone inherits a leaver's card and PIN.
            10 if !self.gone.is_empty() => {
                let index = random.usize(..self.gone.len());
                let leaver = &mut self.gone[index];
                person.card = std::mem::replace(&mut leaver.card, fresh.card);
                person.pin = std::mem::replace(&mut leaver.pin, fresh.pin);
            }
            11 if !self.gone.is_empty() => self.staff.push(self.gone.swap_remove(random.usize(..self.gone.len()))),
            10..=13 if self.staff.len() > 2 => self.gone.push(self.staff.swap_remove(one)),
            _ => self.hire(),
        }
    }

    pub fn next_feed(&mut self) -> Feed {
        (0..self.random.usize(1..8)).for_each(|_| self.change_something());
        let random = &mut self.random;
        random.shuffle(&mut self.staff);
        let flaws = [Flaw::BadDate, Flaw::LongName, Flaw::UnknownLevel, Flaw::NoStatus, Flaw::Conflict];
        let row = |person: &Person| {
            let flaw = (person.site == "HQ" && random.u8(..14) == 0).then(|| pick(random, &flaws));
            Row { person: person.clone(), flaw }
        };
        let mut feed = Feed { rows: self.staff.iter().map(row).collect(), ..Feed::default() };
        match random.u8(..30) {
            0 => feed.rows.clear(),
            1 | 2 => feed.rows.truncate(feed.rows.len() / 2),
            3 | 4 => feed.has_footer = true,
            5 | 6 => {
                feed.rows.truncate(random.usize(1..=feed.rows.len()));
                feed.is_cut = true;
            }
            _ => {}
        }
        feed
    }
}

//! The user database.

use std::collections::{BTreeMap, BTreeSet};

use crate::options::PinReadBack;
use crate::record::Record;
use crate::table::{encode_user, parse_user, table_of};

pub(crate) const PIN_MASK: &str = "********";

pub(crate) fn has_long_name(user: &Record) -> bool {
    ["FIRSTNAME", "LASTNAME", "NAME", "NAME2"].iter().any(|name| user.text(name).encode_utf16().count() > 32)
}

/// A user's bytes, with what lists and checks need so that they never parse.
pub(crate) struct Row {
    pub(crate) bytes: Vec<u8>,
    pub(crate) name: String,
    pin: String,
    cards: Vec<String>,
}

#[derive(Default)]
pub(crate) struct Store {
    pub(crate) rows: BTreeMap<u32, Row>,
    /// The users whose names are too long, which blocks text edits.
    pub(crate) long_names: BTreeSet<u32>,
    /// Every PIN and every `facility:number`, with its holder.
    holders: BTreeSet<(String, u32)>,
    fill_records: bool,
}

impl Store {
    /// A new controller's database.
    pub(crate) fn new(fill_records: bool) -> Self {
        let mut store = Self { fill_records, ..Self::default() };
        for (id, name, pin, level) in
            [(41, "Installer", "000000", 14), (42, "Master", "123456", 15), (43, "User (Demo)", "111111", 16)]
        {
            store.put(Record::user(id, name, "").with_access_level(level).with("PINNUMBER", pin));
        }
        store
    }

    pub(crate) fn get(&self, id: u32) -> Option<Record> {
        parse_user(&self.rows.get(&id)?.bytes).ok()
    }

    pub(crate) fn put(&mut self, mut user: Record) {
        if self.fill_records {
            user.fill();
        }
        let id = user.id();
        self.remove(id);
        let (name, pin) = (user.text("NAME").to_owned(), user.text("PINNUMBER").to_owned());
        let row = Row { bytes: encode_user(&user), name, pin, cards: user.cards() };
        self.holders.extend(row.held().map(|held| (held, id)));
        if has_long_name(&user) {
            self.long_names.insert(id);
        }
        self.rows.insert(id, row);
    }

    pub(crate) fn remove(&mut self, id: u32) -> bool {
        let Some(row) = self.rows.remove(&id) else { return false };
        for held in row.held() {
            self.holders.remove(&(held, id));
        }
        self.long_names.remove(&id);
        true
    }

    /// A bulk write: whoever is stored between the first and the last of these users, and not among them, is deleted.
    /// Returns the IDs of those.
    pub(crate) fn replace_span(&mut self, users: Vec<Record>) -> Vec<u32> {
        let ids: Vec<u32> = users.iter().map(Record::id).collect();
        let (Some(first), Some(last)) = (ids.first(), ids.last()) else { return Vec::new() };
        let stored = self.rows.range(first..=last).map(|(id, _)| *id);
        let lost: Vec<u32> = stored.filter(|id| ids.binary_search(id).is_err()).collect();
        for id in &lost {
            self.remove(*id);
        }
        users.into_iter().for_each(|user| self.put(user));
        lost
    }

    /// A bulk read. `None` past the last user.
    pub(crate) fn read_table(&self, first: u32, count: usize, pins: PinReadBack) -> Option<Vec<u8>> {
        self.rows.range(first..).next()?;
        Some(table_of(|out| {
            for (id, row) in self.rows.range(first..).take(count) {
                if pins == PinReadBack::Clear || row.pin.is_empty() {
                    out.extend_from_slice(&row.bytes);
                } else if let Some(user) = self.get(*id) {
                    let shown = if pins == PinReadBack::Masked { PIN_MASK } else { "" };
                    out.extend(encode_user(&user.with("PINNUMBER", shown)));
                }
            }
        }))
    }

    /// A user other than `except` who has this PIN, or this card as `facility:number`.
    pub(crate) fn holder(&self, held: &str, except: Option<u32>) -> Option<u32> {
        let holders = self.holders.range((held.to_owned(), 0)..=(held.to_owned(), u32::MAX));
        holders.map(|(_, id)| *id).find(|id| Some(*id) != except)
    }

    /// The ID that the web interface gives a new user.
    pub(crate) fn next_id(&self) -> u32 {
        self.rows.last_key_value().map_or(0, |(id, _)| id.saturating_add(1))
    }
}

impl Row {
    fn held(&self) -> impl Iterator<Item = String> {
        self.cards.iter().chain([&self.pin]).filter(|held| !held.is_empty()).cloned()
    }
}

//! The user database.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};

use crate::options::PinReadBack;
use crate::raw_user::RawUser;
use crate::record::Record;
use crate::table::{encode_user, parse_user, table_of};

pub(crate) const PIN_MASK: &str = "********";

/// A user's bytes, as they came.
pub(crate) struct Row {
    pub(crate) bytes: Box<[u8]>,
    has_pin: bool,
}

#[derive(Default)]
pub(crate) struct Store {
    pub(crate) rows: BTreeMap<u32, Row>,
    /// The users whose names are too long, which blocks text edits.
    pub(crate) long_names: BTreeSet<u32>,
    /// Every PIN and every `facility:number`, with its holder. Kept only from the first duplicate check on.
    holders: OnceCell<BTreeSet<(String, u32)>>,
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
        self.insert(RawUser::new(&encode_user(&user)));
    }

    /// Stores a user of a table that has been checked.
    pub(crate) fn put_raw(&mut self, user: RawUser) {
        match self.fill_records.then(|| parse_user(user.bytes)) {
            Some(Ok(record)) => self.put(record),
            _ => self.insert(user),
        }
    }

    fn insert(&mut self, user: RawUser) {
        let id = user.id();
        if let Some(old) = self.rows.insert(id, Row { bytes: user.bytes.into(), has_pin: user.has_pin() }) {
            self.forget(id, &old);
        }
        if let Some(holders) = self.holders.get_mut() {
            holders.extend(user.held().map(|held| (held, id)));
        }
        if user.has_long_name {
            self.long_names.insert(id);
        }
    }

    pub(crate) fn remove(&mut self, id: u32) -> bool {
        self.rows.remove(&id).inspect(|row| self.forget(id, row)).is_some()
    }

    /// Takes a row that has gone out of the look-ups.
    fn forget(&mut self, id: u32, row: &Row) {
        if let Some(holders) = self.holders.get_mut() {
            for held in row.user().held() {
                holders.remove(&(held, id));
            }
        }
        self.long_names.remove(&id);
    }

    /// A bulk write: whoever is stored between the first and the last of these users, and not among them, is deleted.
    /// Returns the IDs of those.
    pub(crate) fn replace_span(&mut self, users: &[RawUser]) -> Vec<u32> {
        let ids: Vec<u32> = users.iter().map(RawUser::id).collect();
        let (Some(first), Some(last)) = (ids.first(), ids.last()) else { return Vec::new() };
        let stored = self.rows.range(first..=last).map(|(id, _)| *id);
        let lost: Vec<u32> = stored.filter(|id| ids.binary_search(id).is_err()).collect();
        for id in &lost {
            self.remove(*id);
        }
        users.iter().for_each(|user| self.put_raw(*user));
        lost
    }

    /// A bulk read. `None` past the last user.
    pub(crate) fn read_table(&self, first: u32, count: usize, pins: PinReadBack) -> Option<Vec<u8>> {
        self.rows.range(first..).next()?;
        Some(table_of(|out| {
            let rows = self.rows.range(first..).take(count);
            out.reserve(rows.clone().map(|(_, row)| row.bytes.len()).sum());
            for (id, row) in rows {
                if pins == PinReadBack::Clear || !row.has_pin {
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
        let all = self
            .holders
            .get_or_init(|| self.rows.iter().flat_map(|(id, row)| row.user().held().map(|held| (held, *id))).collect());
        let holders = all.range((held.to_owned(), 0)..=(held.to_owned(), u32::MAX));
        holders.map(|(_, id)| *id).find(|id| Some(*id) != except)
    }

    /// The ID that the web interface gives a new user.
    pub(crate) fn next_id(&self) -> u32 {
        self.rows.last_key_value().map_or(0, |(id, _)| id.saturating_add(1))
    }
}

impl Row {
    pub(crate) fn user(&self) -> RawUser<'_> {
        RawUser::new(&self.bytes)
    }
}

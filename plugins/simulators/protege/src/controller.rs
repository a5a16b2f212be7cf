//! The controller's state, and what a test may do to it.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;

use crate::call::{Call, Kind};
use crate::check::check_table;
use crate::counters::Counters;
use crate::faults::{Fault, Injection, Schedule};
use crate::options::Options;
use crate::record::Record;
use crate::sessions::Sessions;
use crate::store::Store;
use crate::table::parse_user;

type Hook<T> = Mutex<Option<Box<dyn FnMut(&Call, &Controller) -> T + Send>>>;

/// A controller's users, sessions and counters. Changes made here are an operator's: they are not counted.
pub struct Controller {
    pub(crate) options: Options,
    pub(crate) store: Mutex<Store>,
    pub(crate) sessions: Mutex<Sessions>,
    pub(crate) counters: Mutex<Counters>,
    pub(crate) schedule: Mutex<Schedule>,
    pub(crate) before: Hook<Option<Fault>>,
    pub(crate) after: Hook<()>,
    pub(crate) calls_in_flight: AtomicU64,
}

impl Controller {
    pub(crate) fn new(options: Options) -> io::Result<Self> {
        let mut store = Store::new(options.fill_records);
        options.strangers.iter().for_each(|id| store.put(stranger(*id)));
        if let Some(path) = &options.users {
            load(path, &mut store).map_err(|error| io::Error::other(format!("{}: {error}", path.display())))?;
        }
        Ok(Self {
            store: Mutex::new(store),
            sessions: Mutex::default(),
            counters: Mutex::default(),
            schedule: Mutex::new(Schedule { waiting: options.faults.clone(), outage: 0 }),
            before: Mutex::default(),
            after: Mutex::default(),
            calls_in_flight: AtomicU64::new(0),
            options,
        })
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    /// A user as stored, with the real PIN.
    pub fn user(&self, id: u32) -> Option<Record> {
        self.store.lock().get(id)
    }

    /// Every user in order of ID, the built-in 41 to 43 included.
    pub fn users(&self) -> Vec<Record> {
        self.store.lock().rows.values().filter_map(|row| parse_user(&row.bytes).ok()).collect()
    }

    pub fn user_count(&self) -> usize {
        self.store.lock().rows.len()
    }

    /// Every user's bytes, by ID.
    pub fn raw_users(&self) -> BTreeMap<u32, Vec<u8>> {
        self.store.lock().rows.iter().map(|(id, row)| (*id, row.bytes.to_vec())).collect()
    }

    /// Adds or replaces a user.
    pub fn put(&self, user: Record) {
        self.store.lock().put(user);
    }

    /// Changes a user, and returns whether there is one.
    pub fn edit(&self, id: u32, change: impl FnOnce(&mut Record)) -> bool {
        let Some(mut user) = self.user(id) else { return false };
        change(&mut user);
        self.put(user);
        true
    }

    /// Deletes a user, and returns whether there was one.
    pub fn remove(&self, id: u32) -> bool {
        self.store.lock().remove(id)
    }

    pub fn counters(&self) -> Counters {
        let open_sessions = self.sessions.lock().count();
        Counters { open_sessions, ..self.counters.lock().clone() }
    }

    /// Returns the counters and starts them again from nothing.
    pub fn take_counters(&self) -> Counters {
        let open_sessions = self.sessions.lock().count();
        Counters { open_sessions, ..std::mem::take(&mut *self.counters.lock()) }
    }

    /// Makes the `nth` call of a kind from now on go wrong, counting from 1. The kind `None` means any call.
    pub fn inject(&self, kind: impl Into<Option<Kind>>, nth: u64, fault: Fault) {
        self.schedule.lock().waiting.push(Injection { fault, kind: kind.into(), nth });
    }

    /// Forgets the faults that have not struck yet, and ends an outage.
    pub fn clear_faults(&self) {
        *self.schedule.lock() = Schedule::default();
    }

    /// Clears the faults and removes both hooks. Not for use in a hook.
    pub fn heal(&self) {
        self.clear_faults();
        *self.before.lock() = None;
        *self.after.lock() = None;
    }

    pub fn expire_sessions(&self) {
        self.sessions.lock().close_all();
    }

    /// Sets the hook that runs before each call is carried out. It may return a fault, and blocking holds the call.
    pub fn before_call(&self, hook: impl FnMut(&Call, &Self) -> Option<Fault> + Send + 'static) {
        *self.before.lock() = Some(Box::new(hook));
    }

    /// Sets the hook that runs after each call has been carried out, before its reply is sent.
    pub fn after_call(&self, hook: impl FnMut(&Call, &Self) + Send + 'static) {
        *self.after.lock() = Some(Box::new(hook));
    }

    pub(crate) fn note_violation(&self, violation: String) {
        self.counters.lock().violations.push(violation);
    }
}

/// An invented user whom no pipeline owns. Their card has facility code 999 and their ID for a number.
pub fn stranger(id: u32) -> Record {
    Record::user(id, "Visitor", &id.to_string()).with_access_level(16).with_card(999, id)
}

fn load(path: &Path, store: &mut Store) -> Result<(), String> {
    let text = std::fs::read_to_string(path).map_err(|error| error.to_string())?;
    for (index, line) in text.trim_start_matches('\u{FEFF}').lines().enumerate() {
        if !line.trim().is_empty() {
            let at_line = |fault: &str| format!("line {}: {fault}", index + 1);
            let bytes = const_hex::decode(line.trim()).map_err(|_| at_line("it is not hex"))?;
            check_table(&bytes).map_err(|fault| at_line(&fault))?.into_iter().for_each(|user| store.put_raw(user));
        }
    }
    Ok(())
}

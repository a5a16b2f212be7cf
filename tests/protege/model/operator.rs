//! An operator who works on the controller between runs and during them, and remembers what they did.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use fastrand::Rng;
use rosterflow_sim_protege::{Controller, Record, stranger};

use super::super::fixture::{Fixture, owner};
use super::expect::Holding;
use super::hr::IDS;
use super::{Setup, pick};

pub const NOTE: &str = "CUSTOMNOTEFIELD1";

#[derive(Clone)]
pub struct Operator(Arc<Mutex<Memory>>);

struct Memory {
    random: Rng,
    /// Every user whom the pipeline does not own, as the operator left them.
    strangers: BTreeMap<u32, Record>,
    /// The notes written on owned users during today's runs, by key.
    notes: BTreeMap<String, String>,
    /// The owned users at the moment when the first of today's joiners appeared.
    at_first_joiner: Option<BTreeMap<String, Holding>>,
    troubled: bool,
}

impl Memory {
    fn add_or_edit_a_stranger(&mut self, controller: &Controller) {
        let id = self.random.u32(IDS.start..IDS.end - 15);
        if controller.user(id).is_none_or(|user| owner(&user).is_none()) {
            let pin = pick(&mut self.random, &[String::new(), id.to_string()]);
            controller.put(stranger(id).with("PINNUMBER", pin.as_str()).with("REPORTINGID", self.random.u32(..)));
            self.strangers.extend(controller.user(id).map(|user| (id, user)));
        }
    }

    fn choose_owned(&mut self, controller: &Controller) -> Option<Record> {
        let owned: Vec<Record> = controller.users().into_iter().filter(|user| owner(user).is_some()).collect();
        self.random.choice(owned)
    }

    fn write_a_note(&mut self, controller: &Controller) {
        if let Some(user) = self.choose_owned(controller) {
            let note = format!("note {}", self.random.u16(..));
            self.notes.insert(owner(&user).unwrap().to_owned(), note.clone());
            controller.put(user.with(NOTE, note.as_str()));
        }
    }

    fn meddle(&mut self, controller: &Controller, setup: Setup) {
        let Some(user) = self.choose_owned(controller) else { return };
        let id = user.id();
        match self.random.u8(..6) {
            0 => controller.put(user.with("LASTNAME", "Typo")),
            1 => controller.put(user.with_access_level(15)),
            2 => controller.put(user.with("DISABLEUSER", self.random.bool())),
            3 => drop(controller.remove(id)),
            4 if setup.maps_pin => {}
            _ => controller.put(user.with("PINNUMBER", format!("7{id}").as_str())),
        }
    }
}

impl Operator {
    pub fn new(random: Rng, controller: &Controller) -> Self {
        let strangers = controller.users().into_iter().map(|user| (user.id(), user)).collect();
        let memory = Memory { random, strangers, notes: BTreeMap::new(), at_first_joiner: None, troubled: false };
        Self(Arc::new(Mutex::new(memory)))
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A day's work before the run.
    pub fn work(&self, controller: &Controller, setup: Setup) {
        let mut memory = self.memory();
        for _ in 0..memory.random.usize(..5) {
            match memory.random.u8(..4) {
                0 => memory.add_or_edit_a_stranger(controller),
                1 => memory.write_a_note(controller),
                _ => memory.meddle(controller, setup),
            }
        }
        memory.notes.clear();
    }

    /// Looks on during the day's runs, and on a troubled day works too. They act just after a write, because what
    /// they do between the client's last read and its post is a stated limit.
    pub fn watch(&self, controller: &Controller, troubled: bool) {
        let owned = |controller: &Controller| -> BTreeMap<String, Holding> {
            controller.users().iter().filter_map(|user| Some((owner(user)?.to_owned(), Holding::of(user)))).collect()
        };
        let (operator, known) = (self.clone(), owned(controller));
        let mut memory = self.memory();
        (memory.at_first_joiner, memory.troubled) = (None, troubled);
        controller.after_call(move |call, controller| {
            if !call.kind.writes() {
                return;
            }
            let (mut memory, now) = (operator.memory(), owned(controller));
            if memory.at_first_joiner.is_none() && now.keys().any(|key| !known.contains_key(key)) {
                memory.at_first_joiner = Some(now);
            }
            match memory.random.u8(..5) {
                0 if troubled => memory.add_or_edit_a_stranger(controller),
                1 if troubled => memory.write_a_note(controller),
                _ => {}
            }
        });
    }

    pub fn is_troubled(&self) -> bool {
        self.memory().troubled
    }

    pub fn notes(&self) -> BTreeMap<String, String> {
        self.memory().notes.clone()
    }

    pub fn strangers_ids(&self) -> BTreeSet<u32> {
        self.memory().strangers.keys().copied().collect()
    }

    /// Records are equal only if their bytes are. Listing the owned users also proves that none is there twice.
    pub fn assert_strangers_untouched(&self, fixture: &Fixture) {
        let users = fixture.controller.users();
        let strangers: Vec<&Record> = users.iter().filter(|user| owner(user).is_none()).collect();
        assert_eq!(strangers, Vec::from_iter(self.memory().strangers.values()), "a stranger was touched");
        assert_eq!(fixture.owned().len() + strangers.len(), users.len());
    }

    pub fn assert_removals_came_first(&self, before: &BTreeMap<String, Holding>, after: &BTreeMap<String, Holding>) {
        let Some(then) = self.memory().at_first_joiner.clone() else { return };
        let active = |holdings: &BTreeMap<String, Holding>, key| holdings.get(key).is_some_and(Holding::is_active);
        for key in before.keys().filter(|key| active(before, *key) && !active(after, *key)) {
            assert!(!active(&then, key), "{key} still had access when a joiner was written");
        }
    }
}

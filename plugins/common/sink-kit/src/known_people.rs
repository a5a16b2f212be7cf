//! The state store's view of people, for targets that cannot read everything back.

use std::collections::HashMap;

use rosterflow_core::plugin::{Action, Attempt, Change, Known, ReadRequest, Stored};
use rosterflow_core::{Field, Fields, Value};

/// The people in the read requests so far, by key.
#[derive(Default)]
pub struct KnownPeople(HashMap<String, Known>);

impl KnownPeople {
    /// Takes in a read request. What an earlier one said of the same people is dropped.
    pub fn update(&mut self, request: ReadRequest<'_>) {
        match request.only {
            Some(only) => only.keys.iter().for_each(|key| drop(self.0.remove(key))),
            None => self.0.clear(),
        }
        self.0.extend(request.known.iter().map(|known| (known.key.clone(), known.clone())));
    }

    /// Carries over what is known under a previous key, if that is whose record this person has been given.
    pub fn follow(&mut self, key: &str, record: Option<&Stored>) {
        let previous = record.map(|record| &record.identity).filter(|previous| *previous != key);
        if let Some(known) = previous.and_then(|previous| self.0.remove(previous)) {
            self.0.insert(key.into(), Known { key: key.into(), ..known });
        }
    }

    /// The same for each change, since one that only takes access away is not resolved first.
    pub fn follow_all(&mut self, changes: &[Change]) {
        changes.iter().for_each(|change| self.follow(&change.key, change.before.as_ref()));
    }

    pub fn everyone(&self) -> impl Iterator<Item = &Known> {
        self.0.values()
    }

    /// The fields that were last confirmed.
    pub fn written(&self, key: &str) -> Option<&Fields> {
        self.0.get(key)?.written.as_ref()
    }

    /// Whether a write to this person may or may not have happened.
    pub fn is_in_doubt(&self, key: &str) -> bool {
        self.0.get(key).is_some_and(|known| known.in_doubt)
    }

    /// Whether the first write to this person began and was never confirmed.
    pub fn is_unfinished(&self, key: &str) -> bool {
        self.is_in_doubt(key) && self.written(key).is_none()
    }

    /// The same for a target that chooses its IDs, where the state store may keep no fields at all.
    pub fn awaits_id(&self, key: &str) -> bool {
        self.0.get(key).is_some_and(|known| known.in_doubt && known.id.is_none())
    }

    pub fn knows(&self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    /// An attempt at a target that chooses its IDs. It names none until the create is finished, so that
    /// [`awaits_id`](Self::awaits_id) still holds after a second failure.
    pub fn attempt(&self, index: usize, change: &Change) -> Attempt {
        let is_new = change.action == Action::Create || self.awaits_id(&change.key);
        Attempt { id: change.id.clone().filter(|_| !is_new), ..Attempt::as_planned(index, change) }
    }

    /// Notes a confirmed write, for the calls that come before the next read.
    pub fn confirm(&mut self, key: &str, after: Option<&Stored>) {
        let Some(Stored { id, fields, .. }) = after.filter(|stored| !stored.identity.is_empty()) else {
            self.0.remove(key);
            return;
        };
        let known = Known { key: key.into(), id: Some(id.clone()), written: Some(fields.clone()), in_doubt: false };
        self.0.insert(key.into(), known);
    }
}

/// A record of which nothing can be read, so that the engine compares the feed with what it last wrote.
pub fn unreadable(key: &str, id: &str, declared: &[Field]) -> Stored {
    let fields = declared.iter().map(|field| (field.name.into(), Value::Hidden)).collect();
    Stored { identity: key.into(), id: id.into(), fields, image: String::new() }
}

/// A record as it was last confirmed. Its secrets, and all of it while a write is in doubt, cannot be read.
pub fn recall(known: &Known, declared: &[Field]) -> Option<Stored> {
    let mut stored = unreadable(&known.key, known.id.as_deref()?, declared);
    if let Some(written) = known.written.as_ref().filter(|_| !known.in_doubt) {
        stored.fields.extend(written.clone());
        hide_secrets(&mut stored.fields);
    }
    Some(stored)
}

/// Whether a change undoes an adoption.
pub fn disowns(change: &Change) -> bool {
    change.restore.as_ref().is_some_and(|earlier| earlier.identity.is_empty())
}

/// The record after a change that left it with `fields`, at a target that cannot read it back.
pub fn assumed(change: &Change, mut fields: Fields) -> Stored {
    hide_secrets(&mut fields);
    let identity = if disowns(change) { String::new() } else { change.identity.clone() };
    Stored { identity, id: change.id.clone().unwrap_or_default(), fields, image: String::new() }
}

fn hide_secrets(fields: &mut Fields) {
    let secrets = fields.values_mut().filter(|value| matches!(value, Value::Secret(_) | Value::Digest(_)));
    secrets.for_each(|value| *value = Value::Hidden);
}

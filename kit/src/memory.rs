//! The state store's view of people, for targets that cannot read everything back.

use std::collections::HashMap;

use rosterflow_core::plugin::{Known, Stored, Survey};
use rosterflow_core::{Field, Fields, Value};

/// The people in the surveys so far, by key.
#[derive(Default)]
pub struct Memory(HashMap<String, Known>);

impl Memory {
    /// Takes in a survey. What an earlier one said of the same people is dropped.
    pub fn update(&mut self, survey: Survey<'_>) {
        match survey.only {
            Some(only) => only.keys.iter().for_each(|key| drop(self.0.remove(key))),
            None => self.0.clear(),
        }
        self.0.extend(survey.known.iter().map(|known| (known.key.clone(), known.clone())));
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

    /// Notes a confirmed write, for the calls that come before the next survey.
    pub fn confirm(&mut self, key: &str, after: Option<&Stored>) {
        let Some(Stored { id, fields, .. }) = after else {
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

/// Replaces secrets and their digests with [`Value::Hidden`].
pub fn hide_secrets(fields: &mut Fields) {
    let secrets = fields.values_mut().filter(|value| matches!(value, Value::Secret(_) | Value::Digest(_)));
    secrets.for_each(|value| *value = Value::Hidden);
}

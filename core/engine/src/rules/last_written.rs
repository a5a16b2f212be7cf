//! What the pipeline last gave a person's status and access lists. A record that differs from it has been edited.
//!
//! A status is a boolean. A list is a list of entries, each `[main value, qualifiers...]` with `true` at its end if
//! it was written as turned off, as in `{"cards": [[50417, 7]], "disabled": false}`.

use std::collections::BTreeMap;
use std::sync::Arc;

use rosterflow_core::{Field, Fields, Role, Value};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value as Json;

use super::entries::{EntryId, identifying_parts, is_off};

/// In name order. A round holds it several times for each person, so copies share one list until one is changed.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct LastWritten(Arc<[(String, Json)]>);

impl Serialize for LastWritten {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

impl<'de> Deserialize<'de> for LastWritten {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // A parsed list has room to spare, and its clone has none.
        let fields = BTreeMap::<String, Json>::deserialize(deserializer)?;
        Ok(Self(fields.into_iter().map(|(name, value)| (name, value.clone())).collect()))
    }
}

/// An entry that the pipeline wrote.
#[derive(Clone)]
pub(crate) struct Written {
    pub id: EntryId,
    pub is_off: bool,
}

/// Whether a field is kept. A list that only secrets could identify is not.
pub(crate) fn is_tracked(field: &Field) -> bool {
    match field.role {
        Role::Disabled | Role::Blocked => true,
        Role::Plain => false,
        _ => field.is_list() && !field.secret && identifying_parts(field).all(|part| !part.secret),
    }
}

pub(crate) fn tracked(declared: &[Field]) -> impl Iterator<Item = &Field> {
    declared.iter().filter(|field| is_tracked(field))
}

impl LastWritten {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn get(&self, field: &str) -> Option<&Json> {
        self.0.iter().find(|(name, _)| name == field).map(|(_, value)| value)
    }

    fn set(&mut self, field: &str, value: Json) {
        if self.get(field) != Some(&value) {
            let mut fields: Vec<_> = self.0.iter().filter(|(name, _)| name != field).cloned().collect();
            fields.insert(fields.partition_point(|(name, _)| **name < *field), (field.to_owned(), value));
            self.0 = fields.into();
        }
    }

    pub fn knows(&self, field: &Field) -> bool {
        self.get(field.name).is_some()
    }

    /// Whether a status was last written as off.
    pub fn status(&self, field: &str) -> Option<bool> {
        self.get(field)?.as_bool()
    }

    pub fn set_status(&mut self, field: &str, is_off: bool) {
        self.set(field, is_off.into());
    }

    /// Empty if the list is not known.
    pub fn entries(&self, field: &Field) -> Vec<Written> {
        let read = |entry: &Json| {
            let parts = entry.as_array()?;
            let (id, flag) = parts.split_at_checked(identifying_parts(field).count().max(1))?;
            Some(Written { id: EntryId(id.to_vec()), is_off: !flag.is_empty() })
        };
        self.get(field.name).and_then(Json::as_array).into_iter().flatten().filter_map(read).collect()
    }

    pub fn set_entries(&mut self, field: &Field, entries: impl IntoIterator<Item = Written>) {
        let write =
            |Written { id, is_off }: Written| -> Json { id.0.into_iter().chain(is_off.then(|| true.into())).collect() };
        self.set(field.name, entries.into_iter().map(write).collect());
    }

    /// Takes the new value of each tracked field that has one.
    pub fn note<'a>(&mut self, declared: &[Field], value_of: impl Fn(&str) -> Option<&'a Value>) {
        for (field, value) in tracked(declared).filter_map(|field| Some((field, value_of(field.name)?))) {
            match value.as_boolean() {
                Some(is_off) => self.set_status(field.name, is_off),
                None if field.is_list() => {
                    self.set_entries(field, value.items().iter().map(|item| Written::of(field, item)))
                }
                None => {}
            }
        }
    }

    /// What counts as written after a write in doubt, which would have made it `sent`: whatever the record shows.
    pub fn confirmed_by(&self, sent: &Self, declared: &[Field], record: &Fields) -> Self {
        let mut last = self.clone();
        for field in tracked(declared).filter(|field| sent.knows(field)) {
            let held = &record[field.name];
            if !field.is_list() {
                let shown = held.as_boolean().filter(|is_off| sent.status(field.name) == Some(*is_off));
                shown.into_iter().for_each(|is_off| last.set_status(field.name, is_off));
                continue;
            }
            let sent = sent.entries(field);
            let is_shown = |entry: &&Written| {
                entry.id.find_in(field, held).is_some_and(|item| !entry.is_off || is_off(field, item))
            };
            let mut entries: Vec<Written> = sent.iter().filter(is_shown).cloned().collect();
            for old in self.entries(field) {
                let stays = old.id.find_in(field, held).is_some() || old.is_among(&sent);
                // An entry that was to be turned on, and is off, is as it was.
                let is_still_off = old.is_off && old.id.find_in(field, held).is_some_and(|item| is_off(field, item));
                entries.retain(|entry| !(is_still_off && entry.id.matches(&old.id)));
                entries.extend((stays && !old.is_among(&entries)).then_some(old));
            }
            last.set_entries(field, entries);
        }
        last
    }
}

impl Written {
    pub fn of(field: &Field, item: &Value) -> Self {
        Self { id: EntryId::of(field, item), is_off: is_off(field, item) }
    }

    pub fn is_among(&self, entries: &[Self]) -> bool {
        entries.iter().any(|entry| entry.id.matches(&self.id))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::examples::{PERSON, fields, last, person};

    #[test]
    fn a_write_in_doubt_counts_as_far_as_the_record_shows_it() {
        for (why, old, sent, record, expected) in [
            ("it landed", "on 1", "off 2", "off 2", "off 2"),
            ("it did not", "on 1", "off 2", "on 1", "on 1"),
            ("an enabling did not land", "off 1x", "on 1", "off 1x", "off 1x"),
            ("it landed, and an operator removed a card", "on 1 2", "on 1 2 3", "on 1 3", "on 1 3 2"),
            ("a card was turned off", "on 1", "on 1x", "on 1x", "on 1x"),
        ] {
            assert_eq!(last(old).confirmed_by(&last(sent), PERSON, &person(record)), last(expected), "{why}");
        }
    }

    #[test]
    fn it_keeps_the_status_and_what_identifies_each_entry_and_nothing_else() {
        let lost = fields(&[("facility", 7.into()), ("number", 1.into()), ("disabled", true.into())]);
        let cards = Value::List(vec![Value::Entry(lost), Value::Entry(fields(&[("number", 2.into())]))]);
        let given = fields(&[
            ("name", "Bo".into()),
            ("pin", Value::Secret("4711".into())),
            ("disabled", false.into()),
            ("cards", cards),
            ("groups", Value::List(vec!["Lab".into()])),
        ]);
        let mut last = LastWritten::default();
        last.note(PERSON, |name| given.get(name));
        let expected = r#"{"cards":[[1,7,true],[2,null]],"disabled":false,"groups":[["Lab"]]}"#;
        assert_eq!(serde_json::to_string(&last).unwrap(), expected);
    }
}

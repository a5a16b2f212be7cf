//! The state that a person has once the target holds their row, written straight from the columns.
//!
//! The text is exactly what [`PersonState`](crate::rules::state::PersonState) would give.

use std::hash::BuildHasher;

use arrow::array::{Array, AsArray, BooleanArray, ListArray};
use arrow::datatypes::Int64Type;
use rosterflow_core::stream::Keyed;
use rosterflow_core::{Field, Fields};
use serde::Serialize;

use crate::dataflow::mapping::field_value;
use crate::rules::entries::{disabling_part, identifying_parts};
use crate::rules::last_written::is_tracked;
use crate::rules::target::TargetRules;

/// The states of a batch of resolved rows.
pub(super) struct RowStates<'a> {
    keyed: &'a Keyed,
    rules: &'a TargetRules,
    /// By name, each with the start of its JSON member.
    tracked: Vec<(String, Tracked<'a>)>,
    secrets: Vec<(&'static Field, &'a dyn Array)>,
    text: Vec<u8>,
}

enum Tracked<'a> {
    Status(&'a BooleanArray),
    List { lists: &'a ListArray, parts: Vec<Option<&'a dyn Array>>, disabled: Option<&'a BooleanArray> },
}

/// Stands for the parts of a state that follow from the row. `unreadable` counts only where a secret is mapped.
pub(super) fn check(hasher: &impl BuildHasher, key: &str, last_written: &[u8], unreadable: &[u8]) -> u32 {
    hasher.hash_one((key, last_written, unreadable)) as u32
}

impl<'a> RowStates<'a> {
    pub fn new(keyed: &'a Keyed, rules: &'a TargetRules) -> Self {
        let column = |field: &'static Field| Some((field, keyed.rows.records().column_by_name(field.name)?.as_ref()));
        let mut mapped: Vec<_> = rules.declared.iter().filter_map(column).collect();
        mapped.sort_by_key(|(field, _)| field.name);
        let track = |(field, values): &(&Field, &'a dyn Array)| {
            Some((format!("{}:", serde_json::Value::from(field.name)), Tracked::of(field, *values)?))
        };
        let tracked = mapped.iter().filter(|(field, _)| is_tracked(field)).filter_map(track).collect();
        mapped.retain(|(field, _)| field.secret);
        Self { keyed, rules, tracked, secrets: mapped, text: Vec::new() }
    }

    /// The digests of the row's secrets, unless all are blank.
    pub fn unreadable(&self, row: usize) -> Option<Fields> {
        if self.secrets.is_empty() {
            return None;
        }
        let conceal = |(field, values): &(&'static Field, &dyn Array)| {
            (field.name.into(), self.rules.salt.conceal(&field_value(field, *values, row)))
        };
        let secrets: Fields = self.secrets.iter().map(conceal).collect();
        let has_any = secrets.values().any(|value| !value.is_blank());
        has_any.then_some(secrets)
    }

    /// The row's [`LastWritten`](crate::rules::last_written::LastWritten) as JSON; empty if it tracks nothing.
    pub fn last_written(&mut self, row: usize) -> &[u8] {
        self.text.clear();
        self.push_last_written(row);
        &self.text
    }

    pub fn check(&mut self, row: usize, hasher: &impl BuildHasher) -> u32 {
        let unreadable = self.unreadable(row).and_then(|secrets| serde_json::to_vec(&secrets).ok());
        let key = self.keyed.keys.get(row).unwrap_or_default();
        check(hasher, &key, self.last_written(row), &unreadable.unwrap_or_default())
    }

    /// The whole state of someone who has just been created from this row.
    pub fn created(&mut self, row: usize, identity: &str, number: u32) -> String {
        let (unreadable, text) = (self.unreadable(row), &mut self.text);
        text.clear();
        push_member(text, r#"{"key":"#, &self.keyed.keys.get(row).unwrap_or_default());
        push_member(text, r#","identity":"#, &identity);
        push_member(text, r#","id":"#, &itoa::Buffer::new().format(number));
        unreadable.iter().for_each(|secrets| push_member(text, r#","written":"#, secrets));
        if !self.tracked.is_empty() {
            self.text.extend_from_slice(br#","last":"#);
            self.push_last_written(row);
        }
        self.text.push(b'}');
        // It is JSON, and so UTF-8.
        str::from_utf8(&self.text).unwrap_or_default().to_owned()
    }

    fn push_last_written(&mut self, row: usize) {
        if !self.tracked.is_empty() {
            push_all(&mut self.text, *b"{}", &self.tracked, |text, (name, tracked)| {
                text.extend_from_slice(name.as_bytes());
                tracked.push(text, row);
            });
        }
    }
}

impl<'a> Tracked<'a> {
    fn of(field: &Field, values: &'a dyn Array) -> Option<Self> {
        if !field.is_list() {
            return values.as_boolean_opt().map(Self::Status);
        }
        let lists = values.as_list_opt()?;
        let Some(entries) = lists.values().as_struct_opt() else {
            return Some(Self::List { lists, parts: vec![Some(lists.values())], disabled: None });
        };
        let part = |part: &Field| entries.column_by_name(part.name).map(AsRef::as_ref);
        let disabled = disabling_part(field).and_then(part).and_then(|flags: &dyn Array| flags.as_boolean_opt());
        Some(Self::List { lists, parts: identifying_parts(field).map(part).collect(), disabled })
    }

    fn push(&self, text: &mut Vec<u8>, row: usize) {
        match self {
            Self::Status(flags) => push_member(text, "", &flags.value(row)),
            Self::List { lists, parts, disabled } => {
                let items = lists.value_offsets()[row] as usize..lists.value_offsets()[row + 1] as usize;
                push_all(text, *b"[]", items, |text, item| {
                    push_all(text, *b"[]", parts, |text, part| push_cell(text, *part, item));
                    if disabled.is_some_and(|flags| flags.is_valid(item) && flags.value(item)) {
                        text.pop();
                        text.extend_from_slice(b",true]");
                    }
                });
            }
        }
    }
}

fn push_cell(text: &mut Vec<u8>, cells: Option<&dyn Array>, row: usize) {
    let cells = cells.filter(|cells| cells.is_valid(row));
    match cells.and_then(|cells| cells.as_primitive_opt::<Int64Type>()) {
        Some(numbers) => text.extend_from_slice(itoa::Buffer::new().format(numbers.value(row)).as_bytes()),
        None => {
            push_member(text, "", &cells.and_then(|cells| cells.as_string_opt::<i32>()).map(|texts| texts.value(row)))
        }
    }
}

fn push_member(text: &mut Vec<u8>, start: &str, value: &impl Serialize) {
    text.extend_from_slice(start.as_bytes());
    // Plain values written to memory cannot fail.
    let _ = serde_json::to_writer(text, value);
}

fn push_all<T>(
    text: &mut Vec<u8>,
    brackets: [u8; 2],
    items: impl IntoIterator<Item = T>,
    push: impl Fn(&mut Vec<u8>, T),
) {
    text.push(brackets[0]);
    for (index, item) in items.into_iter().enumerate() {
        text.extend((index > 0).then_some(b','));
        push(text, item);
    }
    text.push(brackets[1]);
}

#[cfg(test)]
mod tests {
    use rosterflow_core::plugin::{Action, Change, Stored};

    use super::*;
    use crate::rules::decision::Case;
    use crate::rules::desired::DesiredState;
    use crate::rules::examples::{ACCESS, fields_in, random_rows, rules};
    use crate::rules::hand_edits::Sides;
    use crate::rules::state::{PersonState, Settled};

    #[test]
    fn the_text_is_that_of_a_person_who_was_created_the_ordinary_way() {
        for seed in 0..200 {
            let (keyed, rules) = (random_rows(seed), rules(&[]));
            let mut states = RowStates::new(&keyed, &rules);
            for row in 0..keyed.rows.len() {
                let (key, set) = (keyed.keys.get(row).unwrap(), fields_in(&keyed, row));
                let record =
                    Stored { identity: "#id".into(), id: "1000".into(), fields: set.clone(), image: String::new() };
                let write = Change { set, ..Change::new(key.to_string(), "#id".into(), Action::Create, None) };
                let (desired, state) = (&DesiredState::default(), &PersonState::blank(&key, "#id"));
                let settled = Settled { record: Some(&record), write: Some(&write), ..Settled::default() };
                let mut expected = Case { rules: &rules, access: ACCESS, desired, state }.state_after(settled);
                let (feed, last, stored) = (&write.set, &state.last_written, Some(&record.fields));
                let sides = Sides {
                    rules: &rules,
                    feed,
                    last,
                    recorded: &[],
                    stored,
                    is_leaver: false,
                    is_absent: false,
                    adopts: false,
                };
                expected.last_written = sides.last_written(&write.set);
                assert_eq!(states.created(row, "#id", 1000), serde_json::to_string(&expected).unwrap(), "seed {seed}");
            }
        }
    }
}

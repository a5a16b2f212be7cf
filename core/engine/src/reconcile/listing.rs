//! Changes as people read them.

use rosterflow_core::plugin::{Change, Target};
use rosterflow_core::{Fields, Value};

use super::round::Step;
use crate::report::{FieldChange, PersonChange};
use crate::rules::identity::name_from;
use crate::store::journal::Entry;

pub(super) fn describe(change: &Change, step: &Step, target: &dyn Target) -> PersonChange {
    let mut fields = field_changes(step.known.as_ref(), &change.set);
    for FieldChange { field, before, after, named } in &mut fields {
        *named = match [&*before, &*after].map(|value| target.with_names(field, value)) {
            [None, None] => None,
            [old, new] => Some([old.unwrap_or_else(|| before.clone()), new.unwrap_or_else(|| after.clone())].into()),
        };
    }
    PersonChange {
        key: change.key.clone(),
        name: name_in(step.known.as_ref(), &change.set),
        id: change.id.clone(),
        action: step.kind,
        loses_access: step.effect.loses.clone(),
        enabled_again: step.effect.enables,
        adopted: change.adopts,
        fields,
        notes: change.notes.clone(),
    }
}

/// A past change, from the journal.
pub(crate) fn describe_entry(entry: &Entry) -> PersonChange {
    let before = entry.before.as_ref().map(|stored| &stored.fields);
    PersonChange {
        key: entry.key.clone(),
        name: name_in(before, &entry.set),
        id: entry.id.clone(),
        action: entry.kind,
        loses_access: None,
        enabled_again: false,
        adopted: entry.before.as_ref().is_some_and(|stored| stored.identity.is_empty()),
        fields: field_changes(before, &entry.set),
        notes: entry.origin.iter().map(|origin| format!("from {origin}")).collect(),
    }
}

fn field_changes(before: Option<&Fields>, set: &Fields) -> Vec<FieldChange> {
    let shown = set.iter().filter(|(_, after)| before.is_some() || !after.is_blank());
    let describe = |(field, after): (&std::borrow::Cow<'static, str>, &Value)| FieldChange {
        field: field.to_string(),
        before: before.and_then(|fields| fields.get(field)).cloned().unwrap_or(Value::Null),
        after: after.clone(),
        named: None,
    };
    shown.map(describe).collect()
}

fn name_in(before: Option<&Fields>, set: &Fields) -> Option<String> {
    name_from(
        |field| if let Value::Text(text) = set.get(field).or_else(|| before?.get(field))? { Some(text) } else { None },
    )
}

/// Counts the people who lose access, and those who are enabled again, up to a screenful of each.
#[derive(Default)]
pub(super) struct Highlights([usize; 2]);

impl Highlights {
    const MOST: usize = 20;

    /// Whether there is room for one more.
    pub fn next_for(&mut self, is_enabled: bool) -> bool {
        self.0[usize::from(is_enabled)] += 1;
        self.0[usize::from(is_enabled)] <= Self::MOST
    }

    pub fn trim(changes: &mut Vec<PersonChange>) {
        let mut room = Self::default();
        changes.retain(|change| room.next_for(change.enabled_again));
    }
}

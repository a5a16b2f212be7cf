//! Changes as people read them.

use rosterflow_core::plugin::{Change, Target};
use rosterflow_core::{Fields, Value};

use super::round::Step;
use crate::report::{FieldChange, PersonChange};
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

/// The person's name, from the fields under which sinks usually keep one.
fn name_in(before: Option<&Fields>, set: &Fields) -> Option<String> {
    let text = |field: &str| match set.get(field).or_else(|| before?.get(field)) {
        Some(Value::Text(text)) if !text.is_empty() => Some(text.clone()),
        _ => None,
    };
    let parts: Vec<String> = ["first_name", "last_name"].into_iter().filter_map(text).collect();
    let whole = || ["display_name", "full_name", "caption", "name"].into_iter().find_map(text);
    if parts.is_empty() { whole() } else { Some(parts.join(" ")) }
}

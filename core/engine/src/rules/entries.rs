//! Telling apart the entries of an access list, such as a person's cards.

use rosterflow_core::{Field, Fields, Role, Value};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

/// An entry's main value and then its qualifiers, as in `[50417, 7]`. A qualifier that is not mapped is null.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub(crate) struct EntryId(pub Vec<Json>);

/// The parts that tell a list's entries apart, the main one first.
pub(crate) fn identifying_parts(field: &Field) -> impl Iterator<Item = &'static Field> + use<> {
    let parts = field.parts();
    [Role::Main, Role::Qualifier].into_iter().flat_map(move |role| parts.iter().filter(move |part| part.role == role))
}

/// The part that turns one of a list's entries off.
pub(crate) fn disabling_part(field: &Field) -> Option<&'static Field> {
    field.parts().iter().find(|part| part.role == Role::Disabled)
}

/// Whether a list holds cards or the like: things that one person carries, and that can be turned off one by one.
pub(crate) fn holds_credentials(field: &Field) -> bool {
    field.role == Role::Grants && disabling_part(field).is_some()
}

pub(crate) fn is_off(field: &Field, item: &Value) -> bool {
    let flag = item.as_entry().zip(disabling_part(field)).map(|(parts, flag)| &parts[flag.name]);
    flag == Some(&Value::Boolean(true))
}

/// The entry, turned off or on.
pub(crate) fn switched(field: &Field, item: &Value, off: bool) -> Value {
    let mut item = item.clone();
    if let (Value::Entry(parts), Some(flag)) = (&mut item, disabling_part(field)) {
        parts.insert(flag.name.into(), off.into());
    }
    item
}

/// Each credential in these fields that is not turned off, with its list.
pub(crate) fn credentials<'a>(
    declared: &'static [Field],
    fields: &'a Fields,
) -> impl Iterator<Item = (&'static Field, EntryId)> + use<'a> {
    declared.iter().filter(|field| holds_credentials(field)).flat_map(|field| {
        let items = fields[field.name].items().iter().filter(|item| !is_off(field, item));
        items.map(move |item| (field, EntryId::of(field, item)))
    })
}

impl EntryId {
    pub fn of(field: &Field, item: &Value) -> Self {
        match item.as_entry() {
            Some(parts) => Self(identifying_parts(field).map(|part| parts[part.name].to_json()).collect()),
            None => Self(vec![item.to_json()]),
        }
    }

    pub fn matches(&self, other: &Self) -> bool {
        let agree = |(place, (own, other)): (usize, (&Json, &Json))| {
            own == other || (place > 0 && (own.is_null() || other.is_null()))
        };
        self.0.iter().zip(&other.0).enumerate().all(agree)
    }

    pub fn find_in<'a>(&self, field: &Field, list: &'a Value) -> Option<&'a Value> {
        list.items().iter().find(|item| self.matches(&Self::of(field, item)))
    }

    /// The main value, which all matching entries share.
    pub fn main(&self) -> String {
        self.0.first().map(plain).unwrap_or_default()
    }

    /// An entry with only these parts.
    pub fn to_item(&self, field: &Field) -> Value {
        let value = |json: &Json| json.as_i64().map_or_else(|| plain(json).into(), Value::Integer);
        let parts = identifying_parts(field).zip(&self.0).filter(|(_, json)| !json.is_null());
        Value::Entry(parts.map(|(part, json)| (part.name.into(), value(json))).collect())
    }

    /// As in `card 7:50417`.
    pub fn describe(&self, field: &str) -> String {
        format!("{} {self}", field.strip_suffix('s').unwrap_or(field).replace('_', " "))
    }
}

impl std::fmt::Display for EntryId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let parts: Vec<String> = self.0.iter().rev().filter(|json| !json.is_null()).map(plain).collect();
        f.write_str(&parts.join(":"))
    }
}

fn plain(json: &Json) -> String {
    json.as_str().map_or_else(|| json.to_string(), str::to_owned)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_qualifier_that_is_not_mapped_matches_any() {
        let id = |json| serde_json::from_value::<EntryId>(json).unwrap();
        for (other, expected) in
            [(json!([5, 7]), true), (json!([5, null]), true), (json!([5, 8]), false), (json!([null, 7]), false)]
        {
            assert_eq!(id(json!([5, 7])).matches(&id(other.clone())), expected, "{other}");
        }
        assert_eq!(id(json!([5, 7])).describe("cards"), "card 7:5");
    }
}

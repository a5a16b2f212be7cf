//! What the pipeline last gave a person's status and access lists. A record that differs from it has been edited.
//!
//! A status is a boolean. A list is a list of entries, each `[main value, qualifiers...]` with `true` at its end if
//! it was written as turned off, as in `{"cards": [[50417, 7]], "disabled": false}`.

use std::collections::BTreeMap;

use rosterflow_core::{Field, Role, Value};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
pub(crate) struct LastWritten(BTreeMap<String, Json>);

/// Whether a field is kept. A list that only secrets could identify is not.
pub(crate) fn is_tracked(field: &Field) -> bool {
    match field.role {
        Role::Disabled | Role::Blocked => true,
        Role::Grants => !field.secret && identifying_parts(field).all(|part| !part.secret),
        _ => false,
    }
}

/// The parts that tell a list's entries apart, the main one first.
pub(crate) fn identifying_parts(field: &Field) -> impl Iterator<Item = &'static Field> + use<> {
    let parts = field.parts();
    [Role::Main, Role::Qualifier].into_iter().flat_map(move |role| parts.iter().filter(move |part| part.role == role))
}

/// The part that turns one of a list's entries off.
pub(crate) fn disabling_part(field: &Field) -> Option<&'static Field> {
    field.parts().iter().find(|part| part.role == Role::Disabled)
}

impl LastWritten {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes the new value of each tracked field that has one.
    pub fn note<'a>(&mut self, declared: &[Field], value_of: impl Fn(&str) -> Option<&'a Value>) {
        for field in declared.iter().filter(|field| is_tracked(field)) {
            let kept = value_of(field.name).and_then(|value| match field.role {
                Role::Grants => Some(value.items().iter().map(|item| entry(field, item)).collect()),
                _ => value.as_boolean().map(Json::Bool),
            });
            self.0.extend(kept.map(|kept| (field.name.to_owned(), kept)));
        }
    }
}

fn entry(field: &Field, item: &Value) -> Json {
    let Some(parts) = item.as_entry() else { return vec![item.to_json()].into() };
    let mut entry: Vec<Json> = identifying_parts(field).map(|part| parts[part.name].to_json()).collect();
    if disabling_part(field).is_some_and(|part| parts[part.name] == Value::Boolean(true)) {
        entry.push(true.into());
    }
    entry.into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::examples::{PERSON, fields};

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

//! Access levels, schedules and the like: from the ID or name in the feed to a record that the controller has.

use std::collections::BTreeMap;

use rosterflow_core::names::nearest;
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Field, Result, Value};

use super::Controller;
use crate::fields::{Catalog, Slot};
use crate::rules;
use crate::table::element::{NOT_SET, NOT_SET_IN_TEXT};

/// The records of one kind.
pub(super) struct Names(BTreeMap<u32, String>);

impl Names {
    pub fn contains(&self, id: i64) -> bool {
        u32::try_from(id).is_ok_and(|id| id < NOT_SET_IN_TEXT && self.0.contains_key(&id))
    }

    /// A number is an ID. Text is an ID or a name, whichever the controller has, unless it starts with `id:` or
    /// `name:`. A name may differ in case if that leaves no doubt.
    pub fn find(&self, catalog: Catalog, wanted: &Value) -> Result<u32, String> {
        let (noun, whole) = (noun(catalog), wanted.to_string());
        let whole = whole.trim();
        let is_a_name = self.0.values().any(|name| name.trim() == whole);
        let (text, may_be_id, may_be_name) = match whole.split_once(':').filter(|_| !is_a_name) {
            Some(("id", id)) => (id.trim(), true, false),
            Some(("name", name)) => (name.trim(), false, true),
            _ => (whole, true, wanted.as_text().is_some()),
        };
        if let Some(id) = text.parse().ok().filter(|id| may_be_id && self.0.contains_key(id)) {
            return match self.0.iter().find(|(other, name)| may_be_name && **other != id && name.trim() == text) {
                None => Ok(id),
                Some((other, _)) => Err(format!(
                    "{text} is ambiguous: it is the ID of the {noun} {} and the name of {noun} {other}; write \
                     `id:{text}` or `name:{text}`, or give the ID as a number",
                    excerpt(&self.0[&id])
                )),
            };
        }
        let named = |is_same: &dyn Fn(&str) -> bool| -> Vec<u32> {
            self.0.iter().filter(|(_, name)| may_be_name && is_same(name.trim())).map(|entry| *entry.0).collect()
        };
        let exact = named(&|name| name == text);
        let found = if exact.is_empty() { named(&|name| name.to_lowercase() == text.to_lowercase()) } else { exact };
        match found[..] {
            [id] => Ok(id),
            [] if rules::is_digits(text) => {
                Err(format!("the controller has no {noun} {text}; create it there, or correct the feed"))
            }
            [] => {
                let near = nearest(text, self.0.values().map(String::as_str));
                let remedy = near.map_or("create it there, or correct the feed".into(), |name| {
                    format!("did you mean {}?", excerpt(name))
                });
                Err(format!("the controller has no {noun} {}; {remedy}", excerpt(text)))
            }
            [first, second, ..] => {
                Err(format!("{noun}s {first} and {second} are both named {}; give the record ID", excerpt(text)))
            }
        }
    }
}

fn noun(catalog: Catalog) -> &'static str {
    match catalog {
        Catalog::AccessLevels => "access level",
        Catalog::Schedules => "schedule",
        Catalog::Areas => "area",
        Catalog::AreaGroups => "area group",
        Catalog::CredentialTypes => "credential type",
    }
}

impl Controller {
    /// The record ID that a reference means. A list from an earlier round is read again before anyone is refused.
    pub(super) async fn look_up(&mut self, field: &str, catalog: Catalog, wanted: &Value) -> Result<Value> {
        let is_not_set = |id| [NOT_SET, NOT_SET_IN_TEXT].map(i64::from).contains(&id);
        if wanted.is_blank() || wanted.as_integer().is_some_and(is_not_set) {
            return Ok(Value::Null);
        }
        loop {
            match self.cache.names.get(&catalog).map(|names| names.find(catalog, wanted)) {
                Some(Ok(id)) => return Ok(i64::from(id).into()),
                Some(Err(reason)) if self.round.listed.contains(&catalog) => return Err(Error::reject(field, reason)),
                _ => {}
            }
            self.list_names(catalog).await?;
        }
    }

    pub(super) async fn list_names(&mut self, catalog: Catalog) -> Result<()> {
        let names = Names(self.client.list(catalog).await?.into_iter().collect());
        self.cache.names.insert(catalog, names);
        self.round.listed.insert(catalog);
        Ok(())
    }

    /// The value with `ID (name)` for each reference, from the lists that have been read. `None` if it has no such reference.
    pub(super) fn name_references(&self, slot: Slot, value: &Value) -> Option<Value> {
        match slot {
            Slot::Reference(_, catalog) => {
                let id = u32::try_from(value.as_integer()?).ok()?;
                Some(format!("{id} ({})", self.cache.names.get(&catalog)?.0.get(&id)?).into())
            }
            Slot::List(list) => {
                let name_entry = |entry: &Value| {
                    let mut parts = entry.as_entry()?.clone();
                    let name = |(part, slot): (&Field, Slot)| {
                        Some((part.name.into(), self.name_references(slot, entry.as_entry()?.get(part.name)?)?))
                    };
                    parts.extend(list.parts().filter_map(name));
                    Some(Value::Entry(parts))
                };
                let named = Value::List(value.items().iter().map(name_entry).collect::<Option<_>>()?);
                (named != *value).then_some(named)
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_is_an_id_or_a_name_that_leaves_no_doubt() {
        let names =
            Names([(14, "Lab"), (15, "LAB"), (16, "Stores"), (17, "24")].map(|(id, name)| (id, name.into())).into());
        let find = |wanted: Value| names.find(Catalog::AccessLevels, &wanted);
        assert_eq!(["16", " stores ", "LAB", "24"].map(|text| find(text.into())), [Ok(16), Ok(16), Ok(15), Ok(17)]);
        assert!(find("lab".into()).unwrap_err().contains("14 and 15"));
        assert!(find("Store".into()).unwrap_err().contains("did you mean \"Stores\""));
        assert!(find(24.into()).unwrap_err().contains("no access level 24"));
    }

    #[test]
    fn text_that_is_one_records_id_and_anothers_name_must_say_which() {
        let names = Names([(15, "Master"), (20, "15"), (21, "21")].map(|(id, name)| (id, name.into())).into());
        let find = |wanted: Value| names.find(Catalog::AccessLevels, &wanted);
        assert!(find("15".into()).unwrap_err().contains("`id:15` or `name:15`"));
        assert_eq!(
            [15.into(), "id:15".into(), "name:15".into(), "21".into()].map(find),
            [Ok(15), Ok(15), Ok(20), Ok(21)]
        );
    }
}

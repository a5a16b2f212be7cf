//! One person's wanted fields, checked and put into the form in which the controller would give them back.

use rosterflow_core::plugin::Candidate;
use rosterflow_core::{Error, Fields, Result, Role, Value};

use super::{Config, Controller};
use crate::fields::{self, DISPLAY_NAME, FIRST_NAME, LAST_NAME, List, RECORD_ID, Slot};
use crate::rules::{self, NAME_UNITS};
use crate::table::{element, tags};

impl Controller {
    pub(super) async fn resolve_candidate(&mut self, candidate: &mut Candidate) -> Result<()> {
        // Adoption comes first, so that a row which is rejected below still makes a match ambiguous.
        if candidate.stored.is_none() {
            self.adopt(candidate).await?;
        }
        for (name, value) in &mut candidate.wanted {
            match fields::slot(name) {
                Some(Slot::List(list)) => *value = self.resolve_list(name, list, value).await?,
                Some(slot) => self.resolve_value(name, slot, value).await?,
                None => return Err(Error::reject(name.clone(), "a Protege user has no such field")),
            }
        }
        check_record_id(&self.config, candidate).map_err(|reason| Error::reject(RECORD_ID, reason))?;
        follow_names(candidate);
        if candidate.stored.is_none() {
            for (name, _) in self.default_areas() {
                candidate.wanted.get_or_insert(name, Value::Null);
            }
        }
        self.compare_hidden_pin(candidate).await
    }

    /// The areas that a new user gets as "not set" unless they are mapped. One that is left out might be stored as 0,
    /// which is the system area, so these are the ones that the controller's own records have.
    pub(super) fn default_areas(&self) -> impl Iterator<Item = (&'static str, u32)> {
        let sample = self.index.held().first_key_value().map_or(&[][..], |(_, user)| user.body());
        let areas = [("user_area", tags::USER_AREA), ("user_area_group", tags::USER_AREA_GROUP)];
        areas.into_iter().filter(|(_, tag)| element::find(sample, *tag).is_some())
    }

    async fn resolve_value(&mut self, field: &str, slot: Slot, value: &mut Value) -> Result<()> {
        match slot {
            Slot::Reference(_, catalog) => *value = self.look_up(field, catalog, value).await?,
            _ => tidy(&self.config, slot, value).map_err(|reason| Error::reject(field, reason))?,
        }
        Ok(())
    }

    async fn resolve_list(&mut self, name: &str, list: &'static List, wanted: &Value) -> Result<Value> {
        let mut entries: Vec<Fields> = Vec::new();
        for entry in wanted.items().iter().filter_map(Value::as_entry).filter(|entry| list.is_filled(entry)) {
            let mut entry = entry.clone();
            for (part, slot) in list.parts() {
                let Some(value) = entry.get_mut(part.name) else { continue };
                let field = format!("{name}.{}", part.name);
                self.resolve_value(&field, slot, value).await?;
                if part.role == Role::Qualifier && value.is_blank() {
                    return Err(Error::reject(field, "it is null"));
                }
            }
            if name == fields::CARDS
                && entries.iter().any(|earlier| *earlier != entry && list.is_same_entry(earlier, &entry))
            {
                return Err(Error::reject(name, "one card is given twice, once disabled and once not"));
            }
            if list.is_filled(&entry) && !entries.contains(&entry) {
                entries.push(entry);
            }
        }
        rules::entries(list, entries.len()).map_err(|reason| Error::reject(name, reason))?;
        Ok(Value::List(entries.into_iter().map(Value::Entry).collect()))
    }
}

/// The refusals of `resolve_candidate` that need no controller.
pub(super) fn check_data_rules(config: &Config, wanted: &Fields) -> Result<()> {
    let check = |field: &str, slot, value: &Value| {
        tidy(config, slot, &mut value.clone()).map_err(|reason| Error::reject(field, reason))
    };
    for (name, value) in wanted {
        match fields::slot(name) {
            Some(Slot::List(list)) => {
                rules::entries(list, value.items().len()).map_err(|reason| Error::reject(name.clone(), reason))?;
                for entry in value.items().iter().filter_map(Value::as_entry) {
                    let mut given = list.parts().filter_map(|(part, slot)| Some((part, slot, entry.get(part.name)?)));
                    given.try_for_each(|(part, slot, value)| check(&format!("{name}.{}", part.name), slot, value))?;
                }
            }
            Some(slot) => check(name, slot, value)?,
            None => {}
        }
    }
    Ok(())
}

/// Applies the data rules to a plain value.
fn tidy(config: &Config, slot: Slot, value: &mut Value) -> Result<(), String> {
    match (slot, &mut *value) {
        (Slot::Flag(_), Value::Null) => *value = false.into(),
        (Slot::Number(_), Value::Null) => *value = 0.into(),
        (Slot::Name(_) | Slot::DisplayName, Value::Text(text)) => {
            text.truncate(rules::text(text, NAME_UNITS, config.long_names)?.len())
        }
        (Slot::Text(_), Value::Text(text)) => {
            text.truncate(rules::text(text, config.max_text_length, config.long_names)?.len())
        }
        (Slot::Code(_), Value::Text(code)) => rules::code(code, config.max_text_length)?,
        (Slot::Pin, Value::Secret(pin) | Value::Text(pin)) => rules::pin(pin)?,
        (Slot::Digits(_) | Slot::Number(_), Value::Integer(number)) => drop(rules::number(*number)?),
        (Slot::Start | Slot::Time(_), Value::Time(start)) => {
            *value = rules::start(*start)?.map_or(Value::Null, Value::Time)
        }
        (Slot::Expiry, Value::Time(end)) => drop(rules::time(*end)?),
        (Slot::LevelStart, Value::Time(start)) if *start <= rules::EARLIEST => *value = Value::Null,
        (Slot::LevelEnd, Value::Time(end)) if *end == rules::LATEST => *value = Value::Null,
        (Slot::LevelStart | Slot::LevelEnd, Value::Time(time)) => drop(rules::time(*time)?),
        _ => {}
    }
    Ok(())
}

/// A mapped record ID must be the one that the person has or, for a new person, one that may be created.
fn check_record_id(config: &Config, candidate: &mut Candidate) -> Result<(), String> {
    let wanted = candidate.wanted.get(RECORD_ID).and_then(Value::as_integer);
    match (&candidate.stored, wanted) {
        (Some(stored), Some(id)) if id.to_string() != stored.id => Err(format!(
            "this person is record {}, but `record_id` is now {id}, and a record cannot move; correct the feed, or delete record {0}",
            stored.id
        )),
        (Some(_), _) => {
            candidate.wanted.remove(RECORD_ID);
            Ok(())
        }
        (None, Some(id)) => config.id_range.admit(id).map(drop),
        (None, None) if config.is_mapped(RECORD_ID) => {
            Err("a new person needs a record ID, and the row gives none".into())
        }
        (None, None) => Ok(()),
    }
}

/// Fills in the default display name. Unmapped, it follows a change of name and is otherwise the operator's.
fn follow_names(candidate: &mut Candidate) {
    let Candidate { wanted, stored, .. } = candidate;
    let held = |name| stored.as_ref().and_then(|stored| stored.fields.get(name)).unwrap_or(&Value::Null);
    let is_renamed =
        [FIRST_NAME, LAST_NAME].into_iter().any(|name| wanted.get(name).is_some_and(|new| !held(name).satisfies(new)));
    if wanted.get(DISPLAY_NAME).map_or(is_renamed && stored.is_some(), Value::is_blank) {
        let after = |name| wanted.get(name).unwrap_or_else(|| held(name)).as_text().unwrap_or_default();
        let name = rules::display_name(after(FIRST_NAME), after(LAST_NAME));
        wanted.insert(DISPLAY_NAME.into(), name.into());
    }
}

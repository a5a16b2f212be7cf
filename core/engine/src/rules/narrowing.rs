//! What a rejected row can still do: whatever only takes access away.

use rosterflow_core::{Field, Fields, Role, Value};

use super::access::Access;
use super::entries::EntryId;

impl Access {
    /// The fields of `held` that `given` narrows, with their narrower values.
    ///
    /// A list that is `doubtful`, such as the one that the row was rejected for, loses no entry: the missing one may
    /// be the mistake.
    pub fn narrowed(self, held: &Fields, given: &Fields, doubtful: &dyn Fn(&str) -> bool) -> Fields {
        let narrowed = self.declared.iter().filter_map(|field| {
            let (old, new) = (&held[field.name], given.get(field.name)?);
            let value = match field.role {
                Role::Grants if field.is_list() => self.narrowed_list(field, old, new, doubtful(field.name))?,
                _ => self.is_narrower(field, old, new).then(|| new.clone())?,
            };
            Some((field.name.into(), value))
        });
        narrowed.collect()
    }

    fn is_narrower(self, field: &Field, old: &Value, new: &Value) -> bool {
        match (field.role, new) {
            (Role::Disabled | Role::Blocked, Value::Boolean(true)) => old != new,
            (Role::Grants, Value::Boolean(false)) => old.as_boolean() == Some(true),
            (Role::Expiry, Value::Time(end)) => old.as_time().is_none_or(|old| *end < old),
            (Role::Start, Value::Time(start)) => *start > self.now && old.as_time().is_none_or(|old| *start > old),
            (Role::Pin, _) => new.is_blank() && !old.is_blank() && *old != Value::Hidden,
            _ => false,
        }
    }

    fn narrowed_list(self, field: &Field, old: &Value, new: &Value, keeps_all: bool) -> Option<Value> {
        let parts = Self { declared: field.parts(), ..self };
        let narrow = |item: &Value| match (EntryId::of(field, item).find_in(field, new), item) {
            (Some(Value::Entry(given)), Value::Entry(held)) => {
                let mut entry = held.clone();
                entry.extend(parts.narrowed(held, given, &|_| false));
                Some(Value::Entry(entry))
            }
            (found, _) => (found.is_some() || keeps_all).then(|| item.clone()),
        };
        let items: Vec<Value> = old.items().iter().filter_map(narrow).collect();
        (items != old.items()).then_some(Value::List(items))
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;
    use crate::rules::examples::{ACCESS, fields, person};

    #[test]
    fn a_list_loses_what_the_row_drops_or_turns_off_and_gains_nothing() {
        for (held, given, doubtful, expected) in [
            ("1 2", "1x 2", None, "1x 2"),
            ("1 2", "2", None, "2"),
            ("1 Lab", "3 Lab Roof", None, "-"),
            ("1 2", "1x 3", Some("cards"), "1x 2"),
            ("1x", "1+", None, ""),
            ("off 1", "on 1 2", None, ""),
        ] {
            assert_eq!(
                ACCESS.narrowed(&person(held), &person(given), &|field| doubtful == Some(field)),
                person(expected),
                "{held} to {given}"
            );
        }
    }

    #[test]
    fn dates_and_pins_only_close_in() {
        let day = |day| Value::Time(date(2030, 6, day).at(0, 0, 0, 0));
        let pin = |text: &str| Value::Secret(text.into());
        for (field, held, given, expected) in [
            ("end", Value::Null, day(16), true),
            ("end", day(20), day(16), true),
            ("end", day(16), day(20), false),
            ("end", day(16), Value::Null, false),
            ("start", day(1), day(20), true),
            ("start", day(1), day(2), false),
            ("pin", pin("1"), Value::Null, true),
            ("pin", pin("1"), pin("2"), false),
        ] {
            let narrowed =
                ACCESS.narrowed(&fields(&[(field, held.clone())]), &fields(&[(field, given.clone())]), &|_| false);
            assert_eq!(!narrowed.is_empty(), expected, "{field}: {held} to {given}");
        }
    }
}

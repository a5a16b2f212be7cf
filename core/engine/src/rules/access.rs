//! What a person's fields mean for their access, from the roles that the sink declares.

use jiff::civil::DateTime;
use rosterflow_core::{Field, Fields, Role, Value};

use super::entries::EntryId;

/// A sink's fields, seen at one moment on the site's wall clock.
#[derive(Clone, Copy)]
pub(crate) struct Access {
    pub declared: &'static [Field],
    pub now: DateTime,
}

/// What one change does to a person's access.
#[derive(Clone, Debug, Default)]
pub(crate) struct Effect {
    /// Why an active person counts as losing access.
    pub loses: Option<String>,
    /// Any access at all is taken away, even if some is left.
    pub removes: bool,
    pub turns_off: bool,
    pub was_active: bool,
    pub is_active: bool,
    pub enables: bool,
    /// How the access changes of an active person who is not turned off.
    pub changes: Vec<String>,
}

impl Access {
    fn with_role(self, role: Role) -> impl Iterator<Item = &'static Field> {
        self.declared.iter().filter(move |field| field.role == role)
    }

    fn with_any_role(self) -> impl Iterator<Item = &'static Field> {
        self.declared.iter().filter(|field| field.role != Role::Plain)
    }

    /// The field that turns a leaver off.
    pub fn disabled_field(self) -> Option<&'static str> {
        self.with_role(Role::Disabled).next().map(|field| field.name)
    }

    /// Whether these fields say outright that the [`disabled_field`](Self::disabled_field) has not turned the person off.
    pub fn is_switched_on(self, fields: &Fields) -> bool {
        self.disabled_field().is_some_and(|switch| fields.get(switch) == Some(&Value::Boolean(false)))
    }

    fn ends_access(self, field: &Field, value: &Value) -> bool {
        match field.role {
            Role::Disabled | Role::Blocked => value.as_boolean() == Some(true),
            Role::Expiry => !self.is_within(None, value.as_time()),
            _ => false,
        }
    }

    /// The fields that turn a person off or have ended their access. They count even in a rejected row.
    pub fn revocation(self, fields: &Fields) -> Fields {
        let given = self.with_any_role().filter_map(|field| Some((field, fields.get(field.name)?)));
        let ending = given.filter(|(field, value)| self.ends_access(field, value));
        ending.map(|(field, value)| (field.name.into(), value.clone())).collect()
    }

    pub fn is_off(self, fields: &Fields) -> bool {
        let mut switches = self.with_role(Role::Disabled).chain(self.with_role(Role::Blocked));
        switches.any(|field| fields.get(field.name).and_then(Value::as_boolean) == Some(true))
    }

    /// Whether a person, or a list entry, is switched on and within its dates.
    pub fn is_active(self, fields: &Fields) -> bool {
        self.with_any_role().all(|field| {
            fields.get(field.name).is_none_or(|value| {
                let is_early = field.role == Role::Start && !self.is_within(value.as_time(), None);
                !is_early && !self.ends_access(field, value)
            })
        })
    }

    /// Whether the moment lies between a start and an expiry, either of which may be open.
    pub fn is_within(self, start: Option<DateTime>, expiry: Option<DateTime>) -> bool {
        start.is_none_or(|start| start <= self.now) && expiry.is_none_or(|end| end >= self.now)
    }

    /// The effect of setting `set` on a record, of creating one (no `before`), or of deleting one (no `set`).
    pub fn effect(self, before: Option<&Fields>, set: Option<&Fields>) -> Effect {
        let Some(before) = before else {
            return Effect { is_active: set.is_some_and(|set| self.is_active(set)), ..Effect::default() };
        };
        let was_active = self.is_active(before);
        let Some(set) = set else {
            return Effect {
                loses: was_active.then(|| "deleted".into()),
                removes: true,
                was_active,
                ..Effect::default()
            };
        };
        let with_roles = self.declared.iter().filter(|field| !matches!(field.role, Role::Plain | Role::Grants));
        let after: Fields = with_roles
            .filter_map(|field| {
                Some((field.name.into(), set.get(field.name).or_else(|| before.get(field.name))?.clone()))
            })
            .collect();
        let is_active = self.is_active(&after);
        let turns_off = self.is_off(&after) && !self.is_off(before);
        let mut losses = Vec::new();
        if !is_active {
            losses.push(if turns_off { "disabled" } else { "no longer within their dates" }.to_owned());
        }
        let removes_some = self.find_lost_credentials(before, set, &mut losses);
        let loses = losses.into_iter().next().filter(|_| was_active);
        let removes = turns_off || loses.is_some() || (was_active && removes_some);
        let has_left = !self.revocation(&after).is_empty();
        let changes = if was_active && !has_left { self.changes(before, set) } else { Vec::new() };
        Effect { loses, removes, turns_off, was_active, is_active, enables: is_active && !was_active, changes }
    }

    /// The changes to fields that have a role. Writing a value that was never known is none.
    fn changes(self, before: &Fields, set: &Fields) -> Vec<String> {
        let describe = |field: &Field| {
            let (old, new) = (before.get(field.name).filter(|old| **old != Value::Hidden)?, set.get(field.name)?);
            let has_more = |list: &Value, than: &Value| {
                list.items().iter().any(|item| EntryId::of(field, item).find_in(field, than).is_none())
            };
            let how = match (has_more(new, old), has_more(old, new)) {
                _ if old.satisfies(new) => return None,
                (true, true) => "has entries replaced",
                (true, false) => "gains entries",
                (false, true) => "loses entries",
                _ if new.is_blank() => "is cleared",
                _ if old.is_blank() || *new == true.into() => "is set",
                _ => "changes",
            };
            Some(format!("`{}` {how}", field.name))
        };
        self.with_any_role().filter_map(describe).collect()
    }

    /// The start and the expiry of someone who is switched on, if the expiry comes first.
    pub fn inverted_dates(self, fields: &Fields) -> Option<(DateTime, DateTime)> {
        let date = |role| self.with_role(role).find_map(|field| fields[field.name].as_time());
        date(Role::Start).zip(date(Role::Expiry)).filter(|(start, expiry)| expiry < start && !self.is_off(fields))
    }

    /// Notes a cleared PIN and each list that keeps none of its items. Returns whether any item goes.
    fn find_lost_credentials(self, before: &Fields, set: &Fields, losses: &mut Vec<String>) -> bool {
        let mut removes_some = false;
        for field in self.with_any_role() {
            let (Some(old), Some(new)) = (before.get(field.name), set.get(field.name)) else { continue };
            if field.role == Role::Pin && !old.is_blank() && new.is_blank() {
                losses.push("PIN cleared".to_owned());
            }
            if field.role == Role::Grants {
                let parts = Access { declared: field.parts(), now: self.now };
                let held = old.items().iter().filter(|item| item.as_entry().is_none_or(|entry| parts.is_active(entry)));
                let kept: Vec<bool> =
                    held.map(|item| new.items().iter().any(|next| parts.continues(item, next))).collect();
                removes_some |= kept.contains(&false);
                if !kept.is_empty() && !kept.contains(&true) {
                    losses.push(format!("none of their earlier {} left", field.name.replace('_', " ")));
                }
            }
        }
        removes_some
    }

    /// Whether `next` is the same list item as `item`, and still in force.
    fn continues(self, item: &Value, next: &Value) -> bool {
        let (Some(item), Some(next)) = (item.as_entry(), next.as_entry()) else { return item == next };
        let mut identifying = self.with_role(Role::Main).chain(self.with_role(Role::Qualifier));
        let is_same = |field: &Field| {
            next.get(field.name).is_none_or(|part| item.get(field.name).unwrap_or(&Value::Null).satisfies(part))
        };
        identifying.all(is_same) && self.is_active(next)
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;
    use crate::rules::examples::{ACCESS, cards, fields};

    fn effect_of(field: &'static str, value: Value) -> Effect {
        let before = fields(&[("disabled", false.into()), ("pin", Value::Hidden), ("cards", cards(&[1, 2]))]);
        ACCESS.effect(Some(&before), Some(&fields(&[(field, value)])))
    }

    #[test]
    fn every_way_of_losing_access_is_counted() {
        let lost = |field, value| effect_of(field, value).loses.unwrap();
        assert_eq!(lost("disabled", true.into()), "disabled");
        assert_eq!(lost("end", Value::Time(date(2030, 6, 14).at(23, 59, 0, 0))), "no longer within their dates");
        assert_eq!(lost("start", Value::Time(date(2030, 6, 16).at(0, 0, 0, 0))), "no longer within their dates");
        assert_eq!(lost("pin", Value::Null), "PIN cleared");
        assert_eq!(lost("cards", cards(&[3])), "none of their earlier cards left");
        assert_eq!(ACCESS.effect(Some(&Fields::new()), None).loses.unwrap(), "deleted");
    }

    #[test]
    fn losing_one_card_of_two_goes_first_but_is_no_loss_of_access() {
        let effect = effect_of("cards", cards(&[2]));
        assert!(effect.removes && effect.loses.is_none());
        assert!(!effect_of("cards", cards(&[1, 2, 3])).removes);
    }

    #[test]
    fn what_counts_as_a_change_of_access() {
        let day = |day| Value::Time(date(2030, 6, day).at(23, 59, 0, 0));
        let before = fields(&[("name", "Bo".into()), ("end", day(30)), ("pin", Value::Hidden), ("cards", cards(&[1]))]);
        for (field, value, expected) in [
            ("cards", cards(&[1, 2]), "`cards` gains entries"),
            ("cards", cards(&[2]), "`cards` has entries replaced"),
            ("end", day(15), "`end` changes"),
            ("end", Value::Null, "`end` is cleared"),
            ("end", day(14), ""),
            ("disabled", true.into(), ""),
            ("name", "Bob".into(), ""),
            ("pin", Value::Secret("1".into()), ""),
        ] {
            assert_eq!(ACCESS.effect(Some(&before), Some(&fields(&[(field, value)]))).changes.concat(), expected);
        }
    }

    #[test]
    fn the_last_day_is_still_within_the_dates() {
        assert!(effect_of("end", Value::Time(date(2030, 6, 15).at(23, 59, 0, 0))).is_active);
    }

    #[test]
    fn a_person_who_is_off_has_nothing_to_lose_and_can_be_enabled() {
        let off = fields(&[("disabled", true.into())]);
        assert!(ACCESS.effect(Some(&off), None).loses.is_none());
        assert!(ACCESS.effect(Some(&off), Some(&fields(&[("disabled", false.into())]))).enables);
    }
}

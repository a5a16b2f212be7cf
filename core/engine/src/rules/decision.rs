//! From one person's events, state and records to what must be written. The time is in `Access`.

use rosterflow_core::plugin::{Leavers, Stored};
use rosterflow_core::stream::Version;
use rosterflow_core::{Error, Field, Fields, Result, Role};

use super::access::Access;
use super::desired::DesiredState;
use super::diff::fill_hidden;
use super::event::{Event, Membership, mute_outdated, readmit};
use super::state::PersonState;
use super::target::TargetRules;

/// What a person's events add up to.
pub(crate) struct Merged {
    pub desired: DesiredState,
    /// The newest message so far.
    pub version: Option<Version>,
    /// Whether only a filter keeps the person out. `None` where the feed gives a status, which says more.
    pub filtered_out: Option<bool>,
}

/// Merges a person's events, and mutes those that are older than what was applied.
pub(crate) fn merge(rules: &TargetRules, access: Access, events: &mut [Event], state: &PersonState) -> Merged {
    let version = mute_outdated(events, state.version.as_ref());
    let filtered_out = (!rules.maps_status()).then(|| readmit(events, state.membership()) == Membership::FilteredOut);
    Merged { desired: DesiredState::of(events, access), version, filtered_out }
}

/// What is still asked for after the target has refused so often. An end of access that is refused once (an end date
/// out of range, say) becomes a plain disabling. After that, and for anything else, nothing is asked.
pub(crate) fn after_refusals(access: Access, desired: DesiredState, refusals: u8) -> DesiredState {
    let ends_access = desired.is_leaver || !access.revocation(&desired.fields).is_empty();
    match (refusals, access.disabled_field()) {
        (0, _) => desired,
        (1, Some(disabled)) if ends_access && !desired.is_leaver => {
            DesiredState { fields: Fields::from([(disabled.into(), true.into())]), ..DesiredState::default() }
        }
        (1, _) if ends_access => DesiredState::leave(),
        _ => DesiredState::default(),
    }
}

/// The way in which a person's records are dealt with.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Course {
    Nothing,
    Delete,
    /// Create or update the one record with the feed's values.
    Write,
    /// Several records carry the person's mark, so the values have nowhere to go.
    RejectCopies,
    /// Only take access away, from every record.
    Revoke,
}

/// One person at one target, with everything that the rules ask about them.
#[derive(Clone, Copy)]
pub(crate) struct Case<'a> {
    pub rules: &'a TargetRules,
    pub access: Access,
    pub desired: &'a DesiredState,
    pub state: &'a PersonState,
}

impl Case<'_> {
    /// Whether the person has left, and the leaver policy does something about that.
    pub fn leaves(self) -> bool {
        self.desired.is_leaver && self.rules.leavers != Leavers::Keep
    }

    /// `offers_values` says that a valid row gives values for the person.
    pub fn course(self, records: usize, offers_values: bool, refusals: u8) -> Course {
        let deletes = self.leaves() && self.rules.leaver_policy() == Leavers::Delete && refusals == 0;
        match records {
            0 if self.leaves() || !offers_values => Course::Nothing,
            1 if deletes => Course::Delete,
            0 | 1 if offers_values => Course::Write,
            _ if offers_values => Course::RejectCopies,
            _ => Course::Revoke,
        }
    }

    /// The fields for [`Course::Write`]: the feed's, with the status of a person who leaves or returns.
    pub fn wanted(self, stored: Option<&Stored>) -> Result<Fields> {
        let mut wanted = self.desired.fields.clone();
        if stored.is_none() {
            self.check_can_create()?;
        }
        let Some(disabled) = self.access.disabled_field() else { return Ok(wanted) };
        match stored.filter(|_| self.state.disabled_as_leaver) {
            _ if self.leaves() => drop(wanted.insert(disabled.into(), true.into())),
            Some(_) if self.desired.reinstates => drop(wanted.get_or_insert(disabled, false.into())),
            // An event that cannot say whether a leaver passes the filters must not turn them on.
            Some(stored) if self.access.is_switched_on(&wanted) && !self.access.is_switched_on(&stored.fields) => {
                let reason = "this person has left, and the event leaves out a column that a filter needs; send the whole record";
                return Err(Error::reject(disabled, reason));
            }
            _ => {}
        }
        Ok(wanted)
    }

    /// A partial event must not admit someone whom the whole row might have kept out.
    fn check_can_create(self) -> Result<()> {
        const UNKNOWN: &str = "the target does not hold this person, and the event leaves out";
        const REMEDY: &str = "send the whole record";
        if !self.desired.may_create {
            return Err(Error::reject("", format!("{UNKNOWN} a column that a filter needs; {REMEDY}")));
        }
        let is_needed = |field: &&Field| {
            let is_status = matches!(field.role, Role::Disabled | Role::Blocked);
            (is_status || (field.required && !field.secret)) && self.rules.is_mapped(field.name)
        };
        let mut needed = self.rules.declared.iter().filter(is_needed);
        if let Some(field) = needed.find(|field| !self.desired.fields.contains_key(field.name)) {
            return Err(Error::reject(field.name, format!("{UNKNOWN} what `{}` needs; {REMEDY}", field.name)));
        }
        if !self.desired.reinstates && self.state.wanted.as_ref().is_some_and(|earlier| earlier.is_leaver) {
            let reason = format!("this person has left, and a partial event does not bring them back; {REMEDY}");
            return Err(Error::reject("", reason));
        }
        Ok(())
    }

    /// The wanted fields that a record does not hold yet.
    pub fn differences(self, stored: &Stored, wanted: &Fields) -> Fields {
        // After a write in doubt, what is remembered proves nothing.
        let written = self.state.written.as_ref().filter(|_| !self.state.in_doubt);
        self.rules.salt.differences(&fill_hidden(&stored.fields, written), wanted)
    }

    /// The fields for [`Course::Revoke`] that end the person's access.
    pub fn ending(self) -> Fields {
        let mut wanted = self.access.revocation(&self.desired.fields);
        wanted.extend(self.access.disabled_field().filter(|_| self.leaves()).map(|name| (name.into(), true.into())));
        wanted
    }

    /// Whether a write disables the person as a leaver, so that they are enabled again if they return.
    pub fn disables_as_leaver(self, set: &Fields) -> bool {
        let is_leavers = |name| set[name] == true.into() && (self.leaves() || !self.rules.is_mapped(name));
        self.access.disabled_field().is_some_and(is_leavers)
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;
    use rosterflow_core::Value;

    use super::*;
    use crate::rules::event::EventKind;
    use crate::rules::examples::{ACCESS, event, fields, held, record, rules, upsert};

    const WITH_STATUS: &[&str] = &["name", "disabled"];
    const NAME_ONLY: &[&str] = &["name"];

    fn name(whole: bool) -> Event {
        upsert(&[("name", "Bo".into())], whole)
    }

    fn status(disabled: bool, decided: bool) -> Event {
        event(EventKind::Upsert { fields: fields(&[("disabled", disabled.into())]), whole: false, decided })
    }

    /// What `disabled` is to be, as text.
    fn wanted_status(mapped: &[&str], state: &PersonState, stored: Option<Stored>, mut events: Vec<Event>) -> String {
        let rules = rules(mapped);
        let desired = merge(&rules, ACCESS, &mut events, state).desired;
        match (Case { rules: &rules, access: ACCESS, desired: &desired, state }).wanted(stored.as_ref()) {
            Ok(wanted) => wanted.get("disabled").map_or("untouched".into(), Value::to_string),
            Err(_) => "rejected".into(),
        }
    }

    #[test]
    fn who_returns() {
        let (leaver, suspended) = (held(true), held(false));
        let filtered = PersonState { filtered_out: true, ..held(true) };
        for (why, mapped, state, event, expected) in [
            ("a whole row", NAME_ONLY, &leaver, name(true), "false"),
            ("a change of name", NAME_ONLY, &leaver, name(false), "untouched"),
            ("passing the filter that kept them out", NAME_ONLY, &filtered, name(false), "false"),
            ("the same, where the feed has a status", WITH_STATUS, &filtered, name(false), "untouched"),
            ("an operator disabled them", NAME_ONLY, &suspended, name(true), "untouched"),
            ("an event that gives the status", WITH_STATUS, &leaver, status(false, true), "false"),
            ("the same, without what a filter needs", WITH_STATUS, &leaver, status(false, false), "rejected"),
        ] {
            assert_eq!(wanted_status(mapped, state, Some(record(true)), vec![event]), expected, "{why}");
        }
    }

    #[test]
    fn who_may_be_created() {
        let unknown = PersonState::blank("7", "7");
        let deleted = PersonState { wanted: Some(DesiredState::leave()), ..unknown.clone() };
        for (why, mapped, state, event, expected) in [
            ("a partial event with the status", WITH_STATUS, &unknown, status(false, true), "false"),
            ("a partial event without it", WITH_STATUS, &unknown, name(false), "rejected"),
            ("a filter cannot be worked out", WITH_STATUS, &unknown, status(false, false), "rejected"),
            ("a partial event for a deleted leaver", NAME_ONLY, &deleted, name(false), "rejected"),
            ("a whole row for a deleted leaver", NAME_ONLY, &deleted, name(true), "untouched"),
        ] {
            assert_eq!(wanted_status(mapped, state, None, vec![event]), expected, "{why}");
        }
    }

    #[test]
    fn a_change_followed_by_a_delete_is_written_with_the_person_off() {
        let events = vec![name(true), event(EventKind::Delete)];
        assert_eq!(wanted_status(NAME_ONLY, &held(false), Some(record(false)), events), "true");
    }

    #[test]
    fn what_becomes_of_a_leaver() {
        for (leavers, cannot_delete, records, refusals, course, is_disabled) in [
            (Leavers::Disable, false, 0, 0, Course::Nothing, true),
            (Leavers::Disable, false, 1, 0, Course::Revoke, true),
            (Leavers::Keep, false, 1, 0, Course::Revoke, false),
            (Leavers::Delete, false, 1, 0, Course::Delete, true),
            (Leavers::Delete, true, 1, 0, Course::Revoke, true),
            (Leavers::Delete, false, 1, 1, Course::Revoke, true),
            (Leavers::Delete, false, 2, 0, Course::Revoke, true),
        ] {
            let mut rules = TargetRules { leavers, ..rules(WITH_STATUS) };
            rules.abilities.cannot_delete = cannot_delete;
            let case = Case { rules: &rules, access: ACCESS, desired: &DesiredState::leave(), state: &held(false) };
            assert_eq!(case.course(records, false, refusals), course, "{leavers:?} with {records} records");
            assert_eq!(case.disables_as_leaver(&case.differences(&record(false), &case.ending())), is_disabled);
            assert!(case.differences(&record(true), &case.ending()).is_empty());
        }
    }

    #[test]
    fn a_refused_end_date_becomes_a_disabling_and_any_other_refusal_ends_the_matter() {
        let with = |pairs: &[_]| DesiredState { fields: fields(pairs), ..DesiredState::default() };
        let ended = with(&[("end", Value::Time(date(1999, 1, 1).at(0, 0, 0, 0)))]);
        for (desired, refusals, expected) in [
            (ended.clone(), 0, ended.clone()),
            (ended.clone(), 1, with(&[("disabled", true.into())])),
            (ended, 2, DesiredState::default()),
            (DesiredState::leave(), 1, DesiredState::leave()),
            (with(&[("name", "Bo".into())]), 1, DesiredState::default()),
        ] {
            assert_eq!(after_refusals(ACCESS, desired, refusals), expected);
        }
    }
}

//! What is remembered of one person at one target, and how a result changes it.

use rosterflow_core::plugin::{Action, Change, Known, Stored};
use rosterflow_core::stream::Version;
use rosterflow_core::{Fields, Value};
use serde::{Deserialize, Serialize};

use super::decision::Case;
use super::desired::DesiredState;
use super::diff::{any_part, is_secret};
use super::event::Membership;
use super::hand_edits::Suspension;
use super::last_written::LastWritten;

/// One person at one target. It holds no secret, only digests. The serde form is part of the state store's format.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default)]
pub(crate) struct PersonState {
    pub key: String,
    pub identity: String,
    pub id: Option<String>,
    /// The target holds no record. The entry stays a while for its `version`.
    #[serde(rename = "gone", skip_serializing_if = "std::ops::Not::not")]
    pub has_no_record: bool,
    /// The last confirmed values of the fields that the target cannot show.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub written: Option<Fields>,
    /// A write began and was not confirmed.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub in_doubt: bool,
    /// This pipeline turned the person off as a leaver, so it turns them on again if they return.
    #[serde(rename = "left", skip_serializing_if = "std::ops::Not::not")]
    pub disabled_as_leaver: bool,
    /// They left only by a filter, so passing it again is enough to return.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub filtered_out: bool,
    /// What a stream has asked for so far.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wanted: Option<DesiredState>,
    /// The newest message that was applied.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<Version>,
    #[serde(rename = "last", skip_serializing_if = "LastWritten::is_empty")]
    pub last_written: LastWritten,
    /// What the write in doubt would make of `last_written`.
    #[serde(skip_serializing_if = "LastWritten::is_empty")]
    pub sent: LastWritten,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub suspensions: Vec<Suspension>,
    #[serde(skip_serializing_if = "Watch::is_empty")]
    pub watch: Watch,
    /// When the feed last gave a new reason for a record to be off that was off already. No undo may pass it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kept_off_at: Option<i64>,
}

/// What bears on a person's access and shows in no row. Records that the pipeline does not own are given by ID.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default)]
pub(crate) struct Watch {
    /// It was theirs, and has lost its mark.
    pub unmarked: Option<String>,
    pub namesakes: Vec<String>,
    /// A feed of changes said once that they have left, and `leavers: keep` leaves their record on.
    pub has_left: bool,
    /// Someone has deleted their record, and a feed of changes may never send them again.
    pub lacks_record: bool,
}

impl Watch {
    pub fn is_empty(&self) -> bool {
        self.unmarked.is_none() && self.namesakes.is_empty() && !self.has_left && !self.lacks_record
    }
}

/// What is remembered of a record's status and access lists. The journal keeps it for an undo to put back.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(crate) struct Authorship {
    pub last: LastWritten,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub suspensions: Vec<Suspension>,
}

/// How a round ended for one person.
#[derive(Clone, Copy, Default)]
pub(crate) struct Settled<'a> {
    /// The record as it now is.
    pub record: Option<&'a Stored>,
    /// The write that made it so, if there was one.
    pub write: Option<&'a Change>,
    /// Whether the person now counts as disabled by this pipeline, where the write itself says so.
    pub as_leaver: Option<bool>,
    /// Whether only a filter keeps them out, where the round says.
    pub filtered_out: Option<bool>,
}

impl PersonState {
    /// Someone whom the target does not hold.
    pub fn blank(key: &str, identity: &str) -> Self {
        Self { key: key.to_owned(), identity: identity.to_owned(), has_no_record: true, ..Self::default() }
    }

    /// Whether there is no more to it than to having no state at all.
    pub fn is_blank(&self) -> bool {
        self.has_no_record && *self == Self::blank(&self.key, &self.identity)
    }

    /// Whether every run must look at the person, whatever the feed says.
    pub fn is_watched(&self) -> bool {
        !self.suspensions.is_empty() || !self.watch.is_empty()
    }

    /// Whether the pipeline last wrote them on, so that if they are off, an operator has done it.
    pub fn says_on(&self, status: &str) -> bool {
        !self.disabled_as_leaver && self.last_written.status(status) == Some(false)
    }

    /// The ID of the record that was last confirmed.
    pub fn confirmed_id(&self) -> Option<&str> {
        self.id.as_deref().filter(|_| !self.has_no_record && !self.in_doubt)
    }

    pub fn membership(&self) -> Membership {
        match (self.disabled_as_leaver, self.filtered_out) {
            (false, _) => Membership::Here,
            (true, true) => Membership::FilteredOut,
            (true, false) => Membership::Left,
        }
    }

    pub fn to_known(&self) -> Known {
        Known { key: self.key.clone(), id: self.id.clone(), written: self.written.clone(), in_doubt: self.in_doubt }
    }

    /// The state while a write to the record `id` is under way.
    pub fn claim(&self, id: Option<String>, as_leaver: bool, filtered_out: Option<bool>) -> Self {
        Self {
            id: id.or_else(|| self.id.clone()),
            has_no_record: false,
            in_doubt: true,
            disabled_as_leaver: self.disabled_as_leaver || as_leaver,
            filtered_out: self.filtered_out || (as_leaver && filtered_out == Some(true)),
            ..self.clone()
        }
    }

    /// What a stream has asked for, once `desired` is added. It keeps no secret, and nothing of a leaver.
    pub fn wanted_with(&self, desired: &DesiredState) -> DesiredState {
        let mut wanted = self.wanted.clone().unwrap_or_default().then(desired.clone());
        wanted.fields.retain(|_, value| !wanted.is_leaver && !any_part(value, is_secret));
        wanted
    }
}

impl Case<'_> {
    /// The person's state after a round. What a stream keeps, and what is known of hand edits, is left as it was.
    pub fn state_after(self, settled: Settled) -> PersonState {
        let (old, owned) = (self.state, settled.record.filter(|record| !record.identity.is_empty()));
        let disabled = self.access.disabled_field().unwrap_or_default();
        // Someone whom the feed had turned off already leaves with no write.
        let leaves = self.leaves() && self.rules.is_mapped(disabled);
        let stays_off =
            !self.desired.reinstates && owned.is_some_and(|record| !self.access.is_switched_on(&record.fields));
        let disabled_as_leaver = settled.as_leaver.unwrap_or((old.disabled_as_leaver || leaves) && stays_off);
        PersonState {
            id: owned.map(|record| record.id.clone()),
            has_no_record: owned.is_none(),
            written: owned.and_then(|record| self.unreadable_after(record, settled.write)),
            in_doubt: false,
            disabled_as_leaver,
            filtered_out: disabled_as_leaver && settled.filtered_out.unwrap_or(old.filtered_out),
            sent: LastWritten::default(),
            ..old.clone()
        }
    }

    /// The values that a later plan may be unable to read.
    fn unreadable_after(self, record: &Stored, write: Option<&Change>) -> Option<Fields> {
        let everything = self.rules.abilities.relies_on_state;
        let mut written = self.state.written.clone().filter(|_| !is_create(write)).unwrap_or_default();
        let learnt = write.into_iter().flat_map(|change| &change.set).chain(&record.fields);
        let kept =
            learnt.filter(|(name, value)| **value != Value::Hidden && (everything || self.rules.is_secret(name)));
        written.extend(kept.map(|(name, value)| (name.clone(), self.rules.salt.conceal(value))));
        (everything || written.values().any(|value| !value.is_blank())).then_some(written)
    }
}

fn is_create(write: Option<&Change>) -> bool {
    write.is_some_and(|change| change.action == Action::Create)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::examples::{ACCESS, held, record, rules};

    fn after(mapped: &[&str], state: &PersonState, desired: &DesiredState, settled: Settled) -> PersonState {
        Case { rules: &rules(mapped), access: ACCESS, desired, state }.state_after(settled)
    }

    #[test]
    fn who_counts_as_disabled_by_the_pipeline() {
        let (leaves, silent) = (DesiredState::leave(), DesiredState::default());
        let returns = DesiredState { reinstates: true, ..DesiredState::default() };
        for (why, mapped, was_leaver, desired, is_off, as_leaver, expected) in [
            ("it disabled them", "name", false, &leaves, true, Some(true), true),
            ("the feed's status had disabled them before they left", "disabled", false, &leaves, true, None, true),
            ("an operator had disabled them before they left", "name", false, &leaves, true, None, false),
            ("they are still away", "name", true, &silent, true, None, true),
            ("an operator has enabled them", "name", true, &silent, false, None, false),
            ("they are back, though the feed says off", "disabled", true, &returns, true, None, false),
            ("an undo says what they were", "name", true, &silent, true, Some(false), false),
        ] {
            let record = record(is_off);
            let settled = Settled { record: Some(&record), as_leaver, ..Settled::default() };
            assert_eq!(after(&[mapped], &held(was_leaver), desired, settled).disabled_as_leaver, expected, "{why}");
        }
    }

    #[test]
    fn the_stored_keys_keep_their_released_spelling() {
        let released = r#"{"key":"7","identity":"7","id":null,"gone":true,"left":true,"wanted":{"fields":{},"gone":true,"admits":false,"returns":false}}"#;
        let state: PersonState = serde_json::from_str(released).unwrap();
        assert!(state.has_no_record && state.disabled_as_leaver && state.wanted == Some(DesiredState::leave()));
        assert_eq!(serde_json::to_string(&state).unwrap(), released);
    }
}

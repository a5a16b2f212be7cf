//! One row's meaning for one target, and the order of a person's events.

use rosterflow_core::Fields;
use rosterflow_core::stream::{Fault, Origin, Version};
use serde::{Deserialize, Deserializer, Serialize};

use super::access::Access;

/// One row, mapped. Its serde form is what a site's queue stores.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(crate) struct Event {
    #[serde(deserialize_with = "origin_from_text")]
    pub origin: Origin,
    pub version: Option<Version>,
    /// When a message was produced, in milliseconds since 1970.
    pub produced: Option<i64>,
    #[serde(rename = "says")]
    pub kind: EventKind,
    /// The reject has been recorded. Only what takes access away still counts.
    pub rejected: bool,
    /// It has no say at all: it repeats another row, contradicts one, or is older than what was applied.
    pub muted: bool,
    /// The field for which the target refused it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refused_field: Option<String>,
    /// In a site's queue, what `previous_key` gave for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub previous_key: Option<String>,
}

/// What a row says about its person.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum EventKind {
    Upsert {
        fields: Fields,
        /// It gives every mapped field.
        whole: bool,
        /// Every filter, and the route, could be worked out.
        decided: bool,
    },
    Delete,
    /// The person does not belong at this target.
    Filtered,
}

fn origin_from_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Origin, D::Error> {
    String::deserialize(deserializer).map(|text| Origin::Named(text.into()))
}

impl Event {
    pub fn new(origin: Origin, kind: EventKind, rejected: bool) -> Self {
        let produced = if let Origin::Message(message) = &origin { Some(message.timestamp) } else { None };
        Self {
            version: origin.version(),
            produced: produced.filter(|time| *time > 0),
            origin,
            kind,
            rejected,
            muted: false,
            refused_field: None,
            previous_key: None,
        }
    }

    /// Whether the row still offers values.
    pub fn is_sound_upsert(&self) -> bool {
        matches!(self.kind, EventKind::Upsert { .. }) && !self.rejected && !self.muted
    }

    pub fn turns_off(&self, access: Access) -> bool {
        match &self.kind {
            EventKind::Upsert { fields, .. } => !access.revocation(fields).is_empty(),
            EventKind::Delete | EventKind::Filtered => true,
        }
    }
}

/// Mutes the messages that are older than one already applied or listed, and returns the newest version.
pub(crate) fn mute_outdated(events: &mut [Event], applied: Option<&Version>) -> Option<Version> {
    let mut newest = applied.cloned();
    for event in events {
        match (&event.version, &newest) {
            (Some(version), Some(newer)) if version.is_older_than(newer) => event.muted = true,
            (Some(version), _) => newest = Some(version.clone()),
            (None, _) => {}
        }
    }
    newest
}

/// The fields of the rejected rows that no later row has given again, and the one that the target refused.
pub(crate) fn rejected_fields(events: &[Event]) -> (Fields, Option<&str>) {
    let (mut given, mut refused) = (Fields::new(), None);
    for event in events.iter().filter(|event| !event.muted) {
        match &event.kind {
            EventKind::Upsert { fields, .. } if event.rejected => {
                given.extend(fields.clone());
                refused = event.refused_field.as_deref().or(refused);
            }
            EventKind::Upsert { fields, .. } if !given.is_empty() => given.retain(|name, _| !fields.contains_key(name)),
            _ => {}
        }
    }
    (given, refused)
}

/// Whether a person is at a target, and if not, why.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Membership {
    Here,
    /// Only a filter keeps them out.
    FilteredOut,
    Left,
}

/// Follows a person through their events, where the filters are all that says who has access. An event that passes
/// the filters then counts as whole for someone whom only they kept out. Returns where the person ends up.
pub(crate) fn readmit(events: &mut [Event], mut at: Membership) -> Membership {
    for event in events.iter_mut().filter(|event| !event.muted) {
        match &mut event.kind {
            EventKind::Delete => at = Membership::Left,
            EventKind::Filtered if at == Membership::Here => at = Membership::FilteredOut,
            EventKind::Upsert { whole, decided: true, .. } if !event.rejected && (*whole || at != Membership::Left) => {
                *whole |= at == Membership::FilteredOut;
                at = Membership::Here;
            }
            _ => {}
        }
    }
    at
}

/// Rejects the row that is most likely behind a refusal: the last to give the field. Returns its origin.
pub(crate) fn blame(events: &mut [Event], fault: &Fault) -> Option<Origin> {
    let field = fault.field.as_deref().and_then(|path| path.split(['.', '[']).next()).unwrap_or_default();
    let gives_field =
        |event: &Event| matches!(&event.kind, EventKind::Upsert { fields, .. } if fields.contains_key(field));
    let last_giving = events.iter().rposition(|event| event.is_sound_upsert() && gives_field(event));
    let culprit = last_giving.or_else(|| events.iter().rposition(Event::is_sound_upsert))?;
    (events[culprit].rejected, events[culprit].refused_field) = (true, Some(field.to_owned()));
    Some(events[culprit].origin.clone())
}

#[cfg(test)]
mod tests {
    use rosterflow_core::Value;
    use rosterflow_core::stream::Message;

    use super::*;
    use crate::rules::examples::upsert;

    #[test]
    fn an_older_message_is_muted_but_a_recreated_topic_is_not() {
        let at = |offset, timestamp| {
            let message = Message { group: "g".into(), topic: "t".into(), partition: 0, offset, timestamp };
            Event::new(Origin::Message(message), EventKind::Delete, false)
        };
        let mut events = [at(3, 100), at(5, 200), at(0, 900)];
        mute_outdated(&mut events, at(5, 200).version.as_ref());
        assert_eq!(events.map(|event| event.muted), [true, false, false]);
    }

    #[test]
    fn a_refusal_costs_the_row_that_gave_the_field() {
        let mut events = [upsert(&[("name", "too long".into())], false), upsert(&[("pin", Value::Null)], false)];
        blame(&mut events, &Fault::new("name", "too long"));
        assert_eq!(events.map(|event| event.rejected), [true, false]);
    }
}

//! What the feed wants for one person, once their rows are merged.

use rosterflow_core::Fields;
use serde::{Deserialize, Serialize};

use super::access::Access;
use super::event::{Event, EventKind};

/// The merged rows of one person. A stream keeps it in the state store, to repair drift.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
pub(crate) struct DesiredState {
    pub fields: Fields,
    /// The person has left, whatever the fields say.
    #[serde(rename = "gone")]
    pub is_leaver: bool,
    /// A sound row has passed every filter, so a record may be created.
    #[serde(rename = "admits")]
    pub may_create: bool,
    /// A row says outright that the person is here. A change of phone number does not bring a leaver back.
    #[serde(rename = "returns")]
    pub reinstates: bool,
}

impl DesiredState {
    pub fn leave() -> Self {
        Self { is_leaver: true, ..Self::default() }
    }

    /// Merges events field by field, in order.
    pub fn of(events: &[Event], access: Access) -> Self {
        let wishes = events.iter().filter(|event| !event.muted).map(|event| match &event.kind {
            EventKind::Delete | EventKind::Filtered => Self::leave(),
            EventKind::Upsert { fields, .. } if event.rejected => {
                Self { fields: access.revocation(fields), ..Self::default() }
            }
            EventKind::Upsert { fields, whole, decided } => {
                let gives_status = access.disabled_field().is_some_and(|switch| fields.contains_key(switch));
                Self {
                    fields: fields.clone(),
                    is_leaver: false,
                    may_create: *decided,
                    reinstates: *decided && (*whole || gives_status),
                }
            }
        });
        wishes.reduce(Self::then).unwrap_or_default()
    }

    /// This wish, followed by a later one.
    pub fn then(mut self, later: Self) -> Self {
        self.fields.extend(later.fields);
        self.is_leaver = later.is_leaver || (self.is_leaver && !later.reinstates);
        self.reinstates = !self.is_leaver && (self.reinstates || later.reinstates);
        self.may_create |= later.may_create;
        self
    }

    pub fn is_empty(&self) -> bool {
        self.fields.is_empty() && !self.is_leaver && !self.may_create
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::examples::{ACCESS, event, fields, upsert};

    #[test]
    fn a_later_change_never_hides_the_termination_before_it() {
        let rename = upsert(&[("name", "Bob".into())], false);
        let merged = DesiredState::of(&[upsert(&[("disabled", true.into())], false), rename.clone()], ACCESS);
        assert_eq!(merged.fields, fields(&[("disabled", true.into()), ("name", "Bob".into())]));
        assert!(DesiredState::of(&[event(EventKind::Delete), rename], ACCESS).is_leaver);
    }

    #[test]
    fn a_whole_row_brings_a_leaver_back() {
        let desired = DesiredState::of(&[event(EventKind::Delete), upsert(&[("name", "Bo".into())], true)], ACCESS);
        assert!(!desired.is_leaver && desired.reinstates);
    }

    #[test]
    fn a_rejected_row_can_only_take_access_away() {
        let rejected =
            |off: bool| Event { rejected: true, ..upsert(&[("name", "x".into()), ("disabled", off.into())], true) };
        assert_eq!(DesiredState::of(&[rejected(true)], ACCESS).fields, fields(&[("disabled", true.into())]));
        assert!(DesiredState::of(&[rejected(false)], ACCESS).is_empty());
    }

    #[test]
    fn where_a_stream_is_cut_into_batches_makes_no_difference() {
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..2000 {
            let random_event = |random: &mut fastrand::Rng| match random.u8(..5) {
                0 => event(EventKind::Delete),
                1 => upsert(&[("disabled", random.bool().into())], false),
                2 => Event { rejected: true, ..upsert(&[("disabled", random.bool().into())], true) },
                _ => upsert(&[("name", random.i64(..).to_string().into())], random.bool()),
            };
            let events: Vec<Event> = (0..random.usize(2..8)).map(|_| random_event(&mut random)).collect();
            let (early, late) = events.split_at(random.usize(1..events.len()));
            assert_eq!(
                DesiredState::of(early, ACCESS).then(DesiredState::of(late, ACCESS)),
                DesiredState::of(&events, ACCESS)
            );
        }
    }
}

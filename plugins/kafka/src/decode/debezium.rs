//! Debezium's change events.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rosterflow_core::convert::json::Object;
use rosterflow_core::convert::{ColumnType, Columns};
use rosterflow_core::names::normalize;
use serde_json::Value;

use super::Event;
use super::shape::Shape;

/// The second is what versions before 1.0 sent.
const MARKERS: [&str; 2] = ["__debezium_unavailable_value", "__debezium-unavailable-value"];

pub(super) struct Debezium {
    /// What stands for a value that did not change, as text and as Base64.
    markers: Vec<String>,
    /// The columns declared as dates with no `format`, by their normal names.
    dates: Vec<String>,
}

impl Debezium {
    pub fn new(marker: Option<&str>, columns: &Columns) -> Self {
        let markers = MARKERS.into_iter().chain(marker).flat_map(|text| [text.to_owned(), STANDARD.encode(text)]);
        let dates = columns.iter().filter(|(_, spec)| spec.kind == Some(ColumnType::Date) && spec.format.is_none());
        Self { markers: markers.collect(), dates: dates.map(|(name, _)| normalize(name)).collect() }
    }

    pub fn unwrap(&self, mut envelope: Object) -> Event {
        let mut image =
            |name| if let Some(Value::Object(row)) = envelope.swap_remove(name) { Some(self.tidy(row)) } else { None };
        let (before, after) = (image("before"), image("after"));
        let poison = |reason: &str| Event::Poison(reason.to_owned());
        match envelope.get("op").and_then(Value::as_str) {
            Some("c" | "r" | "u") => after.map_or_else(|| poison("the change event has no `after`"), Event::Upsert),
            Some("d") => Event::Delete(before.unwrap_or_default()),
            Some("t") => poison("the table was truncated, which makes no leavers; load a snapshot to remove people"),
            Some("m") => Event::Nothing,
            Some(_) => poison("the change event has an unknown `op`"),
            None => poison("the message has no `op`, so it is not a Debezium change event"),
        }
    }

    fn tidy(&self, mut row: Object) -> Object {
        row.retain(|_, value| !self.is_marker(value));
        // Debezium has only one way to send a date as a number, so with no schema the declared type settles the unit.
        for (name, value) in row.iter_mut().filter(|(_, value)| !self.dates.is_empty() && value.is_number()) {
            if self.dates.contains(&normalize(name)) {
                Shape::Days.apply(value);
            }
        }
        row
    }

    /// The marker takes the type of its column: an array has it as its only item, or as one number for each byte.
    fn is_marker(&self, value: &Value) -> bool {
        match value {
            Value::String(text) => self.markers.contains(text),
            Value::Array(items) => match &items[..] {
                [only] => self.is_marker(only),
                _ => self
                    .markers
                    .iter()
                    .any(|marker| items.iter().map(Value::as_u64).eq(marker.bytes().map(|b| Some(b.into())))),
            },
            Value::Object(parts) => parts.len() == 1 && parts.keys().all(|key| self.markers.contains(key)),
            _ => false,
        }
    }
}

/// Whether a message that was not unwrapped looks as if it should have been.
pub(crate) fn looks_like_envelope(object: &Object) -> bool {
    ["op", "after", "source"].iter().all(|name| object.contains_key(*name))
}

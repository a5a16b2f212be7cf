//! From the elements of a user or a list entry to the values of fields.

use rosterflow_core::{Fields, Value};

use super::element::{Elements, NOT_SET, NOT_SET_IN_TEXT, find, read_long, read_text, read_time};
use super::tags;
use crate::fields::{List, Slot};
use crate::rules;

/// The value of one field among validated elements. A missing element reads as what null would be written as.
pub(super) fn value(children: &[u8], slot: Slot) -> Value {
    let text = |tag| find(children, tag).map(read_text).filter(|text| !text.is_empty());
    let long = |tag| find(children, tag).and_then(read_long);
    let switched = |tag, valid| if flag(children, valid) { time(children, tag) } else { Value::Null };
    let unless = |value: Value, open| if value.as_time() == Some(open) { Value::Null } else { value };
    match slot {
        Slot::RecordId => long(tags::RECORD_ID).map(i64::from).into(),
        Slot::Name(tag) | Slot::Text(tag) | Slot::Code(tag) => text(tag).into(),
        Slot::DisplayName => text(tags::NAME).or_else(|| text(tags::NAME2)).into(),
        Slot::Pin => match text(tags::PIN) {
            None => Value::Null,
            Some(pin) if rules::is_digits(&pin) => Value::Secret(pin),
            Some(_) => Value::Hidden,
        },
        Slot::Digits(tag) => {
            text(tag).map_or(Value::Null, |digits| digits.parse().map_or(digits.into(), Value::Integer))
        }
        Slot::Flag(tag) => flag(children, tag).into(),
        Slot::Number(tag) => i64::from(long(tag).unwrap_or(0)).into(),
        Slot::Reference(tag, _) => {
            long(tag).filter(|id| ![NOT_SET, NOT_SET_IN_TEXT].contains(id)).map(i64::from).into()
        }
        Slot::Start => switched(tags::START_DATE, tags::START_VALID),
        Slot::Expiry => switched(tags::EXPIRY_DATE, tags::EXPIRY_VALID),
        Slot::LevelStart => unless(switched(tags::LEVEL_START, tags::LEVEL_EXPIRES), rules::EARLIEST),
        Slot::LevelEnd => unless(switched(tags::LEVEL_END, tags::LEVEL_EXPIRES), rules::LATEST),
        Slot::Time(tag) => find(children, tag)
            .filter(|date| date.first() != Some(&0xFF))
            .and_then(read_time)
            .map_or(Value::Null, Value::Time),
        Slot::List(list) => entries(find(children, list.table).unwrap_or_default(), list),
    }
}

pub(super) fn flag(children: &[u8], tag: u32) -> bool {
    find(children, tag) == Some(&[1])
}

/// A date that is in force. One that names no real time must equal nothing that a feed can ask for.
fn time(children: &[u8], tag: u32) -> Value {
    find(children, tag).and_then(read_time).map_or_else(|| "an impossible date".into(), Value::Time)
}

/// The entries of a child table, less empty places such as a card with no number.
fn entries(table: &[u8], list: &List) -> Value {
    let entries = Elements::of(table).flatten().filter(|child| child.tag == list.entry);
    let filled = entries.map(|child| entry(child.value, list)).filter(|parts| list.is_filled(parts));
    // Most lists have one entry, and a plan holds many of them.
    let mut list = Vec::with_capacity(1);
    filled.for_each(|parts| list.push(Value::Entry(parts)));
    Value::List(list)
}

pub(super) fn entry(children: &[u8], list: &List) -> Fields {
    list.parts().map(|(part, slot)| (part.name.into(), value(children, slot))).collect()
}

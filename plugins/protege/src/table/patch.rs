//! The plain encoder, which changes some elements of a user and copies the rest. The columnar one is tested against it.

use std::ops::Range;

use rosterflow_core::{Error, Fields, Result, Value};

use super::element::{self, Elements, NEVER, NOT_SET};
use super::{read, tags};
use crate::fields::{self, List, Slot};
use crate::rules;

/// Room for the elements that a typical new user or entry gains, so that the draft seldom has to grow.
const ROOM: usize = 512;

/// The children of one container, open for editing.
pub(super) struct Draft {
    bytes: Vec<u8>,
}

impl Draft {
    pub(super) fn of(validated: &[u8]) -> Self {
        let mut bytes = Vec::with_capacity(validated.len() + ROOM);
        bytes.extend_from_slice(validated);
        Self { bytes }
    }

    pub(super) fn finish(self) -> Vec<u8> {
        self.bytes
    }

    pub(super) fn set(&mut self, tag: u32, value: impl AsRef<[u8]>) {
        self.set_with(tag, |out| element::put(out, tag, value.as_ref()));
    }

    pub(super) fn set_text(&mut self, tag: u32, text: &str) {
        self.set_with(tag, |out| element::put_text(out, tag, text));
    }

    /// Has `append` write the element at the end, and moves it to its place.
    fn set_with(&mut self, tag: u32, append: impl FnOnce(&mut Vec<u8>)) {
        let (old, end) = (self.place(tag), self.bytes.len());
        append(&mut self.bytes);
        let length = self.bytes.len() - end;
        self.bytes[old.end..].rotate_right(length);
        self.bytes.drain(old);
    }

    /// Where an element stands or, if it is missing, where it belongs: in the order of tags, after the record's IDs.
    fn place(&self, tag: u32) -> Range<usize> {
        let mut gap = self.bytes.len();
        for child in Elements::of(&self.bytes).flatten() {
            if child.tag == tag {
                return child.offset..child.offset + element::HEADER + child.value.len();
            }
            if child.tag > tag && !(tags::CHILD_RECORD_ID..=tags::RECORD_ID).contains(&child.tag) {
                gap = gap.min(child.offset);
            }
        }
        gap..gap
    }

    pub(super) fn set_fields(&mut self, set: &Fields) -> Result<()> {
        for (name, value) in set {
            let written = fields::slot(name).and_then(|slot| self.write(slot, value));
            written.ok_or_else(|| Error::reject(name.as_ref(), "the controller cannot hold this value"))?;
        }
        Ok(())
    }

    /// `None` if the value does not fit the field.
    fn write(&mut self, slot: Slot, value: &Value) -> Option<()> {
        match slot {
            // A level's two dates share one flag, so `patch_entry` writes them together.
            Slot::RecordId | Slot::LevelStart | Slot::LevelEnd => {}
            Slot::Name(tag) | Slot::Text(tag) | Slot::Code(tag) => self.set_text(tag, text(value)?),
            Slot::Pin => self.set_text(tags::PIN, text(value)?),
            Slot::DisplayName => {
                self.set_text(tags::NAME, text(value)?);
                self.set_text(tags::NAME2, text(value)?);
            }
            Slot::Digits(tag) => self.set_text(tag, itoa::Buffer::new().format(long(value, 0)?)),
            Slot::Flag(tag) => self.set(tag, [u8::from(!value.is_blank() && value.as_boolean()?)]),
            Slot::Number(tag) => self.set(tag, long(value, 0)?.to_le_bytes()),
            Slot::Reference(tag, _) => self.set(tag, long(value, NOT_SET)?.to_le_bytes()),
            Slot::Time(tag) => self.set(tag, time(value)?),
            Slot::Start => {
                self.set(tags::START_DATE, time(value)?);
                self.set(tags::START_VALID, [u8::from(!value.is_blank())]);
            }
            Slot::Expiry => {
                self.set(tags::EXPIRY_DATE, time(value)?);
                self.set(tags::EXPIRY_TIME, time(value)?);
                self.set(tags::EXPIRY_VALID, [u8::from(!value.is_blank())]);
            }
            Slot::List(list) => {
                let table =
                    patch_list(element::find(&self.bytes, list.table).unwrap_or_default(), list, value.items())?;
                self.set(list.table, table);
            }
        }
        Some(())
    }

    /// With only one of a level's dates set, the other lies as far out as dates go.
    fn write_level_dates(&mut self, start: &Value, end: &Value) -> Option<()> {
        let expires = !start.is_blank() || !end.is_blank();
        let bound =
            |value: &Value, open| if expires && value.is_blank() { element::time_value(open) } else { time(value) };
        self.set(tags::LEVEL_START, bound(start, rules::EARLIEST)?);
        self.set(tags::LEVEL_END, bound(end, rules::LATEST)?);
        self.set(tags::LEVEL_EXPIRES, [u8::from(expires)]);
        Some(())
    }
}

/// A child table that holds the wanted entries in their order. An entry that stays is patched, not made anew.
fn patch_list(table: &[u8], list: &List, wanted: &[Value]) -> Option<Vec<u8>> {
    let (entries, unknown): (Vec<_>, Vec<_>) = Elements::of(table).flatten().partition(|child| child.tag == list.entry);
    let mut stored: Vec<(&[u8], Fields)> =
        entries.iter().map(|entry| (entry.value, read::entry(entry.value, list))).collect();
    let wanted: Vec<&Fields> = wanted.iter().map(Value::as_entry).collect::<Option<_>>()?;
    let mut take =
        |fits: &dyn Fn(&Fields) -> bool| stored.iter().position(|entry| fits(&entry.1)).map(|at| stored.remove(at));
    // Exact matches go first, since one level may be held twice with different dates.
    let exact: Vec<_> =
        wanted.iter().map(|parts| take(&|held| parts.iter().all(|(name, part)| holds(held, name, part)))).collect();
    let mut patched = Vec::new();
    for (parts, exact) in wanted.into_iter().zip(exact) {
        let earlier = exact.or_else(|| take(&|held| list.is_same_entry(held, parts)));
        element::put(&mut patched, list.entry, &patch_entry(earlier, list, parts)?);
    }
    unknown.iter().for_each(|child| element::put(&mut patched, child.tag, child.value));
    Some(patched)
}

fn holds(held: &Fields, name: &str, wanted: &Value) -> bool {
    held.get(name).is_some_and(|part| part.satisfies(wanted))
}

/// A new entry gets every part. A stored one gets only those that differ.
fn patch_entry(earlier: Option<(&[u8], Fields)>, list: &List, wanted: &Fields) -> Option<Vec<u8>> {
    let (bytes, held) = earlier.unzip();
    let mut draft = Draft::of(bytes.unwrap_or_default());
    let after = |name| wanted.get(name).or_else(|| held.as_ref()?.get(name)).unwrap_or(&Value::Null);
    let differs = |name| held.as_ref().is_none_or(|held| !holds(held, name, after(name)));
    for (part, slot) in list.parts().filter(|(part, _)| differs(part.name)) {
        match slot {
            Slot::LevelStart | Slot::LevelEnd => draft.write_level_dates(after("start"), after("end"))?,
            _ => draft.write(slot, after(part.name))?,
        }
    }
    Some(draft.finish())
}

fn text(value: &Value) -> Option<&str> {
    if value.is_blank() { Some("") } else { value.as_text() }
}

fn long(value: &Value, null: u32) -> Option<u32> {
    if value.is_blank() { Some(null) } else { value.as_integer()?.try_into().ok() }
}

fn time(value: &Value) -> Option<[u8; 6]> {
    if value.is_blank() { Some(NEVER) } else { element::time_value(value.as_time()?) }
}

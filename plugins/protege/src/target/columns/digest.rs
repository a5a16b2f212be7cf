//! A user's mapped fields in 64 bits, so that a row and a record can be compared without making values of either.
//!
//! It is taken of the bytes that the encoder makes of a row, and of those that the controller holds. Equal digests
//! must mean that no write is needed. Unequal ones only mean a closer look.

use std::hash::BuildHasher;

use arrow::datatypes::{DataType, Schema};
use foldhash::quality::RandomState;
use rosterflow_core::Role;

use crate::fields::{self, Slot};
use crate::table::element::{Elements, NOT_SET, NOT_SET_IN_TEXT, read_long};
use crate::table::tags::{self, Kind, Scope, TAGS};

/// What an element adds to the digest. One that is blank adds nothing, just as if it were missing.
#[derive(Clone, Copy)]
enum Use {
    Ignored,
    /// A flag, a number or a string, which is blank if all its bytes are 0.
    Plain,
    /// The string without which a list entry is an empty place.
    Main,
    Reference,
    /// A date that is never in force.
    Time,
    /// The first or second of a container's dates, which counts only while its switch is on.
    Date(usize),
    /// A flag that switches the dates with these bits on.
    Switch(u8),
    List,
}

#[derive(Clone)]
pub(super) struct Digester {
    /// By each tag's place in [`TAGS`].
    uses: [Use; TAGS.len()],
    hasher: RandomState,
}

impl Digester {
    /// For users whose mapped fields are these columns.
    pub fn new(schema: &Schema, mark_tag: u32) -> Self {
        let mut digester = Self { uses: [Use::Ignored; TAGS.len()], hasher: RandomState::default() };
        digester.set(Scope::User, mark_tag, Use::Plain);
        // Mapped or not, a user or a card that is off may be a suspension.
        digester.set(Scope::User, tags::DISABLED, Use::Plain);
        for column in schema.fields() {
            fields::slot(column.name())
                .into_iter()
                .for_each(|slot| digester.add(Scope::User, slot, false, column.data_type()));
        }
        digester
    }

    /// The same, with references that are not mapped.
    pub fn with_references(mut self, tags: &[u32]) -> Self {
        tags.iter().for_each(|&tag| self.set(Scope::User, tag, Use::Reference));
        self
    }

    fn add(&mut self, scope: Scope, slot: Slot, is_main: bool, kind: &DataType) {
        match slot {
            Slot::RecordId => self.set(scope, tags::RECORD_ID, Use::Plain),
            Slot::DisplayName => self.set(scope, tags::NAME, Use::Plain),
            Slot::Pin => self.set(scope, tags::PIN, Use::Plain),
            Slot::Code(tag) | Slot::Digits(tag) if is_main => self.set(scope, tag, Use::Main),
            Slot::Name(tag)
            | Slot::Text(tag)
            | Slot::Code(tag)
            | Slot::Digits(tag)
            | Slot::Flag(tag)
            | Slot::Number(tag) => self.set(scope, tag, Use::Plain),
            Slot::Reference(tag, _) => self.set(scope, tag, Use::Reference),
            Slot::Time(tag) => self.set(scope, tag, Use::Time),
            Slot::Start => self.add_date(scope, 0, tags::START_DATE, tags::START_VALID),
            Slot::Expiry => self.add_date(scope, 1, tags::EXPIRY_DATE, tags::EXPIRY_VALID),
            Slot::LevelStart => self.add_date(scope, 0, tags::LEVEL_START, tags::LEVEL_EXPIRES),
            Slot::LevelEnd => self.add_date(scope, 1, tags::LEVEL_END, tags::LEVEL_EXPIRES),
            Slot::List(list) => {
                self.set(scope, list.table, Use::List);
                let entry = inside(scope, list.table).and_then(|table| inside(table, list.entry));
                let (Some(entry), DataType::List(item)) = (entry, kind) else { return };
                let DataType::Struct(members) = item.data_type() else { return };
                for (part, slot) in
                    list.parts().filter(|(part, _)| members.find(part.name).is_some() || part.role == Role::Disabled)
                {
                    self.add(entry, slot, part.role == Role::Main, &DataType::Null);
                }
            }
        }
    }

    fn add_date(&mut self, scope: Scope, which: usize, date: u32, switch: u32) {
        self.set(scope, date, Use::Date(which));
        let others = match tags::lookup(scope, switch).map(|(place, _)| self.uses[usize::from(place)]) {
            Some(Use::Switch(bits)) => bits,
            _ => 0,
        };
        self.set(scope, switch, Use::Switch(others | 1 << which));
    }

    fn set(&mut self, scope: Scope, tag: u32, to: Use) {
        tags::lookup(scope, tag).into_iter().for_each(|(place, _)| self.uses[usize::from(place)] = to);
    }

    /// The digest of a validated user's child elements.
    pub fn digest(&self, body: &[u8]) -> u64 {
        self.sum(body, Scope::User).unwrap_or_default()
    }

    /// A sum, since neither elements nor entries need come in any order. `None` for an entry that is an empty place.
    fn sum(&self, children: &[u8], scope: Scope) -> Option<u64> {
        let (mut sum, mut dates, mut switches) = (0u64, [&[][..]; 2], 0);
        for child in Elements::of(children).flatten() {
            let Some((place, tag)) = tags::lookup(scope, child.tag) else { continue };
            let is_blank = match self.uses[usize::from(place)] {
                Use::Ignored => true,
                Use::Plain => child.value.len() <= 4 && child.value.iter().all(|byte| *byte == 0),
                Use::Main if child.value.len() <= 4 => return None,
                Use::Main => false,
                Use::Reference => matches!(read_long(child.value), Some(NOT_SET | NOT_SET_IN_TEXT)),
                Use::Time => child.value.first() == Some(&0xFF),
                Use::Date(which) => {
                    dates[which] = child.value;
                    true
                }
                Use::Switch(bits) => {
                    switches |= if child.value == [1] { bits } else { 0 };
                    true
                }
                Use::List => {
                    let Kind::Container(table) = tag.kind else { continue };
                    let entries =
                        child.children().flatten().filter_map(|entry| self.sum(entry.value, inside(table, entry.tag)?));
                    sum = entries.fold(sum, |sum, entry| sum.wrapping_add(self.hasher.hash_one((place, entry))));
                    true
                }
            };
            if !is_blank {
                sum = sum.wrapping_add(self.hasher.hash_one((place, child.value)));
            }
        }
        let in_force = dates.into_iter().enumerate().filter(|(which, _)| switches & 1 << which != 0);
        Some(
            in_force
                .fold(sum, |sum, (which, date)| sum.wrapping_add(self.hasher.hash_one((u8::MAX - which as u8, date)))),
        )
    }
}

/// The scope within a container.
fn inside(scope: Scope, tag: u32) -> Option<Scope> {
    if let Kind::Container(inner) = tags::lookup(scope, tag)?.1.kind { Some(inner) } else { None }
}

//! Turns mapped fields into elements, in the same order and with the same defaults as [`User::new`](crate::table::User::new).

use std::rc::Rc;

use rosterflow_core::stream::Keyed;
use rosterflow_core::{Error, Result};

use super::cells::{Cells, NULL};
use super::elements::{Element, FLAG, LONG, Records, TIME};
use super::texts::Texts;
use super::{Kernels, RowRef, times};
use crate::fields::{self, List, Slot};
use crate::mark::Marker;
use crate::table::element::NOT_SET;
use crate::table::tags;

/// The elements of one kind of record, as they are gathered. Methods give `None` for a value that does not fit.
struct Layout {
    kernels: Kernels,
    elements: Vec<(u32, Element)>,
}

/// What new users get beyond their mapped fields.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extras<'a> {
    /// Their record IDs, in place of those in the rows.
    pub ids: Option<&'a [u32]>,
    /// The tags of unmapped references that are written as "not set".
    pub unset: &'a [u32],
}

/// The record IDs and the elements of some rows.
pub(super) fn users(
    batches: &[Keyed],
    rows: &[RowRef],
    extras: Extras,
    marker: &Marker,
    kernels: Kernels,
) -> Result<(Vec<u32>, Records)> {
    let unfit =
        |name| Error::stop(format!("`{name}` holds a value that a Protege controller cannot; nothing was written"));
    let cells = |name: &str| {
        let index = batches.first().and_then(|batch| batch.rows.records().schema_ref().fields().find(name));
        let column = |index| batches.iter().map(move |batch| batch.rows.records().column(index).as_ref());
        Cells { arrays: index.map(|(index, _)| column(index).collect()).unwrap_or_default(), rows }
    };
    let mut layout = Layout { kernels, elements: Vec::new() };
    for (field, slot) in fields::all() {
        let cells = cells(field.name);
        if cells.is_mapped() {
            layout.add(slot, &cells).ok_or_else(|| unfit(field.name))?;
        }
    }
    layout.add_display_name(&cells(fields::DISPLAY_NAME)).ok_or_else(|| unfit(fields::DISPLAY_NAME))?;
    let keys = Cells { arrays: batches.iter().map(|batch| batch.keys.as_array()).collect(), rows };
    let marks = Texts::of_marks(marker, &keys, kernels).ok_or_else(|| unfit(marker.field().name()))?;
    layout.text(marker.field().tag(), marks);
    extras.unset.iter().for_each(|&tag| layout.plain(tag, LONG, std::iter::repeat_n(NOT_SET, rows.len())));

    let ids = extras.ids.map(<[u32]>::to_vec).or_else(|| longs(&cells(fields::RECORD_ID), None));
    let ids = ids.ok_or_else(|| unfit(fields::RECORD_ID))?;
    layout.plain(tags::RECORD_ID, LONG, ids.iter().copied());
    Ok((ids, layout.finish(tags::USER)))
}

/// Numbers of 32 bits, with `null` in place of a null.
fn longs(cells: &Cells, null: Option<u32>) -> Option<Vec<u32>> {
    let null = null.map_or(NULL, i64::from);
    let numbers = cells.numbers()?;
    let numbers = numbers.iter().map(|&number| if number == NULL { null } else { number });
    (numbers.clone().fold(0, |bits, number| bits | number) >> 32 == 0)
        .then(|| numbers.map(|number| number as u32).collect())
}

/// A start before 2000 is no limit.
fn starts(cells: &Cells) -> Option<Vec<i64>> {
    Some(cells.times()?.into_iter().map(|time| if time < times::EARLIEST { NULL } else { time }).collect())
}

impl Layout {
    fn finish(mut self, tag: u32) -> Records {
        self.elements.sort_by_key(|(tag, _)| (*tag != tags::RECORD_ID, *tag));
        Records { tag, elements: self.elements }
    }

    fn plain(&mut self, tag: u32, size: usize, values: impl IntoIterator<Item: Into<u64>>) {
        self.elements.push((tag, Element::Plain { size, values: values.into_iter().map(Into::into).collect() }));
    }

    fn text(&mut self, tag: u32, texts: impl Into<Rc<Texts>>) {
        self.elements.push((tag, Element::Text(texts.into())));
    }

    fn time(&mut self, tags: &[u32], times: &[i64]) -> Option<()> {
        let values: Rc<[u64]> = times::encode(times)?.into();
        self.elements.extend(tags.iter().map(|&tag| (tag, Element::Plain { size: TIME, values: values.clone() })));
        Some(())
    }

    fn limit(&mut self, tags: &[u32], flag: u32, times: &[i64]) -> Option<()> {
        self.plain(flag, FLAG, times.iter().map(|&time| time != NULL));
        self.time(tags, times)
    }

    fn add(&mut self, slot: Slot, cells: &Cells) -> Option<()> {
        match slot {
            // These depend on other fields, and are added with them.
            Slot::RecordId | Slot::DisplayName | Slot::LevelStart | Slot::LevelEnd => {}
            Slot::Name(tag) | Slot::Text(tag) | Slot::Code(tag) => {
                self.text(tag, Texts::of(&cells.texts()?, self.kernels))
            }
            Slot::Pin => self.text(tags::PIN, Texts::of(&cells.texts()?, self.kernels)),
            Slot::Digits(tag) => self.text(tag, Texts::of_numbers(&longs(cells, Some(0))?, self.kernels)),
            Slot::Flag(tag) => self.plain(tag, FLAG, cells.flags()?),
            Slot::Number(tag) => self.plain(tag, LONG, longs(cells, Some(0))?),
            Slot::Reference(tag, _) => self.plain(tag, LONG, longs(cells, Some(NOT_SET))?),
            Slot::Time(tag) => self.time(&[tag], &starts(cells)?)?,
            Slot::Start => self.limit(&[tags::START_DATE], tags::START_VALID, &starts(cells)?)?,
            Slot::Expiry => self.limit(&[tags::EXPIRY_DATE, tags::EXPIRY_TIME], tags::EXPIRY_VALID, &cells.times()?)?,
            Slot::List(list) => self.add_list(list, cells)?,
        }
        Some(())
    }

    /// An entry has all its parts, mapped or not.
    fn add_list(&mut self, list: &List, cells: &Cells) -> Option<()> {
        let entries = cells.entries(list)?;
        let mut layout = Self { kernels: self.kernels, elements: Vec::new() };
        for (part, slot) in list.parts() {
            layout.add(slot, &entries.part(part.name))?;
        }
        if list.table == tags::LEVEL_TABLE {
            layout.add_level_dates(starts(&entries.part("start"))?, entries.part("end").times()?)?;
        }
        self.elements
            .push((list.table, Element::Table { offsets: entries.offsets, entries: layout.finish(list.entry) }));
        Some(())
    }

    /// A level's dates share one flag, so with only one of them set the other lies as far out as dates go.
    fn add_level_dates(&mut self, mut starts: Vec<i64>, mut ends: Vec<i64>) -> Option<()> {
        for (start, end) in starts.iter_mut().zip(&mut ends) {
            match (*start, *end) {
                (NULL, NULL) => {}
                (NULL, _) => *start = times::EARLIEST,
                (_, NULL) => *end = times::LATEST,
                _ => {}
            }
        }
        self.time(&[tags::LEVEL_START], &starts)?;
        self.limit(&[tags::LEVEL_END], tags::LEVEL_EXPIRES, &ends)
    }

    fn add_display_name(&mut self, given: &Cells) -> Option<()> {
        let empty = Texts::empty(given.rows.len());
        let name = |wanted| match self.elements.iter().find(|(tag, _)| *tag == wanted) {
            Some((_, Element::Text(texts))) => texts,
            _ => &empty,
        };
        let given = if given.is_mapped() { &Texts::of(&given.texts()?, self.kernels) } else { &empty };
        let names = Rc::new(Texts::of_display_names(given, name(tags::FIRST_NAME), name(tags::LAST_NAME)));
        self.text(tags::NAME, names.clone());
        self.text(tags::NAME2, names);
        Some(())
    }
}

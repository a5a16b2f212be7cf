//! The controller's data rules, applied to whole columns. A quick scan finds the few cells worth asking [`rules`] about.

mod repeats;

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ListArray, StringArray};
use arrow::datatypes::{Int64Type, TimestampSecondType};
use jiff::SignedDuration;
use jiff::civil::DateTime;
use rosterflow_core::stream::{Batch, Fault, Presence};
use rosterflow_core::text::excerpt;
use rosterflow_core::{Result, Role};

use crate::encode::{CENTURY, is_filled};
use crate::fields::{self, List, Slot};
use crate::rules::{self, IdRange, LongNames, NAME_UNITS};

/// The cells of one column that break a rule, with the reasons.
type Faults = Vec<(usize, String)>;

const ABSENT: &str = "the row leaves this field out, and `protege_file` cannot keep a stored value, since it writes \
                      whole users with no controller to read; send whole rows, or use the `protege` sink";

/// The rules as one sink's options set them.
pub(crate) struct Checks {
    pub id_range: IdRange,
    pub long_names: LongNames,
    pub max_text_length: usize,
}

impl Checks {
    /// Rejects the rows that a controller could not hold, drops repeated list entries, and cuts long texts if asked to.
    pub fn apply(&self, mut rows: Batch) -> Result<Batch> {
        let schema = rows.records().schema();
        let mut columns = Vec::with_capacity(schema.fields().len());
        for (index, field) in schema.fields().iter().enumerate() {
            let (name, mut column) = (field.name(), rows.column(index));
            for (row, presence) in column.presence.iter().flat_map(|cells| cells.iter().enumerate()) {
                if *presence == Presence::Absent {
                    rows.reject(row, Fault::new(name, ABSENT));
                }
            }
            let faults = match (fields::slot(name), column.values.as_list_opt()) {
                (Some(Slot::List(list)), Some(lists)) => {
                    let lists = repeats::remove(lists)?;
                    let faults = self.list(name, list, &lists)?;
                    column.values = Arc::new(lists);
                    faults
                }
                (Some(slot), _) => {
                    let faults = self.cells(slot, &mut column.values);
                    faults.into_iter().map(|(row, reason)| (row, Fault::new(name, reason))).collect()
                }
                (None, _) => Vec::new(),
            };
            faults.into_iter().for_each(|(row, fault)| rows.reject(row, fault));
            columns.push(column);
        }
        rows.with_columns(schema, columns)
    }

    fn cells(&self, slot: Slot, cells: &mut ArrayRef) -> Faults {
        match slot {
            Slot::RecordId => self.record_ids(cells),
            Slot::Name(_) | Slot::DisplayName => self.texts(cells, NAME_UNITS),
            Slot::Text(_) => self.texts(cells, self.max_text_length),
            Slot::Code(_) => each_text(cells, |code| rules::code(code, self.max_text_length)),
            Slot::Pin => each_text(cells, rules::pin),
            Slot::Digits(_) | Slot::Number(_) => numbers(cells),
            Slot::Reference(..) if cells.data_type().is_integer() => numbers(cells),
            Slot::Reference(..) => each_text(cells, reference),
            Slot::Start | Slot::LevelStart | Slot::Time(_) => times(cells, |time| rules::start(time).map(drop)),
            Slot::Expiry | Slot::LevelEnd => times(cells, |time| rules::time(time).map(drop)),
            Slot::Flag(_) | Slot::List(_) => Vec::new(),
        }
    }

    fn record_ids(&self, cells: &dyn Array) -> Faults {
        let Some(ids) = cells.as_primitive_opt::<Int64Type>() else { return Vec::new() };
        let lowest = i64::from(self.id_range.first.max(rules::BUILT_IN.end() + 1));
        let plainly_sound = lowest..=i64::from(self.id_range.last);
        let mut faults =
            screen(cells, ids.values(), |id| plainly_sound.contains(&id), |id| self.id_range.admit(id).map(drop));
        faults
            .extend(nulls(cells).map(|row| (row, "it is null, and `protege_file` cannot allocate a record ID".into())));
        faults
    }

    fn texts(&self, cells: &mut ArrayRef, limit: usize) -> Faults {
        let Some(texts) = cells.as_string_opt::<i32>() else { return Vec::new() };
        let offsets = texts.value_offsets();
        let bytes = &texts.value_data()[offsets[0] as usize..offsets[texts.len()] as usize];
        // 0xC2 leads the control characters above ASCII, and a few harmless ones.
        let may_control = bytes.iter().fold(false, |any, &byte| any | (byte < 0x20) | (byte == 0x7F) | (byte == 0xC2));
        let longest = offsets.iter().zip(&offsets[1..]).map(|(start, end)| end - start).max().unwrap_or(0) as usize;
        if !may_control && longest <= limit {
            return Vec::new();
        }
        let faults = each_text(cells, |text| rules::text(text, limit, self.long_names).map(drop));
        if self.long_names == LongNames::Truncate && longest > limit {
            *cells = Arc::new(texts.iter().map(|text| Some(rules::cut(text?, limit))).collect::<StringArray>());
        }
        faults
    }

    fn list(&self, name: &str, list: &List, lists: &ListArray) -> Result<Vec<(usize, Fault)>> {
        let Some(entries) = lists.values().as_struct_opt() else { return Ok(Vec::new()) };
        let mapped = || list.parts().filter_map(|(part, slot)| Some((part, slot, entries.column_by_name(part.name)?)));
        let Some((_, _, main)) = mapped().find(|(part, ..)| part.role == Role::Main) else { return Ok(Vec::new()) };
        let offsets = lists.value_offsets();
        let row_of = |item: usize| {
            let row = offsets.partition_point(|&start| start as usize <= item).checked_sub(1)?;
            (row < lists.len() && lists.is_valid(row) && is_filled(main, item)).then_some(row)
        };

        let mut faults = Vec::new();
        for (part, slot, cells) in mapped() {
            let mut found = self.cells(slot, &mut cells.clone());
            if part.role == Role::Qualifier {
                let blank = (0..cells.len()).filter(|&item| !is_filled(cells, item));
                let may_be_blank = cells.null_count() > 0 || !cells.data_type().is_integer();
                found.extend(
                    may_be_blank.then_some(blank).into_iter().flatten().map(|item| (item, "it is null".into())),
                );
            }
            let fault = |reason| Fault::new(format!("{name}.{}", part.name), reason);
            faults.extend(found.into_iter().filter_map(|(item, reason)| Some((row_of(item)?, fault(reason)))));
        }
        for (row, ends) in offsets.windows(2).enumerate().filter(|(_, ends)| (ends[1] - ends[0]) as usize > list.limit)
        {
            let count = (ends[0] as usize..ends[1] as usize).filter(|&item| row_of(item).is_some()).count();
            faults.extend(rules::entries(list, count).err().map(|reason| (row, Fault::new(name, reason))));
        }
        if name == fields::CARDS {
            let identifying = mapped().filter(|(part, ..)| part.role != Role::Disabled).map(|(.., cells)| cells);
            let rows = repeats::find(lists, &identifying.collect::<Vec<_>>())?.into_iter().filter_map(row_of);
            faults
                .extend(rows.map(|row| (row, Fault::new(name, "one card is given twice, once disabled and once not"))));
        }
        Ok(faults)
    }
}

/// Asks `rule` about the cells that are neither null nor plainly sound.
fn screen(
    cells: &dyn Array,
    values: &[i64],
    is_sound: impl Fn(i64) -> bool,
    rule: impl Fn(i64) -> Result<(), String>,
) -> Faults {
    let nulls = cells.nulls();
    let is_doubtful =
        |(row, value): &(usize, &i64)| !is_sound(**value) & nulls.is_none_or(|nulls| nulls.is_valid(*row));
    values.iter().enumerate().filter(is_doubtful).filter_map(|(row, &value)| Some((row, rule(value).err()?))).collect()
}

fn nulls(cells: &dyn Array) -> impl Iterator<Item = usize> {
    cells.nulls().into_iter().flat_map(|nulls| (0..nulls.len()).filter(|&row| nulls.is_null(row)))
}

fn numbers(cells: &dyn Array) -> Faults {
    let Some(numbers) = cells.as_primitive_opt::<Int64Type>() else { return Vec::new() };
    screen(cells, numbers.values(), |number| u32::try_from(number).is_ok(), |number| rules::number(number).map(drop))
}

fn times(cells: &dyn Array, rule: fn(DateTime) -> Result<(), String>) -> Faults {
    let Some(times) = cells.as_primitive_opt::<TimestampSecondType>() else { return Vec::new() };
    let civil =
        |seconds: i64| rules::EARLIEST.saturating_add(SignedDuration::from_secs(seconds.saturating_sub(CENTURY.start)));
    screen(cells, times.values(), |seconds| CENTURY.contains(&seconds), |seconds| rule(civil(seconds)))
}

fn each_text(cells: &dyn Array, rule: impl Fn(&str) -> Result<(), String>) -> Faults {
    let texts = cells.as_string_opt::<i32>().into_iter().flatten().enumerate();
    texts.filter_map(|(row, text)| Some((row, rule(text?).err()?))).collect()
}

fn reference(text: &str) -> Result<(), String> {
    if text.is_empty() || rules::is_digits(text) {
        return rules::number(text.parse().unwrap_or(if text.is_empty() { 0 } else { i64::MAX })).map(drop);
    }
    Err(format!(
        "{} is not a record ID, and `protege_file` has no controller on which to look names up; give the ID, for \
         instance with a `lookup`, or use the `protege` sink",
        excerpt(text)
    ))
}

//! What `resolve_candidate` does for one person, done for whole columns. A row that needs more thought gets a fault.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int64Array, ListArray, StringArray, StructArray};
use arrow::compute::{nullif, prep_null_mask_filter};
use arrow::datatypes::{Field, Fields, Int64Type, Schema, TimestampSecondType};
use rosterflow_core::Result;
use rosterflow_core::stream::{Batch, Column, Fault, Keyed};

use crate::checks::Checks;
use crate::encode::{EARLIEST, LATEST};
use crate::fields::{self, Catalog, DISPLAY_NAME, FIRST_NAME, LAST_NAME, List, Slot};
use crate::rules;
use crate::target::Config;
use crate::target::references::Names;

type Catalogs = HashMap<Catalog, Names>;

/// The kinds of record that these rows refer to.
pub(super) fn catalogs_in(keyed: &Keyed) -> Vec<Catalog> {
    let records = keyed.rows.records();
    let columns = fields::all().filter_map(|(field, slot)| Some((slot, records.column_by_name(field.name)?)));
    let cells = columns.flat_map(|(slot, values)| match (slot, values.as_list_opt::<i32>()) {
        (Slot::List(list), Some(lists)) => parts_of(list, lists).map(|(_, slot, values)| (slot, values)).collect(),
        _ => vec![(slot, values)],
    });
    let catalog = |(slot, values): (Slot, &ArrayRef)| match slot {
        Slot::Reference(_, catalog) if values.null_count() < values.len() => Some(catalog),
        _ => None,
    };
    cells.filter_map(catalog).collect()
}

fn parts_of<'a>(list: &'static List, lists: &'a ListArray) -> impl Iterator<Item = (&'static str, Slot, &'a ArrayRef)> {
    list.parts()
        .filter_map(|(part, slot)| Some((part.name, slot, lists.values().as_struct_opt()?.column_by_name(part.name)?)))
}

pub(super) fn resolve(config: &Config, catalogs: &Catalogs, Keyed { keys, mut rows }: Keyed) -> Result<Keyed> {
    let (schema, mut columns) = (rows.records().schema(), Vec::new());
    for (index, field) in schema.fields().iter().enumerate() {
        let (mut column, mut unsure) = (rows.column(index), Vec::new());
        if let Some(slot) = fields::slot(field.name()) {
            column.values = normalise(slot, &column.values, catalogs, &mut unsure)?;
        }
        unsure.into_iter().for_each(|row| rows.reject(row, unsure_fault()));
        columns.push(column);
    }
    let types = schema.fields().iter().zip(&columns).map(|(field, column)| typed(field.name(), &column.values));
    let rows = rows.with_columns(Arc::new(Schema::new(types.collect::<Fields>())), columns)?;
    let checks =
        Checks { id_range: config.id_range, long_names: config.long_names, max_text_length: config.max_text_length };
    Ok(Keyed { keys, rows: with_default_names(checks.apply(rows)?)? })
}

fn unsure_fault() -> Fault {
    Fault::new("", "it is decided by itself")
}

fn typed(name: &str, values: &ArrayRef) -> Field {
    Field::new(name, values.data_type().clone(), true)
}

/// Puts cells into the form in which the controller gives them back, and notes those that have none.
fn normalise(slot: Slot, cells: &ArrayRef, catalogs: &Catalogs, unsure: &mut Vec<usize>) -> Result<ArrayRef> {
    Ok(match slot {
        Slot::Reference(_, catalog) => references(cells, catalog, catalogs.get(&catalog), unsure),
        Slot::Flag(_) if cells.null_count() > 0 => Arc::new(prep_null_mask_filter(cells.as_boolean())),
        Slot::Number(_) if cells.null_count() > 0 => Arc::new(Int64Array::from_iter_values(
            cells.as_primitive::<Int64Type>().iter().map(Option::unwrap_or_default),
        )),
        Slot::Start | Slot::Time(_) => without_times(cells, |time| time < EARLIEST)?,
        Slot::LevelStart => without_times(cells, |time| time <= EARLIEST)?,
        Slot::LevelEnd => without_times(cells, |time| time == LATEST)?,
        Slot::List(list) => normalise_list(list, cells.as_list(), catalogs, unsure)?,
        _ => cells.clone(),
    })
}

fn normalise_list(
    list: &'static List,
    lists: &ListArray,
    catalogs: &Catalogs,
    unsure: &mut Vec<usize>,
) -> Result<ArrayRef> {
    let (mut members, mut parts, mut items) = (Vec::new(), Vec::new(), Vec::new());
    for (name, slot, cells) in parts_of(list, lists) {
        let cells = normalise(slot, cells, catalogs, &mut items)?;
        members.push(typed(name, &cells));
        parts.push(cells);
    }
    let row_of = |item: usize| lists.offsets().partition_point(|&start| start as usize <= item).checked_sub(1);
    unsure.extend(items.into_iter().filter_map(row_of).filter(|row| *row < lists.len()));
    let entries: ArrayRef = Arc::new(StructArray::try_new(members.into(), parts, None)?);
    let item = Arc::new(Field::new_list_field(entries.data_type().clone(), true));
    Ok(Arc::new(ListArray::try_new(item, lists.offsets().clone(), entries, lists.nulls().cloned())?))
}

/// Record IDs for IDs or names. A feed has few different ones, so each is looked up once.
fn references(cells: &ArrayRef, catalog: Catalog, names: Option<&Names>, unsure: &mut Vec<usize>) -> ArrayRef {
    let ids: ArrayRef = match cells.as_string_opt::<i32>() {
        None => cells.clone(),
        Some(texts) => {
            let mut found: foldhash::HashMap<&str, i64> = foldhash::HashMap::default();
            let find =
                |text: &str| names.and_then(|names| names.find(catalog, &text.into()).ok()).map_or(-1, i64::from);
            let id = |text| *found.entry(text).or_insert_with(|| find(text));
            let filled = texts.iter().map(|text| text.filter(|text| !text.is_empty()));
            Arc::new(filled.scan(id, |id, text| Some(text.map(id))).collect::<Int64Array>())
        }
    };
    let is_unknown = |id: &Option<i64>| id.is_some_and(|id| !names.is_some_and(|names| names.contains(id)));
    unsure.extend(
        ids.as_primitive::<Int64Type>().iter().enumerate().filter(|(_, id)| is_unknown(id)).map(|(cell, _)| cell),
    );
    ids
}

/// Nulls in place of the times that mean no limit.
fn without_times(cells: &ArrayRef, is_open: impl Fn(i64) -> bool) -> Result<ArrayRef> {
    let open = BooleanArray::from_unary(cells.as_primitive::<TimestampSecondType>(), is_open);
    Ok(if open.true_count() == 0 { cells.clone() } else { nullif(cells, &open)? })
}

/// Fills in each blank display name. One that depends on a name that is not mapped depends on the record.
fn with_default_names(mut rows: Batch) -> Result<Batch> {
    let records = rows.records().clone();
    let texts = |name| records.column_by_name(name).and_then(|cells| cells.as_string_opt::<i32>());
    let Some(given) = texts(DISPLAY_NAME).filter(|given| given.iter().any(|name| name.is_none_or(str::is_empty)))
    else {
        return Ok(rows);
    };
    let names = texts(FIRST_NAME).zip(texts(LAST_NAME));
    let name = |row: usize| match text(given, row) {
        "" => names.map(|(first, last)| rules::display_name(text(first, row), text(last, row))).unwrap_or_default(),
        given => given.to_owned(),
    };
    let filled = StringArray::from_iter_values((0..given.len()).map(name));
    (0..filled.len()).filter(|&row| filled.value_length(row) == 0).for_each(|row| rows.reject(row, unsure_fault()));
    let mut columns: Vec<Column> = (0..records.num_columns()).map(|index| rows.column(index)).collect();
    columns[records.schema_ref().index_of(DISPLAY_NAME)?].values = Arc::new(filled);
    rows.with_columns(records.schema(), columns)
}

/// A cell, where null is empty.
pub(super) fn text(texts: &StringArray, row: usize) -> &str {
    if texts.is_valid(row) { texts.value(row) } else { "" }
}

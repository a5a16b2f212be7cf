//! Computes a list field.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ListArray, StructArray, UInt32Array, new_empty_array, new_null_array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{interleave, take};
use arrow::datatypes::{self, DataType};
use arrow::row::{RowConverter, SortField};
use rosterflow_core::config::{Node, Problems};
use rosterflow_core::convert::{list_of, member_of};
use rosterflow_core::plugin::Scope;
use rosterflow_core::stream::{Batch, Column, Fault};
use rosterflow_core::{Field, FieldType, Result, Role};

use super::converter::{Converter, blanks, joint_presence};
use super::entries::{self, Entry, Feed};

/// A list field. A plain list is one of entries that have a single part.
#[derive(Clone)]
pub(super) struct List {
    field: &'static Field,
    /// The mapped parts, in their declared order.
    parts: Vec<Converter>,
    main: usize,
    /// Each has a place for each mapped part.
    entries: Vec<Entry>,
}

/// What one written entry gives for a batch.
struct Items {
    /// Which items belong to which row.
    offsets: OffsetBuffer<i32>,
    parts: Vec<ArrayRef>,
    /// The items with no main value, in order.
    left_out: Vec<usize>,
}

type Failures = Vec<(usize, String)>;

impl List {
    pub fn bind(field: &'static Field, node: &Node, scope: &Scope) -> Result<Self> {
        let declared = match field.kind {
            FieldType::List(item) => &[Field::new(field.name, *item, "").with_role(Role::Main)],
            _ => field.parts(),
        };
        let entries = entries::read(field, declared, node, scope)?;
        let main = entries::main_part(declared);
        let feeds = |part: usize| entries.iter().filter_map(move |entry| entry[part].as_ref());
        let mapped: Vec<usize> =
            (0..declared.len()).filter(|&part| part == main || feeds(part).next().is_some()).collect();
        let mut problems = Problems::default();
        let mut parts = Vec::new();
        for &part in &mapped {
            let converter = Converter::new(&declared[part], feeds(part).map(Feed::data_type), scope);
            for feed in feeds(part) {
                problems.keep(feed.input.check(feed.data_type(), &converter, scope));
            }
            parts.push(converter);
        }
        problems.finish()?;
        let entries = entries.iter().map(|entry| mapped.iter().map(|&part| entry[part].clone()).collect()).collect();
        Ok(Self { field, parts, main: mapped.partition_point(|&part| part < main), entries })
    }

    pub fn data_type(&self) -> DataType {
        list_of(self.members().map_or_else(|| self.parts[self.main].data_type(), DataType::Struct))
    }

    fn members(&self) -> Option<datatypes::Fields> {
        let members = self.parts.iter().map(|part| datatypes::Field::new(&part.name, part.data_type(), true));
        matches!(self.field.kind, FieldType::Entries(_)).then(|| members.collect())
    }

    pub fn compute(&self, batch: &mut Batch) -> Result<Column> {
        let (mut inputs, mut groups, mut failures) = (Vec::new(), Vec::new(), Failures::new());
        for entry in &self.entries {
            let mut values = Vec::new();
            for feed in entry {
                let Some(Feed { input, member }) = feed else {
                    values.push(new_null_array(&DataType::Null, batch.len()));
                    continue;
                };
                let column = batch.evaluate(input.expression.as_ref(), self.field.name)?;
                values.push(
                    member.map_or_else(|| Ok(column.values.clone()), |member| member_of(&column.values, member))?,
                );
                inputs.push((input, column));
            }
            let (offsets, values) = expand(values, batch.len(), &mut failures)?;
            groups.push(self.convert(entry, offsets, &values, &mut failures));
        }
        let (offsets, mut parts) = self.gather(groups, batch.len())?;
        if self.field.required {
            let empty = offsets.lengths().enumerate().filter(|(_, length)| *length == 0);
            failures.extend(empty.map(|(row, _)| (row, "the list is empty, but the field is required".to_owned())));
        }
        let items: ArrayRef = match self.members() {
            Some(members) => Arc::new(StructArray::try_new(members, parts, None)?),
            None => parts.swap_remove(self.main),
        };
        let presence = joint_presence(inputs.iter().map(|(input, column)| (*input, column)));
        let mut column = Column { values: lists(offsets, items)?, presence };
        for (row, reason) in failures {
            batch.reject_computed(row, &mut column, Fault::new(self.field.name, reason));
        }
        Ok(column)
    }

    /// Gives each part its type. What is wrong with an item that is left out anyway costs nothing.
    fn convert(
        &self,
        entry: &Entry,
        offsets: OffsetBuffer<i32>,
        values: &[ArrayRef],
        failures: &mut Failures,
    ) -> Items {
        let converted: Vec<_> = self.parts.iter().zip(values).map(|(part, values)| part.convert(values)).collect();
        let left_out = blanks(&converted[self.main].values);
        let mut parts = Vec::new();
        for (index, ((part, feed), mut read)) in self.parts.iter().zip(entry).zip(converted).enumerate() {
            if let Some(reason) = part.needed.filter(|_| index != self.main) {
                read.failures.extend(blanks(&read.values).into_iter().map(|item| (item, reason.to_owned())));
            }
            read.failures.retain(|(item, _)| index == self.main || left_out.binary_search(item).is_err());
            for ((item, reason), feed) in read.failures.into_iter().zip(feed.iter().cycle()) {
                let (row, reason) =
                    (offsets.partition_point(|&start| start as usize <= item) - 1, feed.input.explain(reason));
                failures.push((
                    row,
                    if part.name == self.field.name { reason } else { format!("`{}`: {reason}", part.name) },
                ));
            }
            parts.push(read.values);
        }
        Items { offsets, parts, left_out }
    }

    /// Puts each row's items together, without those left out and without exact repeats.
    fn gather(&self, mut groups: Vec<Items>, rows: usize) -> Result<(OffsetBuffer<i32>, Vec<ArrayRef>)> {
        if groups.is_empty() {
            let parts = self.parts.iter().map(|part| new_empty_array(&part.data_type()));
            return Ok((OffsetBuffer::new_zeroed(rows), parts.collect()));
        }
        let may_repeat = groups.len() > 1 || groups[0].offsets.lengths().any(|length| length > 1);
        if !may_repeat && groups[0].left_out.is_empty() {
            let Items { offsets, parts, .. } = groups.swap_remove(0);
            return Ok((offsets, parts));
        }
        let encoder = RowConverter::new(self.parts.iter().map(|part| SortField::new(part.data_type())).collect())?;
        let encoded = groups.iter().filter(|_| may_repeat).map(|group| encoder.convert_columns(&group.parts));
        let encoded = encoded.collect::<Result<Vec<_>, _>>()?;
        let mut left_out: Vec<_> = groups.iter().map(|group| group.left_out.iter().peekable()).collect();
        let (mut picks, mut lengths) = (Vec::with_capacity(rows), Vec::with_capacity(rows));
        let mut seen = HashSet::with_hasher(foldhash::fast::RandomState::default());
        for row in 0..rows {
            let before = picks.len();
            seen.clear();
            for (index, group) in groups.iter().enumerate() {
                let items = group.offsets[row] as usize..group.offsets[row + 1] as usize;
                let filled = items.filter(|item| left_out[index].next_if_eq(&item).is_none());
                let new = filled.filter(|&item| !may_repeat || seen.insert(encoded[index].row(item)));
                picks.extend(new.map(|item| (index, item)));
            }
            lengths.push(picks.len() - before);
        }
        let part = |part: usize| {
            interleave(&groups.iter().map(|group| group.parts[part].as_ref()).collect::<Vec<_>>(), &picks)
        };
        Ok((OffsetBuffer::from_lengths(lengths), (0..self.parts.len()).map(part).collect::<Result<_, _>>()?))
    }
}

fn lists(offsets: OffsetBuffer<i32>, items: ArrayRef) -> Result<ArrayRef> {
    let item = Arc::new(datatypes::Field::new_list_field(items.data_type().clone(), true));
    Ok(Arc::new(ListArray::try_new(item, offsets, items, None)?))
}

/// Makes one item of each row or, where parts are lists, one of each of their items.
fn expand(values: Vec<ArrayRef>, rows: usize, failures: &mut Failures) -> Result<(OffsetBuffer<i32>, Vec<ArrayRef>)> {
    let lists: Vec<&ListArray> = values.iter().filter_map(|values| values.as_list_opt()).collect();
    if lists.is_empty() {
        return Ok((OffsetBuffer::from_repeated_length(1, rows), values));
    }
    let offsets = OffsetBuffer::<i32>::from_lengths((0..rows).map(|row| {
        let mut lengths = lists.iter().filter(|list| list.is_valid(row)).map(|list| list.value_length(row) as usize);
        let length = lengths.next().unwrap_or(0);
        if lengths.all(|other| other == length) {
            return length;
        }
        failures.push((row, "the lists that make up its entries differ in length".to_owned()));
        0
    }));
    let items =
        || offsets.lengths().enumerate().flat_map(|(row, length)| (0..length as u32).map(move |item| (row, item)));
    let spread = |values: &ArrayRef| match values.as_list_opt::<i32>() {
        Some(list) => {
            let places = items().map(|(row, item)| list.is_valid(row).then(|| list.value_offsets()[row] as u32 + item));
            take(list.values(), &places.collect::<UInt32Array>(), None)
        }
        None => take(values, &UInt32Array::from_iter_values(items().map(|(row, _)| row as u32)), None),
    };
    let parts = values.iter().map(spread).collect::<Result<_, _>>()?;
    Ok((offsets, parts))
}

//! Gathering entries into batches.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BinaryArray, BooleanArray, Int64Array, ListArray, RecordBatch, RecordBatchOptions, StringArray,
    new_null_array,
};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, SchemaRef};
use rosterflow_core::Result;
use rosterflow_core::stream::{Batch, Fault, Operation, Origin, Presence};
use rosterflow_input::limits;

use super::schema_inference::{ColumnPlan, Plan};
use super::syntax::Cell;
use crate::entry::{Attribute, Entry, Value};

/// How much of a person an entry tells.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum Extent {
    /// An attribute that it lacks has no value.
    Whole,
    /// An attribute that it lacks is left as it is.
    Partial,
    /// The entry has been deleted.
    Deleted,
}

/// One column's values so far, and how many of them each row has.
#[derive(Default)]
struct Gathered {
    cells: Vec<Option<Cell>>,
    lengths: Vec<usize>,
}

pub(crate) struct Rows<'a> {
    plan: &'a Plan,
    schema: SchemaRef,
    columns: Vec<(Option<&'a ColumnPlan>, Gathered)>,
    origins: Vec<Origin>,
    deleted: Vec<usize>,
    /// By row and column, with the reason if it is a fault.
    absent: Vec<(usize, usize, Option<String>)>,
    bytes: usize,
}

impl<'a> Rows<'a> {
    /// `schema` holds the wanted ones of the plan's columns.
    pub fn new(plan: &'a Plan, schema: SchemaRef) -> Self {
        let planned = |name: &String| plan.columns.iter().find(|column| column.name == *name);
        let columns = schema.fields().iter().map(|field| (planned(field.name()), Gathered::default())).collect();
        Self { plan, schema, columns, origins: Vec::new(), deleted: Vec::new(), absent: Vec::new(), bytes: 0 }
    }

    pub fn push(&mut self, entry: &Entry, extent: Extent, origin: Origin) {
        let row = self.origins.len();
        self.origins.push(origin);
        self.deleted.extend((extent == Extent::Deleted).then_some(row));
        for (index, (column, gathered)) in self.columns.iter_mut().enumerate() {
            let read = column.and_then(|column| match &column.attribute {
                None => Some(Ok(vec![Cell::Text(entry.dn.clone())])),
                Some(name) => {
                    entry.get(name).map(|attribute| read(attribute, column, !self.plan.table_options.key.is_empty()))
                }
            });
            if read.is_none() && extent != Extent::Whole {
                self.absent.push((row, index, None));
            }
            let cells = read.unwrap_or(Ok(Vec::new())).map_err(|reason| self.absent.push((row, index, Some(reason))));
            let cells = cells.unwrap_or_default();
            self.bytes += size_of::<Cell>() + cells.iter().map(size).sum::<usize>();
            gathered.lengths.push(cells.len());
            if column.is_some_and(|column| column.is_list) {
                gathered.cells.extend(cells.into_iter().map(Some));
            } else {
                gathered.cells.push(cells.into_iter().next());
            }
        }
    }

    pub fn is_full(&self) -> bool {
        self.origins.len() >= limits::BATCH_ROWS || self.bytes >= limits::BATCH_BYTES
    }

    /// Takes the rows so far, if there are any.
    pub fn finish(&mut self) -> Result<Option<Batch>> {
        let rows = self.origins.len();
        if rows == 0 {
            return Ok(None);
        }
        let arrays = self.columns.iter_mut().zip(self.schema.fields()).map(|((column, gathered), field)| {
            let gathered = std::mem::take(gathered);
            column.map_or_else(|| Ok(new_null_array(field.data_type(), rows)), |column| array(column, &gathered))
        });
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let records = RecordBatch::try_new_with_options(self.schema.clone(), arrays.collect::<Result<_>>()?, &options)?;
        let mut batch = Batch::new(records, self.origins.drain(..).collect());
        self.deleted.drain(..).for_each(|row| batch.set_operation(row, Operation::Delete));
        for (row, column, reason) in self.absent.drain(..) {
            match reason {
                Some(reason) => batch.reject_cell(row, column, Fault::new(self.schema.field(column).name(), reason)),
                None => batch.set_presence(row, column, Presence::Absent),
            }
        }
        self.bytes = 0;
        Ok(Some(batch))
    }
}

fn size(cell: &Cell) -> usize {
    size_of::<Cell>()
        + match cell {
            Cell::Text(text) => text.len(),
            Cell::Bytes(bytes) => bytes.len(),
            Cell::Number(_) | Cell::Flag(_) => 0,
        }
}

/// In a pipeline a null would clear the field, so a URL rejects the row there. Elsewhere it is shown as null.
fn read(attribute: &Attribute, column: &ColumnPlan, in_pipeline: bool) -> Result<Vec<Cell>, String> {
    let name = &attribute.name;
    if let Some(next) = attribute.missing_from() {
        return Err(format!(
            "`{name}` came in ranges, and the values from {next} on are missing; export the whole range"
        ));
    }
    let mut cells = Vec::with_capacity(attribute.values.len());
    for value in &attribute.values {
        match value {
            Value::Bytes(bytes) => {
                cells.extend(column.syntax.read(bytes).map_err(|reason| format!("`{name}`: {reason}"))?)
            }
            Value::Url if in_pipeline => {
                return Err(format!("`{name}` is a URL, which is never followed; export the value itself"));
            }
            Value::Url => {}
            Value::Spoilt(reason) => return Err(format!("`{name}`: {reason}")),
        }
    }
    if !column.is_list && cells.windows(2).any(|pair| pair[0] != pair[1]) {
        let number = cells.len();
        return Err(format!(
            "`{name}` has {number} values; to take them all, give it the type `list of text` under `columns`"
        ));
    }
    Ok(cells)
}

fn array(column: &ColumnPlan, gathered: &Gathered) -> Result<ArrayRef> {
    let (kind, cells) = (column.syntax.data_type(), gathered.cells.iter());
    let values: ArrayRef = match &kind {
        DataType::Utf8 => Arc::new(StringArray::from_iter(
            cells.map(|cell| if let Some(Cell::Text(text)) = cell { Some(text) } else { None }),
        )),
        DataType::Binary => Arc::new(BinaryArray::from_iter(
            cells.map(|cell| if let Some(Cell::Bytes(bytes)) = cell { Some(bytes) } else { None }),
        )),
        DataType::Boolean => Arc::new(BooleanArray::from_iter(
            cells.map(|cell| if let Some(Cell::Flag(flag)) = cell { Some(*flag) } else { None }),
        )),
        _ => {
            let numbers = cells.map(|cell| if let Some(Cell::Number(number)) = cell { Some(*number) } else { None });
            arrow::compute::cast(&Int64Array::from_iter(numbers), &kind)?
        }
    };
    if !column.is_list {
        return Ok(values);
    }
    let offsets = OffsetBuffer::from_lengths(gathered.lengths.iter().copied());
    Ok(Arc::new(ListArray::try_new(Arc::new(Field::new_list_field(kind, true)), offsets, values, None)?))
}

//! A run: some batches, sorted and spilled as blocks that can be read back one at a time.
//!
//! A block is an Arrow IPC stream of the mapped columns followed by those in [`Extra`]. It never outlives the process.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, RecordBatch, RecordBatchOptions, StringArray, UInt64Array};
use arrow::buffer::ScalarBuffer;
use arrow::compute::interleave;
use arrow::datatypes::{SchemaRef, UInt64Type};
use arrow::ipc::reader::StreamDecoder;
use arrow::ipc::writer::StreamWriter;
use rosterflow_core::plugin::RowRef;
use rosterflow_core::stream::{Batch, Fault, Keyed, Keys, Operation, Origin, Origins, Presence, Standing};
use rosterflow_core::{Error, Result};

use super::order;
use super::spill_file::{Extent, SpillFile};

/// A merge holds one block of each run, so this is about how many times less memory it needs than the rows did.
const BLOCKS_PER_RUN: usize = 64;
const SMALLEST_BLOCK: usize = 32;

/// The columns that follow the mapped ones.
#[derive(Clone, Copy)]
enum Extra {
    Key,
    Serial,
    /// An index into [`SortedRun::places`].
    Place,
    /// The line or row at that place.
    Number,
    /// An origin that is only a name.
    Name,
    /// Null for a whole, sound row. Otherwise whether it is faulty, its operation, its standing, and then each cell's presence.
    State,
}

pub(crate) struct SortedRun {
    schema: SchemaRef,
    /// Origins whose line or row is filled in for each row.
    places: Vec<Origin>,
    blocks: Vec<Extent>,
}

/// Rows of a run, in order.
pub(crate) struct Block {
    pub rows: Keyed,
    /// Each row's position in the feed.
    pub serials: ScalarBuffer<u64>,
}

impl SortedRun {
    /// Spills consecutive batches, whose first row has the serial number `first`.
    pub fn write(batches: &[Keyed], first: u64, order_by: Option<&str>, file: &SpillFile) -> Result<Self> {
        let order = order::sorted(batches, order_by);
        Self::write_in(&order, (order.len() / BLOCKS_PER_RUN).max(SMALLEST_BLOCK), batches, first, file)
    }

    /// Spills every row of a batch, in its order, as one block.
    pub fn write_whole(batch: &Keyed, file: &SpillFile) -> Result<Self> {
        let order: Vec<RowRef> = (0..batch.rows.len() as u32).map(|row| RowRef { batch: 0, row }).collect();
        Self::write_in(&order, order.len().max(1), std::slice::from_ref(batch), 0, file)
    }

    /// The batch that [`write_whole`](Self::write_whole) was given. Its faults have lost their reasons.
    pub fn read_whole(&self) -> Result<Keyed> {
        Ok(self.blocks().next().ok_or_else(damaged)??.rows)
    }

    fn write_in(order: &[RowRef], block_rows: usize, batches: &[Keyed], first: u64, file: &SpillFile) -> Result<Self> {
        let schema = batches.first().ok_or_else(damaged)?.rows.records().schema();
        let mut run = Self { schema, places: Vec::new(), blocks: Vec::new() };
        let firsts = super::first_serials(batches, first);
        let places: Vec<u64> = batches.iter().map(|batch| run.add_place_of(batch.rows.origins())).collect();
        // One column of the whole run fits in the cache, which all the columns of one block's rows do not.
        let sorted = gather(batches, order)?;
        let mut bytes = Vec::new();
        for (block, rows) in order.chunks(block_rows).enumerate() {
            let mut columns: Vec<ArrayRef> =
                sorted.iter().map(|all| all.slice(block * block_rows, rows.len())).collect();
            let serials = rows.iter().map(|at| firsts[at.batch as usize] + u64::from(at.row));
            columns.push(Arc::new(UInt64Array::from_iter_values(serials)));
            columns.extend(run.origin_columns(batches, &places, rows));
            columns.push(state_column(batches, rows));

            let records =
                RecordBatch::try_from_iter_with_nullable(columns.into_iter().map(|column| ("", column, true)))?;
            bytes.clear();
            StreamWriter::try_new(&mut bytes, records.schema_ref())?.write(&records)?;
            run.blocks.push(file.append(&bytes)?);
        }
        Ok(run)
    }

    fn add_place_of(&mut self, origins: &Origins) -> u64 {
        match origins {
            Origins::Lines { file, .. } => self.add_place(Origin::Line { file: file.clone(), line: 0 }),
            Origins::Rows { file, .. } | Origins::SomeRows { file, .. } => {
                self.add_place(Origin::Row { file: file.clone(), row: 0 })
            }
            Origins::Each(_) => 0,
        }
    }

    fn add_place(&mut self, place: Origin) -> u64 {
        const RECENT: usize = 64;
        let known = self.places.iter().enumerate().rev().take(RECENT).find(|(_, known)| **known == place);
        known.map(|(index, _)| index).unwrap_or_else(|| {
            self.places.push(place);
            self.places.len() - 1
        }) as u64
    }

    fn origin_columns(&mut self, batches: &[Keyed], batch_places: &[u64], rows: &[RowRef]) -> [ArrayRef; 3] {
        let (mut places, mut numbers) = (Vec::with_capacity(rows.len()), Vec::with_capacity(rows.len()));
        let mut names = Vec::new();
        for (index, at) in rows.iter().enumerate() {
            let (batch, row) = (at.batch as usize, at.row as usize);
            let (place, number) = match batches[batch].rows.origins() {
                Origins::Lines { lines: numbers, .. } | Origins::SomeRows { rows: numbers, .. } => {
                    (batch_places[batch], numbers[row])
                }
                Origins::Rows { first, .. } => (batch_places[batch], first + row as u64),
                Origins::Each(origins) => match &origins[row] {
                    Origin::Line { file, line } => {
                        (self.add_place(Origin::Line { file: file.clone(), line: 0 }), *line)
                    }
                    Origin::Row { file, row } => (self.add_place(Origin::Row { file: file.clone(), row: 0 }), *row),
                    Origin::Named(name) => {
                        names.resize(rows.len(), None);
                        names[index] = Some(&**name);
                        (0, 0)
                    }
                    message @ Origin::Message(_) => (self.add_place(message.clone()), 0),
                },
            };
            places.push(place);
            numbers.push(number);
        }
        let names = if names.is_empty() { unused(rows) } else { Arc::new(StringArray::from(names)) };
        [Arc::new(UInt64Array::from(places)), Arc::new(UInt64Array::from(numbers)), names]
    }

    pub fn blocks(&self) -> impl Iterator<Item = Result<Block>> + Send + '_ {
        self.blocks.iter().map(|extent| self.read(extent))
    }

    fn read(&self, extent: &Extent) -> Result<Block> {
        let all = StreamDecoder::new().decode(&mut extent.read()?)?.ok_or_else(damaged)?;
        let (mapped, extra) = all.columns().split_at(self.schema.fields().len());
        let column = |which: Extra| &extra[which as usize];
        let numbers = |which: Extra| column(which).as_primitive::<UInt64Type>().values();

        let options = RecordBatchOptions::new().with_row_count(Some(all.num_rows()));
        let records = RecordBatch::try_new_with_options(self.schema.clone(), mapped.to_vec(), &options)?;
        let origins = self.origins(numbers(Extra::Place), numbers(Extra::Number), column(Extra::Name).as_string_opt());
        let mut rows = Batch::new(records, origins);
        if let Some(states) = column(Extra::State).as_binary_opt() {
            restore_states(&mut rows, states);
        }
        let keys = match column(Extra::Key).as_primitive_opt() {
            Some(keys) => Keys::Integer(keys.clone()),
            None => Keys::Text(column(Extra::Key).as_string().clone()),
        };
        Ok(Block { rows: Keyed { keys, rows }, serials: numbers(Extra::Serial).clone() })
    }

    fn origins(&self, places: &[u64], numbers: &ScalarBuffer<u64>, names: Option<&StringArray>) -> Origins {
        match (&self.places[..], names) {
            ([Origin::Line { file, .. }], None) => {
                return Origins::Lines { file: file.clone(), lines: numbers.clone() };
            }
            ([Origin::Row { file, .. }], None) => {
                return Origins::SomeRows { file: file.clone(), rows: numbers.clone() };
            }
            _ => {}
        }
        let origin = |row: usize| match names.filter(|names| names.is_valid(row)) {
            Some(names) => Origin::Named(names.value(row).into()),
            None => match &self.places[places[row] as usize] {
                Origin::Line { file, .. } => Origin::Line { file: file.clone(), line: numbers[row] },
                Origin::Row { file, .. } => Origin::Row { file: file.clone(), row: numbers[row] },
                other => other.clone(),
            },
        };
        (0..places.len()).map(origin).collect()
    }
}

/// The mapped columns and the keys of the given rows.
pub(crate) fn gather(batches: &[Keyed], rows: &[RowRef]) -> Result<Vec<ArrayRef>> {
    let indices: Vec<(usize, usize)> = rows.iter().map(|at| (at.batch as usize, at.row as usize)).collect();
    let width = batches.first().map_or(0, |batch| batch.rows.records().num_columns());
    let column = |index: usize| {
        let arrays = batches.iter().map(|batch| match batch.rows.records().columns().get(index) {
            Some(column) => column.as_ref(),
            None => batch.keys.as_array(),
        });
        Ok(interleave(&arrays.collect::<Vec<_>>(), &indices)?)
    };
    (0..=width).map(column).collect()
}

const PRESENCES: [Presence; 3] = [Presence::Carried, Presence::Given, Presence::Absent];
const STANDINGS: [Standing; 4] = [Standing::Kept, Standing::Undecided, Standing::Filtered, Standing::Superseded];

fn state_column(batches: &[Keyed], rows: &[RowRef]) -> ArrayRef {
    if batches.iter().all(|batch| batch.rows.is_plain()) {
        return unused(rows);
    }
    let state = |at: &RowRef| {
        let (batch, row) = (&batches[at.batch as usize].rows, at.row as usize);
        let cells = (0..batch.records().num_columns()).map(|column| batch.presence(row, column));
        let (faulty, deletes) = (batch.fault(row).is_some(), batch.operation(row) == Operation::Delete);
        let marks = [faulty.into(), deletes.into(), code(&STANDINGS, batch.standing(row))];
        let unusual = marks != [0; 3] || cells.clone().any(|cell| cell != Presence::Given);
        unusual.then(|| marks.into_iter().chain(cells.map(|cell| code(&PRESENCES, cell))).collect::<Vec<u8>>())
    };
    Arc::new(rows.iter().map(state).collect::<BinaryArray>())
}

fn code<T: PartialEq>(all: &[T], value: T) -> u8 {
    all.iter().take_while(|known| **known != value).count() as u8
}

fn restore_states(rows: &mut Batch, states: &BinaryArray) {
    for (row, state) in states.iter().enumerate() {
        let Some([faulty, deletes, standing, cells @ ..]) = state else { continue };
        if *faulty != 0 {
            rows.reject(row, Fault::new("", "rejected before it was staged"));
        }
        if *deletes != 0 {
            rows.set_operation(row, Operation::Delete);
        }
        rows.set_standing(row, STANDINGS[usize::from(*standing)]);
        for (column, &code) in cells.iter().enumerate() {
            rows.set_presence(row, column, PRESENCES[usize::from(code)]);
        }
    }
}

/// Stands in for a column that no row needs, and takes no room.
fn unused(rows: &[RowRef]) -> ArrayRef {
    Arc::new(arrow::array::NullArray::new(rows.len()))
}

fn damaged() -> Error {
    Error::stop("a part of the spill file is empty; check the disk and run again")
}

//! A batch of rows, with what is known about each.
//!
//! No stage drops a row. It marks the row as filtered, superseded or faulty and passes it on, so that every row is
//! counted once, and so that a row which turns a person off still does so when it is rejected for something else.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array};
use arrow::datatypes::SchemaRef;

use super::{Fault, Origin, Origins};
use crate::Result;
use crate::plugin::Expression;

/// What a row asks for.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub enum Operation {
    #[default]
    Upsert,
    /// The person has left. Only the key need be there.
    Delete,
}

/// What the filters and transforms have made of a row. A later value overrides an earlier one, never the reverse.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
pub enum Standing {
    #[default]
    Kept,
    /// A filter needs a column that the row leaves out. The row may update a person, but cannot admit one.
    Undecided,
    /// Left out by a filter, which makes an owned person a leaver.
    Filtered,
    /// Another row for the same person speaks for it.
    Superseded,
}

/// Whether a row has a value for a column. An absent cell is not null: it leaves the target alone.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Presence {
    /// Filled in from an earlier event for the same person.
    Carried,
    Given,
    /// Left out by a partial event, or unusable because of a fault. The array's value there means nothing.
    Absent,
}

/// The values of one column, and which rows have them.
#[derive(Clone, Debug)]
pub struct Column {
    pub values: ArrayRef,
    /// `None` when every cell is given.
    pub presence: Option<Arc<Vec<Presence>>>,
}

impl Column {
    pub fn presence(&self, row: usize) -> Presence {
        self.presence.as_ref().map_or(Presence::Given, |cells| cells[row])
    }

    pub fn set_presence(&mut self, row: usize, presence: Presence) {
        set_cell(&mut self.presence, self.values.len(), row, presence);
    }
}

impl From<ArrayRef> for Column {
    fn from(values: ArrayRef) -> Self {
        Self { values, presence: None }
    }
}

fn set_cell(cells: &mut Option<Arc<Vec<Presence>>>, rows: usize, row: usize, presence: Presence) {
    if cells.is_some() || presence != Presence::Given {
        Arc::make_mut(cells.get_or_insert_with(|| Arc::new(vec![Presence::Given; rows])))[row] = presence;
    }
}

/// Rows of one schema. Cloning shares the columns.
#[derive(Clone, Debug)]
pub struct Batch {
    records: RecordBatch,
    origins: Origins,
    presence: Vec<Option<Arc<Vec<Presence>>>>,
    /// Empty while every row is a kept upsert.
    marks: Vec<(Operation, Standing)>,
    faults: BTreeMap<usize, Fault>,
}

impl Batch {
    /// Whole, sound upserts.
    pub fn new(records: RecordBatch, origins: Origins) -> Self {
        let presence = vec![None; records.num_columns()];
        Self { records, origins, presence, marks: Vec::new(), faults: BTreeMap::new() }
    }

    pub fn len(&self) -> usize {
        self.records.num_rows()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn records(&self) -> &RecordBatch {
        &self.records
    }

    pub fn column(&self, index: usize) -> Column {
        Column { values: self.records.column(index).clone(), presence: self.presence[index].clone() }
    }

    pub fn origins(&self) -> &Origins {
        &self.origins
    }

    pub fn origin(&self, row: usize) -> Origin {
        self.origins.get(row)
    }

    pub fn operation(&self, row: usize) -> Operation {
        self.marks.get(row).map_or(Operation::Upsert, |mark| mark.0)
    }

    pub fn standing(&self, row: usize) -> Standing {
        self.marks.get(row).map_or(Standing::Kept, |mark| mark.1)
    }

    pub fn presence(&self, row: usize, column: usize) -> Presence {
        self.presence[column].as_ref().map_or(Presence::Given, |cells| cells[row])
    }

    pub fn fault(&self, row: usize) -> Option<&Fault> {
        self.faults.get(&row)
    }

    /// The faulty rows, in order.
    pub fn faults(&self) -> impl Iterator<Item = (usize, &Fault)> {
        self.faults.iter().map(|(row, fault)| (*row, fault))
    }

    /// Whether the row's values are still on their way to a sink: an upsert, neither filtered nor superseded.
    pub fn is_live(&self, row: usize) -> bool {
        self.operation(row) == Operation::Upsert && self.standing(row) <= Standing::Undecided
    }

    /// Whether every row is a whole, sound, kept upsert, so that nothing need be asked row by row.
    pub fn is_plain(&self) -> bool {
        self.marks.is_empty() && self.faults.is_empty() && self.presence.iter().all(Option::is_none)
    }

    fn mark(&mut self, row: usize) -> &mut (Operation, Standing) {
        self.marks.resize(self.records.num_rows(), Default::default());
        &mut self.marks[row]
    }

    pub fn set_operation(&mut self, row: usize, operation: Operation) {
        self.mark(row).0 = operation;
    }

    /// Moves a row on to `standing`, unless it is further already.
    pub fn set_standing(&mut self, row: usize, standing: Standing) {
        let mark = self.mark(row);
        mark.1 = mark.1.max(standing);
    }

    pub fn set_presence(&mut self, row: usize, column: usize, presence: Presence) {
        set_cell(&mut self.presence[column], self.records.num_rows(), row, presence);
    }

    /// Rejects a live row. Its first fault is the one reported.
    pub fn reject(&mut self, row: usize, fault: Fault) {
        if self.is_live(row) {
            self.faults.entry(row).or_insert(fault);
        }
    }

    /// Rejects a row for one of this batch's cells, which becomes absent.
    pub fn reject_cell(&mut self, row: usize, column: usize, fault: Fault) {
        if self.presence(row, column) == Presence::Given {
            self.reject(row, fault);
        }
        self.set_presence(row, column, Presence::Absent);
    }

    /// Rejects a row for its cell in a computed column. A carried cell has cost its own row already.
    pub fn reject_computed(&mut self, row: usize, column: &mut Column, fault: Fault) {
        if column.presence(row) == Presence::Given {
            self.reject(row, fault);
        }
        column.set_presence(row, Presence::Absent);
    }

    /// Computes an expression. It is absent where a column that it reads is; where it fails, the row is rejected
    /// in the name of `field`.
    pub fn evaluate(&mut self, expression: &dyn Expression, field: &str) -> Result<Column> {
        let evaluated = expression.evaluate(&self.records)?;
        let inputs = expression.inputs();
        let presence = inputs.iter().any(|&input| self.presence[input].is_some()).then(|| {
            let of_row = |row| inputs.iter().map(|&input| self.presence(row, input)).max().unwrap_or(Presence::Given);
            Arc::new((0..self.len()).map(of_row).collect())
        });
        let mut column = Column { values: evaluated.values, presence };
        for (row, reason) in evaluated.failures {
            self.reject_computed(row, &mut column, Fault::new(field, reason));
        }
        Ok(column)
    }

    /// Like [`evaluate`](Self::evaluate), as booleans. A value that is neither true nor false rejects its row.
    pub fn evaluate_condition(&mut self, expression: &dyn Expression, field: &str) -> Result<Column> {
        let mut column = self.evaluate(expression, field)?;
        let flags = crate::convert::to_boolean(&column.values);
        column.values = flags.values;
        for (row, reason) in flags.failures {
            self.reject_computed(row, &mut column, Fault::new(field, reason));
        }
        Ok(column)
    }

    /// The same rows with other columns.
    pub fn with_columns(self, schema: SchemaRef, columns: Vec<Column>) -> Result<Self> {
        let (values, presence) = columns.into_iter().map(|column| (column.values, column.presence)).unzip();
        let options = RecordBatchOptions::new().with_row_count(Some(self.len()));
        Ok(Self { records: RecordBatch::try_new_with_options(schema, values, &options)?, presence, ..self })
    }

    /// The same rows with some of their columns.
    pub fn project(self, columns: &[usize]) -> Result<Self> {
        let presence = columns.iter().map(|&column| self.presence[column].clone()).collect();
        Ok(Self { records: self.records.project(columns)?, presence, ..self })
    }

    /// A copy of the given rows, in the given order.
    pub fn take(&self, rows: &[usize]) -> Result<Self> {
        let indices = UInt32Array::from_iter_values(rows.iter().map(|&row| row as u32));
        let values = arrow::compute::take_arrays(self.records.columns(), &indices, None)?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        let records = RecordBatch::try_new_with_options(self.records.schema(), values, &options)?;
        Ok(Self::assemble(records, rows.iter().map(|&row| (self, row))))
    }

    /// All the rows of several batches of one schema.
    pub fn concat(schema: &SchemaRef, batches: &[Batch]) -> Result<Self> {
        if let [only] = batches {
            return Ok(only.clone());
        }
        let records = arrow::compute::concat_batches(schema, batches.iter().map(Self::records))?;
        Ok(Self::assemble(records, batches.iter().flat_map(|batch| (0..batch.len()).map(move |row| (batch, row)))))
    }

    fn assemble<'a>(records: RecordBatch, sources: impl Iterator<Item = (&'a Batch, usize)> + Clone) -> Self {
        let mut whole = Self::new(records, sources.clone().map(|(batch, row)| batch.origin(row)).collect());
        for (to, (batch, from)) in sources.enumerate() {
            if let Some(mark) = batch.marks.get(from) {
                *whole.mark(to) = *mark;
            }
            whole.faults.extend(batch.fault(from).map(|fault| (to, fault.clone())));
            for column in 0..batch.presence.len() {
                whole.set_presence(to, column, batch.presence(from, column));
            }
        }
        whole
    }

    /// Roughly how much memory the batch holds.
    pub fn bytes(&self) -> usize {
        self.records.get_array_memory_size() + self.origins.bytes()
    }
}

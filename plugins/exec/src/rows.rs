//! Makes batches of a known schema from a program's output.

use std::sync::Arc;

use arrow::array::{RecordBatch, new_null_array};
use arrow::datatypes::SchemaRef;
use jiff::tz::TimeZone;
use rosterflow_core::Result;
use rosterflow_core::convert::json::JsonRows;
use rosterflow_core::convert::{naming_column, to_type};
use rosterflow_core::names::find_column;
use rosterflow_core::stream::{Batch, Column, Fault, Origin, Origins, Presence};

use crate::decode::Chunk;

/// Reads the output of one run of a program. A column that the program leaves out is absent.
pub(crate) struct RowReader {
    schema: SchemaRef,
    zone: TimeZone,
    name: Arc<str>,
    json: JsonRows,
    rows: u64,
}

impl RowReader {
    pub fn new(schema: SchemaRef, program: &str, zone: TimeZone) -> Self {
        Self {
            json: JsonRows::new(schema.clone()).with_zone(zone.clone()),
            schema,
            zone,
            name: format!("output of {program}").into(),
            rows: 0,
        }
    }

    /// The rows, and the lines that are no JSON objects.
    pub fn read(&mut self, chunk: Chunk) -> Result<(Batch, Vec<Origin>)> {
        let lines = match chunk {
            Chunk::Records(records) => return Ok((self.conform(records)?, Vec::new())),
            Chunk::Lines(lines) => lines,
        };
        let mut unreadable = Vec::new();
        for line in lines {
            let origin = Origin::Line { file: self.name.clone(), line: line.number };
            match line.object {
                Some(object) => _ = self.json.push(object, origin),
                None => unreadable.push(origin),
            }
        }
        Ok((self.json.finish()?, unreadable))
    }

    fn conform(&mut self, records: RecordBatch) -> Result<Batch> {
        let (given, rows) = (records.schema(), records.num_rows());
        let mut batch = Batch::new(records, Origins::Rows { file: self.name.clone(), first: self.rows + 1 });
        self.rows += rows as u64;
        let mut columns = Vec::new();
        for field in self.schema.fields() {
            let kind = field.data_type();
            let Ok(index) = find_column(&given, field.name()) else {
                let presence = Some(Arc::new(vec![Presence::Absent; rows]));
                columns.push(Column { values: new_null_array(kind, rows), presence });
                continue;
            };
            let mut column = batch.column(index);
            let converted = to_type(&column.values, kind, &self.zone);
            column.values = converted.values;
            for (row, reason) in converted.failures {
                batch.reject_computed(row, &mut column, Fault::new(field.name(), naming_column(&reason, field.name())));
            }
            columns.push(column);
        }
        batch.with_columns(self.schema.clone(), columns)
    }
}

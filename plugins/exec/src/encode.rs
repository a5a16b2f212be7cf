//! Writes rows for a program: JSON Lines or an Arrow IPC stream.

use arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use arrow::compute::nullif;
use arrow::datatypes::SchemaRef;
use arrow::ipc::writer::StreamWriter;
use rosterflow_core::convert::json::Object;
use rosterflow_core::convert::to_json;
use rosterflow_core::stream::{Column, Presence};
use rosterflow_core::{Error, Result};

use crate::options::Format;

/// The input of one run of a program.
pub(crate) struct Encoder {
    schema: SchemaRef,
    /// `None` for JSON Lines.
    arrow: Option<StreamWriter<Vec<u8>>>,
}

impl Encoder {
    pub fn new(format: Format, schema: SchemaRef) -> Result<Self> {
        let arrow = (format == Format::Arrow).then(|| StreamWriter::try_new(Vec::new(), &schema)).transpose()?;
        Ok(Self { schema, arrow })
    }

    /// An absent cell is left out of JSON, and is null in Arrow.
    pub fn rows(&mut self, columns: &[Column]) -> Result<Vec<u8>> {
        let Some(writer) = &mut self.arrow else { return self.lines(columns) };
        let values = columns.iter().map(absent_as_null).collect::<Result<_>>()?;
        writer.write(&RecordBatch::try_new(self.schema.clone(), values)?)?;
        Ok(std::mem::take(writer.get_mut()))
    }

    /// What marks the end.
    pub fn finish(self) -> Result<Vec<u8>> {
        Ok(self.arrow.map(StreamWriter::into_inner).transpose()?.unwrap_or_default())
    }

    fn lines(&self, columns: &[Column]) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for row in 0..columns.first().map_or(0, |column| column.values.len()) {
            let cells =
                self.schema.fields().iter().zip(columns).filter(|(_, column)| column.presence(row) != Presence::Absent);
            let object: Object =
                cells.map(|(field, column)| (field.name().clone(), to_json(&column.values, row))).collect();
            serde_json::to_writer(&mut bytes, &object).map_err(|error| Error::stop(error.to_string()))?;
            bytes.push(b'\n');
        }
        Ok(bytes)
    }
}

pub(crate) fn absent_as_null(column: &Column) -> Result<ArrayRef> {
    let Some(cells) = &column.presence else { return Ok(column.values.clone()) };
    Ok(nullif(&column.values, &BooleanArray::new(cells.iter().map(|cell| *cell == Presence::Absent).collect(), None))?)
}

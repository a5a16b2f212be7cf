//! Rows as lines of CSV or JSON.

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use arrow::datatypes::{DataType, Schema};
use rosterflow_core::convert::{to_json, to_text};
use rosterflow_core::stream::{Column, Presence};
use rosterflow_core::text::push_csv_cell;
use serde_json::Value;

/// One of the two text formats.
#[derive(Clone, Copy)]
pub(super) enum TextFormat {
    Csv { delimiter: u8, bom: bool },
    Jsonl,
}

/// A column, with its values written out in one go where its type allows.
struct Cells<'a> {
    column: &'a Column,
    texts: Option<StringArray>,
    /// Whether the texts are JSON as they stand, and nothing that a spreadsheet would run.
    is_literal: bool,
}

enum Cell<'a> {
    Absent,
    Literal(&'a str),
    Text(&'a str),
    Other(Value),
}

impl<'a> Cells<'a> {
    fn new(column: &'a Column) -> Self {
        let values: &ArrayRef = &column.values;
        let is_literal = matches!(values.data_type(), DataType::Int64 | DataType::Boolean);
        let is_text = matches!(values.data_type(), DataType::Utf8 | DataType::Date32 | DataType::Timestamp(..));
        let texts = (is_literal || is_text).then(|| to_text(values).values.as_string::<i32>().clone());
        Self { column, texts, is_literal }
    }

    fn get(&self, row: usize) -> Cell<'_> {
        match self.texts.as_ref().filter(|texts| texts.is_valid(row)) {
            _ if self.column.presence(row) == Presence::Absent => Cell::Absent,
            Some(texts) if self.is_literal => Cell::Literal(texts.value(row)),
            Some(texts) => Cell::Text(texts.value(row)),
            None => Cell::Other(to_json(&self.column.values, row)),
        }
    }
}

impl TextFormat {
    /// What a file starts with.
    pub fn header(self, schema: &Schema) -> Vec<u8> {
        let Self::Csv { delimiter, bom } = self else { return Vec::new() };
        let mut out = Vec::from(if bom { "\u{feff}" } else { "" });
        for (index, field) in schema.fields().iter().enumerate() {
            out.extend((index > 0).then_some(delimiter));
            push_csv_cell(field.name(), delimiter, &mut out);
        }
        out.push(b'\n');
        out
    }

    pub fn encode(self, schema: &Schema, columns: &[Column], out: &mut Vec<u8>) {
        let rows = columns.first().map_or(0, |column| column.values.len());
        let columns: Vec<Cells> = columns.iter().map(Cells::new).collect();
        match self {
            Self::Csv { delimiter, .. } => (0..rows).for_each(|row| csv_row(&columns, row, delimiter, out)),
            Self::Jsonl => {
                let keys: Vec<_> =
                    schema.fields().iter().map(|field| format!("{}:", Value::from(&**field.name()))).collect();
                (0..rows).for_each(|row| json_row(&keys, &columns, row, out));
            }
        }
    }
}

fn json_row(keys: &[String], columns: &[Cells], row: usize, out: &mut Vec<u8>) {
    out.push(b'{');
    for (key, column) in keys.iter().zip(columns) {
        let cell = column.get(row);
        if matches!(cell, Cell::Absent) {
            continue;
        }
        out.extend_from_slice(key.as_bytes());
        // Neither a string nor a JSON value can fail to be written to memory.
        match cell {
            Cell::Literal(text) => out.extend_from_slice(text.as_bytes()),
            Cell::Text(text) => drop(serde_json::to_writer(&mut *out, text)),
            Cell::Other(value) => drop(serde_json::to_writer(&mut *out, &value)),
            Cell::Absent => {}
        }
        out.push(b',');
    }
    out.pop_if(|byte| *byte == b',');
    out.extend_from_slice(b"}\n");
}

fn csv_row(columns: &[Cells], row: usize, delimiter: u8, out: &mut Vec<u8>) {
    for (index, column) in columns.iter().enumerate() {
        out.extend((index > 0).then_some(delimiter));
        match column.get(row) {
            Cell::Absent | Cell::Other(Value::Null) => {}
            Cell::Literal(text) | Cell::Text(text) => push_csv_cell(text, delimiter, out),
            Cell::Other(Value::String(text)) => push_csv_cell(&text, delimiter, out),
            Cell::Other(value) => push_csv_cell(&value.to_string(), delimiter, out),
        }
    }
    out.push(b'\n');
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_that_a_spreadsheet_would_run_starts_a_cell() {
        let written = |text| {
            let mut out = Vec::new();
            push_csv_cell(text, b',', &mut out);
            String::from_utf8(out).unwrap()
        };
        assert_eq!(["=1+1", "+64", "-2+3", "@A1", "＝1"].map(written), ["'=1+1", "'+64", "'-2+3", "'@A1", "'＝1"]);
        assert_eq!([" =1", "\tx", "=\"a\""].map(written), ["\"' =1\"", "\"'\tx\"", "\"'=\"\"a\"\"\""]);
        assert_eq!(["-12.5", "Ng-Reyes", "a=b"].map(written), ["-12.5", "Ng-Reyes", "a=b"]);
    }
}

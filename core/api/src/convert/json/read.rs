//! Builds a batch from JSON objects.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, ListArray, RecordBatch, RecordBatchOptions, StringBuilder, StructArray};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{DataType, Field, Fields, SchemaRef};
use jiff::tz::TimeZone;
use serde_json::Value;

use super::Object;
use crate::convert::cells::{each_item, then};
use crate::convert::numbers::{INEXACT, is_exact};
use crate::convert::{DECIMAL, describe, naming_column, to_type};
use crate::plugin::Evaluated;
use crate::stream::{Batch, Fault, Origin, Presence};
use crate::{Result, names};

/// Gathers JSON objects into batches of one schema.
///
/// A missing key is absent, null is null, and a cell that does not fit its column rejects the row. Keys match
/// columns as names do in a pipeline file, and those that match none are ignored.
pub struct JsonRows {
    schema: SchemaRef,
    exact: HashMap<String, usize>,
    alike: HashMap<String, usize>,
    missing_is_null: bool,
    zone: TimeZone,
    cells: Vec<Vec<Option<Value>>>,
    origins: Vec<Origin>,
}

impl JsonRows {
    pub fn new(schema: SchemaRef) -> Self {
        let names = || schema.fields().iter().map(|field| field.name());
        let exact = names().cloned().zip(0..).collect();
        let alike = names().map(|name| names::normalize(name)).zip(0..).collect();
        let cells = vec![Vec::new(); schema.fields().len()];
        Self { schema, exact, alike, missing_is_null: false, zone: TimeZone::UTC, cells, origins: Vec::new() }
    }

    /// Reads a missing key as null, for feeds whose rows are always whole.
    pub fn with_missing_as_null(self) -> Self {
        Self { missing_is_null: true, ..self }
    }

    /// Reads dates and timestamps in this zone instead of UTC.
    pub fn with_zone(self, zone: TimeZone) -> Self {
        Self { zone, ..self }
    }

    /// Adds a row, and returns its index in the next batch.
    pub fn push(&mut self, object: Object, origin: Origin) -> usize {
        let row = self.origins.len();
        self.origins.push(origin);
        self.cells.iter_mut().for_each(|column| column.push(None));
        for (name, value) in object {
            if let Some(&column) = self.exact.get(&name) {
                self.cells[column][row] = Some(value);
            } else if let Some(&column) = self.alike.get(&names::normalize(&name)) {
                self.cells[column][row].get_or_insert(value);
            }
        }
        row
    }

    pub fn len(&self) -> usize {
        self.origins.len()
    }

    pub fn is_empty(&self) -> bool {
        self.origins.is_empty()
    }

    /// Takes the rows so far, and is then ready for more.
    pub fn finish(&mut self) -> Result<Batch> {
        let options = RecordBatchOptions::new().with_row_count(Some(self.len()));
        let origins = self.origins.drain(..).collect();
        let cells: Vec<_> = self.cells.iter_mut().map(std::mem::take).collect();
        let (mut columns, mut failures) = (Vec::new(), Vec::new());
        for (field, cells) in self.schema.fields().iter().zip(&cells) {
            let values: Vec<&Value> = cells.iter().map(|cell| cell.as_ref().unwrap_or(&Value::Null)).collect();
            let read = column(&values, field.data_type(), &self.zone)?;
            columns.push(read.values);
            failures.push(read.failures);
        }
        let mut batch = Batch::new(RecordBatch::try_new_with_options(self.schema.clone(), columns, &options)?, origins);
        for (index, (cells, failures)) in cells.iter().zip(failures).enumerate() {
            let missing = (0..cells.len()).filter(|&row| cells[row].is_none() && !self.missing_is_null);
            missing.for_each(|row| batch.set_presence(row, index, Presence::Absent));
            let name = self.schema.field(index).name();
            for (row, reason) in failures {
                batch.reject_cell(row, index, Fault::new(name, naming_column(&reason, name)));
            }
        }
        Ok(batch)
    }
}

fn column(values: &[&Value], kind: &DataType, zone: &TimeZone) -> Result<Evaluated> {
    match kind {
        DataType::List(item) => lists(values, item.data_type(), zone),
        DataType::Struct(fields) => structs(values, fields, zone),
        _ => plain(values, kind, zone),
    }
}

fn lists(values: &[&Value], kind: &DataType, zone: &TimeZone) -> Result<Evaluated> {
    fn items_of(value: &Value) -> &[Value] {
        match value {
            Value::Null => &[],
            Value::Array(items) => items,
            single => std::slice::from_ref(single),
        }
    }
    let items = column(&values.iter().flat_map(|value| items_of(value)).collect::<Vec<_>>(), kind, zone)?;
    let offsets = OffsetBuffer::from_lengths(values.iter().map(|value| items_of(value).len()));
    let nulls: NullBuffer = values.iter().map(|value| !value.is_null()).collect();
    let item = Arc::new(Field::new_list_field(kind.clone(), true));
    Ok(each_item(&ListArray::try_new(item, offsets, items.values.clone(), Some(nulls))?, |_| items))
}

fn structs(values: &[&Value], fields: &Fields, zone: &TimeZone) -> Result<Evaluated> {
    let strays = (0..values.len()).filter(|&row| !values[row].is_object() && !values[row].is_null());
    let mut failures: Vec<_> = strays.map(|row| (row, "the value is not an object".to_owned())).collect();
    let mut parts = Vec::new();
    for field in fields {
        let cells: Vec<&Value> = values.iter().map(|value| value.get(field.name()).unwrap_or(&Value::Null)).collect();
        let read = column(&cells, field.data_type(), zone)?;
        parts.push(read.values);
        failures.extend(read.failures.into_iter().map(|(row, reason)| (row, format!("`{}`: {reason}", field.name()))));
    }
    failures.sort_by_key(|failure| failure.0);
    let nulls: NullBuffer = values.iter().map(|value| value.is_object()).collect();
    let values = Arc::new(StructArray::try_new_with_length(fields.clone(), parts, Some(nulls), values.len())?);
    Ok(Evaluated { values, failures })
}

/// Goes by way of text, so that JSON follows the same rules as every other format.
fn plain(values: &[&Value], kind: &DataType, zone: &TimeZone) -> Result<Evaluated> {
    let (mut texts, mut failures) = (StringBuilder::new(), Vec::new());
    for (row, value) in values.iter().enumerate() {
        match value {
            Value::String(text) => texts.append_value(text),
            Value::Bool(flag) => texts.append_value(if *flag { "true" } else { "false" }),
            Value::Number(number) => {
                texts.append_option(number_text(number, kind).map_err(|reason| failures.push((row, reason))).ok());
            }
            Value::Null => texts.append_null(),
            Value::Array(items) if items.is_empty() => texts.append_null(),
            Value::Object(parts) if parts.is_empty() => texts.append_null(),
            Value::Array(_) | Value::Object(_) => {
                failures
                    .push((row, format!("the value is a list or an object, where the column is {}", describe(kind))));
                texts.append_null();
            }
        }
    }
    let readable = match kind {
        DataType::Float32 => &DataType::Float64,
        DataType::Decimal128(..) => &DECIMAL,
        DataType::Binary => &DataType::Utf8,

        other => other,
    };
    let texts = Evaluated { values: Arc::new(texts.finish()) as ArrayRef, failures };
    let read = then(texts, |texts| to_type(texts, readable, zone));
    Ok(Evaluated { values: arrow::compute::cast(&read.values, kind)?, ..read })
}

fn number_text(number: &serde_json::Number, kind: &DataType) -> Result<String, String> {
    let Some(float) = number.as_f64().filter(|_| number.is_f64()) else { return Ok(number.to_string()) };
    match kind {
        // The exponent and the zeros keep `1.234` from looking like a thousand.
        _ if kind.is_floating() => Ok(format!("{float:e}").replace('e', "e+").replace("+-", "-")),
        _ if !is_exact(float, f64::MANTISSA_DIGITS) => Err(INEXACT.to_owned()),
        _ if kind.is_numeric() && float.fract() != 0.0 => Ok(format!("{float}000")),
        _ => Ok(float.to_string()),
    }
}

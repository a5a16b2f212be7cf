//! The values of a feed's first rows, column by column.

use std::collections::BTreeSet;

use arrow::datatypes::{DataType, SchemaRef};
use futures::TryStreamExt;
use rosterflow_core::Result;
use rosterflow_core::convert::to_json;
use rosterflow_core::names::{find_column, normalize};
use rosterflow_core::stream::{Item, ItemStream};
use serde_json::Value;

const MOST_ROWS: u64 = 50_000;

/// Words that SQL would not take for a column.
const RESERVED: &[&str] = &[
    "all",
    "and",
    "as",
    "by",
    "case",
    "current_date",
    "date",
    "else",
    "end",
    "false",
    "from",
    "group",
    "in",
    "interval",
    "is",
    "left",
    "not",
    "null",
    "on",
    "or",
    "order",
    "position",
    "right",
    "select",
    "then",
    "time",
    "to",
    "true",
    "user",
    "when",
    "where",
];

pub struct Sample {
    pub rows: u64,
    pub columns: Vec<Column>,
    schema: SchemaRef,
}

pub struct Column {
    pub name: String,
    pub kind: DataType,
    /// How many rows have a value.
    pub filled: u64,
    distinct: BTreeSet<String>,
}

impl Sample {
    pub async fn read(schema: SchemaRef, mut items: ItemStream) -> Result<Self> {
        let columns = schema.fields().iter().map(|field| Column::new(field.name(), field.data_type().clone()));
        let mut sample = Self { rows: 0, columns: columns.collect(), schema };
        while let Some(item) = items.try_next().await?.filter(|_| sample.rows < MOST_ROWS) {
            let Item::Rows(batch) = item else { continue };
            for row in (0..batch.len()).filter(|&row| batch.fault(row).is_none()) {
                sample.rows += 1;
                let cells = sample.columns.iter_mut().zip(batch.records().columns());
                cells.for_each(|(column, values)| column.add(to_json(values.as_ref(), row)));
            }
        }
        Ok(sample)
    }

    /// The column as an expression names it.
    pub fn sql(&self, column: &Column) -> String {
        let normal = normalize(&column.name);
        let is_word = normal.starts_with(|c: char| c.is_ascii_alphabetic())
            && normal.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            && !RESERVED.contains(&normal.as_str());
        let finds_it =
            find_column(&self.schema, &normal).is_ok_and(|index| *self.schema.field(index).name() == column.name);
        match is_word && finds_it {
            true if column.name.eq_ignore_ascii_case(&normal) => column.name.clone(),
            true => normal,
            false => format!("\"{}\"", column.name.replace('"', "\"\"")),
        }
    }
}

impl Column {
    fn new(name: &str, kind: DataType) -> Self {
        Self { name: name.to_owned(), kind, filled: 0, distinct: BTreeSet::new() }
    }

    fn add(&mut self, cell: Value) {
        let text = match cell {
            Value::Null => return,
            Value::Array(items) => return items.into_iter().for_each(|item| self.add(item)),
            Value::String(text) => text.trim().to_owned(),
            other => other.to_string(),
        };
        if !text.is_empty() {
            self.filled += 1;
            self.distinct.insert(text);
        }
    }

    /// Each value once.
    pub fn values(&self) -> impl Iterator<Item = &str> + Clone {
        self.distinct.iter().map(String::as_str)
    }

    /// Whether nearly all the values pass a test. A few bad rows do not change what a column is.
    pub fn mostly(&self, test: impl Fn(&str) -> bool) -> bool {
        self.values().filter(|value| !test(value)).count() * 5 <= self.distinct.len()
    }

    pub fn repeats(&self) -> bool {
        (self.distinct.len() as u64) < self.filled
    }

    /// Whether nearly every row has a value of its own.
    pub fn identifies(&self, rows: u64) -> bool {
        !self.kind.is_nested() && self.distinct.len() as u64 * 10 >= rows * 9
    }
}

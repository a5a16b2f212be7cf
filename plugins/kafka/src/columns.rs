//! Works a topic's columns out. `columns:` comes first, then schemas from newest to oldest, then sampled values.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use rosterflow_core::convert::Columns;
use rosterflow_core::convert::json::{Object, infer_schema};
use rosterflow_core::names::normalize;
use serde_json::Value;

use crate::consumer::MessageBatch;
use crate::decode::{Decoder, Event, Shape, looks_like_envelope};

/// Past this many rows, only those that bring a new field are kept.
const ROWS_FOR_TYPES: usize = 4000;
/// Messages that use data as names must not make the schema, and so every batch, enormous.
const MOST_COLUMNS: usize = 1000;

/// What a sample shows.
#[derive(Default)]
pub(crate) struct Evidence {
    /// Oldest first.
    shapes: Vec<Shape>,
    rows: Vec<Object>,
    names: HashSet<String>,
    keys: Vec<Object>,
    has_single_keys: bool,
    pub first_poison: Option<String>,
}

impl Evidence {
    pub fn gather(messages: &MessageBatch, decoder: &Decoder, latest: Option<Shape>) -> Self {
        let mut evidence = Self::default();
        for message in messages.iter() {
            match decoder.event(message.value) {
                Event::Upsert(row) if evidence.is_telling(&row) => {
                    let shape = message.value.and_then(|value| decoder.row_shape(value));
                    evidence.shapes.extend(shape.filter(|shape| !evidence.shapes.contains(shape)));
                    evidence.rows.push(row);
                    match decoder.key(message.key) {
                        Ok(Value::Object(columns)) => evidence.keys.push(columns),
                        single => evidence.has_single_keys |= single.is_ok(),
                    }
                }
                Event::Poison(reason) => drop(evidence.first_poison.get_or_insert(reason)),
                _ => {}
            }
        }
        evidence.shapes.extend(latest);
        evidence
    }

    fn is_telling(&mut self, row: &Object) -> bool {
        let known = self.names.len();
        let fresh: Vec<String> = row.keys().filter(|name| !self.names.contains(*name)).cloned().collect();
        self.names.extend(fresh.into_iter().take(MOST_COLUMNS.saturating_sub(known)));
        self.names.len() > known || self.rows.len() < ROWS_FOR_TYPES
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.shapes.is_empty()
    }

    pub fn has_envelopes(&self) -> bool {
        self.rows.iter().any(looks_like_envelope)
    }

    pub fn schema(&self, declared: &Columns, key: &str) -> SchemaRef {
        let mut columns = Found::default();
        let sampled = infer_schema(&self.rows);
        for (name, shape) in self.shapes.iter().rev().flat_map(Shape::fields) {
            let seen = || sampled.field_with_name(name).map_or(DataType::Utf8, |field| field.data_type().clone());
            columns.add(name, shape.data_type().unwrap_or_else(seen));
        }
        for field in sampled.fields().iter().chain(infer_schema(&self.keys).fields()).take(MOST_COLUMNS) {
            columns.add(field.name(), field.data_type().clone());
        }
        for (name, spec) in declared {
            let field = columns.add(name, spec.data_type());
            if spec.kind.is_some() {
                field.set_data_type(spec.data_type());
            }
        }
        if self.has_single_keys || (self.is_empty() && !declared.is_empty()) {
            columns.add(key, DataType::Utf8);
        }
        Arc::new(Schema::new(columns.fields))
    }
}

/// Columns by their normal names, as messages are matched to them.
#[derive(Default)]
struct Found {
    names: Vec<String>,
    fields: Vec<Field>,
}

impl Found {
    /// A column that is there already keeps its type.
    fn add(&mut self, name: &str, kind: DataType) -> &mut Field {
        let normal = normalize(name);
        let index = self.names.iter().position(|known| *known == normal).unwrap_or_else(|| {
            self.names.push(normal);
            self.fields.push(Field::new(name, kind, true));
            self.fields.len() - 1
        });
        &mut self.fields[index]
    }
}

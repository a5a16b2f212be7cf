//! Finds the columns of JSON objects from a sample of them.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};
use serde_json::Value;

use super::Object;
use crate::convert::list_of;

/// The columns of the samples, in the order in which they first appear.
///
/// Strings are text whatever they look like. So is a column that mixes plain types, or that is always null.
pub fn infer_schema<'a>(samples: impl IntoIterator<Item = &'a Object>) -> SchemaRef {
    let mut columns = Parts::default();
    samples.into_iter().for_each(|sample| columns.add(sample));
    Arc::new(Schema::new(columns.fields()))
}

#[derive(Default)]
struct Parts {
    seen: Vec<(String, Seen)>,
    places: HashMap<String, usize>,
}

impl Parts {
    fn add(&mut self, object: &Object) {
        for (name, value) in object {
            let place = self.places.get(name).copied().unwrap_or_else(|| {
                self.places.insert(name.clone(), self.seen.len());
                self.seen.push((name.clone(), Seen::default()));
                self.seen.len() - 1
            });
            self.seen[place].1.add(value, 0);
        }
    }

    fn fields(&self) -> Fields {
        self.seen.iter().map(|(name, seen)| Field::new(name, seen.data_type(), true)).collect()
    }
}

/// What one column has held. Lists count towards their items, since a single value may stand for a list of one.
#[derive(Default)]
struct Seen {
    plain: Option<DataType>,
    plain_count: usize,
    parts: Parts,
    object_count: usize,
    list_depth: usize,
}

impl Seen {
    fn add(&mut self, value: &Value, depth: usize) {
        let kind = match value {
            Value::Null => return,
            Value::Array(items) => {
                self.list_depth = self.list_depth.max(depth + 1);
                return items.iter().for_each(|item| self.add(item, depth + 1));
            }
            Value::Object(object) => {
                self.object_count += 1;
                return self.parts.add(object);
            }
            Value::Bool(_) => DataType::Boolean,
            Value::Number(number) if number.is_i64() => DataType::Int64,
            Value::Number(number) if number.is_f64() => DataType::Float64,
            Value::Number(_) | Value::String(_) => DataType::Utf8,
        };
        self.plain_count += 1;
        self.plain = Some(match self.plain.take() {
            Some(earlier) if earlier != kind && earlier.is_numeric() && kind.is_numeric() => DataType::Float64,
            Some(earlier) if earlier != kind => DataType::Utf8,
            _ => kind,
        });
    }

    fn data_type(&self) -> DataType {
        let item = match self.object_count > self.plain_count && !self.parts.seen.is_empty() {
            true => DataType::Struct(self.parts.fields()),
            false => self.plain.clone().unwrap_or(DataType::Utf8),
        };
        (0..self.list_depth).fold(item, |item, _| list_of(item))
    }
}

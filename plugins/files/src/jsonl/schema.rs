//! Finding the columns of a whole feed in bounded memory, so that a key which first appears late is not lost.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use arrow::datatypes::SchemaRef;
use rosterflow_core::convert::json::{Object, infer_schema};
use rosterflow_core::names::normalize;
use serde_json::Value;

/// These are all kept, so that a column's usual kind of value outweighs a stray.
const FIRST_RECORDS: usize = 100;

/// The first records, and of the later ones each member that shows something new.
#[derive(Default)]
pub(super) struct Examples {
    kept: Vec<Object>,
    /// A hash for each kind of value at each place.
    shapes: HashSet<u64>,
    hasher: RandomState,
    /// The first spelling of each name, by its normal form.
    spellings: HashMap<String, String>,
    /// Names that stand beside another of the same normal form, and so are columns of their own.
    distinct: HashSet<String>,
}

impl Examples {
    pub fn add(&mut self, object: &Object) {
        let mut example = Object::new();
        for (name, value) in object {
            if self.is_new(self.hasher.hash_one(name), value) || self.kept.len() < FIRST_RECORDS {
                let first = self.spellings.entry(normalize(name)).or_insert_with(|| name.clone());
                if first != name && object.contains_key(first) {
                    self.distinct.insert(name.clone());
                }
                example.insert(if self.distinct.contains(name) { name } else { &*first }.clone(), value.clone());
            }
        }
        self.kept.extend((!example.is_empty()).then_some(example));
    }

    /// How many kinds of value there are, counted over all columns and their parts.
    pub fn variety(&self) -> usize {
        self.shapes.len()
    }

    pub fn schema(&self) -> SchemaRef {
        infer_schema(&self.kept)
    }

    fn is_new(&mut self, place: u64, value: &Value) -> bool {
        let number = value.as_number().map(|number| (number.is_i64(), number.is_f64()));
        let shape = self.hasher.hash_one((place, std::mem::discriminant(value), number));
        let mut is_new = self.shapes.insert(shape);
        match value {
            Value::Array(items) => items.iter().for_each(|item| is_new |= self.is_new(shape, item)),
            Value::Object(parts) => {
                parts.iter().for_each(|(name, part)| is_new |= self.is_new(self.hasher.hash_one((shape, name)), part));
            }
            _ => {}
        }
        is_new
    }
}

//! The keys that identify the people in a batch.

use std::borrow::Cow;

use arrow::array::{Array, Int64Array, StringArray};

use super::Batch;
use crate::Result;

/// One key per row; null where it cannot be read. Whole numbers stay numbers, which are quicker to compare.
#[derive(Clone, Debug)]
pub enum Keys {
    Integer(Int64Array),
    Text(StringArray),
}

impl Keys {
    pub fn get(&self, row: usize) -> Option<Cow<'_, str>> {
        match self {
            Self::Integer(keys) => keys.is_valid(row).then(|| keys.value(row).to_string().into()),
            Self::Text(keys) => keys.is_valid(row).then(|| keys.value(row).into()),
        }
    }

    pub fn as_array(&self) -> &dyn Array {
        match self {
            Self::Integer(keys) => keys,
            Self::Text(keys) => keys,
        }
    }
}

/// Rows whose keys have been worked out.
#[derive(Clone, Debug)]
pub struct Keyed {
    pub keys: Keys,
    pub rows: Batch,
}

impl Keyed {
    /// A copy of the given rows, in the given order.
    pub fn take(&self, rows: &[usize]) -> Result<Self> {
        let keys = match &self.keys {
            Keys::Integer(keys) => {
                Keys::Integer(rows.iter().map(|&row| keys.is_valid(row).then(|| keys.value(row))).collect())
            }
            Keys::Text(keys) => {
                Keys::Text(rows.iter().map(|&row| keys.is_valid(row).then(|| keys.value(row))).collect())
            }
        };
        Ok(Self { keys, rows: self.rows.take(rows)? })
    }
}

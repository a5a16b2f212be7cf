//! The reserved columns, in which a program and rosterflow say things about a row.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use rosterflow_core::stream::{Batch, Column, Fault, Operation, Standing};

pub(crate) const KEY: &str = "_key";
pub(crate) const OPERATION: &str = "_op";
pub(crate) const REJECT: &str = "_reject";
pub(crate) const FIELD: &str = "_field";
/// What a source or a transform may add to a row.
pub(crate) const MARKS: [&str; 3] = [OPERATION, REJECT, FIELD];

/// The fields, followed by text columns of these names.
pub(crate) fn schema_with(fields: impl IntoIterator<Item = FieldRef>, names: &[&str]) -> SchemaRef {
    let reserved = names.iter().map(|name| Arc::new(Field::new(*name, DataType::Utf8, true)));
    Arc::new(Schema::new(fields.into_iter().chain(reserved).collect::<Vec<_>>()))
}

pub(crate) fn operations(operations: impl Iterator<Item = Operation>) -> Column {
    let words = operations.map(|operation| if operation == Operation::Delete { "delete" } else { "upsert" });
    (Arc::new(StringArray::from_iter_values(words)) as ArrayRef).into()
}

/// Does to `rows[at]` of the batch what row `at` of `said` asks. Its last columns are the [`MARKS`].
pub(crate) fn obey(said: &Batch, batch: &mut Batch, rows: impl Iterator<Item = usize>) {
    let [.., operations, rejects, fields] = said.records().columns() else { return };
    for (at, row) in rows.enumerate() {
        let text = |column| text_at(column, at);
        if let Some(fault) = said.fault(at) {
            batch.reject(row, fault.clone());
        }
        match (text(rejects), text(operations)) {
            (Some(reason), _) => batch.reject(row, Fault::new(text(fields).unwrap_or_default(), reason)),
            (None, None | Some("upsert")) => {}
            (None, Some("delete")) => batch.set_operation(row, Operation::Delete),
            (None, Some("filter")) => batch.set_standing(row, Standing::Filtered),
            (None, Some(_)) => batch.reject(row, Fault::new(OPERATION, "`_op` must be upsert, delete or filter")),
        }
    }
}

fn text_at(column: &ArrayRef, row: usize) -> Option<&str> {
    let texts = column.as_string_opt::<i32>()?;
    texts.is_valid(row).then(|| texts.value(row)).filter(|text| !text.is_empty())
}

//! Merging partial events column by column, so that an expression sees what earlier events for the person gave.

use std::collections::HashMap;

use arrow::array::{AsArray, BooleanArray, UInt32Array};
use arrow::compute::{nullif, take};
use rosterflow_core::Result;
use rosterflow_core::convert::to_keys;
use rosterflow_core::stream::{Batch, Column, Keys, Presence};

/// Fills each absent cell from the person's previous event in the batch, and marks it as carried.
pub(super) fn fill_partial_events(batch: Batch, key: usize) -> Result<Batch> {
    let mut columns: Vec<Column> = (0..batch.records().num_columns()).map(|index| batch.column(index)).collect();
    if columns.iter().all(|column| column.presence.is_none()) {
        return Ok(batch);
    }
    let previous = previous_events(&batch, key);
    for column in columns.iter_mut().filter(|column| column.presence.is_some()) {
        let mut sources: Vec<u32> = (0..batch.len() as u32).collect();
        let mut has_carried = false;
        for (row, earlier) in previous.iter().enumerate().filter_map(|(row, earlier)| Some((row, (*earlier)?))) {
            if column.presence(row) == Presence::Absent && column.presence(earlier) != Presence::Absent {
                sources[row] = sources[earlier];
                column.set_presence(row, Presence::Carried);
                has_carried = true;
            }
        }
        if has_carried {
            column.values = take(&column.values, &UInt32Array::from(sources), None)?;
        }
    }
    let schema = batch.records().schema();
    batch.with_columns(schema, columns)
}

/// For each row, the one before it for the same person. A delete or a faulty row breaks the chain: what came
/// before it is no longer known to hold.
fn previous_events(batch: &Batch, key: usize) -> Vec<Option<usize>> {
    let (keys, _) = to_keys(batch.records().column(key));
    let mut latest = HashMap::new();
    let link = |row| {
        let key = keys.get(row)?;
        if batch.is_live(row) && batch.fault(row).is_none() {
            latest.insert(key, row)
        } else {
            latest.remove(&key).and(None)
        }
    };
    (0..batch.len()).map(link).collect()
}

/// The keys, with none in the given rows.
pub(super) fn without(keys: Keys, rows: &[usize]) -> Keys {
    if rows.is_empty() {
        return keys;
    }
    let mut mask = vec![false; keys.as_array().len()];
    rows.iter().for_each(|&row| mask[row] = true);
    match (nullif(keys.as_array(), &BooleanArray::from(mask)), keys) {
        (Ok(fewer), Keys::Integer(_)) => Keys::Integer(fewer.as_primitive().clone()),
        (Ok(fewer), Keys::Text(_)) => Keys::Text(fewer.as_string().clone()),
        (Err(_), keys) => keys,
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{ArrayRef, RecordBatch, StringArray};
    use rosterflow_core::stream::{Operation, Origins};

    use super::*;

    #[test]
    fn a_value_is_carried_to_later_events_of_its_person_until_a_delete() {
        let ids: ArrayRef = Arc::new(StringArray::from(vec!["a", "b", "a", "a", "a", "a"]));
        let names: ArrayRef = Arc::new(StringArray::from(vec![Some("Ana"), None, None, None, None, None]));
        let records = RecordBatch::try_from_iter([("id", ids), ("name", names)]).unwrap();
        let mut batch = Batch::new(records, Origins::Rows { file: "feed".into(), first: 1 });
        (1..6).for_each(|row| batch.set_presence(row, 1, Presence::Absent));
        batch.set_operation(4, Operation::Delete);

        let filled = fill_partial_events(batch, 0).unwrap();
        let presence: Vec<Presence> = (0..6).map(|row| filled.presence(row, 1)).collect();
        use Presence::{Absent, Carried, Given};
        assert_eq!(presence, [Given, Absent, Carried, Carried, Absent, Absent]);
        assert_eq!(filled.records().column(1).as_string::<i32>().value(3), "Ana");
    }
}

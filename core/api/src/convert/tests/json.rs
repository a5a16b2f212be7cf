//! Rows from JSON.

use serde_json::{Value, json};

use crate::convert::json::{JsonRows, Object, infer_schema};
use crate::convert::{describe, to_json};
use crate::stream::{Batch, Origin, Presence};

fn read(samples: Value, rows: Value) -> Batch {
    let objects = |value: Value| serde_json::from_value::<Vec<Object>>(value).unwrap();
    let mut builder = JsonRows::new(infer_schema(&objects(samples)));
    for object in objects(rows) {
        builder.push(object, Origin::Named("test".into()));
    }
    builder.finish().unwrap()
}

#[test]
fn what_is_inferred_holds_the_samples_unchanged() {
    let rows = json!([
        {"id": "007", "fte": 1.234, "on": true, "tags": ["a"], "home": {"zip": 1}, "cards": [{"n": 1}], "none": null},
        {"id": "008", "fte": 1, "on": null, "tags": [], "home": null, "cards": [{"n": 2}, {"n": null}], "none": null},
    ]);
    let batch = read(rows.clone(), rows.clone());
    let schema = batch.records().schema();
    let kinds: Vec<String> = schema.fields().iter().map(|field| describe(field.data_type())).collect();
    assert_eq!(kinds, ["text", "float", "boolean", "list of text", "struct", "list of struct", "text"]);
    assert!(batch.is_plain());
    for (index, field) in schema.fields().iter().enumerate() {
        (0..2).for_each(|row| assert_eq!(to_json(&batch.column(index).values, row), rows[row][field.name()]));
    }
}

#[test]
fn missing_null_and_unusable_cells_are_kept_apart() {
    let batch =
        read(json!([{"card": 1}]), json!([{}, {"card": null}, {"Card": "12"}, {"card": 1.5}, {"card": [1, 2]}]));
    let presence: Vec<bool> = (0..5).map(|row| batch.presence(row, 0) == Presence::Given).collect();
    assert_eq!(presence, [false, true, true, false, false]);
    assert_eq!(batch.faults().map(|(row, _)| row).collect::<Vec<_>>(), [3, 4]);
    assert_eq!(to_json(&batch.column(0).values, 2), 12);
}

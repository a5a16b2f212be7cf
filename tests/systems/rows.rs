//! Feed rows with columns beyond those of the conformance suite.

use rosterflow_conformance::Person;
use serde_json::Value;

/// The row of the person with this number, whose key is 7000 more, with further or other columns.
pub fn row(number: u32, columns: Value) -> Value {
    let mut row = Person::number(number).to_row();
    row.as_object_mut().unwrap().extend(columns.as_object().unwrap().clone());
    row
}

/// Lines to add to a harness's sink, which ends inside `fields:`.
pub fn fields(lines: &[&str]) -> String {
    lines.iter().map(|line| format!("  {line}\n")).collect()
}

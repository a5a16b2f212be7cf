//! Tests of conversion, and what they share.

mod columns;
mod dates;
mod json;
mod values;

use std::sync::Arc;

use arrow::array::{ArrayRef, StringArray};
use proptest::test_runner::{Config, RngSeed};

use super::to_json;
use crate::plugin::Evaluated;

fn texts(cells: &[&str]) -> ArrayRef {
    Arc::new(StringArray::from(cells.to_vec()))
}

/// Each cell as JSON without quotes, or `!` and the reason where it failed.
fn shown(evaluated: Evaluated) -> Vec<String> {
    let mut cells: Vec<String> =
        (0..evaluated.values.len()).map(|row| to_json(&evaluated.values, row).to_string().replace('"', "")).collect();
    for (row, reason) in evaluated.failures {
        assert_eq!(cells[row], "null", "a failed cell is null");
        cells[row] = format!("!{reason}");
    }
    cells
}

/// Checks a conversion of text. An expected `!words` is a failure whose reason has those words.
#[track_caller]
fn check(convert: impl Fn(&ArrayRef) -> Evaluated, cases: &[(&str, &str)]) {
    let inputs: Vec<&str> = cases.iter().map(|case| case.0).collect();
    for ((input, expected), found) in cases.iter().zip(shown(convert(&texts(&inputs)))) {
        match expected.strip_prefix('!') {
            Some(words) => assert!(found.starts_with('!') && found.contains(words), "{input}: {found}"),
            None => assert_eq!(found, *expected, "{input}"),
        }
    }
}

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}

//! The column checks, and what a stream's file holds after a crash.

use std::io::Write;

use jiff::civil::datetime;
use rosterflow_core::stream::{Keys, Presence};
use rosterflow_core::{Fields, Value};

use super::place::Place;
use super::*;
use crate::encode::tests::keyed;
use crate::rules::{IdRange, LongNames};

fn user(name: &'static str, value: impl Into<Value>) -> Fields {
    let mut row = Fields::from([(fields::RECORD_ID.into(), 1000.into())]);
    row.insert(name.into(), value.into());
    row
}

fn entries<const N: usize>(count: usize, parts: [(&'static str, Value); N]) -> Value {
    Value::List(vec![Value::Entry(parts.map(|(name, part)| (name.into(), part)).into()); count])
}

fn cards(cards: impl IntoIterator<Item = (i64, bool)>) -> Fields {
    let card = |(number, disabled): (i64, bool)| {
        let parts = [("facility", 1.into()), ("number", number.into()), ("disabled", disabled.into())];
        Value::Entry(parts.map(|(name, part)| (name.into(), part)).into())
    };
    user("cards", Value::List(cards.into_iter().map(card).collect()))
}

fn batch(rows: &[Fields]) -> Keyed {
    keyed(Keys::Integer((0..rows.len() as i64).collect()), rows, rows)
}

fn checks(long_names: LongNames) -> Checks {
    Checks { id_range: IdRange { first: 1, last: 5000 }, long_names, max_text_length: 40 }
}

fn year(year: i16) -> Value {
    Value::Time(datetime(year, 1, 1, 0, 0, 0, 0))
}

#[test]
fn each_rule_rejects_its_own_row_and_names_the_field() {
    let card = |count, facility: Option<i64>, number: Option<i64>| {
        user("cards", entries(count, [("facility", facility.into()), ("number", number.into())]))
    };
    let level = |level: &str, end| user("access_levels", entries(1, [("level", level.into()), ("end", end)]));
    let cases = [
        (user("record_id", 5000), None),
        (user("record_id", 5001), Some(("record_id", "outside `id_range`"))),
        (user("record_id", 42), Some(("record_id", "built-in"))),
        (user("record_id", Value::Null), Some(("record_id", "cannot allocate"))),
        (user("last_name", "é".repeat(32)), None),
        (user("last_name", "𠮷".repeat(17)), Some(("last_name", "34 characters"))),
        (user("first_name", "a\u{a0}b"), None),
        (user("first_name", "a\u{85}b"), Some(("first_name", "control character"))),
        (user("display_name", "a\tb"), Some(("display_name", "control character"))),
        (user("company_name", "x".repeat(40)), None),
        (user("company_name", "x".repeat(41)), Some(("company_name", "takes 40"))),
        (user("pin", "0012"), None),
        (user("pin", "12a"), Some(("pin", "1 to 8 digits"))),
        (user("reporting_id", -1), Some(("reporting_id", "from 0 to"))),
        (user("start_date", year(1985)), None),
        (user("start_date", year(2100)), Some(("start_date", "year 2100"))),
        (user("expiry_date", year(1999)), Some(("expiry_date", "year 1999"))),
        (card(1, Some(1), Some(u32::MAX.into())), None),
        (card(9, None, None), None),
        (card(9, Some(1), Some(2)), None),
        (cards((1..=9).map(|number| (number, false))), Some(("cards", "at most 8"))),
        (cards([(1, false), (2, false), (1, true)]), Some(("cards", "given twice"))),
        (card(1, Some(1), Some(1 << 32)), Some(("cards.number", "from 0 to"))),
        (card(1, None, Some(2)), Some(("cards.facility", "null"))),
        (level("16", year(2030)), None),
        (level("Lab", Value::Null), Some(("access_levels.level", "look names up"))),
        (level("99999999999999999999", Value::Null), Some(("access_levels.level", "from 0 to"))),
        (level("16", year(2100)), Some(("access_levels.end", "year 2100"))),
    ];
    let rows: Vec<Fields> = cases.iter().map(|(row, _)| row.clone()).collect();
    let checked = checks(LongNames::Reject).apply(batch(&rows).rows).unwrap();
    for (index, (row, expected)) in cases.iter().enumerate() {
        match (checked.fault(index), expected) {
            (None, None) => {}
            (Some(fault), Some((field, words)))
                if fault.field.as_deref() == Some(field) && fault.reason.contains(words) => {}
            (fault, _) => panic!("{row:?} gave {fault:?}, not {expected:?}"),
        }
    }
}

#[test]
fn long_names_are_cut_when_asked_and_an_absent_cell_is_refused() {
    let mut rows = batch(&[user("last_name", "𠮷".repeat(17)), user("last_name", "Ng")]).rows;
    rows.set_presence(1, 1, Presence::Absent);
    let checked = checks(LongNames::Truncate).apply(rows).unwrap();
    assert_eq!(checked.records(), batch(&[user("last_name", "𠮷".repeat(16)), user("last_name", "Ng")]).rows.records());
    assert!(checked.fault(0).is_none() && checked.fault(1).unwrap().reason.contains("leaves this field out"));
}

#[test]
fn a_repeated_entry_is_written_once() {
    let users =
        |lists: [&[i64]; 3]| batch(&lists.map(|numbers| cards(numbers.iter().map(|&number| (number, false))))).rows;
    let checked = checks(LongNames::Reject).apply(users([&[1, 2, 1, 1], &[], &[3, 3, 2]])).unwrap();
    assert_eq!(checked.records(), users([&[1, 2], &[], &[3, 2]]).records());
}

#[test]
fn only_the_record_id_is_required() {
    assert!(FIELDS.iter().filter(|field| field.required).map(|field| field.name).eq([fields::RECORD_ID]));
}

#[test]
fn a_stream_adds_to_the_whole_lines_that_are_there() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tables.hex");
    std::fs::write(&path, format!("AA\n{}", "B".repeat(9000))).unwrap();
    let place = Place::open(&path, true).unwrap();
    place.file().write_all(b"CC\nDD").unwrap();
    place.abandon();
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "AA\nCC\n");
}

//! The `columns:` option.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use jiff::tz::TimeZone;

use super::*;
use crate::config::{Node, Sql};
use crate::convert::ColumnTypes;
use crate::plugin::{Dialect, Expression, Feed, Scope};
use crate::stream::{Batch, Origins, Presence};
use crate::{Error, Result};

struct NoDialect;

impl Dialect for NoDialect {
    fn compile(&self, _: &Sql, _: &SchemaRef, _: &TimeZone) -> Result<Arc<dyn Expression>> {
        Err(Error::stop("no expressions here"))
    }
}

fn apply(columns: &str, array: &ArrayRef) -> Result<Evaluated> {
    let records = RecordBatch::try_from_iter_with_nullable([("End Date", array.clone(), true)])?;
    let zone = TimeZone::get("Pacific/Auckland").unwrap();
    let scope = Scope::new(records.schema(), "id".into(), zone, Feed::Snapshot, Arc::new(NoDialect));
    let types = ColumnTypes::bind(&Node::from_yaml(columns)?, &scope)?;
    let batch = types.apply(Batch::new(records, Origins::Rows { file: "f".into(), first: 1 }))?;
    assert!(batch.faults().all(|(row, _)| batch.presence(row, 0) == Presence::Absent));
    let failures = batch.faults().map(|(row, fault)| (row, fault.reason.clone())).collect();
    Ok(Evaluated { values: batch.column(0).values, failures })
}

#[track_caller]
fn check_column(spec: &str, cases: &[(&str, &str)]) {
    check(|array| apply(&format!("end_date: {spec}"), array).unwrap(), cases);
}

#[test]
fn a_format_settles_a_date_and_null_values_mean_no_date() {
    check_column("date", &[("01/02/2024", "!columns: {End Date: {type: date, format:")]);
    check_column(
        r#"{type: date, format: "%d/%m/%Y", null_values: [99991231, 00000000]}"#,
        &[
            ("1/2/2024", "2024-02-01"),
            ("01/13/2024", "!format"),
            ("01/02/24", "!four digits"),
            ("00000000", "null"),
            (" 99991231", "null"),
            ("2024-02-01", "2024-02-01"),
        ],
    );
    check_column("{type: date, format: epoch_days}", &[("19000", "2022-01-08")]);
    check_column("{type: date, format: excel}", &[("45000", "2023-03-15")]);
    check_column("{type: date, format: epoch_millis}", &[("1704110400000", "2024-01-02")]);
}

#[test]
fn a_timestamp_keeps_its_instant() {
    check_column(
        "timestamp",
        &[("2024-01-01T12:00:00Z", "2024-01-02T01:00:00+13:00"), ("2024-01-01 12:00", "2024-01-01T12:00:00+13:00")],
    );
    check_column(r#"{type: timestamp, format: "%m/%d/%Y %I:%M %p"}"#, &[("1/2/2024 3:04 PM", "2024-01-02T15:04:00")]);
}

#[test]
fn a_format_settles_a_number() {
    check_column(r#"{type: decimal, format: "1.234,5"}"#, &[("1.234", "1234"), ("1,234", "1.234"), ("1.5", "!number")]);
    check_column(r#"{type: integer, format: "1,234.5"}"#, &[("1,000", "1000"), ("1.000", "1")]);
}

#[test]
fn a_list_is_split_and_one_bad_item_costs_its_row() {
    for kind in ["list of integer", "[integer]", "list<integer>", "'integer[]'"] {
        check_column(&format!("{{type: {kind}, separator: ;}}"), &[("1; 2;", "[1,2]"), ("", "[]"), ("1;x", "!number")]);
    }
}

#[test]
fn every_mistake_is_reported_with_its_position() {
    let error = apply("end_dat: date\nend_date: {type: dat}\nEnd Date: {type: date, format: dd/mm/yyyy}", &texts(&[]));
    let message = error.unwrap_err().to_string();
    let lines: Vec<&str> = message.lines().collect();
    assert_eq!(lines[0], "line 1, column 1: there is no column `end_dat`; did you mean `End Date`?");
    assert_eq!(lines[1], "line 2, column 18: there is no type `dat`; did you mean `date`?");
    assert!(lines[2].starts_with("line 3, column 32: this format does not describe a whole date"));
}

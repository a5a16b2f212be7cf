//! Messages of each form, and the rows that they become.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rosterflow_core::convert::to_json;
use rosterflow_core::stream::{Item, Operation, Presence};
use serde_json::json;

use super::avro::WriterSchema;
use super::*;
use crate::columns::Evidence;
use crate::consumer::Raw;

type Pair<'a> = (Option<&'a [u8]>, Option<&'a [u8]>);

/// Each message as JSON: its given cells, with `$delete`, `$fault` or `$unreadable` where that applies.
fn decode(options: &str, pairs: &[Pair]) -> Vec<Value> {
    let node = Node::from_yaml(&format!("brokers: broker.invalid:9092\ntopic: people\n{options}")).unwrap();
    let options: SourceOptions = node.parse().unwrap();
    let decoder = Decoder::new(&options, &node, &Context::standalone(Arc::default())).unwrap();
    let mut messages = MessageBatch::default();
    for (&(key, value), offset) in pairs.iter().zip(0..) {
        messages.push(Raw { partition: 0, offset, timestamp: 0, key, value, headers: None });
    }
    let schema = Evidence::gather(&messages, &decoder, None).schema(&options.columns, "id");
    let items = Rows::new(schema, "id", "group".into(), "people".into()).items(&messages, &decoder).unwrap();
    items.iter().flat_map(describe).collect()
}

fn describe(item: &Item) -> Vec<Value> {
    let batch = match item {
        Item::Rows(batch) => batch,
        Item::Unreadable { reason, .. } => return vec![json!({ "$unreadable": reason })],
        _ => return Vec::new(),
    };
    let row = |row| {
        let fields = batch.records().schema_ref().fields().iter().enumerate();
        let given = fields.filter(|(column, _)| batch.presence(row, *column) == Presence::Given);
        let cells = given.map(|(column, field)| (field.name().clone(), to_json(batch.records().column(column), row)));
        let delete = (batch.operation(row) == Operation::Delete).then(|| ("$delete".to_owned(), true.into()));
        let fault = batch.fault(row).map(|fault| ("$fault".to_owned(), fault.reason.clone().into()));
        cells.chain(delete).chain(fault).collect()
    };
    (0..batch.len()).map(row).collect()
}

fn keyed<'a>(key: &'a str, value: &'a str) -> Pair<'a> {
    (Some(key.as_bytes()), Some(value.as_bytes()))
}

#[test]
fn absent_and_null_stay_apart_and_the_message_key_fills_in_for_a_missing_one() {
    let rows =
        decode("", &[keyed("1", r#"{"id":1,"a":"x","b":2}"#), keyed("1", r#"{"a":null}"#), keyed("9", r#"{"ID":2}"#)]);
    assert_eq!(rows, [json!({"id": 1, "a": "x", "b": 2}), json!({"id": 1, "a": null}), json!({"id": 2})]);
}

#[test]
fn a_tombstone_takes_its_person_from_any_form_of_key() {
    let wrapped = br#"{"schema":{"type":"struct"},"payload":{"id":7}}"#;
    for key in [&b"7"[..], b"\"7\"", br#"{"id":7}"#, wrapped] {
        assert_eq!(decode("columns: {id: integer}", &[(Some(key), None)]), [json!({"id": 7, "$delete": true})]);
    }
    let long = 7_i64.to_be_bytes();
    assert_eq!(
        decode("key_format: integer\ncolumns: {id: text}", &[(Some(&long), None)]),
        [json!({"id": "7", "$delete": true})]
    );
    for key in [None, Some(&long[..])] {
        assert!(decode("", &[(key, None)])[0]["$unreadable"].is_string());
    }
}

#[test]
fn what_only_resembles_a_tombstone_is_poison_and_keeps_its_key() {
    for value in ["", "null", "[]", "{\"pin\":\"4711\"", "4711"] {
        let rows = decode("columns: {id: text}", &[keyed("7", value)]);
        assert_eq!((&rows[0]["id"], &rows[0]["$delete"]), (&json!("7"), &Value::Null));
        assert!(!rows[0]["$fault"].as_str().unwrap().contains("4711"));
    }
}

#[test]
fn a_delete_event_trusts_named_key_columns_over_an_old_row_of_placeholders() {
    let delete = r#"{"op":"d","before":{"id":0,"name":""},"after":null}"#;
    let rows = decode(
        "envelope: debezium\ncolumns: {id: text}",
        &[keyed(r#"{"id":7}"#, delete), (Some(br#"{"id":7}"#), None)],
    );
    assert_eq!(rows, [json!({"id": "7", "$delete": true})]);
}

#[test]
fn connect_logical_types_become_plain_values() {
    let cases = [
        ("io.debezium.time.Date", json!(-1), json!("1969-12-31")),
        ("io.debezium.time.Date", json!(2_932_896), json!("9999-12-31")),
        ("io.debezium.time.Date", json!(i64::MAX), json!("(out of range)")),
        ("io.debezium.time.Timestamp", json!(1_711_893_784_000_i64), json!("2024-03-31T14:03:04")),
        ("io.debezium.time.MicroTimestamp", json!(1_711_893_784_000_000_i64), json!("2024-03-31T14:03:04")),
        ("io.debezium.time.MicroTimestamp", json!(9_223_372_036_825_200_000_i64), json!("9999-12-31T00:00:00")),
        ("io.debezium.time.NanoTimestamp", json!(1_711_893_784_000_000_000_i64), json!("2024-03-31T14:03:04")),
        ("org.apache.kafka.connect.data.Timestamp", json!(253_402_300_799_000_i64), json!("9999-12-31T23:59:59Z")),
        ("io.debezium.time.MicroTime", json!(3_600_000_000_i64), json!("01:00:00")),
        ("org.apache.kafka.connect.data.Decimal", json!("MDk="), json!("123.45")),
        ("org.apache.kafka.connect.data.Decimal", json!("/w=="), json!("-0.01")),
        ("io.debezium.data.VariableScaleDecimal", json!({"scale": -2, "value": "Bw=="}), json!("700")),
    ];
    for (name, mut value, expected) in cases {
        Shape::of_connect(&json!({"name": name, "parameters": {"scale": "2"}})).apply(&mut value);
        assert_eq!(value, expected, "{name}");
    }
}

const PERSON: &str = r#"{"type":"record","name":"Person","fields":[
    {"name":"id","type":"long"},
    {"name":"name","type":["null","string"]},
    {"name":"cards","type":{"type":"array","items":"int"}},
    {"name":"active","type":"boolean"}]}"#;

#[test]
fn avro_that_is_cut_short_or_runs_on_is_not_read() {
    let schema = WriterSchema::parse(PERSON, &[]).unwrap();
    let datum = [14, 2, 4, b'B', b'o', 2, 6, 0, 1];
    assert_eq!(schema.read(&datum), Some(json!({"id": 7, "name": "Bo", "cards": [3], "active": true})));
    assert!((0..datum.len()).all(|length| schema.read(&datum[..length]).is_none()));
    assert_eq!(schema.read(&[&datum[..], &[0]].concat()), None);
}

fn message() -> impl Strategy<Value = Option<String>> {
    let member = |name: &'static str, values: &'static [&'static str]| {
        prop::sample::select(values).prop_map(move |value| format!("\"{name}\":{value}"))
    };
    let members = prop_oneof![
        6 => member("id", &["1", "2", "-3", "4", "null", "\"5\"", "18446744073709551615"]),
        4 => member("name", &["\"Zoë\"", "\"\"", "\" a\\n\\u00e9 \"", "null", "6"]),
        3 => member("on", &["true", "false", "null", "\"yes\""]),
        1 => member("share", &["null", "0.5"]),
        1 => member("NAME", &["\"other spelling\""]),
        1 => member("extra", &["[1,{}]", "null"]),
    ];
    prop::option::weighted(0.9, prop::collection::vec(members, 0..4).prop_map(|all| format!("{{{}}}", all.join(","))))
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(24), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_damaged_message_is_one_row_and_never_a_leaver(at in 0..200_usize, byte: u8, cut: bool, debezium: bool) {
        let mut value = br#"{"schema":{"type":"struct","fields":[{"field":"after","type":"struct","fields":[{"field":"d",
            "name":"io.debezium.time.Date"}]}]},"payload":{"op":"u","after":{"id":7,"d":19000}}}"#.to_vec();
        let at = at % value.len();
        if cut { value.truncate(at) } else { value[at] = byte }
        let rows = decode(if debezium { "envelope: debezium" } else { "" }, &[(Some(b"7"), Some(&value))]);
        prop_assume!(!b"dm".contains(&byte));
        prop_assert_eq!(rows.len(), 1);
        prop_assert!(rows[0]["$delete"].is_null());
    }

    #[test]
    fn the_quick_way_gives_what_the_general_way_does(messages in prop::collection::vec(message(), 1..12)) {
        let read = |prefix: &str| {
            let values: Vec<_> = messages.iter().map(|text| text.as_ref().map(|text| format!("{prefix}{text}"))).collect();
            let pairs: Vec<Pair> = values.iter().map(|value| (Some(&b"7"[..]), value.as_deref().map(str::as_bytes))).collect();
            decode("columns: {id: integer, name: text, on: boolean, share: decimal}", &pairs)
        };
        // The quick way declines a byte-order mark.
        prop_assert_eq!(read(""), read("\u{feff}"));
    }

    #[test]
    fn any_bytes_are_read_as_avro_or_refused(datum in prop::collection::vec(any::<u8>(), 0..24)) {
        let read = WriterSchema::parse(PERSON, &[]).unwrap().read(&datum);
        prop_assert!(read.is_none_or(|person| person["id"].is_i64()));
    }
}

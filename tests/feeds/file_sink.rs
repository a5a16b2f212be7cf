//! The `file` sink.

use std::os::unix::fs::PermissionsExt;

use rosterflow_test_support::Topic;
use serde_json::json;

use super::site::{Desk, staff};

fn pipeline(desk: &Desk, top: &str, sink: &str) {
    desk.write("p.yaml", format!("name: hq\nkey: id\n{top}\nsinks: {{ out: {{ type: file, {sink} }} }}\n"));
}

const FEED: &str = r#"{"id":1,"name":"=cmd|' /C calc'!A0","hired":"2021-03-13","cards":[7,8],"balance":-5}
{"id":2,"name":"Zoë \"Z\"\nMüller","hired":null,"cards":[],"balance":1}
"#;
const SOURCE: &str = "source: { type: jsonl, path: in.jsonl, columns: { hired: date } }";

#[test]
fn each_format_keeps_the_values_and_is_private() {
    let desk = Desk::with("in.jsonl", FEED);
    for sink in ["path: out/a.csv", "path: out/a.jsonl", "path: out/a.bin, format: parquet"] {
        pipeline(&desk, SOURCE, sink);
        desk.run(&["run", "p.yaml"]).assert_success();
    }
    let csv = "id,name,hired,cards,balance\n1,'=cmd|' /C calc'!A0,2021-03-13,\"[7,8]\",-5\n2,\"Zoë \"\"Z\"\"\nMüller\",,[],1\n";
    assert_eq!([desk.read("out/a.csv"), desk.read("out/a.jsonl")], [csv, FEED]);
    let read_back =
        desk.python("row = pq.read_table('out/a.bin').to_pylist()[0]; print(repr(row['hired']), row['cards'])");
    assert_eq!(read_back, "datetime.date(2021, 3, 13) [7, 8]\n");
    let modes: Vec<_> =
        desk.files("out").iter().map(|file| file.metadata().unwrap().permissions().mode() & 0o777).collect();
    assert_eq!(modes, [0o600; 3]);
}

#[test]
fn a_run_that_fails_leaves_the_earlier_file() {
    let desk = Desk::with("in/a.csv", "id,name\n1,Bo\n");
    pipeline(&desk, "source: { type: csv, path: in }", "path: out/a.csv");
    desk.run(&["run", "p.yaml"]).assert_success();
    desk.write("in/a.csv", "id,name\n1,Changed\n");
    desk.write("in/b.csv", "id\n2\n");
    desk.run(&["run", "p.yaml"]).assert_code(1);
    assert_eq!((desk.read("out/a.csv").as_str(), desk.files("out").len()), ("id,name\n1,Bo\n", 1));
}

#[test]
fn changes_keep_absent_null_and_deleted_apart() {
    let desk = Desk::with(
        "in.jsonl",
        "{\"id\":1,\"name\":null,\"gone\":false}\n{\"id\":2,\"gone\":false}\n{\"id\":3,\"gone\":true}\n",
    );
    let top = "feed: changes\nsource: { type: jsonl, path: in.jsonl, delete_when: gone }";
    pipeline(&desk, top, "path: a.jsonl, operation_column: op, fields: { id: id, name: name }");
    desk.run(&["run", "p.yaml"]).assert_success();
    let expected = [
        json!({"id": 1, "name": null, "op": "upsert"}),
        json!({"id": 2, "op": "upsert"}),
        json!({"id": 3, "op": "delete"}),
    ];
    assert_eq!(desk.read_json_lines("a.jsonl"), expected);
}

#[test]
fn a_path_that_tells_no_format_is_a_config_error() {
    let desk = Desk::with("in.jsonl", FEED);
    pipeline(&desk, SOURCE, "path: out.xlsx");
    desk.run(&["run", "p.yaml"]).assert_code(2).assert_says("set `format`");
}

#[test]
fn a_stream_adds_to_its_output_across_restarts() {
    let (topic, desk) = (Topic::new(1), Desk::new());
    let (brokers, name) = (topic.brokers(), &topic.name);
    let source = format!("type: kafka, brokers: '{brokers}', topic: {name}, group: {name}, columns: {{ id: integer }}");
    let sinks = ["csv", "jsonl", "parquet"].map(|format| format!("{format}: {{ type: file, path: out.{format} }}"));
    desk.write("p.yaml", format!("name: hq\nkey: id\nsource: {{ {source} }}\nsinks: {{ {} }}\n", sinks.join(", ")));
    for id in [1, 2] {
        topic.send(id, &json!({"id": id}));
        desk.run(&["run", "p.yaml", "--until-idle"]).assert_success();
    }
    assert_eq!([desk.read("out.csv"), desk.read("out.jsonl")], ["id\n1\n2\n", "{\"id\":1}\n{\"id\":2}\n"]);
    assert_eq!(desk.python("print(pq.read_table('out.parquet').to_pydict())"), "{'id': [1, 2]}\n");
}

#[test]
fn standard_output_gets_the_rows_and_nothing_else() {
    let desk = Desk::with("in.jsonl", FEED);
    pipeline(&desk, SOURCE, "path: '-', format: jsonl");
    assert_eq!(desk.run(&["run", "p.yaml"]).assert_success().stdout, FEED);
}

#[test]
fn a_long_file_of_changes_is_written_whole() {
    let desk = Desk::with("in.csv", staff(1..=100_000));
    pipeline(&desk, "feed: changes\nsource: { type: csv, path: in.csv }", "path: out.csv");
    desk.run(&["run", "p.yaml"]).assert_success();
    assert!(desk.read("out.csv") == desk.read("in.csv"));
}

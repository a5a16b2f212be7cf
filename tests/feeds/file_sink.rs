//! The `file` sink.

use std::os::unix::fs::PermissionsExt;

use rosterflow_test_support::Topic;
use serde_json::json;

use super::fixture::{Fixture, staff};

fn pipeline(fixture: &Fixture, top: &str, sink: &str) {
    fixture.write("p.yaml", format!("name: hq\nkey: id\n{top}\nsinks: {{ out: {{ type: file, {sink} }} }}\n"));
}

const FEED: &str = r#"{"id":1,"name":"=cmd|' /C calc'!A0","hired":"2021-03-13","cards":[7,8],"balance":-5}
{"id":2,"name":"Zoë \"Z\"\nMüller","hired":null,"cards":[],"balance":1}
"#;
const SOURCE: &str = "source: { type: jsonl, path: in.jsonl, columns: { hired: date } }";

#[test]
fn each_format_keeps_the_values_and_is_private() {
    let fixture = Fixture::with("in.jsonl", FEED);
    for sink in ["path: out/a.csv", "path: out/a.jsonl", "path: out/a.bin, format: parquet"] {
        pipeline(&fixture, SOURCE, sink);
        fixture.run(&["run", "p.yaml"]).assert_success();
    }
    let csv = "id,name,hired,cards,balance\n1,'=cmd|' /C calc'!A0,2021-03-13,\"[7,8]\",-5\n2,\"Zoë \"\"Z\"\"\nMüller\",,[],1\n";
    assert_eq!([fixture.read("out/a.csv"), fixture.read("out/a.jsonl")], [csv, FEED]);
    let read_back =
        fixture.python("row = pq.read_table('out/a.bin').to_pylist()[0]; print(repr(row['hired']), row['cards'])");
    assert_eq!(read_back, "datetime.date(2021, 3, 13) [7, 8]\n");
    let modes: Vec<_> =
        fixture.files("out").iter().map(|file| file.metadata().unwrap().permissions().mode() & 0o777).collect();
    assert_eq!(modes, [0o600; 3]);
}

#[test]
fn a_run_that_fails_leaves_the_earlier_file() {
    let fixture = Fixture::with("in/a.csv", "id,name\n1,Bo\n");
    pipeline(&fixture, "source: { type: csv, path: in }", "path: out/a.csv");
    fixture.run(&["run", "p.yaml"]).assert_success();
    fixture.write("in/a.csv", "id,name\n1,Changed\n");
    fixture.write("in/b.csv", "id\n2\n");
    fixture.run(&["run", "p.yaml"]).assert_code(1);
    assert_eq!((fixture.read("out/a.csv").as_str(), fixture.files("out").len()), ("id,name\n1,Bo\n", 1));
}

#[test]
fn changes_keep_absent_null_and_deleted_apart() {
    let fixture = Fixture::with(
        "in.jsonl",
        "{\"id\":1,\"name\":null,\"gone\":false}\n{\"id\":2,\"gone\":false}\n{\"id\":3,\"gone\":true}\n",
    );
    let top = "feed: changes\nsource: { type: jsonl, path: in.jsonl, delete_when: gone }";
    pipeline(&fixture, top, "path: a.jsonl, operation_column: op, fields: { id: id, name: name }");
    fixture.run(&["run", "p.yaml"]).assert_success();
    let expected = [
        json!({"id": 1, "name": null, "op": "upsert"}),
        json!({"id": 2, "op": "upsert"}),
        json!({"id": 3, "op": "delete"}),
    ];
    assert_eq!(fixture.read_json_lines("a.jsonl"), expected);
}

#[test]
fn a_path_that_tells_no_format_is_a_config_error() {
    let fixture = Fixture::with("in.jsonl", FEED);
    pipeline(&fixture, SOURCE, "path: out.xlsx");
    fixture.run(&["run", "p.yaml"]).assert_code(2).assert_says("set `format`");
}

#[test]
fn a_stream_adds_to_its_output_across_restarts() {
    let (topic, fixture) = (Topic::new(1), Fixture::new());
    let (brokers, name) = (topic.brokers(), &topic.name);
    let source = format!("type: kafka, brokers: '{brokers}', topic: {name}, group: {name}, columns: {{ id: integer }}");
    let sinks = ["csv", "jsonl", "parquet"].map(|format| format!("{format}: {{ type: file, path: out.{format} }}"));
    fixture.write("p.yaml", format!("name: hq\nkey: id\nsource: {{ {source} }}\nsinks: {{ {} }}\n", sinks.join(", ")));
    for id in [1, 2] {
        topic.send(id, &json!({"id": id}));
        fixture.run(&["run", "p.yaml", "--until-idle"]).assert_success();
    }
    assert_eq!([fixture.read("out.csv"), fixture.read("out.jsonl")], ["id\n1\n2\n", "{\"id\":1}\n{\"id\":2}\n"]);
    assert_eq!(fixture.python("print(pq.read_table('out.parquet').to_pydict())"), "{'id': [1, 2]}\n");
}

#[test]
fn standard_output_gets_the_rows_and_nothing_else() {
    let fixture = Fixture::with("in.jsonl", FEED);
    pipeline(&fixture, SOURCE, "path: '-', format: jsonl");
    assert_eq!(fixture.run(&["run", "p.yaml"]).assert_success().stdout, FEED);
}

#[test]
fn a_long_file_of_changes_is_written_whole() {
    let fixture = Fixture::with("in.csv", staff(1..=100_000));
    pipeline(&fixture, "feed: changes\nsource: { type: csv, path: in.csv }", "path: out.csv");
    fixture.run(&["run", "p.yaml"]).assert_success();
    assert!(fixture.read("out.csv") == fixture.read("in.csv"));
}

//! Tables, judged by a decoder that shares no code with the product.

use rosterflow_test_support::{Scratch, python, repository, run};
use serde_json::{Value, json};

use super::fixture::{Fixture, Report, people};

/// The users in a file of tables, as the independent decoder reads them.
fn decode(scratch: &Scratch, file: &str) -> Vec<Value> {
    let decoder = repository().join("tests/tools/wx_table.py");
    run(scratch.program(python()).env("PYTHONUTF8", "1").arg(decoder).arg(file)).assert_success().json_lines()
}

#[test]
fn the_independent_decoder_accepts_what_is_posted() {
    let fixture = Fixture::new();
    let (posted, received) = std::sync::mpsc::channel();
    fixture.controller.after_call(move |call, _| {
        if call.kind == rosterflow_sim_protege::Kind::Write {
            posted.send(call.text().split('&').nth(3).unwrap().to_owned() + "\n").unwrap();
        }
    });
    let mut staff = people(1..=3);
    staff[1].last_name = "𠮷田 Nguyễn".into();
    fixture.load(&staff);
    fixture.scratch.write("posted.hex", received.try_iter().collect::<String>());
    let users = decode(&fixture.scratch, "posted.hex");
    assert_eq!((users.len(), &users[1]["LASTNAME"]), (3, &json!("𠮷田 Nguyễn")));
    assert_eq!(fixture.scratch.run(&["protege", "decode", "posted.hex"]).assert_success().json_lines(), users);
}

fn file_site() -> Fixture {
    let fields = json!({"record_id": "employee_id", "last_name": "last_name"});
    Fixture::new().set("sinks.doors", json!({"type": "protege_file", "path": "tables.hex", "fields": fields}))
}

#[test]
fn a_file_ends_a_table_at_every_gap_and_holds_only_ids_in_range() {
    let fixture = file_site();
    fixture.feed(&people([1004, 1000, 42, 1001, 1003])).run().assert_rejected(&[(42, "record_id")]);
    let text = fixture.scratch.read("tables.hex");
    assert_eq!((text.lines().count(), &text), (2, &text.to_uppercase()));
    let ids: Vec<Value> = decode(&fixture.scratch, "tables.hex").iter().map(|user| user["RECORD_ID"].clone()).collect();
    assert_eq!(ids, [1000, 1001, 1003, 1004]);
}

#[test]
fn a_file_needs_a_record_id() {
    let fixture = file_site().field("record_id", Value::Null);
    fixture.feed(&people([1000])).command("run", &[]).assert_code(2).assert_stderr("record_id");
}

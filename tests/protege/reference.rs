//! The reference workload, judged by tools that share no code with the product.

use std::path::PathBuf;

use rosterflow_test_support::{Scratch, python, repository, run};
use serde_json::{Value, json};

use super::site::{Report, Site, people};

fn workload(name: &str) -> PathBuf {
    repository().join("benches").join(name)
}

/// The bytes of a feed of invented people, as `csv` or `parquet`.
pub fn make_feed(people: u32, format: &str) -> Vec<u8> {
    let (scratch, name) = (Scratch::new(), format!("feed.{format}"));
    run(scratch.program(python()).arg(workload("make_feed.py")).arg(people.to_string()).arg(&name)).assert_success();
    scratch.read_bytes(name)
}

/// The users in a file of tables, as the independent decoder reads them.
fn decode(scratch: &Scratch, file: &str) -> Vec<Value> {
    let decoder = repository().join("tests/tools/wx_table.py");
    run(scratch.program(python()).env("PYTHONUTF8", "1").arg(decoder).arg(file)).assert_success().json_lines()
}

#[test]
fn gives_the_same_bytes_from_csv_and_parquet_and_the_values_of_the_baseline_script() {
    let mut scratch = Scratch::new();
    let pipeline = workload("reference.yaml");
    for format in ["parquet", "csv"] {
        let feed = scratch.write(format!("feed.{format}"), make_feed(2000, format));
        let out = scratch.path(format!("{format}.hex"));
        // A copy, so that nothing is written beside the original.
        scratch.write("reference.yaml", std::fs::read(&pipeline).unwrap());
        scratch.set_env("FEED", feed).set_env("OUT", out).run(&["run", "reference.yaml"]).assert_success();
    }
    assert!(scratch.read("parquet.hex") == scratch.read("csv.hex"), "the two formats gave different tables");
    assert_eq!(scratch.read("csv.hex").lines().count(), 6);

    let script =
        [workload("baseline.py").into_os_string(), "script".into(), "feed.parquet".into(), "script.hex".into()];
    run(scratch.program(python()).args(script)).assert_success();
    let (ours, theirs) = (decode(&scratch, "parquet.hex"), decode(&scratch, "script.hex"));
    assert_eq!((ours.len(), theirs.len()), (2000, 2000));
    ours.iter().zip(&theirs).for_each(|(ours, theirs)| assert_eq!(ours, theirs));
    assert_eq!(scratch.run(&["protege", "decode", "parquet.hex"]).assert_success().json_lines(), ours);
}

#[test]
fn the_independent_decoder_accepts_what_is_posted() {
    let site = Site::new().field("pin", "pin");
    let (posted, received) = std::sync::mpsc::channel();
    site.controller.after_call(move |call, _| {
        if call.kind == rosterflow_sim_protege::Kind::Write {
            posted.send(call.text().split('&').nth(3).unwrap().to_owned() + "\n").unwrap();
        }
    });
    let mut staff = people(1..=3);
    staff[1].last_name = "𠮷田 Nguyễn".into();
    site.load(&staff);
    site.scratch.write("posted.hex", received.try_iter().collect::<String>());
    let users = decode(&site.scratch, "posted.hex");
    assert_eq!((users.len(), &users[1]["LASTNAME"]), (3, &json!("𠮷田 Nguyễn")));
}

fn file_site() -> Site {
    let fields = json!({"record_id": "employee_id", "last_name": "last_name"});
    Site::new().set("sinks.doors", json!({"type": "protege_file", "path": "tables.hex", "fields": fields}))
}

#[test]
fn a_file_ends_a_table_at_every_gap_and_holds_only_ids_in_range() {
    let site = file_site();
    site.feed(&people([1004, 1000, 42, 1001, 1003])).run().assert_rejected(&[(42, "record_id")]);
    let text = site.scratch.read("tables.hex");
    assert_eq!((text.lines().count(), &text), (2, &text.to_uppercase()));
    let ids: Vec<Value> = decode(&site.scratch, "tables.hex").iter().map(|user| user["RECORD_ID"].clone()).collect();
    assert_eq!(ids, [1000, 1001, 1003, 1004]);
}

#[test]
fn a_file_needs_a_record_id() {
    let site = file_site().field("record_id", Value::Null);
    site.feed(&people([1000])).command("run", &[]).assert_code(2).assert_stderr("record_id");
}

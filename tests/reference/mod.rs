//! The reference workload of benches/, and the `protege_file` sink that it ends in.

mod destinations;
mod workload;

use std::path::PathBuf;

use rosterflow_test_support::{Scratch, python, repository, run};
use serde_json::Value;

fn bench_file(name: &str) -> PathBuf {
    repository().join("benches").join(name)
}

/// A folder with the reference pipeline as `pipeline.yaml`, set to turn a feed of invented people into `out/tables.hex`.
fn reference(people: usize, feed: &str) -> Scratch {
    let mut scratch = Scratch::new();
    run(scratch.program(python()).arg(bench_file("make_feed.py")).args([&people.to_string(), feed])).assert_success();
    scratch.write("pipeline.yaml", std::fs::read(bench_file("reference.yaml")).unwrap());
    scratch.set_env("FEED", feed).set_env("OUT", "out/tables.hex");
    scratch
}

/// The users in a file of tables, as the independent decoder reads them.
fn decode(scratch: &Scratch, file: &str) -> Vec<Value> {
    let decoder = repository().join("tests/tools/wx_table.py");
    run(scratch.program(python()).arg(decoder).arg(file)).assert_success().json_lines()
}

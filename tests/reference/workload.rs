//! What is written: the same tables from every kind of feed, however much memory there is.

use rosterflow_test_support::{Scratch, python, run};
use serde_json::json;

use super::{bench_file, decode, reference};

fn tables(scratch: &Scratch, people: usize) -> String {
    let counts = json!({ "read": people, "rejected": 0, "sinks": { "tables": { "created": people } } });
    scratch.run(&["run", "pipeline.yaml", "--json"]).assert_success().assert_json(counts);
    scratch.read("out/tables.hex")
}

#[test]
fn parquet_and_csv_give_the_bytes_of_the_baseline_script() {
    let parquet = reference(3000, "feed.parquet");
    let script = ["script", "feed.parquet", "script.hex"];
    run(parquet.program(python()).arg(bench_file("baseline.py")).args(script)).assert_success();
    let expected = parquet.read("script.hex");

    assert!(tables(&parquet, 3000) == expected, "the tables from Parquet differ from the script's");
    assert_eq!(decode(&parquet, "out/tables.hex").len(), 3000);

    let csv = reference(3000, "feed.csv");
    assert!(tables(&csv, 3000) == expected, "the tables from CSV, with the pipeline unchanged, differ");
    csv.write("pipeline.yaml", csv.read("pipeline.yaml").replace("type: parquet", "type: csv"));
    assert!(tables(&csv, 3000) == expected, "the tables from CSV differ from the script's");
}

#[test]
fn spilling_gives_the_same_bytes_and_leaves_no_file() {
    let scratch = reference(30_000, "feed.parquet");
    let held = tables(&scratch, 30_000);
    let files = scratch.files(".");
    scratch.write("pipeline.yaml", scratch.read("pipeline.yaml") + "memory_limit: 1MiB\n");
    assert!(tables(&scratch, 30_000) == held, "the spilled tables differ");
    assert_eq!(scratch.files("."), files);
}

#[test]
fn a_rejected_row_costs_only_itself_and_its_gap_ends_a_table() {
    let scratch = Scratch::new();
    let pipeline = "
name: doors
key: id
source: { type: csv, path: feed.csv }
sinks:
  tables:
    type: protege_file
    path: tables.hex
    fields: { record_id: record, last_name: name, pin: pin, access_levels: [{ level: level }] }
rejects: rejects.jsonl
";
    scratch.write("pipeline.yaml", pipeline);
    let rows = [
        "id,record,name,pin,level",
        "g,1006,Ng,,16",
        "a,1000,Ng,0042,16",
        "b,1001,Ng,,",
        "b,1001,Ng,,",
        "c,1002,Ng,90817263,16",
        "d,1003,Ng,90817263,16",
        "e,1004,Ng,,Lab",
        "f,1005,Ng,,16",
        "h,42,Ng,,16",
    ];
    scratch.write("feed.csv", rows.join("\n") + "\n");
    scratch.run(&["run", "pipeline.yaml"]).assert_code(3).assert_never_says("90817263");

    let ids: Vec<_> = decode(&scratch, "tables.hex").iter().map(|user| user["RECORD_ID"].clone()).collect();
    assert_eq!((ids, scratch.read("tables.hex").lines().count()), ([1000, 1001, 1005, 1006].map(Into::into).into(), 2));
    let rejects = scratch.read_json_lines("rejects.jsonl");
    let mut rejects: Vec<_> = rejects.iter().map(|reject| format!("{} {}", reject["key"], reject["field"])).collect();
    rejects.sort();
    assert_eq!(rejects, [r#""c" "pin""#, r#""d" "pin""#, r#""e" "access_levels.level""#, r#""h" "record_id""#]);
    assert!(!scratch.read("rejects.jsonl").contains("90817263"));
}

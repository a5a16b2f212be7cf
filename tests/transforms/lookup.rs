//! `lookup`.

use rosterflow_test_support::Outcome;
use serde_json::json;

use super::Job;

const FEED: &str = "id,dept\n1, Lab\n2,Shop\n3,\n";

fn look_up(job: &Job, levels: &str, options: &str) -> Outcome {
    job.0.write("levels.csv", levels);
    let source = "{type: csv, path: levels.csv, columns: {level: integer}}";
    job.run_to_file(
        &format!("transforms: [lookup: {{source: {source}, on: {{dept: Department}}, {options}}}]"),
        "id: id, level: level",
    )
}

#[test]
fn a_row_with_no_match_is_rejected_emptied_or_filtered() {
    let (job, levels, found) = (Job::new(FEED), "department,level\nLab,16\n", json!({"id": "1", "level": 16}));
    look_up(&job, levels, "").assert_code(3);
    job.assert_rejects(&[("2", "dept", "no row of levels.csv"), ("3", "dept", "no row of levels.csv")]);
    look_up(&job, levels, "missing: null").assert_success();
    assert_eq!(job.written(), json!([found, {"id": "2", "level": null}, {"id": "3", "level": null}]));
    look_up(&job, levels, "missing: filter").assert_success().assert_json(json!({"filtered": 2}));
    assert_eq!(job.written(), json!([found]));
}

#[test]
fn a_doubtful_lookup_file_stops_the_run() {
    let job = Job::new(FEED);
    let files = [
        ("department,level\nLab,16\nLab ,17\n", "duplicate key"),
        ("department,level\nLab,high\n", "levels.csv line 2: `level`"),
        ("department,level\nLab,16\n\"Sho", "the lookup file"),
        ("department,level\n", "no rows"),
    ];
    for (levels, words) in files {
        look_up(&job, levels, "missing: null").assert_code(1).assert_says(words);
        assert!(!job.0.path("out.jsonl").exists());
    }
}

#[test]
fn a_column_of_the_feed_is_replaced_only_on_request() {
    let job = Job::new("id,dept,level\n1,Lab,1\n");
    look_up(&job, "department,level\nLab,16\n", "").assert_code(2).assert_says("`prefix`");
    look_up(&job, "department,level\nLab,16\n", "take: level").assert_success();
    assert_eq!(job.written(), json!([{"id": "1", "level": 16}]));
}

#[test]
fn several_columns_match_across_formats() {
    let job = Job::new("id,site,grade\n1,HQ,2\n");
    job.0.write(
        "l.jsonl",
        "{\"site\": \"HQ\", \"grade\": 1, \"level\": 16}\n{\"site\": \"HQ\", \"grade\": 2, \"level\": 17}\n",
    );
    let keys = "transforms: [lookup: {source: {type: jsonl, path: l.jsonl}, on: [site, grade], prefix: door_}]";
    job.run_to_file(keys, "level: door_level").assert_success();
    assert_eq!(job.written(), json!([{"level": 17}]));
}

//! How mistakes in a pipeline file are reported.

use rosterflow_test_support::Scratch;
use serde_json::json;

use super::fixture::{Fixture, pipeline};

#[test]
fn all_mistakes_are_reported_at_once_with_place_caret_and_nearest_name() {
    let fixture = Fixture::new();
    fixture.edit("pipeline.yaml", "retry: { attempts: 1 }", "timezone: Pacific/Aukland\nleaver: delete");
    fixture.edit("pipeline.yaml", "username:", "user_name:");
    fixture.edit("pipeline.yaml", "first_name: first", "frist_name: first");
    fixture.edit("pipeline.yaml", "last_name: last", "last_name: lats");
    fixture.edit("pipeline.yaml", "    fields:", "    were: id <> '1'\n    span_gaps: perhaps\n    fields:");
    let outcome = fixture.run("check").assert_code(2).assert_stderr("7 problems in pipeline.yaml");
    for near in ["Pacific/Auckland", "leavers", "username", "first_name", "last", "where"] {
        outcome.clone().assert_stderr(&format!("did you mean `{near}`?"));
    }
    outcome
        .assert_stderr(" --> pipeline.yaml:4:1\n  |\n4 | leaver: delete\n  | ^^^^^^\n")
        .assert_stderr("true or false");
    assert_eq!(fixture.controller.counters().logins, 0);
}

#[test]
fn an_inline_secret_is_never_shown_however_its_line_is_wrong() {
    let folder = Scratch::new();
    folder.write("staff.csv", super::fixture::HEADER);
    for line in [
        "pasword: hunter2",
        "kennwort: hunter2",
        "password: [hunter2]",
        "password: hunter2: x",
        "password: \"hunter2",
        "password: hunter2${",
        "password: hunter2${UNSET_VARIABLE}",
        "password: a\n    password: hunter2",
        "password: >\n      hunter2${UNSET_VARIABLE}",
        "tls: { password: hunter2, fingerprnt: x }",
    ] {
        folder.write("pipeline.yaml", pipeline("https://wx.example.invalid").replace("password: admin", line));
        folder.run(&["check", "--offline", "--json"]).assert_code(2).assert_never_says("hunter2");
    }
    folder.write(
        "pipeline.yaml",
        pipeline("https://wx.example.invalid") + "state: mysql://me:hunter2@db.example.invalid/x\n",
    );
    folder.run(&["check", "--offline"]).assert_code(2).assert_says("postgres://").assert_never_says("hunter2");
}

#[test]
fn an_unset_variable_is_one_mistake_with_its_position() {
    let fixture = Fixture::new();
    fixture.edit("pipeline.yaml", &fixture.controller.url(), "${UNSET_ENDPOINT}");
    let message = "the environment variable `UNSET_ENDPOINT` is not set";
    let problem = json!({"file": "pipeline.yaml", "line": 8, "column": 15, "message": message});
    fixture.run("run --json").assert_code(2).assert_json(json!({"status": "failed", "problems": [problem]}));
}

#[test]
fn a_command_needs_only_the_variables_that_it_uses() {
    let fixture = Fixture::loaded();
    fixture.edit("pipeline.yaml", "password: admin", "password: ${UNSET_PASSWORD}");
    fixture.run("preview").assert_success();
    fixture.run("history").assert_success();
    fixture.run("plan").assert_code(2);
}

#[test]
fn a_name_that_would_break_a_mark_is_refused() {
    let fixture = Fixture::new();
    fixture.edit("pipeline.yaml", "name: hq", "name: \"hq:1\"");
    fixture.run("check --offline").assert_code(2).assert_stderr("pipeline.yaml:1:7").assert_stderr("1 problem in");
}

#[test]
fn a_file_that_is_no_pipeline_gets_a_remedy() {
    let fixture = Fixture::new();
    fixture.scratch.run(&["run", "missing.yaml"]).assert_code(2).assert_stderr("rosterflow init");
    fixture
        .scratch
        .run(&["run", "staff.csv"])
        .assert_code(2)
        .assert_stderr("not a pipeline file")
        .assert_never_says("7719");
    fixture.scratch.write("pipeline.yaml", "name: x\n");
    fixture.run("run").assert_code(2).assert_stderr("`key` is missing").assert_stderr("`sinks` is missing");
}

#[test]
fn paths_start_at_the_pipeline_file_which_may_be_in_utf_16() {
    let fixture = Fixture::new();
    let text = format!("\u{feff}{}", fixture.scratch.read("pipeline.yaml").replace('\n', "\r\n"));
    fixture.scratch.write("pipeline.yaml", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let elsewhere = Scratch::new();
    elsewhere.run(&["run", fixture.scratch.path("pipeline.yaml").to_str().unwrap()]).assert_success();
    assert!(fixture.scratch.path(".rosterflow/state.db").exists());
    assert!(elsewhere.files(".").is_empty());
}

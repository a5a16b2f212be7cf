//! Terminals, pipes, logs and signals.

use std::process::Stdio;
use std::time::Duration;

use rosterflow_sim_protege::{Options, Simulator};
use rosterflow_test_support::{Signal, json_lines};
use serde_json::json;

use super::fixture::{Fixture, people, pipeline};

#[test]
fn feed_text_cannot_steer_a_terminal() {
    let fixture = Fixture::new();
    fixture.feed(
        "1,\u{1b}[2Jfirst,\u{9b}last\u{202e},Active,1,\n\u{1b}]0;key,A,B,Active,x\u{1b}[1m,\n3,A\u{202e},B,Active,3,\n",
    );
    let mut outcomes = ["plan", "plan --json", "preview", "preview --format jsonl", "explain 1", "run --all -vvv"]
        .map(|command| fixture.run(command))
        .to_vec();
    outcomes.push(fixture.scratch.run(&["inspect", "staff.csv"]));
    for outcome in outcomes {
        assert!(!outcome.stdout.is_empty(), "{outcome}");
        outcome.assert_never_says("\u{1b}").assert_never_says("\u{9b}").assert_never_says("\u{202e}");
    }
}

#[test]
fn colour_is_used_only_on_request_when_there_is_no_terminal() {
    let fixture = Fixture::new();
    fixture.run("plan").assert_never_says("\u{1b}");
    fixture.run("plan --color always").assert_stdout("\u{1b}[32m20 to create");
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let fixture = Fixture::new();
    fixture.feed(&people(1..3000));
    for args in [
        &["inspect", "staff.csv", "--format", "jsonl", "-q"][..],
        &["schema"],
        &["completions", "zsh"],
        &["plan", "-q"],
        &["--help"],
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = fixture.scratch.command(args).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert_eq!((output.status.code(), String::from_utf8_lossy(&output.stderr).as_ref()), (Some(0), ""), "{args:?}");
    }
}

#[test]
fn json_logs_are_one_object_a_line_and_hold_no_secret_at_any_level() {
    let mut fixture = Fixture::new();
    let controller = Simulator::start(Options { password: "hunter2".into(), ..Options::default() }).unwrap();
    fixture.scratch.write("pipeline.yaml", pipeline(&controller.url()).replace("password: admin", "password: hunter2"));
    fixture.scratch.set_env("RUST_LOG", "trace");
    let run = fixture
        .run("run --all --log-format json")
        .assert_success()
        .assert_never_says("hunter2")
        .assert_never_says("7719");
    let lines = json_lines(&run.stderr);
    assert!(!lines.is_empty() && lines.iter().all(|line| line["level"].is_string() && line["timestamp"].is_string()));
    fixture.edit("pipeline.yaml", "key: id", "kee: id");
    assert_eq!(json_lines(&fixture.run("run --log-format json").assert_code(2).stderr)[0]["level"], "ERROR");
}

#[test]
fn a_signal_lets_the_table_in_flight_finish_and_the_next_run_does_the_rest() {
    let fixture = Fixture::new();
    let controller = Simulator::start(Options { latency: Duration::from_millis(100), ..Options::default() }).unwrap();
    fixture.scratch.write("pipeline.yaml", pipeline(&controller.url()));
    fixture.feed(&people(1..2001));
    let mut run = fixture.scratch.spawn(&["run", "--json"]);
    run.wait_until("the first table", || !controller.counters().tables.is_empty());
    let created = run.stop(Signal::Terminate).assert_code(1).json()["sinks"]["doors"]["created"].as_u64().unwrap();
    assert_eq!((controller.user_count() as u64, controller.counters().open_sessions), (3 + created, 0));
    fixture.run("run --json").assert_success().assert_json(json!({"sinks": {"doors": {"created": 2000 - created}}}));
}

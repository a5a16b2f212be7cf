//! Terminals, pipes, logs and signals.

use std::process::Stdio;
use std::time::Duration;

use rosterflow_sim_protege::{Options, Simulator};
use rosterflow_test_support::{Signal, json_lines};
use serde_json::json;

use super::site::{Site, people, pipeline};

#[test]
fn feed_text_cannot_steer_a_terminal() {
    let site = Site::new();
    site.feed(
        "1,\u{1b}[2Jfirst,\u{9b}last\u{202e},Active,1,\n\u{1b}]0;key,A,B,Active,x\u{1b}[1m,\n3,A\u{202e},B,Active,3,\n",
    );
    let mut outcomes = ["plan", "plan --json", "preview", "preview --format jsonl", "explain 1", "run --all -vvv"]
        .map(|command| site.run(command))
        .to_vec();
    outcomes.push(site.folder.run(&["inspect", "staff.csv"]));
    for outcome in outcomes {
        assert!(!outcome.stdout.is_empty(), "{outcome}");
        outcome.assert_never_says("\u{1b}").assert_never_says("\u{9b}").assert_never_says("\u{202e}");
    }
}

#[test]
fn colour_is_used_only_on_request_when_there_is_no_terminal() {
    let site = Site::new();
    site.run("plan").assert_never_says("\u{1b}");
    site.run("plan --color always").assert_stdout("\u{1b}[32m20 to create");
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let site = Site::new();
    site.feed(&people(1..3000));
    for args in [
        &["inspect", "staff.csv", "--format", "jsonl", "-q"][..],
        &["schema"],
        &["completions", "zsh"],
        &["plan", "-q"],
        &["--help"],
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = site.folder.command(args).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert_eq!((output.status.code(), String::from_utf8_lossy(&output.stderr).as_ref()), (Some(0), ""), "{args:?}");
    }
}

#[test]
fn json_logs_are_one_object_a_line_and_hold_no_secret_at_any_level() {
    let mut site = Site::new();
    let controller = Simulator::start(Options { password: "hunter2".into(), ..Options::default() }).unwrap();
    site.folder.write("pipeline.yaml", pipeline(&controller.url()).replace("password: admin", "password: hunter2"));
    site.folder.set_env("RUST_LOG", "trace");
    let run =
        site.run("run --all --log-format json").assert_success().assert_never_says("hunter2").assert_never_says("7719");
    let lines = json_lines(&run.stderr);
    assert!(!lines.is_empty() && lines.iter().all(|line| line["level"].is_string() && line["timestamp"].is_string()));
    site.edit("pipeline.yaml", "key: id", "kee: id");
    assert_eq!(json_lines(&site.run("run --log-format json").assert_code(2).stderr)[0]["level"], "ERROR");
}

#[test]
fn a_signal_lets_the_table_in_flight_finish_and_the_next_run_does_the_rest() {
    let site = Site::new();
    let controller = Simulator::start(Options { latency: Duration::from_millis(100), ..Options::default() }).unwrap();
    site.folder.write("pipeline.yaml", pipeline(&controller.url()));
    site.feed(&people(1..2001));
    let mut run = site.folder.spawn(&["run", "--json"]);
    run.wait_until("the first table", || !controller.counters().tables.is_empty());
    let created = run.stop(Signal::Terminate).assert_code(1).json()["sinks"]["doors"]["created"].as_u64().unwrap();
    assert_eq!((controller.user_count() as u64, controller.counters().open_sessions), (3 + created, 0));
    site.run("run --json").assert_success().assert_json(json!({"sinks": {"doors": {"created": 2000 - created}}}));
}

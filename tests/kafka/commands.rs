//! The commands that only look at a topic, the options, and what a running stream reports.

use rosterflow_test_support::{Signal, free_port, json_lines};
use serde_json::json;

use super::fixture::Fixture;

#[test]
fn plan_shows_what_waits_and_leaves_no_trace() {
    let fixture = Fixture::new(2);
    let dead_letters = fixture.topic.sibling(1);
    let fixture = fixture.set("source.dead_letter_topic", &*dead_letters.name);
    fixture.hire(1..=2);
    fixture.catch_up().assert_success();
    fixture.hire([3]);
    fixture.topic.produce([("1", None), ("4", Some("poison"))]);
    fixture.controller.take_counters();
    for _ in 0..2 {
        let expected = json!({"read": 3, "rejected": 1, "sinks": {"doors": {"created": 1, "disabled": 1}}});
        fixture
            .command("plan", &["--json", "--log-level", "info"])
            .assert_json(expected)
            .assert_never_says("reading partitions");
    }
    fixture.command("check", &[]).assert_success();
    fixture.command("explain", &["1"]).assert_success();
    assert_eq!(
        (fixture.topic.committed(), fixture.controller.counters().writes(), dead_letters.messages().len()),
        (2, 0, 0)
    );
}

#[test]
fn metrics_and_readiness_follow_the_stream() {
    let fixture = Fixture::new(2).with_metrics();
    fixture.hire(1..=3);
    fixture.topic.produce([("4", Some("poison"))]);
    let mut worker = fixture.scratch.spawn(&["run", "pipeline.yaml", "--log-format", "json", "-v"]);
    fixture.wait_for_commit(&mut worker, 4);
    worker.wait_until("no lag", || fixture.is_ready() && fixture.metric("source_lag_messages") == Some(0));
    assert!(fixture.get("/healthz").starts_with("HTTP/1.1 200"));
    let expected = [
        ("rows_read_total", 4),
        (r#"rows_total{sink="doors",outcome="applied"}"#, 3),
        (r#"rows_total{sink="doors",outcome="rejected"}"#, 1),
        (r#"event_delay_seconds_count{sink="doors"}"#, 3),
        (r#"guard_tripped{sink="doors"}"#, 0),
    ];
    expected.into_iter().for_each(|(name, value)| assert_eq!(fixture.metric(name), Some(value), "{name}"));
    assert!(fixture.metric(r#"write_duration_seconds_count{sink="doors"}"#) > Some(0));
    assert!(!json_lines(&worker.stop(Signal::Terminate).assert_success().stderr).is_empty());
}

#[test]
fn properties_that_would_break_a_promise_are_refused_together() {
    let properties = json!({
        "enable.auto.commit": "true", "isolation.level": "read_uncommitted", "group.id": "other",
        "sesion.timeout.ms": "6000", "session.timeout.ms": "hunter2",
    });
    let outcome =
        Fixture::new(1).set("source.properties", properties.clone()).command("check", &["--offline", "--json"]);
    let outcome = outcome.assert_code(2);
    let problems = outcome.json()["problems"].to_string();
    assert!(properties.as_object().unwrap().keys().all(|name| problems.contains(name)), "{outcome}");
    assert!(!problems.contains("hunter2"), "{outcome}");
}

#[test]
fn a_missing_topic_and_an_absent_broker_are_named_and_no_password_is() {
    let columns =
        json!({"id": "integer", "first_name": "text", "last_name": "text", "active": "boolean", "card": "integer"});
    let fixture = Fixture::new(1).set("source.columns", columns);
    fixture.catch_up().assert_success().assert_json(json!({"read": 0}));
    let fixture = fixture.set("source.topic", "rosterflow-test-missing");
    fixture.catch_up().assert_code(1).assert_says("no topic `rosterflow-test-missing`");

    let closed = format!("127.0.0.1:{}", free_port());
    let fixture = fixture.set("source.brokers", &*closed).set("source.timeout", "3s").set("source.tls", true);
    let fixture =
        fixture.set("source.sasl", json!({"mechanism": "scram-sha-512", "username": "loader", "password": "hunter2"}));
    let outcome = fixture.command("check", &["-vvv"]).assert_code(1).assert_never_says("hunter2");
    outcome.assert_says(&format!("cannot reach Kafka at {closed}")).assert_says("sasl_ssl://");
}

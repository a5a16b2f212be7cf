//! Nothing is lost, whatever ends the worker, and the guard holds over time.

use std::collections::BTreeSet;

use rosterflow_sim_protege::Kind;
use rosterflow_test_support::{Roster, Signal};
use serde_json::{Value, json};

use super::fixture::Fixture;

#[test]
fn a_hundred_thousand_events_and_ten_kills_leave_the_last_event_of_each_key() {
    let fixture = Fixture::new(4).set("guard.max_percent", 100).set("guard.min_people", 1_000_000);
    let mut roster = Roster::new(1000, 1);
    for kill in 0..10 {
        let before = fixture.topic.committed();
        fixture.topic.produce(roster.take(5000));
        let mut worker = fixture.start();
        fixture.wait_for_commit(&mut worker, before + 1);
        let gate = fixture.hold_write(1 + kill % 3);
        fixture.topic.produce(roster.take(5000));
        gate.wait_for(&mut worker);
        // The held write lands while the worker dies, or after it has.
        let gate = (kill % 2 == 0).then_some(gate);
        assert_eq!(worker.stop(Signal::Kill).code, None);
        assert!(gate.is_none() || fixture.topic.committed() < roster.events);
        drop(gate);
    }
    fixture.catch_up().assert_code(3);

    assert_eq!((roster.events, fixture.topic.committed()), (100_000, 100_000));
    assert_eq!(roster.differences(0, &fixture.controller), [""; 0]);
    let rejects = fixture.scratch.read("rejects.jsonl");
    let rejects = rejects.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    assert_eq!(rejects.map(|reject| reject["origin"].to_string()).collect::<BTreeSet<_>>().len(), roster.poisoned);
    let counters = fixture.controller.counters();
    assert_eq!((counters.violations, counters.lost_in_spans), (vec![], vec![]));
}

#[test]
fn a_change_of_name_never_hides_the_termination_before_it() {
    let fixture = Fixture::new(1);
    fixture.hire(1..=2);
    fixture.catch_up().assert_success();
    fixture.topic.send(1, &json!({"id": 1, "active": false}));
    fixture.topic.send_tombstone(2);
    [1, 2].into_iter().for_each(|key| fixture.topic.send(key, &json!({"id": key, "last_name": "New"})));
    fixture.catch_up();
    assert_eq!((fixture.active(), fixture.user(1).text("LASTNAME")), (vec![], "New"));
}

#[test]
fn a_backlog_fills_tables_and_one_event_costs_a_few_calls() {
    let fixture = Fixture::new(1);
    fixture.hire(1..=1400);
    let mut worker = fixture.start();
    fixture.wait_for_commit(&mut worker, 1400);
    assert!(fixture.controller.take_counters().tables.iter().any(|table| table.len() == 350));

    fixture.topic.send_tombstone(700);
    fixture.wait_for_commit(&mut worker, 1401);
    let counters = fixture.controller.counters();
    assert_eq!(counters.tables, [[fixture.user(700).id()]]);
    assert!(counters.count(Kind::Read) <= 3 && counters.bytes_sent < 20_000, "{counters:?}");
}

#[test]
fn drift_is_repaired_at_the_next_refresh() {
    let fixture = Fixture::new(1).set("refresh", "1s");
    fixture.hire(1..=2);
    let mut worker = fixture.start();
    fixture.wait_for_commit(&mut worker, 2);
    fixture.topic.send_tombstone(2);
    fixture.wait_for_commit(&mut worker, 3);
    fixture.controller.edit(fixture.user(2).id(), |user| user.set("DISABLEUSER", false));
    worker.wait_until("the repair", || fixture.active() == [1]);
}

#[test]
fn a_repair_does_not_enable_someone_who_was_disabled_in_place_of_an_end_date() {
    let fixture = Fixture::new(1).set("sinks.doors.fields", json!({"last_name": "name", "expiry_date": "ends"}));
    for (ends, code, active) in [("2090-01-01", 0, vec![1]), ("1999-01-01", 3, vec![]), ("2091-01-01", 0, vec![1])] {
        fixture.topic.produce([("1".to_owned(), Some(json!({"id": 1, "name": "Ana", "ends": ends}).to_string()))]);
        fixture.catch_up().assert_code(code);
        fixture.catch_up().assert_success();
        assert_eq!(fixture.active(), active, "after {ends}");
    }
}

#[test]
fn the_guards_window_outlasts_a_restart_and_nothing_is_committed_past_it() {
    let fixture = Fixture::new(1);
    fixture.hire(1..=20);
    fixture.catch_up().assert_success();
    (1..=4).for_each(|key| fixture.topic.send_tombstone(key));
    fixture.catch_up().assert_success();

    fixture.topic.produce((5..=8).map(|key| (key.to_string(), None::<&str>)));
    fixture.hire([21]);
    for _ in 0..2 {
        fixture.command("run", &[]).assert_code(4).assert_says("--allow-mass-change");
        assert_eq!((fixture.active().len(), fixture.topic.committed()), (16, 24));
    }
    fixture.command("run", &["--until-idle", "--allow-mass-change"]).assert_success();
    assert_eq!((fixture.active().len(), fixture.topic.committed()), (13, 29));
}

#[test]
fn a_signal_finishes_the_write_in_flight_commits_and_leaves_the_group() {
    let fixture = Fixture::new(2);
    for (signal, key) in [(Signal::Terminate, 1), (Signal::Interrupt, 2)] {
        let gate = fixture.hold_write(1);
        fixture.hire([key]);
        let mut worker = fixture.start();
        gate.wait_for(&mut worker);
        worker.signal(signal);
        worker.wait_for_line("stopping");
        drop(gate);
        worker.wait().assert_success().assert_json(json!({"sinks": {"doors": {"created": 1}}}));
        assert_eq!((fixture.topic.committed(), fixture.topic.group().1), (key.into(), 0));
    }
    assert_eq!(fixture.controller.counters().open_sessions, 0);
}

#[test]
fn a_restart_after_a_kill_does_not_wait_for_the_old_session() {
    // A session this long would outlast the test's patience.
    let fixture = Fixture::new(2).set("source.properties", json!({"session.timeout.ms": "600000"}));
    for key in 1..=2 {
        fixture.hire([key]);
        let mut worker = fixture.start();
        fixture.wait_for_commit(&mut worker, key.into());
        worker.stop(Signal::Kill);
    }
    assert_eq!(fixture.active(), [1, 2]);
}

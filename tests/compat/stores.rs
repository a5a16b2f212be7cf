//! The release's stores. Every test here runs against SQLite and against PostgreSQL.

use rosterflow_test_support::assert_includes;
use serde_json::json;

use super::fixture::{Fixture, Store};

macro_rules! with_each_store {
    ($($test:ident),* $(,)?) => {
        mod sqlite {
            $(#[test] fn $test() { super::$test(super::Store::Sqlite) })*
        }
        mod postgres {
            $(#[test] fn $test() { super::$test(super::Store::Postgres) })*
        }
    };
}

with_each_store!(
    history_explain_and_plan_need_no_run_first,
    an_unchanged_feed_writes_nothing_and_keeps_the_history,
    the_next_run_writes_what_the_release_would,
    old_runs_are_undone_byte_for_byte,
    old_runs_are_undone_after_a_new_one,
    queued_events_are_delivered_once,
    a_stream_skips_events_older_than_those_applied,
    a_stream_repairs_drift_from_old_events,
);

const PIPELINES: [&str; 4] = ["nightly", "hidden", "stream", "fleet"];

#[track_caller]
fn assert_explains_as_the_release_did(fixture: &Fixture) {
    for (key, history) in fixture.printed["explain"].as_object().unwrap() {
        assert_ne!(*history, json!([]));
        fixture.command("explain", &[key]).assert_json(json!({"history": history}));
    }
}

fn undo_every_run(fixture: &Fixture) {
    for (earlier, run) in fixture.runs().into_iter().enumerate().rev() {
        fixture.command("undo", &[run, "--yes"]).assert_json(json!({"undoes": run, "rejected": 0}));
        fixture.assert_tables_after(earlier);
    }
}

fn history_explain_and_plan_need_no_run_first(store: Store) {
    for name in PIPELINES {
        let fixture = Fixture::new(name, store);
        fixture.command("history", &[]).assert_json(fixture.printed["history"].clone());
        fixture.restore_store();
        assert_explains_as_the_release_did(&fixture);
        fixture.restore_store();
        let plan = fixture.command("plan", &[]);
        if name != "fleet" {
            plan.assert_json(json!({"sinks": {"doors": {"created": 0, "updated": 0, "disabled": 0, "deleted": 0}}}));
        }
        assert!(fixture.take_writes().iter().all(|writes| *writes == 0), "{name}");
    }
}

fn an_unchanged_feed_writes_nothing_and_keeps_the_history(store: Store) {
    for name in ["nightly", "hidden", "stream"] {
        let fixture = Fixture::new(name, store);
        fixture.run();
        assert_eq!(fixture.take_writes(), [0], "{name}");
        let mut history = fixture.command("history", &[]).json();
        history["runs"].as_array_mut().unwrap().remove(0);
        assert_includes(&history, &fixture.printed["history"]);
        assert_explains_as_the_release_did(&fixture);
    }
}

fn the_next_run_writes_what_the_release_would(store: Store) {
    for name in ["nightly", "hidden", "stream"] {
        let mut fixture = Fixture::new(name, store);
        fixture.feed_next();
        fixture.run();
        fixture.assert_tables_after_next_run();
    }
}

/// Not `hidden`: undo cannot restore a PIN that was never read.
fn old_runs_are_undone_byte_for_byte(store: Store) {
    for name in ["nightly", "stream", "fleet"] {
        undo_every_run(&Fixture::new(name, store));
    }
}

fn old_runs_are_undone_after_a_new_one(store: Store) {
    let fixture = Fixture::new("nightly", store);
    fixture.scratch.write("feed.csv", fixture.scratch.read("feed.csv").replace("Māhoe", "Newer"));
    let run = fixture.run().assert_json(json!({"sinks": {"doors": {"updated": 1}}})).json()["run"].take();
    fixture.command("undo", &["--yes"]).assert_json(json!({"undoes": run}));
    undo_every_run(&fixture);
}

fn queued_events_are_delivered_once(store: Store) {
    let mut fixture = Fixture::new("fleet", store);
    fixture.run().assert_json(json!({"read": 0}));
    let is_off = |key| fixture.user("south", key).flag("DISABLEUSER");
    assert_eq!([2, 3, 4, 6, 8].map(is_off), [true, false, false, true, false]);
    assert_eq!(fixture.user("south", 4).text("PINNUMBER"), "00771904");
    fixture.assert_tables_after_next_run();
    assert_eq!(fixture.take_writes()[0], 0, "north missed nothing");

    // The mock broker would make a second run wait out the first one's session.
    fixture.publish(&[]);
    fixture.run().assert_json(json!({"sinks": {"doors": {"sites": {"south": {"queued": 0}}}}}));
    assert_eq!(fixture.take_writes(), [0, 0]);
}

fn a_stream_skips_events_older_than_those_applied(store: Store) {
    let mut fixture = Fixture::new("stream", store);
    // The first run's events, which would bring back a name, a PIN and a deleted leaver.
    fixture.replay(5);
    fixture.run().assert_json(json!({"read": 5}));
    assert_eq!(fixture.take_writes(), [0]);
}

fn a_stream_repairs_drift_from_old_events(store: Store) {
    let fixture = Fixture::new("stream", store);
    fixture.sites["main"].edit(fixture.user("main", 2).id(), |user| user.set("LASTNAME", "By hand"));
    fixture.run().assert_json(json!({"read": 0, "sinks": {"doors": {"updated": 1}}}));
    assert_eq!(fixture.user("main", 2).text("LASTNAME"), "Māhoe");
}

//! What a state store must do. Every test here runs against SQLite and against PostgreSQL.

use std::sync::mpsc;

use rosterflow_test_support::{DEADLINE, Outcome, Postgres, Signal, Topic, employee, owned_users};
use serde_json::{Value, json};

use super::fixture::{Fixture, SQLITE_FILE, Store, employee_with};

macro_rules! with_each_store {
    ($($test:ident),* $(,)?) => {
        mod sqlite {
            $(#[test] fn $test() { super::$test(super::Store::Sqlite) })*
        }
        mod postgres {
            $(#[test] fn $test() { super::$test(super::Store::postgres()) })*
        }
    };
}

with_each_store!(
    runs_are_remembered_explained_and_undone,
    any_text_in_a_key_is_stored,
    the_guards_window_outlasts_a_restart,
    a_lock_is_never_taken_from_a_live_holder_and_dies_with_it,
    a_newer_format_is_refused_before_any_write,
    old_history_is_forgotten,
    a_dead_site_catches_up_from_its_queue,
);

fn staff(keys: impl IntoIterator<Item = u32>) -> Vec<Value> {
    keys.into_iter().map(employee).collect()
}

fn run_id(outcome: Outcome) -> String {
    outcome.assert_success().json()["run"].as_str().unwrap().to_owned()
}

fn runs_are_remembered_explained_and_undone(store: Store) {
    let fixture = Fixture::new(1, store);
    fixture.feed(&staff(1..=120)).command("plan", &[]).assert_success();
    fixture.command("history", &[]).assert_stdout("no runs yet");
    let first = run_id(fixture.load(&staff(1..=120)));
    let loaded = fixture.sites[0].raw_users();

    let next_day = [staff(3..=121), vec![employee_with(2, "last_name", "Married")]].concat();
    let counts = json!({"created": 1, "updated": 1, "disabled": 1, "unchanged": 118});
    let second = run_id(fixture.load(&next_day).assert_json(json!({"sinks": {"doors": counts}})));
    fixture.take_writes();
    let third = run_id(fixture.load(&next_day));
    assert_eq!(fixture.take_writes(), 0);

    fixture
        .command("history", &["--json"])
        .assert_json(json!({"runs": [{"run": third}, {"run": second}, {"run": first}]}));
    fixture
        .command("explain", &["2"])
        .assert_success()
        .assert_stdout("Married")
        .assert_stdout(&first)
        .assert_stdout(&second);
    fixture.command("undo", &["--yes", "--json"]).assert_success().assert_json(json!({"undoes": second}));
    assert!(fixture.sites[0].raw_users() == loaded);
}

fn any_text_in_a_key_is_stored(store: Store) {
    let fixture = Fixture::new(1, store).set("source.columns", json!({"id": "text"}));
    let mut random = fastrand::Rng::with_seed(8);
    let long: String = (0..20_000).map(|_| random.alphanumeric()).collect();
    let keys = ["a\0b", "a\u{1}0b", "a\\0b", "'); DROP TABLE rosterflow_people; --", "$1", "李", &long];
    let people: Vec<Value> = keys.iter().zip(1..).map(|(key, number)| employee_with(number, "id", *key)).collect();
    let report = fixture.load(&people).json();
    let counts = &report["sinks"]["doors"];
    assert_eq!(counts["created"].as_u64().unwrap() + report["rejected"].as_u64().unwrap(), 7, "{}", counts["error"]);
    assert!(counts["created"].as_u64() >= Some(4), "{counts}");
    fixture.load(&people).assert_json(json!({"sinks": {"doors": {"unchanged": counts["created"], "created": 0}}}));
}

fn the_guards_window_outlasts_a_restart(store: Store) {
    let topic = Topic::new(1);
    let fixture = Fixture::new(1, store).reading(&topic);
    let catch_up = || fixture.command("run", &["--until-idle"]);
    let dismiss = |keys: [u32; 4]| topic.produce(keys.map(|key| (key.to_string(), None::<&str>)));
    (1..=20).for_each(|key| topic.send(key, &employee(key)));
    catch_up().assert_success();
    dismiss([1, 2, 3, 4]);
    catch_up().assert_success();
    dismiss([5, 6, 7, 8]);
    catch_up().assert_code(4);
    assert_eq!((fixture.active()[0].len(), topic.committed()), (16, 24));
    fixture.set("guard.window", "1ms").command("run", &["--until-idle"]).assert_success();
}

fn a_lock_is_never_taken_from_a_live_holder_and_dies_with_it(store: Store) {
    let fixture = Fixture::new(1, store);
    let ((arrive, arrived), (open, opened)) = (mpsc::channel(), mpsc::channel::<()>());
    fixture.sites[0].before_call(move |call, _| {
        if call.kind.writes() && arrive.send(()).is_ok() {
            let _ = opened.recv_timeout(DEADLINE);
        }
        None
    });
    let mut holder = fixture.feed(&staff(1..=3)).scratch.spawn(&["run", "pipeline.yaml"]);
    holder.wait_until("its write", || arrived.try_recv().is_ok());
    holder.signal(Signal::Stop);
    fixture.load(&staff(1..=4)).assert_code(1).assert_says("holds its lock");
    // Not sooner: on a busy machine the holder can finish before the signal has stopped all its threads.
    drop(open);
    assert!(!fixture.active()[0].contains(&4));

    holder.stop(Signal::Kill);
    let fixture = fixture.set("retry.lock_wait", "60s");
    fixture.load(&staff(1..=4)).assert_success();
    assert_eq!(fixture.active(), [[1, 2, 3, 4]]);
    fixture.assert_unharmed();
}

fn a_newer_format_is_refused_before_any_write(store: Store) {
    let fixture = Fixture::new(1, store);
    fixture.load(&staff([1])).assert_success();
    fixture.query("UPDATE rosterflow_settings SET value = '999' WHERE name = 'format_version'");
    fixture.take_writes();
    fixture.load(&staff(1..=2)).assert_code(1).assert_says("upgrade rosterflow");
    fixture.command("history", &[]).assert_code(1).assert_says("upgrade rosterflow");
    assert_eq!(fixture.take_writes(), 0);
}

fn old_history_is_forgotten(store: Store) {
    let fixture = Fixture::new(1, store).set("retention", "1ms");
    let first = run_id(fixture.load(&staff(1..=2)));
    fixture.load(&staff(1..=2)).assert_success();
    fixture.command("history", &[]).assert_success().assert_never_says(&first);
    assert_eq!(fixture.query("SELECT COUNT(*) FROM rosterflow_journal"), "0");
}

fn a_dead_site_catches_up_from_its_queue(store: Store) {
    let topic = Topic::new(2);
    let fixture = Fixture::new(2, store).reading(&topic);
    let send = |key, site: &str| topic.send(key, &employee_with(key, "site", site));
    [(1, "site0"), (2, "site1"), (3, "site1")].into_iter().for_each(|(key, site)| send(key, site));
    fixture.command("run", &["--until-idle"]).assert_success();

    fixture.sites[1].server().stop();
    let mut worker = fixture.scratch.spawn(&["run", "pipeline.yaml", "--json"]);
    [(2, "site0"), (4, "site1"), (5, "site0")].into_iter().for_each(|(key, site)| send(key, site));
    topic.send_tombstone(3);
    worker.wait_until("the live site", || fixture.active()[0] == [1, 2, 5] && topic.committed() == 7);
    let report = worker.stop(Signal::Terminate).assert_success().json();
    // An event that is delivered twice is queued twice, so the people are what is certain.
    let queued = |what: &str| fixture.query(&format!("SELECT {what} FROM rosterflow_queue WHERE lane = 'doors/site1'"));
    assert_eq!(queued("COUNT(DISTINCT person)"), "3");
    assert_eq!(report["sinks"]["doors"]["sites"]["site1"]["queued"].to_string(), queued("COUNT(*)"));
    fixture.command("run", &["--until-idle"]).assert_code(1).assert_says("site1");

    fixture.sites[1].server().restart().unwrap();
    fixture.command("run", &["--until-idle", "--json"]).assert_success().assert_json(json!({"read": 0}));
    assert_eq!(fixture.active(), [vec![1, 2, 5], vec![4]]);
    assert_eq!(fixture.query("SELECT COUNT(*) FROM rosterflow_queue"), "0");
}

#[test]
fn a_copied_store_serves_history_explain_and_undo_from_any_machine() {
    let (fixture, server) =
        (Fixture::new(1, Store::Sqlite).set("sinks.doors.fields.pin", "card + 7000000"), Postgres::start());
    let first = run_id(fixture.load(&staff(1..=2100)));
    let second = run_id(fixture.load(&staff(2..=2100)));
    let copy = || fixture.scratch.run(&["state", "copy", SQLITE_FILE, &server.url()]);
    copy().assert_success();
    copy().assert_code(1).assert_says("already holds state");
    for table in ["runs", "people", "journal", "outcomes"] {
        let count = format!("SELECT COUNT(*) FROM rosterflow_{table}");
        assert_eq!(server.query(&count), fixture.query(&count), "{table}");
    }

    let fixture = fixture.set("state", server.url());
    fixture.scratch.write("other/staff.jsonl", fixture.scratch.read("staff.jsonl"));
    let elsewhere = |name, more| fixture.start_elsewhere("other", name, more).wait().assert_success();
    elsewhere("history", &["--json"]).assert_json(json!({"runs": [{"run": second}, {"run": first}]}));
    elsewhere("explain", &["1"]).assert_stdout(&first).assert_stdout(&second);
    elsewhere("undo", &["--yes", "--json"]).assert_json(json!({"undoes": second}));
    assert!(!owned_users(&fixture.sites[0])[&1].flag("DISABLEUSER"));
}

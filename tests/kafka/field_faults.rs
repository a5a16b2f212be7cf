//! Faults that users of other Kafka tools have reported.

use std::time::{Duration, Instant};

use rdkafka::Message;
use rdkafka::message::Headers;
use rosterflow_test_support::{Background, Signal, Topic, employee, owned_users, wait_until};
use serde_json::{Value, json};

use super::fixture::{Fixture, change, employee_with};
use super::registry::{Registry, person_schema};

#[test]
fn fault_20_a_tombstone_is_a_leaver_keyed_from_the_message_key() {
    let fixture = Fixture::new(2);
    fixture.hire(1..=3);
    fixture.catch_up().assert_success();
    [2, 99].into_iter().for_each(|key| fixture.topic.send_tombstone(key));
    fixture
        .catch_up()
        .assert_success()
        .assert_json(json!({"read": 2, "sinks": {"doors": {"disabled": 1, "created": 0}}}));
    assert_eq!(fixture.active(), [1, 3]);

    let fixture = fixture.set("leavers", "delete");
    fixture.topic.send_tombstone(3);
    fixture.catch_up().assert_success();
    assert!(!owned_users(&fixture.controller).contains_key(&3));
}

#[test]
fn fault_21_a_debezium_delete_and_its_tombstone_count_once() {
    let fixture = Fixture::new(1).set("source.envelope", "debezium");
    [1, 2].into_iter().for_each(|key| fixture.topic.send(json!({"id": key}), &change("c", Value::Null, employee(key))));
    fixture.catch_up().assert_success();
    fixture.topic.send(json!({"id": 1}), &change("d", json!({"id": 1, "last_name": ""}), Value::Null));
    fixture.topic.send_tombstone(json!({"id": 1}));
    fixture.catch_up().assert_success().assert_json(json!({"read": 1, "sinks": {"doors": {"disabled": 1}}}));
    assert_eq!((fixture.active(), fixture.user(1).text("LASTNAME"), fixture.topic.committed()), (vec![2], "Last1", 4));
}

#[test]
fn fault_22_debezium_dates_come_from_the_logical_type_or_a_configured_unit() {
    let row = |key| employee_with(key, json!({"hired": 19_813, "ends": 1_940_587_200_000_000_i64}));
    let fixture = Fixture::new(1).set("source.envelope", "debezium");
    let fixture = fixture.set("sinks.doors.fields.start_date", "hired").set("sinks.doors.fields.expiry_date", "ends");
    let dates = |fixture: &Fixture, key| {
        ["STARTDATE", "EXPIRYDATE"].map(|name| fixture.user(key).time(name).unwrap()[..16].replace('T', " "))
    };

    fixture.topic.send(1, &change("c", Value::Null, row(1)));
    fixture.catch_up().assert_code(3).assert_json(json!({"rejected": 1, "sinks": {"doors": {"created": 0}}}));

    let fields = json!([
        {"field": "hired", "type": "int32", "name": "io.debezium.time.Date"},
        {"field": "ends", "type": "int64", "name": "io.debezium.time.MicroTimestamp"},
    ]);
    let schema = json!({"type": "struct", "fields": [{"field": "after", "type": "struct", "fields": fields}]});
    fixture.topic.send(2, &json!({"schema": schema, "payload": change("c", Value::Null, row(2))}));
    fixture.catch_up().assert_success();
    assert_eq!(dates(&fixture, 2), ["2024-03-31 00:00", "2031-06-30 12:00"]);

    let fixture = fixture
        .set("source.columns", json!({"hired": "date", "ends": {"type": "timestamp", "format": "epoch_micros"}}));
    fixture.topic.send(3, &change("c", Value::Null, row(3)));
    fixture.catch_up().assert_success();
    assert_eq!(dates(&fixture, 3), dates(&fixture, 2));
}

#[test]
fn fault_23_absent_and_unchanged_leave_the_target_alone_and_null_clears_it() {
    let fixture = Fixture::new(1).set("source.envelope", "debezium").set("sinks.doors.fields.custom_field_1", "note");
    let update = |key: u32, row| fixture.topic.send(key, &change("u", Value::Null, row));
    (1..=3).for_each(|key| update(key, employee_with(key, json!({"note": "kept"}))));
    fixture.catch_up().assert_success();
    update(1, json!({"id": 1, "last_name": "New"}));
    update(2, json!({"id": 2, "last_name": "New", "note": "__debezium_unavailable_value"}));
    update(3, json!({"id": 3, "last_name": "New", "note": null}));
    fixture.catch_up().assert_success().assert_json(json!({"sinks": {"doors": {"updated": 3}}}));
    assert_eq!([1, 2, 3].map(|key| fixture.user(key).text("CUSTOMFIELD1").to_owned()), ["kept", "kept", ""]);
    assert_eq!((fixture.active(), fixture.user(1).cards().len()), (vec![1, 2, 3], 1));
}

#[test]
fn fault_24_bad_framing_is_a_dead_letter_and_a_registry_outage_is_waited_out() {
    let (registry, fixture) = (Registry::start(), Fixture::new(1));
    let dead_letters = fixture.topic.sibling(1);
    let fixture = fixture
        .set("source.schema_registry", registry.server.url())
        .set("source.dead_letter_topic", &*dead_letters.name);
    let first = registry.add(&person_schema(&[]));
    let mut worker = fixture.start();
    let poison: [&[u8]; 3] = [b"{\"id\": 1}", &[0, 0, 0, 0, 99, 2], &[0, 0, 0, 0, first as u8, 2, 200]];
    fixture.topic.produce(poison.map(|value| ("1", Some(value))));
    fixture.wait_for_commit(&mut worker, 3);

    registry.server.stop();
    let second = registry.add(&person_schema(&[json!({"name": "site", "type": "string"})]));
    registry.produce(&fixture, json!([{"key": 2, "value": {"id": second, "datum": employee(2)}}]));
    worker.wait_for_line("trying again");
    assert_eq!(fixture.topic.committed(), 3);
    registry.server.restart().unwrap();
    fixture.wait_for_commit(&mut worker, 4);
    assert_eq!(fixture.active(), [2]);

    let letters = dead_letters.messages();
    assert_eq!(letters.iter().map(|letter| letter.payload().unwrap()).collect::<Vec<_>>(), poison);
    for (offset, (letter, reason)) in letters.iter().zip(["framing", "no schema 99", "not valid Avro"]).enumerate() {
        let headers = letter.headers().unwrap();
        let header =
            |name| str::from_utf8(headers.iter().find(|header| header.key == name).unwrap().value.unwrap()).unwrap();
        assert!(header("rosterflow.reason").contains(reason), "{}", header("rosterflow.reason"));
        assert_eq!((header("rosterflow.offset"), letter.key()), (&*offset.to_string(), Some(&b"1"[..])));
    }
    assert_eq!(fixture.scratch.read_json_lines("rejects.jsonl").len(), 3);
}

#[test]
fn fault_25_no_offset_is_committed_before_its_write() {
    let fixture = Fixture::new(1).with_metrics();
    fixture.hire([1]);
    let mut worker = fixture.start();
    fixture.wait_for_commit(&mut worker, 1);

    let gate = fixture.hold_write(1);
    fixture.topic.send_tombstone(1);
    gate.wait_for(&mut worker);
    fixture.hire([2]);
    worker.wait_until("the lag", || fixture.metric("source_lag_messages") == Some(2));
    assert_eq!(fixture.topic.committed(), 1);
    worker.stop(Signal::Kill);
    drop(gate);
    fixture.catch_up().assert_success().assert_json(json!({"read": 2}));
    assert_eq!((fixture.active(), fixture.topic.committed()), (vec![2], 3));
}

#[test]
fn fault_26_a_worker_that_lost_its_partition_does_not_write_an_older_value() {
    let fixture =
        Fixture::on(Topic::with_session_timeouts(1)).set("source.properties", json!({"session.timeout.ms": "6000"}));
    fixture.hire([1]);
    let mut old_owner = fixture.start();
    fixture.wait_for_commit(&mut old_owner, 1);

    // Between tries it holds the event, but not the controller's lock.
    fixture.controller.server().stop();
    fixture.topic.send(1, &json!({"last_name": "Older", "active": true}));
    old_owner.wait_for_line("trying again");
    freeze_outside_the_lock(&fixture, &mut old_owner);
    fixture.controller.server().restart().unwrap();

    fixture.topic.send(1, &json!({"last_name": "Newer", "active": false}));
    let mut new_owner = fixture.start();
    fixture.wait_for_commit(&mut new_owner, 3);
    new_owner.stop(Signal::Terminate).assert_success();
    fixture.controller.take_counters();
    old_owner.signal(Signal::Continue);
    fixture.hire([2]);
    fixture.wait_for_commit(&mut old_owner, 4);
    assert_eq!((fixture.user(1).text("LASTNAME"), fixture.active()), ("Newer", vec![2]));
    assert_eq!(fixture.controller.counters().writes(), 1);
}

fn freeze_outside_the_lock(fixture: &Fixture, worker: &mut Background) {
    let is_free = |path: &std::path::PathBuf| std::fs::File::open(path).unwrap().try_lock().is_ok();
    wait_until("a moment between tries", || {
        worker.signal(Signal::Stop);
        wait_until("the worker to stand still", || {
            let threads = std::fs::read_dir(format!("/proc/{}/task", worker.id())).unwrap().flatten();
            let mut states = threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("status")).ok());
            states.all(|status| status.contains("State:\tT"))
        });
        let is_between = fixture.scratch.files(".rosterflow/state.db-locks").iter().all(is_free);
        if !is_between {
            worker.signal(Signal::Continue);
        }
        is_between
    });
}

fn status(worker: &Background, name: &str) -> String {
    let status = std::fs::read_to_string(format!("/proc/{}/status", worker.id())).unwrap();
    status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).unwrap().trim().to_owned()
}

#[test]
fn fault_27_a_long_outage_costs_no_membership_no_event_and_no_memory() {
    const LONGEST_GAP: Duration = Duration::from_secs(6);
    let fixture = Fixture::new(3)
        .with_metrics()
        .set("source.properties", json!({"max.poll.interval.ms": LONGEST_GAP.as_millis()}));
    // With dead letters the worker keeps whole messages, so a few large ones fill every buffer.
    let dead_letters = fixture.topic.sibling(1);
    let fixture = fixture.set("source.dead_letter_topic", &*dead_letters.name);
    let flood = |last_name: &str| {
        let row = |key| employee_with(key, json!({"last_name": last_name, "padding": "x".repeat(100_000)})).to_string();
        fixture.topic.produce((1..=600).map(|key| (key.to_string(), Some(row(key)))));
    };
    let megabytes =
        |worker: &Background| status(worker, "RssAnon").trim_end_matches(" kB").parse::<u64>().unwrap() >> 10;
    fixture.hire([1]);
    let mut worker = fixture.start();
    fixture.wait_for_commit(&mut worker, 1);

    fixture.controller.server().stop();
    flood("During");
    worker.wait_for_line("pausing");
    let (paused, memory) = (Instant::now(), megabytes(&worker));
    flood("After");
    while paused.elapsed() < LONGEST_GAP + Duration::from_secs(2) {
        assert_eq!(fixture.topic.group(), ("Stable".to_owned(), 1));
        std::thread::sleep(Duration::from_millis(250));
    }
    worker.wait_until("the lag", || fixture.metric("source_lag_messages") == Some(1200));
    assert!(megabytes(&worker) < memory + 10, "{memory} MB grew to {} behind 60 MB of messages", megabytes(&worker));
    assert_eq!(
        (fixture.metric("source_connected"), fixture.is_ready(), fixture.topic.committed()),
        (Some(1), false, 1)
    );

    fixture.controller.server().restart().unwrap();
    fixture.wait_for_commit(&mut worker, 1201);
    worker.wait_until("readiness", || fixture.is_ready());
    assert_eq!(owned_users(&fixture.controller).values().filter(|user| user.text("LASTNAME") == "After").count(), 600);
    let outcome = worker.stop(Signal::Terminate).assert_success().assert_json(json!({"read": 1201}));
    assert_eq!(outcome.stderr.matches("reading partitions").count(), 1, "{outcome}");
}

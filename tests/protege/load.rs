//! Whole loads, under every login and every reading of the manual.

use rosterflow_sim_protege::{Firmware, Kind, Options, PastTheEnd};
use rosterflow_test_support::{Scratch, python, repository, run};
use serde_json::{Value, json};

use super::fixture::{Fixture, Report, people};

const LOGINS: [(Firmware, bool); 4] =
    [(Firmware::New, false), (Firmware::New, true), (Firmware::Old, false), (Firmware::Old, true)];

/// The bytes of the benchmarks' feed of invented people, in the format that the file's name asks for.
fn make_feed(people: u32, name: &str) -> Vec<u8> {
    let (scratch, script) = (Scratch::new(), repository().join("benches/make_feed.py"));
    run(scratch.program(python()).arg(script).arg(people.to_string()).arg(name)).assert_success();
    scratch.read_bytes(name)
}

fn loads_ten_thousand_under_each_login(format: &str) {
    let name = format!("staff.{format}");
    let feed = make_feed(10_000, &name);
    for (firmware, https) in LOGINS {
        let fixture = Fixture::with(|options| (options.firmware, options.listen.https) = (firmware, https))
            .set("source", json!({"type": format, "path": name}))
            .field("disabled", "not active")
            .field("cards", json!([{"facility": "facility", "number": "card"}]));
        fixture.scratch.write(&name, &feed);

        fixture.run().assert_success().assert_json(json!({"read": 10_000})).assert_doors(json!({"created": 10_000}));
        let counters = fixture.counters();
        assert_eq!((counters.tables.len(), counters.writes()), (29, 29), "{firmware:?}, HTTPS {https}");
        assert_eq!((counters.logins, counters.failed_logins, counters.open_sessions), (1, 0, 0));
        assert_eq!(fixture.owned().len(), 10_000);

        fixture.run().assert_success().assert_doors(json!({"unchanged": 10_000}));
        fixture.assert_no_writes();
    }
}

#[test]
fn ten_thousand_from_csv_take_29_tables_and_a_second_run_none() {
    loads_ten_thousand_under_each_login("csv");
}

#[test]
fn ten_thousand_from_parquet_take_29_tables_and_a_second_run_none() {
    loads_ten_thousand_under_each_login("parquet");
}

#[test]
fn every_reading_of_the_manual_gives_the_same_result() {
    let readings: [fn(&mut Options); 5] = [
        |options| options.past_the_end = PastTheEnd::NoResponse,
        |options| options.past_the_end = PastTheEnd::EmptyTable,
        |options| options.clear_tables = true,
        |options| (options.encrypt_errors, options.past_the_end) = (true, PastTheEnd::NoResponse),
        |options| options.fill_records = true,
    ];
    for reading in readings {
        let fixture = Fixture::with(reading);
        let mut staff = people(1..=5);
        fixture.load(&staff).assert_doors(json!({"created": 5}));
        fixture.assert_settled();
        staff.pop();
        staff[0].last_name = "Married".into();
        fixture.load(&staff).assert_doors(json!({"updated": 1, "disabled": 1, "unchanged": 3}));
        fixture.assert_settled();
    }
}

#[test]
fn a_plan_changes_neither_target_nor_state_and_the_run_does_what_it_said() {
    let fixture = Fixture::new();
    fixture.feed(&people(1..=3)).plan().assert_success().assert_doors(json!({"created": 3}));
    assert!(!fixture.scratch.path(".rosterflow").exists());

    fixture.run().assert_success();
    let state = fixture.scratch.read_bytes(super::fixture::STATE);
    let mut staff = people(2..=4);
    staff[0].last_name = "Married".into();
    let counts = json!({"created": 1, "updated": 1, "disabled": 1, "deleted": 0, "unchanged": 1, "rejected": 0});
    fixture.feed(&staff).plan().assert_success().assert_doors(counts.clone());
    fixture.command("plan", &[]).assert_stdout("Last2").assert_stdout("Married").assert_stdout("First1");
    assert_eq!(fixture.scratch.read_bytes(super::fixture::STATE), state);
    fixture.run().assert_success().assert_doors(counts);
}

#[test]
fn one_call_is_in_flight_at_a_time_on_one_session() {
    let fixture =
        Fixture::with(|options| options.latency = std::time::Duration::from_millis(2)).option("batch_size", 3);
    fixture.load(&people(1..=20));
    let counters = fixture.counters();
    assert_eq!((counters.tables.len(), counters.most_calls_at_once, counters.logins), (7, 1, 1));
}

#[test]
fn the_backup_is_taken_before_the_first_write_and_only_if_there_is_one() {
    let fixture = Fixture::new().option("backup", "backups");
    fixture.load(&people(1..=3));
    let files = fixture.scratch.files("backups");
    let saved = fixture.scratch.read_bytes(&files[0]);
    let users = rosterflow_sim_protege::parse_table(&saved[8..]).unwrap();
    assert_eq!((files.len(), users.len()), (1, 3), "only the built-in users are in it");
    fixture.assert_settled();
    assert_eq!(fixture.counters().count(Kind::Backup), 0);
}

#[test]
fn a_refused_backup_stops_the_run_before_any_write() {
    let fixture = Fixture::new().option("backup", "backups");
    fixture.controller.before_call(|call, _| {
        (call.kind == Kind::Backup).then(|| rosterflow_sim_protege::Fault::Answer("Request Failed".into()))
    });
    fixture.feed(&people(1..=3)).run().assert_code(1).assert_says("backup");
    fixture.assert_no_writes();
}

#[test]
fn a_config_error_gives_its_position_and_a_remedy_before_anything_is_contacted() {
    let fixture = Fixture::new().field("last_name", Value::Null).field("lastname", "last_name");
    fixture
        .feed(&people(1..=3))
        .command("run", &[])
        .assert_code(2)
        .assert_stderr("pipeline.yaml:")
        .assert_stderr("last_name");
    assert_eq!(fixture.counters().bytes_received, 0);
}

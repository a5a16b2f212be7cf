//! `check`, `protege selftest`, the `protege` source and `simulate protege`.

use rosterflow_sim_protege::{Fault, Kind, PinReadBack, Record};
use rosterflow_test_support::{Scratch, Signal};
use serde_json::{Value, json};

use super::fixture::{Fixture, PASSWORD, Report, people};

#[test]
fn check_reports_firmware_bulk_api_licence_and_pins() {
    for (pins, said) in
        [(PinReadBack::Clear, "PINs read back\n"), (PinReadBack::Masked, "masked"), (PinReadBack::Empty, "empty")]
    {
        let fixture = Fixture::with(|options| (options.pins, options.licence) = (pins, Some(500)));
        let outcome = fixture.feed(&people([1])).command("check", &[]).assert_success();
        ["4.00 1676", "bulk", "497", "PIN", said]
            .into_iter()
            .fold(outcome, |outcome, text| outcome.assert_stdout(text));
        fixture.assert_no_writes();
        fixture.command("check", &["--offline"]).assert_success();
        assert_eq!(fixture.counters().bytes_received, 0);
    }
}

#[test]
fn selftest_needs_consent() {
    let fixture = Fixture::new();
    assert_ne!(fixture.feed(&people([1])).command("protege selftest", &[]).assert_says("--yes").code, Some(0));
    fixture.assert_no_writes();
}

#[test]
fn selftest_uses_only_disabled_users_and_leaves_the_controller_as_it_was() {
    for (pins, fault) in
        [(PinReadBack::Clear, None), (PinReadBack::Empty, None), (PinReadBack::Clear, Some(Fault::DropReply))]
    {
        let fixture = Fixture::with(|options| (options.pins, options.strangers) = (pins, vec![1000, 1002, 1004]));
        let before = fixture.controller.raw_users();
        let (known, (seen, added)) = (before.clone(), std::sync::mpsc::channel());
        fixture.controller.after_call(move |_, controller| {
            let new = controller.users().into_iter().filter(|user| !known.contains_key(&user.id()));
            new.for_each(|user| seen.send(user.flag("DISABLEUSER")).unwrap());
        });
        fault.iter().for_each(|fault| fixture.controller.inject(Kind::Write, 1, fault.clone()));
        // It deletes one of its own users through a span on purpose, which `command` would not allow.
        let outcome = fixture.feed(&people([1])).spawn("protege selftest", &["--yes"]).wait();
        if fault.is_none() {
            outcome.assert_code(i32::from(pins != PinReadBack::Clear)).assert_stdout("A bulk read shows PINs");
        }
        let added: Vec<bool> = added.try_iter().collect();
        assert!(!added.is_empty() && added.iter().all(|disabled| *disabled));
        assert!(fixture.controller.raw_users() == before);
        assert_eq!((fixture.counters().violations, fixture.counters().open_sessions), (vec![], 0));
    }
}

fn source(fixture: &Fixture) -> Value {
    json!({"type": "protege", "endpoint": fixture.controller.url(), "username": "loader", "password": PASSWORD})
}

#[test]
fn the_source_reads_every_user_without_showing_a_pin() {
    let old = Fixture::with(|options| options.strangers = (100..900).collect());
    let fixture = Fixture::new().set("key", "record_id").set("source", source(&old));
    let fixture = fixture.set("sinks.doors", json!({"type": "file", "path": "audit.jsonl"}));
    let rows = fixture.command("preview", &["--format", "jsonl"]).assert_never_says("123456").json_lines();
    assert_eq!(rows.len(), 803);
    let expected = json!({"record_id": 100, "last_name": "100", "disabled": false, "access_levels": [{"level": 16}]});
    rosterflow_test_support::assert_includes(&rows[3], &expected);
    assert_eq!((old.counters().writes(), old.counters().open_sessions), (0, 0));
}

#[test]
fn the_source_migrates_people_to_another_controller_and_a_failed_read_makes_no_leavers() {
    let old = Fixture::with(|options| options.strangers = (100..500).collect());
    old.controller.put(Record::user(600, "Zoë", "Ng").with_card(1, 2).with_card(3, 4).with_access_level(20));
    let fields = json!({"first_name": "first_name", "last_name": "last_name", "cards": "cards", "access_levels": "access_levels"});
    let fixture = Fixture::new().set("key", "record_id").set("source", source(&old)).option("fields", fields);
    let fixture = fixture.set("transforms", json!([{"filter": "record_id >= 100"}]));
    fixture.run().assert_success().assert_doors(json!({"created": 401}));
    let user = fixture.user(600);
    assert_eq!(
        (user.text("NAME"), user.cards().join(" "), user.access_levels()),
        ("Zoë Ng", "1:2 3:4".into(), vec![20])
    );
    fixture.assert_settled();

    for reply in ["Request Failed", ""] {
        old.controller.before_call(move |call, _| {
            (call.kind == Kind::Read && call.number("RecId") > Some(100)).then(|| Fault::Answer(reply.into()))
        });
        assert_ne!(fixture.command("run", &["--allow-mass-change"]).code, Some(0));
        fixture.assert_no_writes();
    }
}

#[test]
fn simulate_serves_a_controller_with_the_faults_of_its_flags() {
    let flags = ["--username", "loader", "--password", PASSWORD, "--strangers", "1001", "--fault", "partial-write"];
    let scratch = Scratch::new();
    let mut simulator = scratch.spawn(&[&["simulate", "protege", "--listen", "127.0.0.1:0"], &flags[..]].concat());
    let line = simulator.wait_for_line("http://127.0.0.1:");
    let url = line.split_whitespace().find(|word| word.starts_with("http://")).unwrap();
    let fixture = Fixture::new().option("endpoint", url);
    fixture.load(&people(1..=5)).assert_doors(json!({"created": 5}));

    let fetch = "import sys, urllib.request; print(urllib.request.urlopen(sys.argv[1]).read().decode())";
    let page = |name: &str| {
        let mut python = scratch.program(rosterflow_test_support::python());
        rosterflow_test_support::run(python.args(["-c", fetch, &format!("{url}/_sim/{name}")])).assert_success()
    };
    page("counters").assert_json(json!({"logins": 1, "open_sessions": 0, "lost_in_spans": [], "violations": []}));
    assert_eq!(page("users").json().as_array().unwrap().len(), 9);
    simulator.stop(Signal::Terminate).assert_success();
}

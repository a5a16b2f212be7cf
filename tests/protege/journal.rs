//! History, explain, undo and the state store.

use rosterflow_sim_protege::Value;
use rosterflow_test_support::{python, run};
use serde_json::json;

use super::fixture::{Fixture, Report, STATE, people, person};

fn run_id(outcome: &rosterflow_test_support::Outcome) -> String {
    outcome.json()["run"].as_str().unwrap().to_owned()
}

#[test]
fn undo_leaves_the_controller_byte_for_byte_as_before() {
    for (leavers, fill_records) in [("disable", false), ("delete", false), ("delete", true)] {
        let fixture =
            Fixture::with(|options| (options.strangers, options.fill_records) = (vec![1002, 1009], fill_records));
        let fixture = fixture.set("leavers", leavers).field("pin", "pin");
        let mut staff = people(1..=8);
        fixture.load(&staff);
        [2, 8]
            .into_iter()
            .for_each(|key| fixture.edit(key, |user| user.set_tag(0x0064_0FFF, Value::Opaque(vec![7; 3]))));
        let before = fixture.controller.raw_users();

        staff.pop();
        staff.extend(people(9..=11));
        (staff[1].last_name, staff[2].pin, staff[3].level) = ("New".into(), "97531".into(), "17".into());
        (staff[7].card, staff[4].contract_end) = (person(8).card, "2090-01-01".into());
        let id = run_id(&fixture.load(&staff));
        fixture.undo().assert_success().assert_json(json!({"undoes": id})).assert_doors(json!({"deleted": 3}));
        assert!(fixture.controller.raw_users() == before, "{leavers}");
    }
}

#[test]
fn undo_shows_its_plan_and_writes_nothing_without_consent() {
    let fixture = Fixture::new();
    fixture.load(&people(1..=3));
    let outcome = fixture.command("undo", &[]).assert_says("First2").assert_says("--yes");
    assert_ne!(outcome.code, Some(0));
    fixture.assert_no_writes();
}

#[test]
fn undo_skips_and_reports_anyone_who_has_changed_since() {
    let (fixture, mut staff) = (Fixture::new(), people(1..=3));
    fixture.load(&staff);
    staff.iter_mut().for_each(|person| person.last_name = "New".into());
    staff.extend(people(4..=5));
    fixture.load(&staff);
    fixture.edit(2, |user| user.set("CUSTOMNOTEFIELD1", "Seen by security"));
    fixture.controller.put(rosterflow_sim_protege::stranger(fixture.user(4).id()));
    let (edited, strangers) = (fixture.user(2), fixture.strangers());

    fixture.undo().assert_doors(json!({"updated": 2, "deleted": 1, "skipped": [{"key": "2"}, {"key": "4"}]}));
    assert_eq!((fixture.user(2), fixture.strangers(), fixture.user(1).text("LASTNAME")), (edited, strangers, "Last1"));
}

#[test]
fn undo_does_not_put_a_deleted_user_back_over_a_stranger() {
    let fixture = Fixture::new().set("leavers", "delete");
    fixture.load(&people(1..=3));
    let id = fixture.user(2).id();
    fixture.load(&people([1, 3]));
    fixture.controller.put(rosterflow_sim_protege::stranger(id));
    let strangers = fixture.strangers();
    fixture.undo();
    assert_eq!(fixture.strangers(), strangers);
}

#[test]
fn undo_takes_the_last_run_that_changed_something_and_is_itself_a_run() {
    let fixture = Fixture::new();
    let first = run_id(&fixture.load(&people(1..=2)));
    let second = run_id(&fixture.load(&people(1..=3)));
    let loaded = fixture.controller.raw_users();
    fixture.assert_settled();
    let undo = run_id(&fixture.undo().assert_json(json!({"undoes": second})));
    fixture.command("history", &[]).assert_stdout(&first).assert_stdout(&second).assert_stdout(&undo);

    fixture.command("undo", &[&undo, "--yes"]).assert_success();
    assert!(fixture.controller.raw_users() == loaded);
    fixture.command("undo", &[&first, "--yes"]).assert_success();
    assert_eq!(Vec::from_iter(fixture.owned().into_keys()), ["3"]);
    assert_ne!(fixture.command("undo", &["no-such-run", "--yes"]).assert_says("no-such-run").code, Some(0));
}

#[test]
fn explain_follows_a_person_from_the_row_to_the_target_and_changes_nothing() {
    let fixture = Fixture::new().set("transforms", json!([{"map": {"last_name": "upper(last_name)"}}]));
    let mut staff = people(1..=3);
    let first = run_id(&fixture.load(&staff));
    staff[1].last_name = "Married".into();
    let second = run_id(&fixture.load(&staff));
    let state = fixture.scratch.read_bytes(STATE);
    let outcome = fixture.command("explain", &["2"]).assert_success().assert_never_says("First3");
    ["staff.csv line 3", "Married", "MARRIED", "LAST2", "doors", "1001", &first, &second]
        .into_iter()
        .fold(outcome, |outcome, text| outcome.assert_stdout(text));
    fixture.assert_no_writes();
    assert!(fixture.scratch.read_bytes(STATE) == state);
}

#[test]
fn the_journal_is_forgotten_after_its_retention() {
    let (fixture, mut staff) = (Fixture::new().set("retention", "1ms"), people([1]));
    staff[0].last_name = "Forgettable".into();
    let first = run_id(&fixture.load(&staff));
    fixture.load(&people([1]));
    fixture.assert_settled();
    fixture.command("history", &[]).assert_never_says(&first);
    assert_ne!(fixture.command("undo", &[&first, "--yes"]).code, Some(0));
    for file in fixture.scratch.files(".rosterflow") {
        assert!(!fixture.scratch.read(&file).contains("Forgettable"), "{}", file.display());
    }
}

#[test]
fn a_newer_or_damaged_state_store_is_refused_before_any_write() {
    let fixture = Fixture::new();
    fixture.load(&people([1]));
    let script = "import sqlite3, sys; db = sqlite3.connect(sys.argv[1]); db.execute(sys.argv[2]); db.commit()";
    let newer = "update rosterflow_settings set value = '999' where name = 'format_version'";
    run(fixture.scratch.program(python()).args(["-c", script, STATE, newer])).assert_success();
    fixture.feed(&people(1..=2)).command("run", &[]).assert_code(1).assert_says("newer");
    fixture.assert_no_writes();

    fixture.scratch.write(STATE, "not a database ".repeat(100));
    fixture.command("run", &[]).assert_code(1).assert_says("state.db");
    fixture.assert_no_writes();
}

//! History, explain, undo and the state store.

use rosterflow_sim_protege::Value;
use rosterflow_test_support::{python, run};
use serde_json::json;

use super::site::{Report, STATE, Site, people, person};

fn run_id(outcome: &rosterflow_test_support::Outcome) -> String {
    outcome.json()["run"].as_str().unwrap().to_owned()
}

#[test]
fn undo_leaves_the_controller_byte_for_byte_as_before() {
    for (leavers, fill_records) in [("disable", false), ("delete", false), ("delete", true)] {
        let site = Site::with(|options| (options.strangers, options.fill_records) = (vec![1002, 1009], fill_records));
        let site = site.set("leavers", leavers).field("pin", "pin");
        let mut staff = people(1..=8);
        site.load(&staff);
        [2, 8].into_iter().for_each(|key| site.edit(key, |user| user.set_tag(0x0064_0FFF, Value::Opaque(vec![7; 3]))));
        let before = site.controller.raw_users();

        staff.pop();
        staff.extend(people(9..=11));
        (staff[1].last_name, staff[2].pin, staff[3].level) = ("New".into(), "97531".into(), "17".into());
        (staff[7].card, staff[4].contract_end) = (person(8).card, "2090-01-01".into());
        let id = run_id(&site.load(&staff));
        site.undo().assert_success().assert_json(json!({"undoes": id})).assert_doors(json!({"deleted": 3}));
        assert!(site.controller.raw_users() == before, "{leavers}");
    }
}

#[test]
fn undo_shows_its_plan_and_writes_nothing_without_consent() {
    let site = Site::new();
    site.load(&people(1..=3));
    let outcome = site.command("undo", &[]).assert_says("First2").assert_says("--yes");
    assert_ne!(outcome.code, Some(0));
    site.assert_no_writes();
}

#[test]
fn undo_skips_and_reports_anyone_who_has_changed_since() {
    let (site, mut staff) = (Site::new(), people(1..=3));
    site.load(&staff);
    staff.iter_mut().for_each(|person| person.last_name = "New".into());
    staff.extend(people(4..=5));
    site.load(&staff);
    site.edit(2, |user| user.set("CUSTOMNOTEFIELD1", "Seen by security"));
    site.controller.put(rosterflow_sim_protege::stranger(site.user(4).id()));
    let (edited, strangers) = (site.user(2), site.strangers());

    site.undo().assert_doors(json!({"updated": 2, "deleted": 1, "skipped": [{"key": "2"}, {"key": "4"}]}));
    assert_eq!((site.user(2), site.strangers(), site.user(1).text("LASTNAME")), (edited, strangers, "Last1"));
}

#[test]
fn undo_does_not_put_a_deleted_user_back_over_a_stranger() {
    let site = Site::new().set("leavers", "delete");
    site.load(&people(1..=3));
    let id = site.user(2).id();
    site.load(&people([1, 3]));
    site.controller.put(rosterflow_sim_protege::stranger(id));
    let strangers = site.strangers();
    site.undo();
    assert_eq!(site.strangers(), strangers);
}

#[test]
fn undo_takes_the_last_run_that_changed_something_and_is_itself_a_run() {
    let site = Site::new();
    let first = run_id(&site.load(&people(1..=2)));
    let second = run_id(&site.load(&people(1..=3)));
    let loaded = site.controller.raw_users();
    site.assert_settled();
    let undo = run_id(&site.undo().assert_json(json!({"undoes": second})));
    site.command("history", &[]).assert_stdout(&first).assert_stdout(&second).assert_stdout(&undo);

    site.command("undo", &[&undo, "--yes"]).assert_success();
    assert!(site.controller.raw_users() == loaded);
    site.command("undo", &[&first, "--yes"]).assert_success();
    assert_eq!(Vec::from_iter(site.owned().into_keys()), ["3"]);
    assert_ne!(site.command("undo", &["no-such-run", "--yes"]).assert_says("no-such-run").code, Some(0));
}

#[test]
fn explain_follows_a_person_from_the_row_to_the_target_and_changes_nothing() {
    let site = Site::new().set("transforms", json!([{"map": {"last_name": "upper(last_name)"}}]));
    let mut staff = people(1..=3);
    let first = run_id(&site.load(&staff));
    staff[1].last_name = "Married".into();
    let second = run_id(&site.load(&staff));
    let state = site.scratch.read_bytes(STATE);
    let outcome = site.command("explain", &["2"]).assert_success().assert_never_says("First3");
    ["staff.csv line 3", "Married", "MARRIED", "LAST2", "doors", "1001", &first, &second]
        .into_iter()
        .fold(outcome, |outcome, text| outcome.assert_stdout(text));
    site.assert_no_writes();
    assert!(site.scratch.read_bytes(STATE) == state);
}

#[test]
fn the_journal_is_forgotten_after_its_retention() {
    let (site, mut staff) = (Site::new().set("retention", "1ms"), people([1]));
    staff[0].last_name = "Forgettable".into();
    let first = run_id(&site.load(&staff));
    site.load(&people([1]));
    site.assert_settled();
    site.command("history", &[]).assert_never_says(&first);
    assert_ne!(site.command("undo", &[&first, "--yes"]).code, Some(0));
    for file in site.scratch.files(".rosterflow") {
        assert!(!site.scratch.read(&file).contains("Forgettable"), "{}", file.display());
    }
}

#[test]
fn a_newer_or_damaged_state_store_is_refused_before_any_write() {
    let site = Site::new();
    site.load(&people([1]));
    let script = "import sqlite3, sys; db = sqlite3.connect(sys.argv[1]); db.execute(sys.argv[2]); db.commit()";
    let newer = "update rosterflow_settings set value = '999' where name = 'format_version'";
    run(site.scratch.program(python()).args(["-c", script, STATE, newer])).assert_success();
    site.feed(&people(1..=2)).command("run", &[]).assert_code(1).assert_says("newer");
    site.assert_no_writes();

    site.scratch.write(STATE, "not a database ".repeat(100));
    site.command("run", &[]).assert_code(1).assert_says("state.db");
    site.assert_no_writes();
}

//! Faults with no kin.

use rosterflow_sim_protege::{Fault, Kind, Record};
use serde_json::json;

use super::{MASTER, Warned, site, sql};
use crate::protege::fixture::{Fixture, Person, Report, people, person};

#[test]
fn text_that_is_one_levels_id_and_anothers_name_is_rejected_until_it_says_which() {
    let site = Fixture::with(|options| options.access_levels.push("21=15".parse().unwrap()));
    let at = |key, level: &str| Person { level: level.into(), ..person(key) };
    site.feed(&[vec![at(1, "15"), at(2, "name:15"), at(3, "id:15")], people(4..=4000)].concat());
    site.run().assert_rejected(&[(1, "access_levels")]).assert_says("`id:15` or `name:15`");
    assert_eq!([2, 3].map(|key| site.user(key).access_levels()), [[21], [MASTER]]);
}

#[test]
fn two_pipelines_with_their_own_temporary_folders_exclude_each_other() {
    let first = site();
    let mut second = rosterflow_test_support::Fixture::with_pipeline(json!({
        "name": "other", "key": "employee_id", "retry": {"lock_wait": "10ms"},
        "source": {"type": "csv", "path": first.scratch.path("staff.csv")},
        "sinks": {"doors": crate::protege::fixture::sink(&first.controller)},
    }));
    let own = second.scratch.root().to_owned();
    second.scratch.set_env("TMPDIR", own).write("password", crate::protege::fixture::PASSWORD);
    let gate = first.feed(&people(1..=9)).hold(Kind::Write, 1);
    let mut running = first.spawn("run", &[]);
    gate.wait_for(&mut running);
    second.command("run", &[]).assert_code(1).assert_says("holds its lock");
    drop(gate);
    running.wait().assert_success();
}

#[test]
fn the_holder_of_a_pin_is_not_named() {
    let site = site().field("pin", "pin");
    site.controller.put(Record::user(5000, "Night", "Cleaner").with("PINNUMBER", person(1).pin.as_str()));
    site.load(&people([2]));
    site.feed(&[person(1), person(2), Person { pin: person(2).pin, ..person(3) }]);
    let outcome = site.run().assert_rejected(&[(1, "pin"), (3, "pin")]);
    let reasons = outcome.json()["rejects"].to_string();
    assert!(["Cleaner", "5000", "Last2", "1000"].iter().all(|name| !reasons.contains(name)), "{reasons}");
}

#[test]
fn no_output_may_be_an_input() {
    for (key, value) in [
        ("rejects", json!("staff.csv")),
        ("rejects", json!("./pipeline.yaml")),
        ("rejects", json!("password")),
        ("rejects", json!(".rosterflow/state.db")),
        ("state", json!("link.csv")),
        ("sinks.copy", json!({"type": "file", "path": "staff.csv"})),
    ] {
        let site = site().set(key, value.clone());
        let feed = site.feed(&people([1])).scratch.read("staff.csv");
        std::os::unix::fs::symlink("staff.csv", site.scratch.path("link.csv")).unwrap();
        site.run().assert_code(2).assert_says("is also read as");
        assert_eq!(site.scratch.read("staff.csv"), feed, "{key}: {value}");
    }
    let site = site().set("source.path", "*.csv");
    site.feed(&people([1]));
    for (command, flag) in [("run", "--html"), ("plan", "--out"), ("audit", "--csv")] {
        site.command(command, &[flag, "report.csv"]).assert_code(2).assert_says("is also read as the feed");
    }
}

#[test]
fn a_leaver_whose_record_was_deleted_by_hand_is_forgotten() {
    let site = site().field("pin", "pin");
    site.load(&people(1..=9));
    site.load(&people(1..=8));
    site.controller.remove(site.user(9).id());
    let site = site.set("retention", "1ms");
    site.run().assert_warned(&[]);
    assert_eq!(sql(&site, "select count(*) from rosterflow_people where person = '9'"), json!([[0]]));
    assert_eq!(sql(&site, "select count(*) from rosterflow_journal"), json!([[0]]));
}

#[test]
fn a_run_long_after_the_one_before_removes_no_history() {
    const DAYS_400: &str = "34560000000";
    let site = site();
    site.load(&people(1..=9));
    sql(&site, &format!("update rosterflow_runs set started = started - {DAYS_400}"));
    sql(&site, &format!("update rosterflow_journal set at = at - {DAYS_400}"));
    sql(&site, &format!("update rosterflow_settings set value = value - {DAYS_400} where name = 'last_run:hq'"));
    site.run().assert_success().assert_warned(&[("clock_jump", &[])]).assert_says("400 days");
    site.undo().assert_doors(json!({"deleted": 9}));
}

#[test]
fn check_fails_where_the_operator_may_not_list_access_levels() {
    let site = site();
    site.controller.before_call(|call, _| {
        let refusal = Fault::Answer("Request Failed. No access rights".into());
        (call.kind == Kind::List && call.text().contains("ACCESSLEVELS")).then_some(refusal)
    });
    site.feed(&people([1])).run().assert_code(1);
    site.command("check", &[]).assert_code(1).assert_says("the operator's role");
}

#[test]
fn every_warning_has_its_remedy_in_the_manual() {
    let source = std::fs::read_to_string(rosterflow_test_support::repository().join("docs/warnings.md")).unwrap();
    for code in rosterflow_engine::report::WarningCode::ALL {
        assert!(source.contains(&format!("| `{}` |", code.name())), "{code:?}");
    }
}

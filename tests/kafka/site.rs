//! A stream at a site that people also work on.

use rosterflow_sim_protege::{Fault, Kind};
use rosterflow_test_support::{Signal, employee};
use serde_json::json;

use super::fixture::{Fixture, employee_with};

fn loaded(people: u32) -> Fixture {
    let fixture = Fixture::new(1).set("version", 2);
    fixture.hire(1..=people);
    fixture.catch_up().assert_success();
    fixture
}

#[test]
fn a_refresh_leaves_a_suspension_alone_and_names_it_once() {
    let fixture = loaded(9).set("refresh", "50ms").with_metrics();
    let mut worker = fixture.spawn("run", &[]);
    fixture.controller.edit(fixture.user(3).id(), |user| user.set("DISABLEUSER", true));
    assert!(worker.wait_for_line("warning[suspended]: ").contains("3 (First3 Last3)"));
    fixture.topic.send(3, &employee_with(3, json!({"last_name": "New"})));
    fixture.wait_for_commit(&mut worker, 10);
    assert_eq!(fixture.metric("warnings_total{code=\"suspended\"}"), Some(1));
    worker.stop(Signal::Terminate).assert_success();
    assert!(!fixture.active().contains(&3) && fixture.user(3).text("LASTNAME") == "New");

    fixture.command("audit", &["--json"]).assert_success().assert_says("suspended");
    fixture.command("run", &["--until-idle", "--lift", "3"]).assert_success();
    assert!(fixture.active().contains(&3));
}

#[test]
fn only_applies_one_termination_from_behind_a_guard_stop_and_commits_nothing() {
    let fixture = loaded(20);
    (1..=15).for_each(|key| fixture.topic.send(key, &employee_with(key, json!({"active": false}))));
    fixture.catch_up().assert_code(4);
    fixture.command("run", &["--only", "7"]).assert_success();
    assert_eq!((fixture.active().len(), fixture.active().contains(&7), fixture.topic.committed()), (19, false, 20));
    fixture.catch_up().assert_code(4);
    assert!(!fixture.active().contains(&7), "the refresh does not put them back");
}

#[test]
fn the_wider_guard_adds_up_over_its_window_and_lets_a_termination_through() {
    let fixture = loaded(20).set("guard.max_percent", 100);
    let new_card = |key: u32| fixture.topic.send(key, &employee_with(key, json!({"card": 700 + key})));
    (1..=5).for_each(new_card);
    fixture.catch_up().assert_success();
    (6..=7).for_each(new_card);
    fixture.topic.send(8, &employee_with(8, json!({"active": false, "last_name": "Gone"})));
    fixture.catch_up().assert_code(4).assert_says("counting 5 earlier");
    assert_eq!(
        (fixture.active().contains(&8), fixture.user(6).cards(), fixture.topic.committed()),
        (false, vec!["7:10006".into()], 25)
    );
    fixture.command("run", &["--until-idle", "--allow-mass-change"]).assert_success();
    assert_eq!((fixture.user(8).text("LASTNAME"), fixture.topic.committed()), ("Gone", 28));
}

#[test]
fn a_look_alike_key_is_rejected_and_previous_key_keeps_the_record() {
    let fixture = loaded(3);
    fixture.topic.send(902, &employee_with(2, json!({"id": 902})));
    fixture.catch_up().assert_code(3).assert_says("the key 2,");
    let (id, fixture) = (fixture.user(2).id(), fixture.set("previous_key", "id - 900"));
    fixture.topic.send(902, &employee_with(2, json!({"id": 902})));
    fixture.catch_up().assert_success();
    fixture.catch_up().assert_success();
    assert_eq!((fixture.active(), fixture.user(902).id()), (vec![1, 3, 902], id));
}

#[test]
fn a_restart_does_not_try_a_refused_password_again() {
    let fixture = loaded(1).set("sinks.doors.password", "wrong");
    fixture.controller.take_counters();
    fixture.catch_up().assert_code(1).assert_says("refused the login");
    fixture.catch_up().assert_code(1).assert_says("was not tried again").assert_never_says("wrong");
    assert_eq!(fixture.controller.counters().count(Kind::Login), 1);
    fixture.set("sinks.doors.password", "admin").catch_up().assert_success();
}

#[test]
fn a_bare_refusal_of_a_later_login_gets_one_more_try_after_a_long_wait() {
    let fixture = loaded(1);
    let mut worker = fixture.start();
    fixture.topic.send(2, &employee(2));
    fixture.wait_for_commit(&mut worker, 2);
    fixture.controller.inject(Kind::Login, 1, Fault::Answer("FAIL".into()));
    fixture.controller.expire_sessions();
    fixture.topic.send(3, &employee(3));
    assert!(worker.wait_for_line("its sessions may be full").contains("trying again in 30.0 s"));
    fixture.wait_for_commit(&mut worker, 3);
}

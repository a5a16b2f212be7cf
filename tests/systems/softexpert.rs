//! The rules of SoftExpert Suite.

use rosterflow_conformance::{Harness, Person, Stage};
use rosterflow_sim_softexpert::Options;
use rosterflow_test_support::assert_includes;
use serde_json::{Value, json};

use super::harness::SoftExpert;
use super::rows::{fields, row};

const LISTS: [&str; 3] = [
    "access_groups: groups",
    "teams: teams",
    "departments: [{ department: a, department_name: lower(a), position: job, position_name: lower(job) }, \
     { department: b, department_name: lower(b), position: job, position_name: lower(job), default: b_first }]",
];

fn stage(mapped: &[&str], on_edit: &str) -> Stage<SoftExpert> {
    let mut stage = Stage::start();
    stage.sink =
        stage.sink.replace("password_on_edit: reset", &format!("password_on_edit: {on_edit}")) + &fields(mapped);
    stage
}

fn listed(number: u32, group: &str, team: &str, [a, b]: [Option<&str>; 2], b_first: bool) -> Value {
    row(number, json!({"groups": [group], "teams": [team], "a": a, "b": b, "job": "ENG", "b_first": b_first}))
}

fn choose_own_password(stage: &Stage<SoftExpert>) {
    stage.harness.0.state().users.values_mut().for_each(|user| user.password = "their own".into());
}

#[test]
fn all_nineteen_elements_arrive_and_blocked_is_not_inverted() {
    let mut stage = stage(&LISTS, "reset");
    stage.sink += &fields(&[
        "countersign: \"'sign-hush'\"",
        "language: 2",
        "blocked: id = 7002",
        "max_connections: 3",
        "phone: \"'+64 9'\"",
    ]);
    stage.sink += &fields(&[
        "manager: nullif(7001, id)",
        "photo: \"'aGVs bG8='\"",
        "domain_user_id: login",
        "domain_id: \"'OID1'\"",
    ]);
    stage.load_rows([2, 1].map(|n| listed(n, "STAFF", "AUDIT", [Some("R&D"), Some("QA")], true))).exits(0);
    let user = stage.harness.user(7002);
    assert_includes(
        &json!(user),
        &json!({"name": "Person 2", "login": "U7002", "email": "7002@example.invalid", "active": true,
        "blocked": true, "leader": "7001", "access_groups": ["STAFF"], "teams": ["AUDIT"],
        "default_pair": ["QA", "ENG"],
        "pairs": [["QA", "ENG"], ["R&D", "ENG"]], "details": {"UserLanguage": "2", "NumMaxConnections": "3",
        "UserPhone": "+64 9",
        "UserPhoto": "aGVsbG8=", "UserDomainId": "U7002", "DomainId": "OID1"}}),
    );
    assert_eq!((user.password, &*user.countersign), (Person::number(2).password(), "sign-hush"));
    assert!(!stage.harness.user(7001).blocked);
    assert_eq!((stage.harness.writes(), &*stage.harness.0.state().departments["R&D"]), (2, "r&d"));
    stage.is_settled();
}

#[test]
fn status_and_lists_change_without_an_edit() {
    let mut stage = stage(&LISTS, "reject");
    let keeper = listed(2, "STAFF", "AUDIT", [Some("QA"), Some("HR")], false);
    stage.load_rows([listed(1, "STAFF", "AUDIT", [Some("RD"), None], false), keeper.clone()]).exits(0);
    choose_own_password(&stage);
    let before = stage.harness.user(7001);
    stage
        .load_rows([listed(1, "MANAGERS", "SAFETY", [Some("QA"), Some("HR")], true)])
        .exits(0)
        .counts(&[("updated", 1), ("disabled", 1)]);
    assert_includes(
        &json!(stage.harness.user(7001)),
        &json!({"access_groups": ["MANAGERS"], "teams": ["SAFETY"],
        "pairs": [["HR", "ENG"], ["QA", "ENG"]], "default_pair": ["HR", "ENG"]}),
    );
    stage.is_settled();
    stage.undo().exits(0);
    assert_eq!((stage.harness.user(7001), stage.harness.calls("importUserV2")), (before, 2));
    assert_eq!(stage.harness.calls("changeUserStatus"), 2);
}

#[test]
fn a_new_department_takes_an_import_and_becomes_the_default() {
    for mapped in [&LISTS[..], &LISTS[2..]] {
        let mut stage = stage(mapped, "reset");
        stage.load_rows([listed(1, "STAFF", "AUDIT", [Some("RD"), Some("QA")], false)]).exits(0);
        stage.load_rows([listed(1, "STAFF", "AUDIT", [Some("NEW"), None], false)]).exits(0);
        assert_includes(
            &json!(stage.harness.user(7001)),
            &json!({"pairs": [["NEW", "ENG"]], "default_pair": ["NEW", "ENG"]}),
        );
        stage.is_settled();
    }
}

#[test]
fn an_edit_keeps_the_lists_that_are_not_mapped() {
    let mut stage = stage(&["access_groups: groups"], "reset");
    stage.load_rows([row(1, json!({"groups": ["STAFF"]}))]).exits(0);
    stage.harness.0.state().users.get_mut("7001").unwrap().teams.insert("AUDIT".into());
    stage.load_rows([row(1, json!({"groups": ["MANAGERS"], "name": "New"}))]).exits(0);
    assert_includes(
        &json!(stage.harness.user(7001)),
        &json!({"name": "New", "access_groups": ["MANAGERS"], "teams": ["AUDIT"]}),
    );
}

#[test]
fn lists_that_only_add_keep_their_items_and_their_default() {
    let mut stage = stage(&LISTS, "reset");
    stage.sink += "lists: add";
    stage.load_rows([listed(1, "STAFF", "AUDIT", [Some("RD"), Some("HR")], false)]).exits(0);
    stage.load_rows([listed(1, "MANAGERS", "AUDIT", [Some("QA"), None], false)]).exits(0);
    assert_includes(
        &json!(stage.harness.user(7001)),
        &json!({"access_groups": ["MANAGERS", "STAFF"], "default_pair": ["RD", "ENG"],
        "pairs": [["HR", "ENG"], ["QA", "ENG"], ["RD", "ENG"]]}),
    );
    stage.is_settled();
}

#[test]
fn a_user_whose_department_is_refused_after_the_create_stays_this_pipelines() {
    let mut stage = stage(&["departments: [{ department: \"'TYPO'\", position: \"'ENG'\" }]"], "reset");
    stage.load(&Person::first(2)).exits(3).says("code 15");
    assert!(stage.harness.0.state().departments.is_empty());
    stage.load(&Person::first(1)).exits(3).counts(&[("disabled", 1)]);
    assert_eq!(stage.harness.calls("importUserV2"), 2);
}

#[test]
fn managers_go_first_and_a_circle_is_rejected() {
    let mut stage = stage(&["manager: boss", "access_groups: groups"], "reset");
    let person = |n, boss: Option<u32>, group| row(n, json!({"boss": boss, "groups": [group]}));
    stage.load_rows([person(1, None, "STAFF")]).exits(0);
    // The first loses a group, which is written early, and also gets a manager who is new.
    let bosses = [Some(7002), Some(7003), Some(7004), None, Some(7006), Some(7005), Some(7007), Some(9999)];
    let run = stage.load_rows((1..).zip(bosses).map(|(n, boss)| person(n, boss, "MANAGERS")));
    assert_eq!(
        run.counts(&[("created", 3), ("updated", 1)]).says("circle").says("code 11").rejected_keys(),
        [7005, 7006, 7007, 7008]
    );
    let imports = stage.harness.calls("importUserV2");
    stage.load_rows((1..=4).map(|n| person(n, None, "MANAGERS"))).exits(0).counts(&[("updated", 3)]);
    assert_eq!((stage.harness.user(7001).leader, stage.harness.calls("importUserV2")), (None, imports));
}

#[test]
fn the_config_must_say_what_an_edit_does() {
    stage(&[], "null").load(&Person::first(1)).exits(2).says("`password_on_edit` is missing");
    let feeds = Person::number(1).password();
    let cases = [
        ("reset", false, 0, &*feeds),
        ("omit", true, 0, "their own"),
        ("omit", false, 3, "their own"),
        ("reject", true, 3, "their own"),
    ];
    for (on_edit, keeps_password, code, password) in cases {
        let mut stage = stage(&[], on_edit);
        stage.harness.0.state().keeps_password = keeps_password;
        stage.load(&Person::first(1)).exits(0);
        choose_own_password(&stage);
        stage.load_rows([row(1, json!({"name": "New"}))]).exits(code);
        let user = stage.harness.user(7001);
        assert_eq!((&*user.password, user.name == "New"), (password, code == 0), "{on_edit}");
    }
}

#[test]
fn a_plan_and_an_undo_say_what_happens_to_the_password() {
    let mut stage = stage(&[], "reset");
    stage.sink = stage.sink.replace("default_password: default-hush\n", "");
    stage.load(&Person::first(1)).exits(0);
    stage.feed([row(1, json!({"name": "New", "active": false}))]);
    stage.command("plan", &[]).says("resets the password").says("state store");
    stage.command("run", &[]).exits(0);
    stage.undo().says("`name` cannot be restored");
    assert_includes(&json!(stage.harness.user(7001)), &json!({"name": "New", "active": true}));
}

#[test]
fn a_user_who_cannot_be_blocked_is_made_inactive_and_stays_so() {
    let mut stage = stage(&["blocked: barred"], "reject");
    stage.load_rows([row(1, json!({"barred": false}))]).exits(0);
    stage.load_rows([row(1, json!({"barred": true}))]).exits(3);
    stage.is_settled();
    assert!(!stage.harness.user(7001).active);
}

#[test]
fn a_lost_reply_to_a_status_or_list_call_resets_no_password() {
    for nth in 1..=5 {
        let mut stage = stage(&LISTS[..2], "reset");
        stage.load_rows([row(1, json!({"groups": ["STAFF"], "teams": ["AUDIT"], "active": false}))]).exits(0);
        choose_own_password(&stage);
        stage.harness.lose_reply(nth);
        stage.load_rows([row(1, json!({"groups": ["MANAGERS"], "teams": ["SAFETY"]}))]).exits(0);
        let user = stage.harness.user(7001);
        assert_includes(&json!(user), &json!({"access_groups": ["MANAGERS"], "teams": ["SAFETY"], "active": true}));
        assert_eq!(user.password, "their own");
    }
}

#[test]
fn adoption_finds_people_again_without_an_edit_and_reading_back_repairs_drift() {
    let (mut stage, people) = Stage::<SoftExpert>::loaded(2);
    stage.lose_state();
    stage.sink += "adopt: user_id\nread_back: true";
    stage.load(&people).exits(0).counts(&[("updated", 2)]);
    assert_eq!(stage.harness.calls("importUserV2"), 2);
    stage.harness.0.state().users.get_mut("7001").unwrap().name = "Drifted".into();
    stage.load(&people).exits(0).counts(&[("updated", 1)]);
    stage.holds(&people);
}

#[test]
fn what_cannot_be_sent_is_rejected_before_any_write() {
    let mut stage = stage(&["access_groups: groups"], "reset");
    stage.sink += "known_access_groups: [STAFF, 'A,B']";
    let rows = [
        json!({"groups": ["A,B"]}),
        json!({"groups": ["STAF"]}),
        json!({"login": "o'x"}),
        json!({"email": null}),
        json!({"login": "same"}),
        json!({"login": "SAME"}),
    ];
    let run =
        stage.load_rows((1..).zip(rows).map(|(n, columns)| row(n, columns))).says("comma").says("did you mean `STAFF`");
    assert_eq!((run.rejected_keys().len(), stage.harness.writes()), (6, 0));
}

#[test]
fn the_default_pace_stays_within_the_limit_with_basic_authentication() {
    let (mut stage, limited) = (
        stage(&[], "reset"),
        rosterflow_sim_softexpert::start(&Options { rate_limit: 15, ..Options::default() }).unwrap(),
    );
    stage.sink = stage.sink.replace(&stage.harness.0.endpoint(), &limited.server().url());
    stage.sink =
        stage.sink.replace("api_key: key-hush\nrequests_per_second: 10000", "username: loader\npassword: simulated");
    stage.load(&Person::first(12)).exits(0).counts(&[("created", 12)]);
    assert_eq!(limited.state().throttled, 0);
}

#[test]
fn a_missing_licence_is_waited_for_a_few_times() {
    let mut stage = stage(&[], "reset");
    stage.harness.0.traffic().fail(2, 403);
    stage.load(&Person::first(1)).exits(0);
    stage.harness.0.traffic().fail(1000, 403);
    stage.load(&Person::first(2)).exits(1).says("licence");
}

#[test]
fn a_photo_in_a_refused_edit_is_sent_again() {
    let mut stage = stage(&["photo: photo", "language: language"], "reset");
    stage.load_rows([row(1, json!({"photo": "YQ==", "language": "2"}))]).exits(0);
    stage.load_rows([row(1, json!({"photo": "Yg==", "language": "99", "active": false}))]).exits(3).says("code 60");
    assert!(!stage.harness.user(7001).active);
    stage.load_rows([row(1, json!({"photo": "Yg==", "language": "2", "active": false}))]).exits(0);
    assert_eq!(stage.harness.user(7001).details["UserPhoto"], "Yg==");
}

#[test]
fn a_rejected_manager_costs_one_row_and_is_set_once_they_load() {
    // Rejected before the sink, by its rules, by its review and by the Suite.
    let faults = [json!({"email": null}), json!({"boss": 7001}), json!({"boss": 7005}), json!({"language": 99})];
    for fault in faults {
        let mut stage = stage(&["manager: boss", "language: language"], "reset");
        let person = |n, boss: Option<u32>| row(n, json!({"boss": boss, "language": 2}));
        stage.load_rows([person(2, None)]).exits(0);
        let mut manager = person(1, None);
        manager.as_object_mut().unwrap().extend(fault.as_object().unwrap().clone());
        let others = [(2, 7001), (3, 7001), (4, 7003), (5, 7001)].map(|(n, boss)| person(n, Some(boss)));
        let is_circle = fault["boss"] == 7005;
        let run = stage.load_rows(others.iter().cloned().chain([manager])).exits(3).says("anyone's manager");
        assert_eq!(run.rejected_keys(), [7001, 7005][..=usize::from(is_circle)], "{fault}");
        let leaders = |stage: &Stage<SoftExpert>| json!([7002, 7003, 7004].map(|id| stage.harness.user(id).leader));
        assert_eq!(leaders(&stage), json!([null, null, "7003"]));
        choose_own_password(&stage);
        stage.command("run", &[]).exits(3).counts(&[]);
        assert!(stage.harness.0.state().users.values().all(|user| user.password == "their own"));
        stage.load_rows(others.into_iter().chain([person(1, None)])).exits(0);
        assert_eq!(leaders(&stage), json!(["7001", "7001", "7003"]));
    }
}

#[test]
fn an_access_group_is_taken_away_under_either_name_for_the_user() {
    let mut stage = stage(&LISTS[..1], "reject");
    stage.harness.0.state().follows_field_table = true;
    stage.load_rows([row(1, json!({"groups": ["STAFF", "MANAGERS"]}))]).exits(0);
    stage.load_rows([row(1, json!({"groups": ["STAFF"]}))]).exits(0);
    assert_eq!(json!(stage.harness.user(7001).access_groups), json!(["STAFF"]));
}

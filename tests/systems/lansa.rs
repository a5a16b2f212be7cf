//! The rules of the Visual LANSA Framework's import file.

use std::os::unix::fs::PermissionsExt;

use rosterflow_conformance::{Harness, Person, Stage};
use serde_json::json;

use super::harness::Lansa;
use super::rows::{fields, row};

const CLERKS: &str =
    "groups:\n  clerks:\n    caption: Clerks\n    authorities:\n      - { type: framework, object: MAINFW }\n";

fn stage(mapped: &[&str], options: &str) -> Stage<Lansa> {
    let mut stage = Stage::start();
    stage.sink += &(fields(mapped) + options);
    stage
}

#[test]
fn a_file_has_every_property_in_the_vendors_order_and_is_ascii_and_private() {
    let mapped = [
        "groups: [\"'clerks'\"]",
        "sign_on_timeout: 20",
        "sign_off_timeout: 10",
        "is_group: false",
        "admin: false",
        "temp_directory: \"'C:\\\\Temp\\\\'\"",
        "email: email",
        "user_object_type: \"'BO'\"",
        "icon_name: \"'VF_IC496'\"",
        "hint: \"''\"",
        "sequence: 1",
    ];
    let mut stage = stage(&mapped, CLERKS);
    let run = stage.load_rows([row(1, json!({"login": "bng", "name": "Zoë \"R&D\" <x>"}))]).exits(0);
    assert_eq!(run.report["sinks"]["target"]["status"], "written");
    assert_eq!(stage.harness.outbox.last().replace("\r\n", "\n"), include_str!("lansa_every_property.xml"));
    let path = &stage.harness.outbox.paths()[0];
    assert!(path.ends_with("out/users-000001.xml") && path.metadata().unwrap().permissions().mode() & 0o077 == 0);
    stage.is_settled();
}

#[test]
fn later_files_hold_only_what_changed_and_never_replace_a_pending_one() {
    let (mut stage, mut people) = Stage::<Lansa>::loaded(2);
    stage.harness.imports = false;
    stage.load(&people[..1]).exits(0).says("users-000002.xml");
    let leaver = "<USER ACTION=\"UPDATE\" UUSERPROFILE=\"U7002\">\r\n   <UDISABLED VALUE=\"TRUE\" />\r\n  </USER>";
    assert!(stage.harness.outbox.last().contains(leaver));
    (people[0].name, stage.sink) = ("Zoë".into(), stage.sink + "encoding: utf8");
    stage.load(&people[..1]).exits(0).says("the export differs");
    let last = stage.harness.outbox.last();
    assert!(stage.harness.writes() == 3 && last.contains("Zoë") && !last.contains("UPASSWORD"), "{last}");
    stage.harness.imports = true;
    stage.harness.after_command();
    stage.command("plan", &[]).says("the export agrees").says("state store");
}

#[test]
fn groups_from_rows_come_before_their_members_and_do_not_nest() {
    let mut stage = stage(&["is_group: kind", "groups: teams"], "");
    let entry = |n, login, kind, teams: &[&str]| row(n, json!({"login": login, "kind": kind, "teams": teams}));
    let rows = [
        entry(1, "A", false, &["late"]),
        entry(2, "LATE", true, &[]),
        entry(3, "INNER", true, &["LATE"]),
        entry(4, "B", false, &["LATER"]),
        entry(5, "C", false, &["A"]),
    ];
    assert_eq!(stage.load_rows(rows).says("did you mean `LATE`").rejected_keys(), [7003, 7004, 7005]);
    assert_eq!(json!(stage.harness.entry("A").groups), json!(["LATE"]));
    assert_eq!(stage.harness.entry("LATE").get("UPASSWORD"), "");
}

#[test]
fn all_six_authority_types_follow_their_rules() {
    let part = "authorities: [{ type: kind, object: object, value: verdict, command: command, owner: owner, \
     owner_type: owner_type }]";
    let mut stage = stage(&["is_group: id <> 7007", part], "");
    let plain = ["FRAMEWORK", "APPLICATION", "business object", "APPLICATION_VIEW", "SERVER"]
        .map(|kind| json!({"kind": kind, "object": "X"}));
    let others = [
        json!({"kind": "COMMAND_REFERENCE", "command": "PURGE", "owner": "ORDERS", "owner_type": "BUSINESS_OBJECT"}),
        json!({"kind": "FRAMEWORK", "object": "X"}),
        json!({"kind": "FRAMEWORK", "object": "X", "verdict": "DISALLOW"}),
        json!({"kind": "SERVER", "object": "X", "verdict": "ALLOW"}),
        json!({"kind": "SERVER"}),
        json!({"kind": "COMMAND_REFERENCE", "command": "PURGE", "owner": "ORDERS", "owner_type": "SERVER"}),
        json!({"kind": "PRINTER", "object": "X"}),
    ];
    let run = stage.load_rows((1..).zip(plain.into_iter().chain(others)).map(|(n, columns)| row(n, columns)));
    assert_eq!(run.says("allow_framework_on_users").rejected_keys(), (7007..=7012).collect::<Vec<_>>());
    let written: Vec<_> =
        (7001..=7006).flat_map(|id| stage.harness.entry(&format!("U{id}")).authorities.clone()).collect();
    assert_eq!(
        written,
        [
            "FRAMEWORK X ALLOW",
            "APPLICATION X DISALLOW",
            "BUSINESS_OBJECT X DISALLOW",
            "APPLICATION_VIEW X DISALLOW",
            "SERVER X DISALLOW",
            "COMMAND_REFERENCE PURGE ORDERS BUSINESS_OBJECT DISALLOW"
        ]
    );
    stage.is_settled();
}

#[test]
fn a_changed_group_definition_makes_a_file() {
    let mut stage = stage(&["groups: [\"'CLERKS'\"]"], CLERKS);
    stage.load(&Person::first(1)).exits(0);
    stage.sink += "      - { type: application, object: PAYROLL }";
    stage.command("run", &[]).exits(0).counts(&[("updated", 1)]);
    assert!(stage.harness.entry("CLERKS").authorities.contains("APPLICATION PAYROLL DISALLOW"));
    stage.sink = stage.sink.replace("clerks:", "qsecofr:");
    stage.command("run", &[]).exits(1).says("another entry's profile");
}

#[test]
fn lists_are_replaced_or_only_their_difference_is_written() {
    for (action, expected) in [("replace", json!(["B"])), ("update", json!(["B", "HAND"]))] {
        let mut stage = stage(&["groups: teams"], &format!("known_groups: [a, b]\nlist_action: {action}"));
        ["A", "B"].into_iter().for_each(|group| stage.harness.set(group, "UGROUPUSER", "TRUE"));
        stage.load_rows([row(1, json!({"teams": ["A"]}))]).exits(0);
        stage.harness.framework.0.get_mut("U7001").unwrap().groups.insert("HAND".into());
        stage.load_rows([row(1, json!({"teams": ["B"]}))]).exits(0);
        assert_eq!(json!(stage.harness.entry("U7001").groups), expected);
    }
}

#[test]
fn replacing_a_user_drops_what_is_not_mapped_but_not_the_password() {
    let (mut stage, mut people) = Stage::<Lansa>::loaded(2);
    stage.sink += "user_action: replace";
    people.iter().for_each(|person| stage.harness.set_unmapped(&person.login, "by hand"));
    people[0].name = "New".into();
    stage.load(&people[..1]).exits(0);
    let [replaced, leaver] = ["U7001", "U7002"].map(|profile| stage.harness.entry(profile));
    assert_eq!(
        [replaced.get("UHINT"), replaced.get("UPASSWORD"), leaver.get("UHINT")],
        ["", &people[0].password(), "by hand"]
    );
}

#[test]
fn replacing_all_users_needs_the_option_and_a_complete_clean_snapshot() {
    let (mut stage, mut people) = Stage::<Lansa>::loaded(2);
    assert!(stage.harness.outbox.last().contains("<USERS ACTION=\"UPDATE\">"));
    stage.harness.add_stranger(&Person::number(9));
    stage.sink += "users_action: replace\n";
    stage.load(&people).exits(2).says("protected");
    stage.sink += "protected: [qsecofr]";
    people.push(Person::number(3));
    let bad = Person { login: "NOT A PROFILE".into(), ..Person::number(4) };
    stage.load(&[&people[..], &[bad]].concat()).exits(1).says("complete snapshot");
    assert_ne!(stage.load(&[]).code, Some(0));
    stage.settings = "feed: changes".into();
    stage.load(&people).exits(2).says("needs a snapshot");
    assert_eq!(stage.harness.writes(), 1);
    stage.settings.clear();
    stage.load(&people).exits(0).counts(&[("created", 1)]);
    stage.holds(&people);
}

#[test]
fn profiles_are_never_cut_shared_or_renamed() {
    let (mut stage, _) = Stage::<Lansa>::loaded(1);
    let logins = ["RENAMED", "ELEVENCHARS", "1ST", "zoë", "twin", "TWIN", "u7001", "ok$#@"];
    let run = stage.load_rows((1..).zip(logins).map(|(n, login)| row(n, json!({"login": login}))));
    assert_eq!(run.counts(&[("created", 1)]).says("cannot rename").rejected_keys(), (7001..=7007).collect::<Vec<_>>());
    stage.sink += "max_profile_length: 11";
    stage.command("run", &[]).counts(&[("created", 1)]);
}

#[test]
fn a_user_in_the_export_is_adopted_on_request_and_an_administrator_never() {
    let mut stage = stage(&[], "adopt: profile");
    stage.harness.add_stranger(&Person { name: "Old".into(), ..Person::number(1) });
    let run = stage.load_rows([row(1, json!({})), row(2, json!({"login": "QSECOFR"}))]);
    assert_eq!(run.counts(&[("updated", 1)]).rejected_keys(), [7002]);
    assert_eq!(stage.harness.entry("U7001").get("UPASSWORD"), "");
    stage.holds(&Person::first(1));
    stage.undo().exits(0);
    assert_eq!(stage.harness.entry("U7001").get("UCAPTION"), "Old");
}

#[test]
fn a_newcomer_keeps_the_profile_that_a_deleted_leaver_frees() {
    for options in ["", "users_action: replace\nprotected: [ADMIN]"] {
        let mut stage = stage(&[], &format!("leavers: delete\n{options}"));
        stage.load(&Person::first(2)).exits(0);
        let rows = [row(2, json!({})), row(3, json!({"login": "U7001"}))];
        stage.load_rows(rows).exits(0).counts(&[("created", 1), ("deleted", 1)]);
        assert_eq!(stage.harness.entry("U7001").get("UCAPTION"), "Person 3");
        assert_eq!(stage.harness.entry("U7002").get("UCAPTION"), "Person 2");
        assert_eq!(stage.harness.outbox.last().matches("\"U7001\"").count(), 1);
        stage.is_settled();
    }
}

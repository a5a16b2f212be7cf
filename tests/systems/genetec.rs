//! The rules of Genetec Security Center.

use rosterflow_conformance::{Harness, Person, Stage};
use rosterflow_sim_genetec::{Kind, Options, privilege};
use rosterflow_test_support::assert_includes;
use serde_json::{Value, json};

use super::harness::Genetec;
use super::rows::{fields, row};

const CAMERA: &str = "c0000000-0000-0000-0000-000000000001";

fn stage(mapped: &[&str]) -> Stage<Genetec> {
    let mut stage = Stage::start();
    stage.sink += &fields(mapped);
    stage
}

fn properties(stage: &Stage<Genetec>, name: &str) -> Value {
    stage.harness.entity(name).fields.into()
}

#[test]
fn every_field_is_written_changed_and_taken_back() {
    let mut stage = stage(&[
        "first_name: given",
        "description: title",
        "email: email",
        "expiry_date: ends",
        "expiry_idle_days: idle",
        "password_expiry_days: 90",
        "measurement_system: \"'imperial'\"",
        "logical_id: id",
        "domain: \"'CORP'\"",
        "security_level: level",
        "archive_limit: archive",
        "watermarking: mark",
        "groups: teams",
        "partitions: [place]",
        "partition_access: [place]",
        &format!("ptz_priorities: [{{ camera: \"'{CAMERA}'\", priority: ptz }}]"),
        "privileges: [{ privilege: right, state: state }]",
        "custom_fields: { Cost centre: cost }",
    ]);
    stage.settings += "timezone: Pacific/Auckland";
    let first = json!({"given": "Bo", "title": "R&D, (lab)", "ends": "2099-06-30", "idle": null, "level": 10,
        "archive": "14", "mark": true,
        "teams": ["operators"], "place": "north", "ptz": 5, "right": privilege(7), "state": "granted",
        "cost": "4/10 %"});
    stage.load_rows([row(1, first)]).exits(0);
    let created = stage.harness.entity("U7001");
    assert_includes(
        &properties(&stage, "U7001"),
        &json!({"FirstName": "Bo", "Description": "R&D, (lab)", "Domain": "CORP",
        "EmailAddress": "7001@example.invalid", "ExpirationMode": "Expiring",
        "ExpirationDate": "2099-06-30T11:59:00+00:00",
        "PasswordExpiration": 90, "DefaultMeasurementSystem": "Imperial", "LogicalId": 7001, "SecurityLevel": 10,
        "IsSecurityLevelInherited": false, "ArchiveViewingLimitation": "14.00:00:00",
        "IsUserWatermarkingConfigurationEnabled": true,
        "ExternalUniqueId": "rosterflow:conformance:7001"}),
    );
    assert_includes(
        &json!(created),
        &json!({"ptz_priorities": {CAMERA: 5}, "privileges": {privilege(7): "Granted"},
            "custom_fields": {"Cost centre": "4/10 %"}}),
    );
    assert_eq!((stage.harness.groups_of("U7001"), &created.access), (vec!["Operators".into()], &created.partitions));
    assert_eq!(stage.harness.0.state().names(&created.access), ["North"]);
    stage.is_settled();

    let second = json!({"given": null, "title": "x", "ends": null, "idle": 30, "level": null, "archive": null,
        "mark": null,
        "teams": ["Supervisors"], "place": "South", "ptz": 9, "right": privilege(8), "state": "Denied", "cost": null});
    stage.load_rows([row(1, second)]).exits(0).counts(&[("updated", 1)]);
    let changed = stage.harness.entity("U7001");
    assert_includes(
        &properties(&stage, "U7001"),
        &json!({"FirstName": "", "ExpirationMode": "WhenNotUsed", "ExpirationDuration": 30,
        "IsSecurityLevelInherited": true, "IsArchiveViewingLimitationInherited": true,
        "IsUserWatermarkingConfigurationInherited": true}),
    );
    assert_eq!(json!([changed.privileges, changed.ptz_priorities]), json!([{privilege(8): "Denied"}, {CAMERA: 9}]));
    assert_eq!((stage.harness.groups_of("U7001"), &changed.access), (vec!["Supervisors".into()], &changed.partitions));
    assert_eq!(stage.harness.0.state().names(&changed.access), ["South"]);
    stage.is_settled();

    stage.undo().exits(0).counts(&[("updated", 1)]);
    let mut undone = stage.harness.entity("U7001");
    undone.set("ExpirationDuration", 0);
    assert_eq!(undone, created);
}

#[test]
fn an_inheritance_flag_overrides_its_value() {
    let mut stage = stage(&["security_level: level", "security_level_inherited: inherits"]);
    let levels = [(json!(5), true), (json!(5), false), (Value::Null, false), (json!(255), false)];
    let run = stage.load_rows(
        (1..).zip(levels).map(|(n, (level, inherits))| row(n, json!({"level": level, "inherits": inherits}))),
    );
    assert_eq!(run.rejected_keys(), [7003, 7004]);
    assert_includes(&properties(&stage, "U7001"), &json!({"IsSecurityLevelInherited": true, "SecurityLevel": 254}));
    assert_includes(&properties(&stage, "U7002"), &json!({"IsSecurityLevelInherited": false, "SecurityLevel": 5}));
}

#[test]
fn a_subtree_of_privileges_settles_and_is_withdrawn_in_requests_that_fit_a_url() {
    let mut stage = stage(&["privileges: [{ privilege: right, include_children: true }]"]);
    stage.load_rows([row(1, json!({"right": privilege(1)}))]).exits(0);
    assert_eq!(stage.harness.entity("U7001").privileges.len(), 111);
    stage.is_settled();
    stage.load_rows([row(1, json!({"right": privilege(64)}))]).exits(0).counts(&[("updated", 1)]);
    assert_eq!(stage.harness.entity("U7001").privileges.len(), 7);
}

#[test]
fn partition_access_through_a_group_is_no_drift() {
    let mut stage = stage(&["groups: [\"'Operators'\"]", "partition_access: [\"'North'\"]"]);
    let south = stage.harness.entity("South").guid;
    stage.harness.0.state().named_mut("Operators").unwrap().access.insert(south);
    stage.load(&Person::first(1)).exits(0);
    stage.is_settled();
}

fn member(number: u32, login: &str, is_group: bool, groups: &[&str]) -> Value {
    row(number, json!({"login": login, "kind": is_group, "teams": groups}))
}

#[test]
fn groups_are_made_before_their_members_whatever_the_order_of_the_rows() {
    let mut stage = stage(&["is_group: kind", "groups: teams"]);
    stage.load_rows([member(1, "bng", false, &["Operators"])]).exits(0);
    let rows = [
        member(1, "bng", false, &["night"]),
        member(2, "Night", true, &["Guards"]),
        member(3, "Guards", true, &["Operators"]),
    ];
    stage.load_rows(rows).exits(0).counts(&[("created", 2), ("updated", 1)]);
    assert_eq!(
        ["bng", "Night", "Guards"].map(|name| stage.harness.groups_of(name)),
        [["Night"], ["Guards"], ["Operators"]]
    );
    stage.is_settled();
    stage.undo().exits(0).counts(&[("deleted", 2), ("updated", 1)]);
    assert_eq!(stage.harness.groups_of("bng"), ["Operators"]);
}

#[test]
fn unknown_built_in_and_circular_groups_are_rejected() {
    let mut stage = stage(&["is_group: kind", "groups: teams"]);
    let rows = [
        member(1, "a", false, &["Operatrs"]),
        member(2, "b", false, &["Administrators"]),
        member(3, "C", true, &["D"]),
        member(4, "D", true, &["C"]),
        member(5, "e", false, &["C"]),
        member(6, "f", false, &[]),
    ];
    let run = stage
        .load_rows(rows)
        .counts(&[("created", 1)])
        .says("did you mean `Operators`")
        .says("built-in")
        .says("inside each other");
    assert_eq!(run.rejected_keys(), [7001, 7002, 7003, 7004, 7005]);
}

#[test]
fn a_group_that_leaves_the_feed_is_not_deleted_from_under_a_stranger() {
    let mut stage = stage(&["is_group: kind", "groups: teams"]);
    stage.load_rows([member(1, "bng", false, &["Night"]), member(2, "Night", true, &[])]).exits(0);
    let night = stage.harness.entity("Night").guid;
    stage.harness.0.state().add(Kind::User, "other").groups.insert(night);
    stage.load_rows([member(1, "bng", false, &["Operators"])]).exits(3).says("cannot be disabled");
    stage.sink += "leavers: delete";
    stage.command("run", &[]).exits(3).says("still has members");
    assert_eq!(stage.harness.groups_of("other"), ["Night"]);
}

#[test]
fn a_listing_is_read_to_its_end_at_every_page_size() {
    let (mut stage, people) = Stage::<Genetec>::loaded(10);
    let sink = stage.sink.clone();
    for size in [1, 4, 11, 12] {
        stage.lose_state();
        stage.sink = format!("{sink}page_size: {size}");
        stage.load(&people).exits(0).counts(&[("unchanged", 10)]);
    }
}

#[test]
fn a_partial_listing_changes_nothing() {
    let (mut stage, people) = Stage::<Genetec>::loaded(3);
    stage.harness.0.state().partial_reports = true;
    stage.load(&people[..2]).exits(1).says("partial");
    stage.holds(&people);
}

#[test]
fn built_ins_the_caller_and_directory_users_are_never_adopted() {
    let mut stage = stage(&[]);
    stage.sink += "adopt: name\nleavers: delete";
    stage.harness.0.state().add(Kind::User, "synced").set("Domain", "CORP");
    stage.harness.0.state().named_mut("loader").unwrap().set("Description", "rosterflow:conformance:1");
    let before = stage.harness.0.state().entities.clone();
    let run =
        stage.load_rows((1..).zip(["admin", "LOADER", "synced"]).map(|(n, login)| row(n, json!({"login": login}))));
    assert_eq!(run.rejected_keys(), [7001, 7002, 7003]);
    assert_eq!((stage.harness.writes(), &stage.harness.0.state().entities), (0, &before));
}

#[test]
fn an_adopted_user_keeps_their_password_and_an_undo_lets_them_go() {
    for place in ["description", "Owner"] {
        let mut stage = stage(&[]);
        stage.sink += &format!("adopt: name\nmark_field: {place}");
        stage.harness.add_stranger(&Person { name: "Old".into(), ..Person::number(1) });
        stage.harness.0.state().named_mut("U7001").unwrap().password = Some("their own".into());
        stage.load(&Person::first(2)).exits(0).counts(&[("created", 1), ("updated", 1)]);
        assert_eq!(stage.harness.entity("U7001").password.unwrap(), "their own");
        assert_eq!(stage.harness.entity("U7002").text("Description").is_empty(), place == "Owner");
        stage.is_settled();
        stage.undo().exits(0);
        let user = stage.harness.entity("U7001");
        assert!(user.text("LastName") == "Old" && !json!(user).to_string().contains("rosterflow:"), "{user:?}");
    }
}

#[test]
fn a_write_once_value_that_differs_is_a_conflict() {
    let mut stage = stage(&["external_id: staff"]);
    stage.load_rows([row(1, json!({"staff": "A,(1)@&+%\\"}))]).exits(0);
    stage.load_rows([row(1, json!({"staff": "B"}))]).exits(3).says("only once");
    assert_includes(
        &properties(&stage, "U7001"),
        &json!({"ExternalUniqueId": "A,(1)@&+%\\", "Description": "rosterflow:conformance:7001"}),
    );
}

#[test]
fn a_mark_moves_out_of_the_way_of_a_newly_mapped_field() {
    let mut stage = stage(&["external_id: id"]);
    stage.load(&Person::first(1)).exits(0);
    stage.sink += &fields(&["description: name"]);
    stage.command("run", &[]).exits(2).says("mark_field");
    stage.sink += "mark_field: Owner";
    stage.command("run", &[]).exits(0).counts(&[("updated", 1)]);
    assert_eq!(stage.harness.entity("U7001").custom_fields["Owner"], "rosterflow:conformance:7001");
}

#[test]
fn a_password_is_sent_on_creation_unless_changes_are_asked_for() {
    let mut stage = stage(&["must_change_password: true"]);
    stage.load(&Person::first(1)).exits(0);
    assert_eq!(properties(&stage, "U7001")["NeedChangePassword"], true);
    stage.load_rows([row(1, json!({"password": "an,(other)-hush"}))]).exits(0).counts(&[]);
    stage.sink += "set_password: on_change";
    stage.command("run", &[]).exits(0).counts(&[("updated", 1)]);
    assert_eq!(stage.harness.entity("U7001").password.unwrap(), "an,(other)-hush");
    assert_eq!(properties(&stage, "U7001")["NeedChangePassword"], true);
    stage.is_settled();
}

#[test]
fn the_feeds_password_is_set_whichever_write_is_lost() {
    for (nth, arrives) in (1..=4).flat_map(|nth| [(nth, true), (nth, false)]) {
        let mut stage = Stage::<Genetec>::start();
        stage.sink = stage.harness.connection() + "fields: { name: login, last_name: name, password: password }";
        if arrives {
            stage.harness.lose_reply(nth)
        } else {
            stage.harness.0.traffic().lose_request(nth)
        }
        stage.load(&Person::first(1)).exits(0).counts(&[("created", 1)]);
        stage.holds(&Person::first(1));
        assert_eq!(stage.harness.entity("U7001").password, Some(Person::number(1).password()));
    }
}

#[test]
fn a_refused_name_or_password_or_a_cut_value_leaves_no_user_and_shows_no_password() {
    let mut stage = stage(&[]);
    stage.harness.0.state().cuts_text_at = Some(10);
    let rows = [
        row(1, json!({"password": "a-hush"})),
        row(2, json!({"name": "Far too long a name"})),
        row(3, json!({"login": "a@b"})),
        row(4, json!({"login": "x".repeat(101)})),
    ];
    let run = stage.load_rows(rows).exits(3).says("InvalidValue").says("stored a different one");
    assert_eq!((run.rejected_keys(), stage.records()), (vec![7001, 7002, 7003, 7004], vec![]));
}

#[test]
fn a_user_with_no_password_gets_a_random_one_once() {
    let mut stage = Stage::<Genetec>::start();
    stage.sink = stage.harness.connection() + "fields: { name: login, last_name: name }";
    stage.load(&Person::first(1)).exits(0);
    let password = stage.harness.entity("U7001").password.unwrap();
    stage.harness.0.traffic().lose_request(1);
    stage.load_rows([row(1, json!({"name": "New"}))]).exits(0);
    assert_eq!(stage.harness.entity("U7001").password.unwrap(), password);
}

#[test]
fn a_mapped_password_needs_https() {
    let (mut stage, plain) = (stage(&[]), rosterflow_sim_genetec::start(&Options::default()).unwrap());
    let connection = format!(
        "type: genetec\nendpoint: {}\nusername: loader\npassword: simulated\napplication_id: simulated\n",
        plain.server().url()
    );
    stage.sink = connection.clone() + "fields: { name: login, password: password }";
    stage.load(&Person::first(1)).exits(2).says("https://");
    assert_eq!(plain.traffic().requests, 0);
    stage.sink = connection + "fields: { name: login }";
    stage.command("run", &[]).exits(0).says("get no password");
}

#[test]
fn no_more_requests_are_in_flight_than_allowed() {
    let mut stage = stage(&[]);
    stage.sink += "concurrency: 3";
    stage.load(&Person::first(20)).exits(0);
    assert!(stage.harness.0.state().most_in_flight <= 3);
}

#[test]
fn an_undone_delete_says_what_it_cannot_bring_back() {
    let (mut stage, people) = Stage::<Genetec>::loaded(2);
    stage.sink += "leavers: delete";
    stage.load(&people[..1]).exits(0);
    stage.undo().exits(0).says("new GUID");
}

#[test]
fn a_leaver_is_found_on_a_server_that_does_not_page() {
    let (mut stage, people) = Stage::<Genetec>::loaded(5);
    stage.harness.0.state().ignores_paging = true;
    stage.lose_state();
    stage.sink += "page_size: 1";
    stage.load(&people[..1]).exits(0).counts(&[("disabled", 4), ("unchanged", 1)]);
}

#[test]
fn a_property_that_the_server_lacks_stops_nothing() {
    let mut stage = stage(&["groups: [\"'Operators'\"]"]);
    stage.harness.0.state().unknown_property = Some("ExpirationIsInherited".into());
    stage.load(&Person::first(2)).exits(0).counts(&[("created", 2)]);
    stage.is_settled();
    stage.load(&Person::first(1)).exits(0).counts(&[("disabled", 1)]);
}

#[test]
fn a_url_that_the_web_server_refuses_costs_one_row() {
    let mut stage = stage(&["custom_fields: { Cost centre: cost }"]);
    stage.harness.0.state().refused_in_url = Some("%2F".into());
    let run = stage.load_rows([row(1, json!({"cost": "4/10"})), row(2, json!({"cost": "4"}))]).says("HTTP 400");
    assert_eq!(run.rejected_keys(), [7001]);
    stage.holds(&[Person::number(2)]);
}

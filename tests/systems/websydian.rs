//! The rules of WebsydianExpress, through a handler and through files of calls.

use rosterflow_conformance::{Harness, Person, Stage};
use rosterflow_test_support::assert_includes;
use serde_json::{Value, json};

use super::harness::{Websydian, WebsydianFiles};
use super::rows::{fields, row};

const MORE: [&str; 3] = ["roles: roles", "folder_list: list", "custom_fields: { branch: branch }"];
const AUDITORS: &str =
    "create_roles:\n  Auditors: { folder_list: Wide, priority: 5, description: Audit, intranet_only: true }\n";

fn stage<H: Harness>(mapped: &[&str], options: &str) -> Stage<H> {
    let mut stage = Stage::start();
    stage.sink += &(fields(mapped) + options);
    stage
}

fn changes_roles_lists_and_custom_fields<H: Harness>(site: fn(&H) -> &Websydian) {
    let mut stage = stage::<H>(&MORE, AUDITORS);
    stage.load_rows([row(1, json!({"roles": ["Staff", "Managers"], "list": "Wide", "branch": "North"}))]).exits(0);
    let created = site(&stage.harness).user("U7001");
    assert_eq!(json!(created.custom_fields), json!({"branch": "North", "rosterflow": "conformance:7001"}));
    assert_eq!([&*created.creator, &site(&stage.harness).0.state().folder_lists[&created.folder_list]], ["", "Wide"]);

    let changed = json!({"login": "renamed", "roles": ["Staff", "Auditors"], "list": null, "branch": null});
    stage.load_rows([row(1, changed)]).exits(0).counts(&[("updated", 1)]);
    assert_eq!(site(&stage.harness).roles_of("renamed"), ["Auditors", "Staff"]);
    assert_includes(
        &json!(site(&stage.harness).user("renamed")),
        &json!({"folder_list": "", "custom_fields": {"branch": ""}}),
    );
    let role = site(&stage.harness).0.state().roles.values().find(|role| role["RoleName"] == "Auditors").cloned();
    assert_includes(&json!(role), &json!({"RolePriority": "5", "RoleDescription": "Audit", "IntranetOnly": "Y"}));
    stage.is_settled();
    stage.undo().exits(0);
    assert_eq!(site(&stage.harness).user("U7001"), created);
}

#[test]
fn roles_folder_lists_and_custom_fields_follow_the_feed() {
    changes_roles_lists_and_custom_fields::<Websydian>(|site| site);
}

#[test]
fn a_file_of_calls_does_the_same() {
    changes_roles_lists_and_custom_fields::<WebsydianFiles>(|files| &files.site);
}

#[test]
fn a_file_keeps_a_lock_out_and_gives_up_on_a_strangers_login() {
    let (mut stage, mut people) = Stage::<WebsydianFiles>::loaded(1);
    stage.harness.site.0.state().user_mut("U7001").unwrap().status = "F".into();
    stage.harness.add_stranger(&Person::number(2));
    let stranger = stage.harness.site.user("U7002");
    people = vec![Person { name: "New".into(), ..people.remove(0) }, Person::number(2)];
    assert_eq!(stage.load(&people).exits(0).report["sinks"]["target"]["status"], "written");
    stage.load(&people[..1]).exits(0);
    assert_includes(&json!(stage.harness.site.user("U7001")), &json!({"full_name": "New", "status": "F"}));
    assert_eq!((stage.harness.site.user("U7002"), stage.harness.abandoned), (stranger, vec!["7002".to_owned(); 2]));
}

#[test]
fn a_lock_out_is_kept_unless_the_feed_lifts_it() {
    let (mut stage, _) = Stage::<Websydian>::loaded(1);
    stage
        .harness
        .0
        .state()
        .user_mut("U7001")
        .into_iter()
        .for_each(|user| (user.status, user.failed_logins) = ("F".into(), 5));
    stage.is_settled();
    stage.load_rows([row(1, json!({"name": "New"}))]).exits(0).counts(&[("updated", 1)]);
    assert_includes(
        &json!(stage.harness.user("U7001")),
        &json!({"full_name": "New", "status": "F", "failed_logins": 5}),
    );
    stage.sink += &fields(&["unlock: true"]);
    stage.command("run", &[]).exits(0).counts(&[("updated", 1)]);
    assert_includes(&json!(stage.harness.user("U7001")), &json!({"status": "A", "failed_logins": 0}));
}

#[test]
fn lists_of_users_and_roles_are_read_past_64_rows() {
    let mut stage = stage::<Websydian>(&["roles: roles"], "");
    let roles: Vec<String> = (0..128).map(|n| format!("Role {n:03}")).collect();
    roles.iter().for_each(|name| _ = stage.harness.0.state().add_role(name));
    // With the two built-in users, the pipeline's one is the first of the third block.
    (0..126).for_each(|n| _ = stage.harness.0.state().add_user(&format!("Other {n}")));
    stage.load_rows([row(1, json!({"roles": roles}))]).exits(0);
    assert_eq!(stage.harness.roles_of("U7001"), roles);
    stage.lose_state();
    stage.is_settled();
}

#[test]
fn a_delete_strips_roles_only_when_it_will_succeed() {
    let mut stage = stage::<Websydian>(&["roles: [\"'staff'\"]"], "leavers: delete");
    stage.load(&Person::first(3)).exits(0);
    let creator = stage.harness.0.state().users.iter().find(|(_, user)| user.login == "U7002").unwrap().0.clone();
    stage.harness.0.state().add_user("made by 7002").creator = creator;
    stage.load(&Person::first(1)).exits(3).says("has created other users");
    assert!(stage.harness.0.state().user("U7003").is_none());
    assert_eq!(
        (stage.harness.roles_of("U7002"), stage.harness.user("U7002").status),
        (vec!["Staff".into()], "I".into())
    );
}

#[test]
fn a_password_is_sent_on_creation_unless_changes_are_asked_for() {
    let (mut stage, _) = Stage::<Websydian>::loaded(1);
    stage.load_rows([row(1, json!({"password": "<other>-hush"}))]).exits(0).counts(&[]);
    stage.sink += "set_password: on_change";
    stage.command("run", &[]).exits(0).counts(&[("updated", 1)]);
    assert_eq!(stage.harness.user("U7001").password, "<other>-hush");
    stage.is_settled();
}

#[test]
fn a_rejected_row_leaves_no_user_behind() {
    let mut stage = stage::<Websydian>(
        &["roles: roles"],
        "max_lengths: { email: 30 }\nadopt: login\ncreate_roles: { Odd: { folder_list: Missing } }",
    );
    stage.harness.0.state().cuts_text_at = Some(12);
    let rows: [Value; 7] = [
        json!({"password": "-hush"}),
        json!({"password": null}),
        json!({"name": "Far too long a name"}),
        json!({"email": "x".repeat(31)}),
        json!({"roles": ["Staf"]}),
        json!({"roles": ["Odd"]}),
        json!({"login": "admin"}),
    ];
    let run = stage.load_rows((1..).zip(rows).map(|(n, columns)| row(n, columns)));
    let run = run
        .says("too short")
        .says("stored a different one")
        .says("did you mean `Staff`")
        .says("no folder list")
        .says("protected");
    assert_eq!((run.rejected_keys().len(), stage.records()), (7, vec![]));
}

#[test]
fn a_fetch_that_fails_is_never_taken_for_absence() {
    let (mut stage, people) = Stage::<Websydian>::loaded(2);
    let writes = stage.harness.writes();
    for function in ["User.BlockFetchByLogin", "CustomField.GetValue", "User.GetAuthorizedRolesByName"] {
        stage.harness.0.state().broken_function = Some(function.into());
        stage.load(&people).exits(1).says("event 2");
    }
    stage.harness.0.state().broken_function = None;
    stage.sink += "mark_field: undefined";
    stage.load(&people).exits(1).says("define `undefined`");
    assert_eq!(stage.harness.writes(), writes);
}

#[test]
fn a_role_is_restricted_even_if_the_reply_to_its_create_is_lost() {
    let mut stage = stage::<Websydian>(&["roles: [\"'Auditors'\"]"], AUDITORS);
    stage.harness.lose_reply(1);
    stage.load(&Person::first(1)).exits(0);
    assert_eq!(stage.harness.0.state().roles.values().filter(|role| role.contains_key("IntranetOnly")).count(), 1);
}

#[test]
fn an_adopted_user_is_let_go_by_an_undo() {
    let mut stage = stage::<Websydian>(&[], "adopt: login");
    stage.harness.add_stranger(&Person { name: "Old".into(), ..Person::number(1) });
    stage.load(&Person::first(1)).exits(0).counts(&[("updated", 1)]);
    stage.undo().exits(0);
    assert_includes(
        &json!(stage.harness.user("U7001")),
        &json!({"full_name": "Old", "custom_fields": {"rosterflow": ""}}),
    );
}

#[test]
fn in_a_file_a_delete_comes_before_the_newcomer_who_takes_the_login() {
    let mut stage = stage::<WebsydianFiles>(&[], "leavers: delete");
    stage.load_rows([row(2, json!({"active": false}))]).exits(0);
    stage.load_rows([row(1, json!({"login": "U7002"}))]).exits(0).counts(&[("created", 1), ("deleted", 1)]);
    assert_eq!(stage.records().iter().map(|record| &*record.name).collect::<Vec<_>>(), ["Person 1"]);
}

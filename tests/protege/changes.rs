//! Files of partial events, which merge column by column.

use serde_json::{Value, json};

use super::fixture::{Fixture, Report};

const COLUMNS: [&str; 4] = ["last_name", "status", "card", "site"];

fn fixture() -> Fixture {
    let columns: serde_json::Map<_, _> =
        COLUMNS.map(|name| (name.into(), json!({"type": "text"}))).into_iter().collect();
    let fields = json!({
        "last_name": "last_name",
        "disabled": "status <> 'Active'",
        "cards": [{"facility": "7", "number": "card"}],
    });
    Fixture::new()
        .set("feed", "changes")
        .set("source", json!({"type": "jsonl", "path": "events.jsonl", "columns": columns}))
        .option("fields", fields)
}

fn whole(key: u32, status: &str, site: &str) -> Value {
    json!({"employee_id": key, "last_name": format!("Last{key}"), "status": status, "card": key, "site": site, "at": 1})
}

fn write(fixture: &Fixture, events: &[Value]) {
    fixture.scratch.write("events.jsonl", events.iter().map(|event| format!("{event}\n")).collect::<String>());
}

/// Applies the events, and shows that applying them again writes nothing.
#[track_caller]
fn apply(fixture: &Fixture, events: &[Value]) {
    write(fixture, events);
    fixture.run().assert_success();
    fixture.assert_settled();
}

#[test]
fn dedupe_does_not_let_a_partial_event_hide_the_termination_before_it() {
    let fixture = fixture().set("transforms", json!([{"dedupe": {"keep": "last", "order_by": "at"}}]));
    apply(&fixture, &[whole(1, "Active", "HQ")]);
    apply(&fixture, &[whole(1, "Terminated", "HQ"), json!({"employee_id": 1, "last_name": "New", "at": 2})]);
    assert_eq!((fixture.disabled(), fixture.user(1).text("LASTNAME")), (vec![1], "New"));
}

#[test]
fn events_merge_however_far_apart_they_are_in_the_file() {
    let fixture = fixture().field("disabled", "status <> 'Active' or site = 'Closed'");
    let mut events = vec![whole(1, "Active", "HQ")];
    events.extend(std::iter::repeat_n(whole(2, "Active", "HQ"), 70_000));
    events.push(json!({"employee_id": 1, "status": "Terminated"}));
    write(&fixture, &events);
    fixture.run().assert_success().assert_doors(json!({"rows": {"applied": 2, "superseded": 70_000}}));
    assert_eq!(fixture.disabled(), [1]);
}

#[test]
fn someone_who_moves_in_brings_what_their_filtered_events_gave() {
    let fixture = fixture().option("where", "site = 'HQ'");
    let moves_in = |key: u32| json!({"employee_id": key, "site": "HQ"});
    apply(&fixture, &[whole(1, "Active", "Depot"), moves_in(1), whole(2, "Terminated", "Depot"), moves_in(2)]);
    assert_eq!((fixture.user(1).text("LASTNAME"), fixture.disabled()), ("Last1", vec![2]));
}

#[test]
fn a_status_alone_does_not_enable_someone_who_has_moved_away() {
    let fixture = fixture().option("where", "site = 'HQ'");
    apply(&fixture, &[whole(1, "Active", "HQ"), whole(2, "On leave", "HQ"), whole(3, "On leave", "HQ")]);
    apply(&fixture, &[1, 2].map(|key| json!({"employee_id": key, "site": "Depot"})));
    write(&fixture, &[1, 2, 3].map(|key| json!({"employee_id": key, "status": "Active"})));
    fixture.run().assert_rejected(&[(1, "disabled"), (2, "disabled")]);
    assert_eq!(fixture.disabled(), [1, 2]);
    apply(&fixture, &[1, 2].map(|key| json!({"employee_id": key, "status": "Active", "site": "HQ"})));
    assert!(fixture.disabled().is_empty());
}

#[test]
fn where_a_filter_is_the_status_a_partial_event_undoes_it_but_never_a_delete() {
    let fixture = fixture().field("disabled", Value::Null).option("where", "status = 'Active'");
    let fixture = fixture.set("source.delete_when", "site = 'Deleted'");
    let status = |key: u32, status: &str| json!({"employee_id": key, "status": status});
    apply(&fixture, &[1, 2, 3].map(|key| whole(key, "Active", "HQ")));
    apply(&fixture, &[status(1, "Away"), status(2, "Away"), status(3, "Away"), status(3, "Active")]);
    apply(&fixture, &[json!({"employee_id": 1, "last_name": "New"}), json!({"employee_id": 2, "site": "Deleted"})]);
    assert_eq!(fixture.disabled(), [1, 2]);
    apply(&fixture, &[status(1, "Active"), status(2, "Active")]);
    assert_eq!(fixture.disabled(), [2]);
}

#[test]
fn a_column_that_no_event_has_is_an_error_with_its_remedy() {
    let fixture = fixture().set("source.columns", Value::Null);
    write(&fixture, &[json!({"employee_id": 1, "status": "Terminated"})]);
    fixture.command("run", &[]).assert_code(2).assert_says("list it under the source's `columns`");
}

#[test]
fn a_day_without_events_is_no_failure() {
    let fixture = fixture().set("source.columns.employee_id", json!({"type": "integer"}));
    apply(&fixture, &[whole(1, "Active", "HQ")]);
    write(&fixture, &[]);
    fixture.run().assert_success().assert_json(json!({"read": 0}));
    fixture.assert_no_writes();
    fixture
        .set("source", json!({"type": "jsonl", "path": "events.jsonl"}))
        .run()
        .assert_code(1)
        .assert_says("`columns`");
}

//! Joiners and leavers, where other tools have gone wrong.

use rosterflow_sim_protege::Record;
use serde_json::json;

use super::fixture::{Fixture, staff};

#[test]
fn an_empty_feed_is_refused_and_a_shrunken_one_needs_approval() {
    let fixture = Fixture::for_csv("");
    fixture.load_file("staff.csv", staff(10..40)).assert_success();
    fixture.controller.take_counters();
    for empty in ["", "id,name,card\n"] {
        let outcome = fixture.load_file("staff.csv", empty);
        assert!(matches!(outcome.code, Some(1 | 4)), "{outcome}");
    }
    fixture.load_file("staff.csv", staff(10..25)).assert_code(4);
    assert_eq!(fixture.controller.counters().writes(), 0);
    fixture.run(&["run", "pipeline.yaml", "--allow-mass-change"]).assert_success();
    assert_eq!(fixture.enabled().len(), 15);
}

#[test]
fn a_leaver_is_planned_first_then_disabled_and_another_feeds_people_are_left_alone() {
    let fixture = Fixture::for_csv("");
    fixture.controller.put(Record::user(1000, "Other", "Feed").with("CUSTOMFIELD5", "branch:2"));
    let other = fixture.controller.user(1000).unwrap().to_json();
    fixture.load_file("staff.csv", staff(1..3)).assert_success();
    fixture.write("staff.csv", staff(1..2));
    fixture
        .run(&["plan", "pipeline.yaml", "--json"])
        .assert_json(json!({"sinks": {"doors": {"disabled": 1, "deleted": 0}}}));
    assert_eq!(fixture.enabled(), ["1", "2"]);
    fixture.load().assert_success();
    assert_eq!((fixture.enabled(), fixture.people().len()), (vec!["1".to_owned()], 2));
    assert_eq!(fixture.controller.user(1000).unwrap().to_json(), other);
}

#[test]
fn a_rehire_under_a_new_id_gets_the_old_record_back_through_an_alias() {
    let top = "key: person\nsource: { type: csv, path: staff.csv }\ntransforms:
  - lookup: { source: { type: csv, path: aliases.csv }, on: { id: new_id }, missing: keep }
  - map: { person: 'coalesce(old_id, id)' }";
    let fixture = Fixture::loading(top, "last_name: name");
    fixture.write("aliases.csv", "new_id,old_id\nE9,C2\n");
    fixture.load_file("staff.csv", "id,name\nE1,Ng\nC2,Wu\n").assert_success();
    let record = fixture.people()["C2"].id();
    fixture.load_file("staff.csv", "id,name\nE1,Ng\n").assert_success();
    fixture.load_file("staff.csv", "id,name\nE1,Ng\nE9,Wu\n").assert_json(json!({"sinks": {"doors": {"created": 0}}}));
    assert_eq!((fixture.enabled(), fixture.people()["C2"].id()), (vec!["C2".to_owned(), "E1".to_owned()], record));
    fixture.write("aliases.csv", "new_id,old_id\nE9,C2\nE9,C3\n");
    let ambiguous = fixture.load();
    assert!(ambiguous.code != Some(0) && fixture.people().len() == 2, "{ambiguous}");
}

#[test]
fn several_rows_for_one_person_are_settled_by_a_rule_and_never_by_their_order() {
    let (older, newer) = ("1,Old,2026-01-01\n", "1,New,2026-02-01\n");
    for rows in [[older, newer], [newer, older]] {
        let top = "key: id\nsource: { type: csv, path: staff.csv }";
        let fixture = Fixture::loading(top, "last_name: name");
        fixture.load_file("staff.csv", format!("id,name,changed\n{}2,Wu,\n", rows.concat())).assert_code(3);
        assert_eq!(fixture.enabled(), ["2"]);
        fixture.configure(
            &format!("{top}\ntransforms: [{{ dedupe: {{ keep: last, order_by: changed }} }}]"),
            "last_name: name",
        );
        fixture.load().assert_success();
        assert_eq!(fixture.people()["1"].text("LASTNAME"), "New");
    }
}

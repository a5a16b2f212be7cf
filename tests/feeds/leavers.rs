//! Joiners and leavers, where other tools have gone wrong.

use rosterflow_sim_protege::Record;
use serde_json::json;

use super::site::{Site, staff};

#[test]
fn an_empty_feed_is_refused_and_a_shrunken_one_needs_approval() {
    let site = Site::for_csv("");
    site.load_file("staff.csv", staff(10..40)).assert_success();
    site.controller.take_counters();
    for empty in ["", "id,name,card\n"] {
        let outcome = site.load_file("staff.csv", empty);
        assert!(matches!(outcome.code, Some(1 | 4)), "{outcome}");
    }
    site.load_file("staff.csv", staff(10..25)).assert_code(4);
    assert_eq!(site.controller.counters().writes(), 0);
    site.run(&["run", "pipeline.yaml", "--allow-mass-change"]).assert_success();
    assert_eq!(site.enabled().len(), 15);
}

#[test]
fn a_leaver_is_planned_first_then_disabled_and_another_feeds_people_are_left_alone() {
    let site = Site::for_csv("");
    site.controller.put(Record::user(1000, "Other", "Feed").with("CUSTOMFIELD5", "branch:2"));
    let other = site.controller.user(1000).unwrap().to_json();
    site.load_file("staff.csv", staff(1..3)).assert_success();
    site.write("staff.csv", staff(1..2));
    site.run(&["plan", "pipeline.yaml", "--json"])
        .assert_json(json!({"sinks": {"doors": {"disabled": 1, "deleted": 0}}}));
    assert_eq!(site.enabled(), ["1", "2"]);
    site.load().assert_success();
    assert_eq!((site.enabled(), site.people().len()), (vec!["1".to_owned()], 2));
    assert_eq!(site.controller.user(1000).unwrap().to_json(), other);
}

#[test]
fn a_rehire_under_a_new_id_gets_the_old_record_back_through_an_alias() {
    let top = "key: person\nsource: { type: csv, path: staff.csv }\ntransforms:
  - lookup: { source: { type: csv, path: aliases.csv }, on: { id: new_id }, missing: keep }
  - map: { person: 'coalesce(old_id, id)' }";
    let site = Site::new(top, "last_name: name");
    site.write("aliases.csv", "new_id,old_id\nE9,C2\n");
    site.load_file("staff.csv", "id,name\nE1,Ng\nC2,Wu\n").assert_success();
    let record = site.people()["C2"].id();
    site.load_file("staff.csv", "id,name\nE1,Ng\n").assert_success();
    site.load_file("staff.csv", "id,name\nE1,Ng\nE9,Wu\n").assert_json(json!({"sinks": {"doors": {"created": 0}}}));
    assert_eq!((site.enabled(), site.people()["C2"].id()), (vec!["C2".to_owned(), "E1".to_owned()], record));
    site.write("aliases.csv", "new_id,old_id\nE9,C2\nE9,C3\n");
    let ambiguous = site.load();
    assert!(ambiguous.code != Some(0) && site.people().len() == 2, "{ambiguous}");
}

#[test]
fn several_rows_for_one_person_are_settled_by_a_rule_and_never_by_their_order() {
    let (older, newer) = ("1,Old,2026-01-01\n", "1,New,2026-02-01\n");
    for rows in [[older, newer], [newer, older]] {
        let top = "key: id\nsource: { type: csv, path: staff.csv }";
        let site = Site::new(top, "last_name: name");
        site.load_file("staff.csv", format!("id,name,changed\n{}2,Wu,\n", rows.concat())).assert_code(3);
        assert_eq!(site.enabled(), ["2"]);
        site.configure(
            &format!("{top}\ntransforms: [{{ dedupe: {{ keep: last, order_by: changed }} }}]"),
            "last_name: name",
        );
        site.load().assert_success();
        assert_eq!(site.people()["1"].text("LASTNAME"), "New");
    }
}

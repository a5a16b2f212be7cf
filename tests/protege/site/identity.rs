//! Access that the pipeline does not see: twins, lost marks, other names and other keys.

use rosterflow_sim_protege::{PinReadBack, Record};
use serde_json::json;

use super::{LONG_NAME, Warned, assert_audit, disable, site, working_cards};
use crate::protege::fixture::{Fixture, Person, Report, people, person};

fn left(key: u32) -> Person {
    Person { status: "Left".into(), ..person(key) }
}

fn with_key(key: &str, number: u32) -> Person {
    Person { key: key.into(), ..person(number) }
}

#[test]
fn a_leaver_who_was_typed_in_with_another_card_is_named_or_taken_over_by_name() {
    for joiners in [9, 800] {
        let staff = [vec![left(1)], people(2..=joiners)].concat();
        let by_card = site().option("adopt", "card");
        by_card.controller.put(Record::user(5000, "First1", "Last1").with_card(7, 999));
        by_card.feed(&staff).plan().assert_warned(&[("namesake", &["1"])]).assert_says("record 5000");
        by_card.run().assert_warned(&[("namesake", &["1"])]);
        by_card.run().assert_warned(&[]).assert_doors(json!({"namesakes": 1}));
        assert_audit(&by_card, &["leaver_has_access 1"], 0);
        by_card.controller.edit(5000, disable);
        by_card.run().assert_doors(json!({"namesakes": 0}));
    }
    let by_both = site().option("adopt", json!(["card", "name"]));
    by_both.controller.put(Record::user(5000, "First1", "Last1").with_card(7, 999));
    by_both.load(&[left(1)]).assert_warned(&[]).assert_doors(json!({"created": 0, "disabled": 1}));
    assert_eq!((by_both.user(1).id(), by_both.disabled()), (5000, vec![1]));
}

#[test]
fn a_wrong_card_on_a_record_does_not_give_it_to_that_cards_holder() {
    let site = site().option("adopt", json!(["card", "name"]));
    site.controller.put(Record::user(5000, "First1", "Last1").with_card(7, 50_002));
    site.feed(&people(1..=2)).run().assert_rejected(&[(1, ""), (2, "")]).assert_says("ambiguous");
    site.assert_no_writes();
}

#[test]
fn a_record_that_loses_its_mark_is_named_on_every_run_until_that_is_settled() {
    for note in ["see Jo", "", "badge:lost"] {
        let site = site();
        site.load(&people(1..=9));
        let id = site.user(9).id();
        site.controller.edit(id, |user| user.set("CUSTOMFIELD5", note));
        for _ in 0..2 {
            site.load(&people(1..=8)).assert_warned(&[("mark_lost", &["9"])]).assert_says(&format!("record {id}"));
        }
        site.command("run", &[]).assert_never_says("match the feed");
        assert!(super::audited(&site).0.contains(&"mark_lost 9".to_owned()), "{note}");
        site.controller.edit(id, |user| user.set("CUSTOMFIELD5", "hq:9"));
        site.run().assert_warned(&[]).assert_doors(json!({"disabled": 1}));
    }
}

#[test]
fn a_deleted_records_id_that_goes_to_someone_else_is_no_lost_mark() {
    let site = site();
    site.load(&people(1..=9));
    site.controller.put(Record::user(site.user(9).id(), "New", "Cleaner").with_card(7, 999));
    site.load(&people(1..=8)).assert_warned(&[]);
}

#[test]
fn a_leaver_who_matches_is_disabled_even_if_their_row_is_rejected() {
    for (pins, name) in
        [(PinReadBack::Masked, "Last1"), (PinReadBack::Clear, LONG_NAME), (PinReadBack::Masked, LONG_NAME)]
    {
        let site = Fixture::with(|options| options.pins = pins).set("version", 2).option("adopt", "card");
        site.controller.put(Record::user(5000, "First1", "Last1").with_card(7, 50_001).with("PINNUMBER", "2468"));
        site.feed(&[Person { last_name: name.into(), ..left(1) }]).run().assert_code(3);
        let user = site.controller.user(5000).unwrap();
        assert!(user.flag("DISABLEUSER") && user.text("PINNUMBER") == "2468", "{name}");
        site.assert_settled();
    }
}

#[test]
fn a_new_name_or_mark_field_stops_the_run_until_previous_names_carries_the_records_over() {
    for (key, value, field, mark) in [
        ("name", "staff", "CUSTOMFIELD5", "staff:1"),
        ("sinks.doors.mark_field", "custom_field_2", "CUSTOMFIELD2", "hq:1"),
    ] {
        let site = site();
        site.load(&people(1..=500));
        site.edit(2, disable);
        site.load(&people(1..=499));
        let ids = [1, 2, 499, 500].map(|key| site.user(key).id());
        let site = site.set(key, value);
        site.feed(&people(1..=498)).run().assert_code(4).assert_says("previous_names: [hq]");
        site.assert_no_writes();

        let site = site.set("previous_names", json!(["hq"]));
        site.plan().assert_doors(json!({"created": 0, "disabled": 1, "suspended": 1}));
        site.run().assert_success().assert_warned(&[]).assert_doors(json!({"created": 0, "disabled": 1}));
        let users = ids.map(|id| site.controller.user(id).unwrap());
        assert_eq!(users.each_ref().map(|user| user.flag("DISABLEUSER")), [false, true, true, true]);
        assert_eq!(users[0].text(field), mark);
        assert!(users.iter().all(|user| !user.text("CUSTOMFIELD5").starts_with("hq:")), "every mark has moved");

        let site = site.set("previous_names", json!([]));
        site.load(&people(1..=500)).assert_warned(&[]).assert_doors(json!({"enabled_again": 2, "suspended": 1}));
    }
}

#[test]
fn without_a_version_a_new_name_is_a_warning() {
    let site = Fixture::new().option("fields", json!({"last_name": "last_name"}));
    site.load(&people(1..=9));
    site.set("name", "staff").run().assert_warned(&[("renamed", &[])]).assert_doors(json!({"created": 9}));
}

#[test]
fn a_key_that_only_fits_under_the_shorter_name_is_carried_over_with_no_state() {
    let (site, staff) = (site().set("name", "a-very-long-name"), [with_key("ana.ash@example.test", 1)]);
    site.load(&staff);
    std::fs::remove_dir_all(site.scratch.path(".rosterflow")).unwrap();
    let site = site.set("name", "hq");
    site.run().assert_code(4);
    let site = site.set("previous_names", json!(["a-very-long-name"]));
    site.run().assert_success().assert_doors(json!({"created": 0, "updated": 1}));
    assert_eq!(Vec::from_iter(site.owned().into_keys()), ["ana.ash@example.test"]);
}

#[test]
fn a_new_key_for_the_same_person_is_rejected_until_previous_key_keeps_the_record() {
    for (old, new, card) in [("0017", "17", "50017"), ("Ana.Ash", "ana.ash", "888"), ("C17", "E903", "50017")] {
        for feed in ["snapshot", "changes"] {
            let site = site().set("feed", feed);
            site.load(&[with_key(old, 17), person(1)]);
            let id = site.owned()[old].id();
            site.controller.edit(id, |user| user.set("PINNUMBER", "2468"));
            let renamed = Person { card: card.into(), site: old.into(), ..with_key(new, 17) };
            site.feed(&[renamed, Person { site: String::new(), ..person(1) }]);
            site.run().assert_code(3).assert_says(&format!("the key {old}, who is record {id}"));
            site.assert_no_writes();

            let site = site.set("previous_key", "site");
            site.run()
                .assert_success()
                .assert_warned(&[])
                .assert_doors(json!({"created": 0, "updated": 1, "disabled": 0}));
            let user = &site.owned()[new];
            assert_eq!(
                (user.id(), user.text("PINNUMBER"), working_cards(user)),
                (id, "2468", vec![format!("7:{card}")])
            );
            site.assert_settled();
            assert_audit(&site, &[], 0);
        }
    }
}

#[test]
fn a_suspension_follows_its_person_to_a_new_key() {
    let site = site().set("previous_key", "concat('C', employee_id)");
    site.load(&[with_key("C1", 1)]);
    site.controller.edit(site.owned()["C1"].id(), disable);
    site.run();
    site.load(&[person(1)]).assert_warned(&[]).assert_doors(json!({"created": 0, "suspended": 1}));
    assert_eq!(site.disabled(), [1]);
}

#[test]
fn a_termination_under_a_look_alike_key_turns_the_old_record_off() {
    for feed in ["snapshot", "changes"] {
        let site = site().set("feed", feed);
        site.load(&[with_key("0017", 17), person(1)]);
        site.feed(&[left(17), person(1)]).run().assert_code(3).assert_doors(json!({"created": 0, "disabled": 1}));
        assert!(site.owned()["0017"].flag("DISABLEUSER"));
    }
}

#[test]
fn a_look_alike_is_found_among_many_joiners_and_without_a_version_is_only_named() {
    let staff = [vec![Person { card: "888".into(), ..person(17) }], people(100..=4000)].concat();
    let (new, old) = (site(), Fixture::new());
    [&new, &old].into_iter().for_each(|site| drop(site.load(&[with_key("0017", 17)])));
    new.feed(&staff).run().assert_rejected(&[(17, "employee_id")]).assert_doors(json!({"disabled": 0}));
    old.load(&staff).assert_warned(&[("look_alike", &["17"])]).assert_doors(json!({"disabled": 1}));
}

#[test]
fn a_contractor_who_joins_the_staff_is_taken_over_with_adopt_from() {
    let site = site().set("name", "contractors");
    site.load(&[with_key("C1", 1), with_key("C2", 2), with_key("C3", 3)]);
    site.load(&[with_key("C3", 3)]);
    let site = site.set("name", "hq");
    let staff = [person(1), Person { card: "50002".into(), ..person(9) }];
    site.feed(&staff).run().assert_rejected(&[(1, "cards"), (9, "cards")]).assert_says("`adopt_from: [contractors]`");

    let site = site.option("adopt_from", json!(["contractors"]));
    site.run().assert_rejected(&[(9, "cards")]).assert_doors(json!({"created": 0, "updated": 1}));
    assert_eq!((site.user(1).id(), working_cards(&site.user(1))), (1000, vec!["7:50001".into()]));
    let contractors = site.set("name", "contractors");
    contractors.load(&[Person { key: "C1".into(), ..left(1) }, with_key("C3", 3)]).assert_warned(&[]);
}

#[test]
fn a_holder_who_has_expired_releases_their_card() {
    let (site, mut staff) = (site(), people(1..=9));
    staff[0].contract_end = "2021-01-31".into();
    site.load(&staff);
    staff.push(Person { card: "50001".into(), ..person(10) });
    site.load(&staff).assert_warned(&[]);
    assert_eq!((site.user(1).cards().len(), site.user(10).cards()), (0, vec!["7:50001".into()]));
    site.run().assert_success().assert_warned(&[]);
    site.assert_no_writes();
}

#[test]
fn two_leavers_who_once_had_one_card_are_not_rejected() {
    let site = site();
    site.load(&[left(1), Person { card: "50001".into(), ..left(2) }]);
    site.run().assert_success().assert_warned(&[]);
    site.assert_no_writes();
}

#[test]
fn a_new_key_does_not_get_round_a_suspension() {
    for is_seen_first in [false, true] {
        let site = site();
        site.load(&[with_key("002", 2), person(1)]);
        site.controller.edit(site.owned()["002"].id(), disable);
        if is_seen_first {
            site.run();
        }
        site.feed(&people(1..=2)).run().assert_rejected(&[(2, "employee_id")]).assert_doors(json!({"created": 0}));
    }
}

#[test]
fn a_contractor_whom_an_operator_has_suspended_stays_off_on_the_staff() {
    let site = site().set("name", "contractors");
    site.load(&[with_key("C1", 1)]);
    site.controller.edit(1000, disable);
    let site = site.set("name", "hq").option("adopt_from", json!(["contractors"]));
    site.load(&people([1])).assert_warned(&[("suspended", &["1"])]);
    assert_eq!((site.user(1).id(), site.disabled()), (1000, vec![1]));
}

#[test]
fn a_record_does_not_move_to_a_key_that_someone_else_has() {
    let site = site();
    site.load(&people(1..=3));
    site.edit(2, disable);
    let before = site.controller.users();
    let site = site.set("previous_key", "case employee_id when '2' then '1' when '99' then '2' end");
    let staff = [with_key("2", 1), with_key("99", 2), person(3)];
    site.feed(&staff).run().assert_rejected(&[(2, "employee_id"), (99, "employee_id")]).assert_says("unused keys");
    assert!(site.controller.users() == before);
}

#[test]
fn adopting_a_record_with_another_name_is_a_warning() {
    let site = site().option("adopt", "card");
    site.controller.put(rosterflow_sim_protege::Record::user(3000, "Night", "Cleaner").with_card(7, 50_001));
    site.load(&people([1])).assert_warned(&[("adopted_other_name", &["1"])]).assert_says("was Night Cleaner");
}

#[test]
fn a_disabled_holder_releases_a_card_even_to_someone_who_has_expired() {
    let (site, mut staff) = (site(), people(1..=9));
    site.load(&staff);
    (staff[0].status, staff[1].card, staff[1].contract_end) = ("Left".into(), "50001".into(), "2021-01-31".into());
    site.load(&staff);
    assert_eq!([1, 2].map(|key| site.user(key).cards()), [vec![], vec!["7:50001"]]);
    site.assert_settled();
}

#[test]
fn one_key_of_a_file_of_changes_shows_a_new_name_and_a_second_record_is_named_when_both_are_carried_over() {
    let site = site().set("feed", "changes").set("name", "old");
    site.load(&people(1..=3));
    let site = site.set("name", "hq");
    site.feed(&[left(1), person(4), person(5)]).run().assert_code(4).assert_says("previous_names");
    site.command("run", &["--allow-mass-change"]).assert_success();
    let site = site.set("previous_names", "old");
    site.load(&people([6])).assert_warned(&[("duplicate_mark", &["1"])]);
    super::assert_audit(&site, &["leaver_has_access 1"], 3);
}

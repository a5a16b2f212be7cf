//! One bad row costs one row, and everything is checked before it is written.

use rosterflow_sim_protege::{Record, stranger};
use rosterflow_test_support::assert_includes;
use serde_json::json;

use super::fixture::{Fixture, Report, people, person};

#[test]
fn a_reject_names_origin_key_sink_field_and_reason_while_the_rest_load() {
    let fixture = Fixture::new().field("reporting_id", "100 / (17 - cast(level as int))");
    let mut staff = people(1..=4);
    (staff[1].card, staff[2].level) = ("12x".into(), "17".into());
    fixture
        .feed(&staff)
        .run()
        .assert_rejected(&[(2, "cards"), (3, "reporting_id")])
        .assert_doors(json!({"created": 2}));
    let rejects = fixture.scratch.read_json_lines("rejects.jsonl");
    let reject = rejects.iter().find(|reject| reject["key"] == "2").unwrap();
    assert_includes(reject, &json!({"sink": "doors"}));
    assert!(reject["origin"].as_str().unwrap().ends_with("staff.csv line 3"), "{reject}");
    assert!(!reject["reason"].as_str().unwrap().is_empty() && !reject.to_string().contains("Last2"), "{reject}");
}

#[test]
fn every_row_is_counted_exactly_once() {
    let fixture = Fixture::new().set("transforms", json!([{"filter": "site = 'HQ'"}]));
    fixture.load(&people([1]));
    let mut staff = people([1, 2, 3, 4, 5, 5, 6, 6]);
    (staff[2].site, staff[3].hired, staff[3].card, staff[7].level) =
        ("Annex".into(), "?".into(), "?".into(), "17".into());
    let rows = json!({"applied": 2, "unchanged": 1, "filtered": 1, "superseded": 1, "rejected": 3, "pending": 0});
    fixture.feed(&staff).run().assert_json(json!({"read": 8, "rejected": 3})).assert_doors(json!({"rows": rows}));
    assert_eq!(Vec::from_iter(fixture.owned().into_keys()), ["1", "2", "5"]);
}

#[test]
fn a_null_never_grants_access_and_leaves_the_target_alone() {
    let fixture =
        Fixture::new().set("transforms", json!([{"filter": "first_name <> 'Test'"}])).option("where", "site = 'HQ'");
    let mut staff = people(1..=4);
    staff[0].status = "Left".into();
    fixture.load(&staff[..3]);
    staff[0].status.clear();
    staff[1].first_name.clear();
    staff[2].site.clear();
    staff[3].status.clear();
    fixture.feed(&staff).run().assert_rejected(&[(1, "disabled"), (2, ""), (3, ""), (4, "disabled")]);
    fixture.assert_no_writes();
}

#[test]
fn a_name_holds_32_utf16_units_and_is_never_cut_inside_a_character() {
    let mut staff = people(1..=3);
    staff[0].last_name = "é".repeat(32);
    staff[1].last_name = "x".repeat(33);
    staff[2].last_name = "x".repeat(31) + "𠮷";
    let fixture = Fixture::new();
    fixture.feed(&staff).run().assert_rejected(&[(2, "last_name"), (3, "last_name")]).assert_says("long_names");
    assert_eq!(fixture.user(1).text("NAME"), format!("First1 {}", "é".repeat(25)));

    let fixture = fixture.option("long_names", "truncate");
    fixture.run().assert_success();
    assert_eq!([2, 3].map(|key| fixture.user(key).text("LASTNAME").len()), [32, 31]);
    fixture.assert_settled();
}

#[test]
fn more_than_eight_cards_are_rejected() {
    let card = |facility| json!({"facility": format!("{facility}"), "number": "card"});
    let mut cards: Vec<_> = (1..=8).map(card).collect();
    cards.push(json!({"facility": "9", "number": "case when employee_id = '2' then card end"}));
    let fixture = Fixture::new().field("cards", cards);
    fixture.feed(&people(1..=2)).run().assert_rejected(&[(2, "cards")]);
    assert_eq!(fixture.user(1).cards().len(), 8);
}

#[test]
fn access_levels_must_exist_and_may_be_named() {
    let (fixture, mut staff) = (Fixture::new(), people(1..=3));
    (staff[0].level, staff[1].level, staff[2].level) = ("Lab".into(), "99".into(), "Vault".into());
    fixture.feed(&staff).run().assert_rejected(&[(2, "access_levels"), (3, "access_levels")]);
    assert_eq!(fixture.user(1).access_levels(), [20]);
    fixture.assert_settled();
}

#[test]
fn years_run_from_2000_to_2099_and_an_earlier_start_is_no_limit() {
    let (fixture, mut staff) = (Fixture::new(), people(1..=4));
    (staff[0].hired, staff[0].contract_end) = ("1987-05-04".into(), "2099-12-31".into());
    (staff[1].contract_end, staff[2].hired) = ("2100-01-01".into(), "2100-01-01".into());
    staff[3].contract_end = "1999-12-31".into();
    fixture.feed(&staff).run().assert_rejected(&[(2, "expiry_date"), (3, "start_date"), (4, "expiry_date")]);
    assert!(!fixture.user(1).flag("STARTDATEVALID"));
    fixture.assert_settled();
}

#[test]
fn an_expiry_too_early_to_store_still_ends_access() {
    let (fixture, mut staff) = (Fixture::new(), people(1..=2));
    fixture.load(&staff);
    staff[0].contract_end = "1999-12-31".into();
    fixture.feed(&staff).run().assert_code(3);
    let user = fixture.user(1);
    let expired = user.flag("EXPIRYDATEVALID") && user.time("EXPIRYDATE").is_some_and(|end| end.as_str() < "2020");
    assert!(expired || user.flag("DISABLEUSER"), "{}", user.to_json());
    fixture.assert_settled();
}

#[test]
fn the_licence_limit_is_never_passed() {
    let fixture = Fixture::with(|options| options.licence = Some(6));
    let outcome = fixture.feed(&people(1..=5)).run().assert_says("licence");
    assert!(outcome.code != Some(0) && fixture.controller.user_count() <= 6, "{outcome}");
}

#[test]
fn a_full_licence_does_not_hold_up_a_leaver() {
    let fixture = Fixture::with(|options| options.licence = Some(6));
    fixture.load(&people(1..=3));
    fixture.feed(&people(2..=4)).run().assert_says("licence");
    assert_eq!(fixture.disabled(), [1]);
}

#[test]
fn a_card_or_pin_that_a_stranger_or_a_colleague_holds_is_rejected() {
    let fixture = Fixture::new().field("pin", "pin");
    fixture.controller.put(Record::user(500, "Night", "Guard").with_card(7, 50_002));
    fixture.load(&people([1]));
    let mut staff = people(1..=6);
    (staff[2].pin, staff[3].card, staff[4].pin) = ("123456".into(), person(1).card, person(1).pin);
    fixture.feed(&staff).run().assert_rejected(&[(2, "cards"), (3, "pin"), (4, "cards"), (5, "pin")]);
    assert_eq!(Vec::from_iter(fixture.owned().into_keys()), ["1", "6"]);
}

#[test]
fn two_joiners_never_both_get_one_card() {
    let (fixture, mut staff) = (Fixture::new(), people(1..=2));
    staff[1].card = format!("00{}", staff[0].card);
    fixture.feed(&staff).run().assert_code(3);
    assert!(fixture.owned().len() < 2);
    fixture.assert_settled();
}

#[test]
fn cards_and_pins_may_move_between_owned_people_in_one_run() {
    let (fixture, mut staff) = (Fixture::new().field("pin", "pin"), people(1..=3));
    fixture.load(&staff);
    for (index, from) in [2, 3, 1].into_iter().enumerate() {
        (staff[index].card, staff[index].pin) = (person(from).card, person(from).pin);
    }
    fixture.load(&staff).assert_doors(json!({"updated": 3}));
    assert_eq!((fixture.user(3).cards(), fixture.user(3).text("PINNUMBER")), (vec!["7:50001".into()], &*person(1).pin));
}

#[test]
fn a_card_is_not_taken_from_someone_whose_own_row_is_rejected() {
    let (fixture, mut staff) = (Fixture::new(), people(1..=2));
    fixture.load(&staff);
    (staff[0].card, staff[1].card, staff[1].level) = (person(2).card, person(1).card, "99".into());
    fixture.feed(&staff).run().assert_rejected(&[(1, "cards"), (2, "access_levels")]);
    fixture.assert_no_writes();
}

#[test]
fn a_leavers_card_and_pin_are_released_to_their_new_holder() {
    let fixture = Fixture::new().field("pin", "pin");
    fixture.load(&people(1..=3));
    fixture.load(&people(2..=3));
    let mut staff = people(3..=5);
    for (index, from) in [(1, 1), (2, 2)] {
        (staff[index].card, staff[index].pin) = (person(from).card, person(from).pin);
    }
    fixture.load(&staff).assert_doors(json!({"created": 2}));
    for leaver in [1, 2].map(|key| fixture.user(key)) {
        assert_eq!((leaver.flag("DISABLEUSER"), leaver.cards(), leaver.text("PINNUMBER")), (true, vec![], ""));
    }
    fixture.assert_settled();
}

#[test]
fn a_disabled_strangers_card_is_not_released() {
    let fixture = Fixture::new();
    fixture.controller.put(stranger(500).with_card(7, 50_001).with("DISABLEUSER", true));
    fixture.feed(&people([1])).run().assert_rejected(&[(1, "cards")]);
}

//! Who is a leaver, what happens to them, and how soon.

use serde_json::json;

use super::fixture::{Fixture, Report, csv, people, person};

fn loaded(fixture: Fixture) -> Fixture {
    fixture.load(&people(1..=5));
    fixture
}

#[test]
fn a_leaver_is_disabled_deleted_or_kept() {
    let fixture = loaded(Fixture::new());
    let before = fixture.user(5);
    fixture.load(&people(1..=4)).assert_doors(json!({"disabled": 1, "unchanged": 4}));
    assert_eq!(fixture.user(5), before.with("DISABLEUSER", true));
    fixture.assert_settled();

    let fixture = loaded(Fixture::new().option("leavers", "delete"));
    fixture.load(&people(2..=4)).assert_doors(json!({"deleted": 2}));
    assert_eq!(Vec::from_iter(fixture.owned().into_keys()), ["2", "3", "4"]);

    let fixture = loaded(Fixture::new().set("leavers", "keep"));
    fixture.load(&people(1..=4));
    fixture.assert_no_writes();
}

#[test]
fn a_rehire_gets_the_old_record_back() {
    let fixture = loaded(Fixture::new());
    fixture.edit(3, |user| user.set("CUSTOMNOTEFIELD1", "First aider"));
    let before = fixture.user(3);
    fixture.load(&people([1, 2, 4, 5, 6]));
    fixture.load(&people(1..=6)).assert_doors(json!({"created": 0, "updated": 1}));
    assert_eq!(fixture.user(3), before);
}

#[test]
fn a_returning_leaver_is_enabled_even_if_disabled_is_not_mapped() {
    let fixture = loaded(Fixture::new().field("disabled", json!(null)));
    fixture.load(&people(1..=4));
    assert_eq!(fixture.disabled(), [5]);
    fixture.edit(2, |user| user.set("DISABLEUSER", true));
    fixture.load(&people(1..=5));
    assert_eq!(fixture.disabled(), [2], "an operator's own suspension stays");
}

#[test]
fn someone_who_is_already_inactive_is_created_disabled() {
    let (fixture, mut staff) = (Fixture::new(), people(1..=2));
    staff[1].status = "Left".into();
    fixture.load(&staff).assert_doors(json!({"created": 2}));
    assert_eq!(fixture.disabled(), [2]);
}

#[test]
fn absence_means_nothing_in_a_feed_of_changes() {
    let fixture = loaded(Fixture::new().set("feed", "changes"));
    fixture.load(&people([6])).assert_doors(json!({"created": 1, "disabled": 0}));
}

#[test]
fn an_owned_person_who_is_filtered_out_is_a_leaver_in_both_kinds_of_feed() {
    for feed in ["snapshot", "changes"] {
        let fixture = Fixture::new().set("feed", feed).set("transforms", json!([{"filter": "status <> 'Intern'"}]));
        let fixture = loaded(fixture.option("where", "site = 'HQ'"));
        let mut staff = people(1..=6);
        (staff[0].status, staff[1].site, staff[5].site) = ("Intern".into(), "Annex".into(), "Annex".into());
        fixture.load(&staff).assert_doors(json!({"created": 0, "disabled": 2}));
        assert_eq!(fixture.disabled(), [1, 2], "{feed}");
    }
}

#[test]
fn a_feed_that_is_cut_off_or_missing_makes_no_leavers() {
    let fixture = loaded(Fixture::new());
    let text = csv(&people(1..=4));
    fixture.scratch.write("staff.csv", &text[..text.len() - 30]);
    fixture.run().assert_code(3);
    fixture.assert_no_writes();
    std::fs::remove_file(fixture.scratch.path("staff.csv")).unwrap();
    assert_ne!(fixture.command("run", &[]).assert_says("staff.csv").code, Some(0));
    fixture.assert_no_writes();
}

#[test]
fn a_person_whose_row_is_rejected_is_no_leaver() {
    let fixture = loaded(Fixture::new());
    let mut staff = people(1..=4);
    staff[1].hired = "soon".into();
    fixture.feed(&staff).run().assert_rejected(&[(2, "start_date")]);
    assert_eq!(fixture.disabled(), [5]);
}

#[test]
fn a_row_with_no_key_withholds_leavers_until_a_setting_lets_them_through() {
    let fixture = loaded(Fixture::new());
    let mut staff = people(1..=4);
    staff[0].status = "Left".into();
    staff.push(super::fixture::Person { key: String::new(), ..person(99) });
    fixture.feed(&staff).run().assert_code(3).assert_doors(json!({"withheld": ["5"]})).assert_stdout("unreadable_keys");
    assert_eq!(fixture.disabled(), [1]);
    fixture.command("run", &[]).assert_says("unreadable_keys");

    let fixture = fixture.set("unreadable_keys", "ignore");
    fixture.run().assert_code(3);
    assert_eq!(fixture.disabled(), [1, 5]);
}

#[test]
fn an_explicit_delete_is_never_withheld() {
    let fixture = loaded(Fixture::new().set("source.delete_when", "status = 'Gone'"));
    let mut staff = people(1..=4);
    (staff[0].status, staff[1].key) = ("Gone".into(), String::new());
    fixture.feed(&staff).run().assert_code(3);
    assert_eq!(fixture.disabled(), [1]);
}

#[test]
fn taking_access_away_is_written_first() {
    let fixture = Fixture::new().with_mapped_ids();
    let mut staff = people(1001..=1006);
    fixture.load(&staff);
    staff.pop();
    (staff[4].status, staff[3].contract_end, staff[0].last_name) = ("Left".into(), "2021-01-31".into(), "New".into());
    staff.push(person(1000));
    fixture.load(&staff);
    assert_eq!(fixture.counters().tables, [vec![1004, 1005, 1006], vec![1000, 1001]]);
}

#[test]
fn a_rejected_row_still_turns_its_person_off_at_every_stage() {
    let check = json!([{"assert": {"that": "site <> 'Nowhere'", "message": "unknown site"}}]);
    let fixture = Fixture::with(|options| options.strangers = vec![500]).set("transforms", check);
    let fixture = fixture.field("cards", json!([{"facility": "999", "number": "card"}]));
    let mut staff = people(1..=5);
    fixture.load(&staff);
    let before = fixture.owned();
    staff.iter_mut().for_each(|person| (person.status, person.first_name) = ("Left".into(), "New".into()));
    staff[0].site = "Nowhere".into();
    staff[1].hired = "soon".into();
    staff[2].last_name = "x".repeat(33);
    staff[3].level = "99".into();
    staff[4].card = "500".into();
    fixture.feed(&staff).run().assert_code(3).assert_json(json!({"rejected": 5}));
    for (key, user) in fixture.owned() {
        assert_eq!(user, before[&key].clone().with("DISABLEUSER", true));
    }
    fixture.assert_settled();
}

#[test]
fn a_rejected_row_still_ends_access_by_its_date() {
    let fixture = loaded(Fixture::new());
    let mut staff = people(1..=5);
    (staff[0].contract_end, staff[0].card) = ("2021-01-31".into(), "lost".into());
    fixture.feed(&staff).run().assert_rejected(&[(1, "cards")]);
    let user = fixture.user(1);
    assert_eq!((user.flag("EXPIRYDATEVALID"), user.time("EXPIRYDATE").unwrap()), (true, "2021-01-31T23:59:00".into()));
}

#[test]
fn conflicting_duplicates_turn_a_person_off_only_if_all_of_them_do() {
    let fixture = loaded(Fixture::new());
    let mut staff = people([1, 1, 2, 2, 3, 4, 5]);
    [0, 2, 3].into_iter().for_each(|index| staff[index].status = "Left".into());
    staff[3].last_name = "Other".into();
    fixture.feed(&staff).run().assert_code(3).assert_json(json!({"rejected": 4}));
    assert_eq!(fixture.disabled(), [2]);
}

#[test]
fn a_snapshot_of_nothing_but_a_footer_makes_no_leavers() {
    let fixture = Fixture::new().set("unreadable_keys", "ignore");
    fixture.load(&people(1..=2));
    fixture.scratch.write("staff.csv", format!("{}\n,0 rows,,,,,,,,\n", super::fixture::HEADER));
    fixture
        .command("run", &["--json", "--allow-mass-change"])
        .assert_code(3)
        .assert_doors(json!({"withheld": ["1", "2"]}));
    fixture.assert_no_writes();
}

//! Who is a leaver, what happens to them, and how soon.

use serde_json::json;

use super::site::{Report, Site, csv, people, person};

fn loaded(site: Site) -> Site {
    site.load(&people(1..=5));
    site
}

#[test]
fn a_leaver_is_disabled_deleted_or_kept() {
    let site = loaded(Site::new());
    let before = site.user(5);
    site.load(&people(1..=4)).assert_doors(json!({"disabled": 1, "unchanged": 4}));
    assert_eq!(site.user(5), before.with("DISABLEUSER", true));
    site.assert_settled();

    let site = loaded(Site::new().option("leavers", "delete"));
    site.load(&people(2..=4)).assert_doors(json!({"deleted": 2}));
    assert_eq!(Vec::from_iter(site.owned().into_keys()), ["2", "3", "4"]);

    let site = loaded(Site::new().set("leavers", "keep"));
    site.load(&people(1..=4));
    site.assert_no_writes();
}

#[test]
fn a_rehire_gets_the_old_record_back() {
    let site = loaded(Site::new());
    site.edit(3, |user| user.set("CUSTOMNOTEFIELD1", "First aider"));
    let before = site.user(3);
    site.load(&people([1, 2, 4, 5, 6]));
    site.load(&people(1..=6)).assert_doors(json!({"created": 0, "updated": 1}));
    assert_eq!(site.user(3), before);
}

#[test]
fn a_returning_leaver_is_enabled_even_if_disabled_is_not_mapped() {
    let site = loaded(Site::new().field("disabled", json!(null)));
    site.load(&people(1..=4));
    assert_eq!(site.disabled(), [5]);
    site.edit(2, |user| user.set("DISABLEUSER", true));
    site.load(&people(1..=5));
    assert_eq!(site.disabled(), [2], "an operator's own suspension stays");
}

#[test]
fn someone_who_is_already_inactive_is_created_disabled() {
    let (site, mut staff) = (Site::new(), people(1..=2));
    staff[1].status = "Left".into();
    site.load(&staff).assert_doors(json!({"created": 2}));
    assert_eq!(site.disabled(), [2]);
}

#[test]
fn absence_means_nothing_in_a_feed_of_changes() {
    let site = loaded(Site::new().set("feed", "changes"));
    site.load(&people([6])).assert_doors(json!({"created": 1, "disabled": 0}));
}

#[test]
fn an_owned_person_who_is_filtered_out_is_a_leaver_in_both_kinds_of_feed() {
    for feed in ["snapshot", "changes"] {
        let site = Site::new().set("feed", feed).set("transforms", json!([{"filter": "status <> 'Intern'"}]));
        let site = loaded(site.option("where", "site = 'HQ'"));
        let mut staff = people(1..=6);
        (staff[0].status, staff[1].site, staff[5].site) = ("Intern".into(), "Annex".into(), "Annex".into());
        site.load(&staff).assert_doors(json!({"created": 0, "disabled": 2}));
        assert_eq!(site.disabled(), [1, 2], "{feed}");
    }
}

#[test]
fn a_feed_that_is_cut_off_or_missing_makes_no_leavers() {
    let site = loaded(Site::new());
    let text = csv(&people(1..=4));
    site.scratch.write("staff.csv", &text[..text.len() - 30]);
    site.run().assert_code(3);
    site.assert_no_writes();
    std::fs::remove_file(site.scratch.path("staff.csv")).unwrap();
    assert_ne!(site.command("run", &[]).assert_says("staff.csv").code, Some(0));
    site.assert_no_writes();
}

#[test]
fn a_person_whose_row_is_rejected_is_no_leaver() {
    let site = loaded(Site::new());
    let mut staff = people(1..=4);
    staff[1].hired = "soon".into();
    site.feed(&staff).run().assert_rejected(&[(2, "start_date")]);
    assert_eq!(site.disabled(), [5]);
}

#[test]
fn a_row_with_no_key_withholds_leavers_until_a_setting_lets_them_through() {
    let site = loaded(Site::new());
    let mut staff = people(1..=4);
    staff[0].status = "Left".into();
    staff.push(super::site::Person { key: String::new(), ..person(99) });
    site.feed(&staff).run().assert_code(3).assert_doors(json!({"withheld": ["5"]})).assert_stdout("unreadable_keys");
    assert_eq!(site.disabled(), [1]);
    site.command("run", &[]).assert_says("unreadable_keys");

    let site = site.set("unreadable_keys", "ignore");
    site.run().assert_code(3);
    assert_eq!(site.disabled(), [1, 5]);
}

#[test]
fn an_explicit_delete_is_never_withheld() {
    let site = loaded(Site::new().set("source.delete_when", "status = 'Gone'"));
    let mut staff = people(1..=4);
    (staff[0].status, staff[1].key) = ("Gone".into(), String::new());
    site.feed(&staff).run().assert_code(3);
    assert_eq!(site.disabled(), [1]);
}

#[test]
fn taking_access_away_is_written_first() {
    let site = Site::new().with_mapped_ids();
    let mut staff = people(1001..=1006);
    site.load(&staff);
    staff.pop();
    (staff[4].status, staff[3].contract_end, staff[0].last_name) = ("Left".into(), "2021-01-31".into(), "New".into());
    staff.push(person(1000));
    site.load(&staff);
    assert_eq!(site.counters().tables, [vec![1004, 1005, 1006], vec![1000, 1001]]);
}

#[test]
fn a_rejected_row_still_turns_its_person_off_at_every_stage() {
    let check = json!([{"assert": {"that": "site <> 'Nowhere'", "message": "unknown site"}}]);
    let site = Site::with(|options| options.strangers = vec![500]).set("transforms", check);
    let site = site.field("cards", json!([{"facility": "999", "number": "card"}]));
    let mut staff = people(1..=5);
    site.load(&staff);
    let before = site.owned();
    staff.iter_mut().for_each(|person| (person.status, person.first_name) = ("Left".into(), "New".into()));
    staff[0].site = "Nowhere".into();
    staff[1].hired = "soon".into();
    staff[2].last_name = "x".repeat(33);
    staff[3].level = "99".into();
    staff[4].card = "500".into();
    site.feed(&staff).run().assert_code(3).assert_json(json!({"rejected": 5}));
    for (key, user) in site.owned() {
        assert_eq!(user, before[&key].clone().with("DISABLEUSER", true));
    }
    site.assert_settled();
}

#[test]
fn a_rejected_row_still_ends_access_by_its_date() {
    let site = loaded(Site::new());
    let mut staff = people(1..=5);
    (staff[0].contract_end, staff[0].card) = ("2021-01-31".into(), "lost".into());
    site.feed(&staff).run().assert_rejected(&[(1, "cards")]);
    let user = site.user(1);
    assert_eq!((user.flag("EXPIRYDATEVALID"), user.time("EXPIRYDATE").unwrap()), (true, "2021-01-31T23:59:00".into()));
}

#[test]
fn conflicting_duplicates_turn_a_person_off_only_if_all_of_them_do() {
    let site = loaded(Site::new());
    let mut staff = people([1, 1, 2, 2, 3, 4, 5]);
    [0, 2, 3].into_iter().for_each(|index| staff[index].status = "Left".into());
    staff[3].last_name = "Other".into();
    site.feed(&staff).run().assert_code(3).assert_json(json!({"rejected": 4}));
    assert_eq!(site.disabled(), [2]);
}

#[test]
fn a_snapshot_of_nothing_but_a_footer_makes_no_leavers() {
    let site = Site::new().set("unreadable_keys", "ignore");
    site.load(&people(1..=2));
    site.scratch.write("staff.csv", format!("{}\n,0 rows,,,,,,,,\n", super::site::HEADER));
    site.command("run", &["--json", "--allow-mass-change"])
        .assert_code(3)
        .assert_doors(json!({"withheld": ["1", "2"]}));
    site.assert_no_writes();
}

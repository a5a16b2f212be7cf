//! An operator's doing is not drift.

use rosterflow_sim_protege::{Kind, Record};
use rosterflow_test_support::Signal;
use serde_json::json;

use super::{MASTER, Warned, assert_audit, disable, flag_as_lost, site, sql, working_cards};
use crate::protege::fixture::{Fixture, Report, people};

#[test]
fn a_suspended_person_stays_off_is_news_once_and_is_then_counted() {
    let site = site();
    site.load(&people(1..=9));
    site.edit(3, disable);
    site.plan().assert_warned(&[("suspended", &["3"])]).assert_says("First3 Last3");
    site.command("run", &["--json", "--strict"]).assert_code(3).assert_warned(&[("suspended", &["3"])]);
    site.run().assert_success().assert_warned(&[]).assert_doors(json!({"suspended": 1, "updated": 0}));
    site.command("run", &["--strict"])
        .assert_success()
        .assert_stdout("1 suspended")
        .assert_never_says("match the feed");
    site.command("explain", &["3"]).assert_stdout("Suspended");
    assert_eq!(site.disabled(), [3]);
    assert_audit(&site, &["suspended 3"], 0);

    site.edit(3, |user| user.set("DISABLEUSER", false));
    site.command("run", &[]).assert_stdout("the targets match the feed");
}

#[test]
fn a_suspension_outlasts_an_absence_and_a_termination_and_ends_with_a_lift() {
    for leavers in ["disable", "delete"] {
        let (site, mut staff) = (site().set("leavers", leavers), people(1..=9));
        site.load(&staff);
        site.edit(9, disable);
        site.run();
        site.load(&staff[..8]);
        site.load(&staff).assert_warned(&[("suspended", &["9"])]);
        staff[8].status = "Left".into();
        site.load(&staff).assert_warned(&[]);
        site.load(&people(1..=9));
        assert_eq!(site.disabled(), [9], "{leavers}");

        site.command("run", &["--lift", "9"]).assert_success().assert_stdout("Enabled again at doors (1)");
        assert!(site.disabled().is_empty());
        site.undo().assert_success();
        site.run().assert_doors(json!({"suspended": 1, "updated": 0}));
    }
}

#[test]
fn someone_who_is_found_off_while_the_feed_says_off_comes_back_with_the_feed() {
    let (site, mut staff) = (site(), people(1..=9));
    site.load(&staff);
    site.edit(8, disable);
    staff[7].status = "Left".into();
    site.load(&staff).assert_warned(&[]);
    site.load(&people(1..=9)).assert_warned(&[]).assert_doors(json!({"enabled_again": 1}));
}

#[test]
fn without_a_version_the_feed_overwrites_a_suspension_and_says_so_unless_the_sink_keeps_it() {
    for (site, code, off) in [
        (Fixture::new(), "suspension_overwritten", 0),
        (Fixture::new().option("suspensions", "keep"), "suspended", 1),
        (site().option("suspensions", "overwrite"), "suspension_overwritten", 0),
    ] {
        site.load(&people(1..=9));
        site.edit(3, disable);
        site.run().assert_success().assert_warned(&[(code, &["3"])]);
        assert_eq!(site.disabled().len(), off);
    }
}

#[test]
fn a_suspension_is_seen_and_lifted_where_the_feed_gives_no_status() {
    let site = site().option("fields", json!({"last_name": "last_name"}));
    site.load(&people(1..=9));
    site.edit(3, disable);
    site.run().assert_warned(&[("suspended", &["3"])]);
    site.command("run", &["--json", "--lift", "3", "--lift", "77"]).assert_warned(&[("unknown_key", &["77"])]);
    assert!(site.disabled().is_empty());
}

#[test]
fn a_lost_card_that_leaves_the_feed_comes_back_turned_off() {
    let mapped = json!([{"facility": "7", "number": "card", "disabled": "false"}]);
    for (site, is_seen_first) in [(site(), false), (site(), true), (site().field("cards", mapped), true)] {
        let mut staff = people(1..=9);
        site.load(&staff);
        site.edit(2, flag_as_lost);
        if is_seen_first {
            site.run().assert_warned(&[("suspended", &["2"])]).assert_says("card 7:50002 is off");
        }
        staff[1].card = String::new();
        site.load(&staff);
        assert!(site.user(2).cards().is_empty());
        site.load(&people(1..=9)).assert_warned(&[("suspended", &["2"])]);
        assert_eq!((site.user(2).cards().len(), working_cards(&site.user(2)).len()), (1, 0));
        site.assert_settled();
        site.command("run", &["--lift", "2"]).assert_success();
        assert_eq!(working_cards(&site.user(2)), ["7:50002"]);
    }
}

#[test]
fn a_stolen_card_that_an_operator_replaced_is_not_put_back() {
    let replace = |user: &mut Record| {
        user.list_mut("cards").clear();
        *user = user.clone().with_card(7, 999);
    };
    let keeping = site().option("keep_added", json!(["cards"]));
    keeping.load(&people(1..=9));
    keeping.edit(2, replace);
    keeping.run().assert_warned(&[("suspended", &["2"])]).assert_doors(json!({"added_by_hand": 1, "updated": 0}));
    assert_eq!(working_cards(&keeping.user(2)), ["7:999"]);
    assert_audit(&keeping, &["suspended 2", "added_by_hand 2"], 0);
    keeping.load(&people([1, 3, 4, 5, 6, 7, 8, 9]));
    assert!(working_cards(&keeping.user(2)).is_empty(), "a leaver loses that card too");

    let plain = site();
    plain.load(&people(1..=9));
    plain.edit(2, replace);
    plain.run().assert_warned(&[("suspended", &["2"]), ("edit_overwritten", &["2"])]);
    assert!(plain.user(2).cards().is_empty());
}

#[test]
fn a_level_that_was_granted_by_hand_stays_at_adoption_while_the_feeds_own_move() {
    let site = site().option("adopt", "card").option("keep_added", json!(["access_levels"]));
    let mut staff = people(1..=9);
    for key in 1..=9 {
        let typed = Record::user(2000 + key, &format!("First{key}"), &format!("Last{key}")).with_card(7, 50_000 + key);
        site.controller.put(typed.with_access_level(16).with_access_level(MASTER));
    }
    site.load(&staff).assert_warned(&[]).assert_doors(json!({"updated": 9, "added_by_hand": 9}));
    staff[0].level = "20".into();
    site.load(&staff).assert_doors(json!({"updated": 1}));
    assert_eq!([1, 2].map(|key| site.user(key).access_levels()), [[20, MASTER], [16, MASTER]]);
    site.undo().assert_success();
    site.run();
    assert_eq!(site.user(1).access_levels(), [20, MASTER], "an undo does not make the grant the feed's");
}

#[test]
fn a_person_whom_nobody_is_known_to_have_disabled_stays_off_and_is_named() {
    let (site, mut staff) = (site().option("keep_added", json!(["access_levels"])), people(1..=9));
    staff[0].status = "Left".into();
    site.load(&staff);
    std::fs::remove_dir_all(site.scratch.path(".rosterflow")).unwrap();
    (staff[0].status, staff[1].level) = ("Active".into(), "20".into());
    site.load(&staff).assert_warned(&[("suspended", &["1"]), ("entry_kept", &["2"])]).assert_says("cannot say by whom");
    assert_eq!((site.disabled(), site.user(2).access_levels()), (vec![1], vec![20, 16]));
    assert_audit(&site, &["suspended 1", "added_by_hand 2"], 0);
}

#[test]
fn the_journal_says_who_disabled_someone_whose_state_does_not() {
    let (site, mut staff) = (site(), people(1..=9));
    site.load(&staff);
    staff[0].status = "Left".into();
    site.load(&staff);
    site.edit(2, disable);
    sql(&site, "update rosterflow_people set memory = json_remove(memory, '$.last')");
    site.load(&people(1..=9)).assert_warned(&[("suspended", &["2"])]);
    assert_eq!(site.disabled(), [2]);
}

#[test]
fn a_disabling_that_landed_before_a_crash_is_no_suspension() {
    let (site, mut staff) = (site(), people(1..=9));
    site.load(&staff);
    (staff[0].status, staff[0].card) = ("Left".into(), "777".into());
    site.feed(&staff);
    let gate = site.hold(Kind::Write, 1);
    let mut run = site.spawn("run", &[]);
    gate.wait_for(&mut run);
    run.stop(Signal::Kill);
    drop(gate);
    rosterflow_test_support::wait_until("the write lands", || site.disabled() == [1]);
    site.load(&people(1..=9)).assert_warned(&[]);
    assert_eq!(working_cards(&site.user(1)), ["7:50001"]);
}

#[test]
fn a_record_that_an_operator_deleted_is_created_again_and_named() {
    let site = site();
    site.load(&people(1..=9));
    site.controller.remove(site.user(4).id());
    site.run().assert_warned(&[("record_recreated", &["4"])]).assert_doors(json!({"created": 1}));
}

#[test]
fn only_an_access_list_can_keep_added_entries() {
    let site = site().option("keep_added", json!(["card"]));
    site.feed(&people([1])).command("check", &[]).assert_code(2).assert_says("choose from cards, access_levels");
    site.set("version", 3).command("check", &[]).assert_code(2).assert_says("write `version: 2`");
}

#[test]
fn a_lost_card_stays_off_for_its_next_holder_and_a_removed_one_is_named() {
    for (is_dropped_first, joiners) in [(false, 10..=10), (true, 10..=10), (true, 10..=400)] {
        let (site, mut staff) = (site(), people(1..=9));
        site.load(&staff);
        site.edit(2, flag_as_lost);
        site.edit(3, |user| user.list_mut("cards").clear());
        site.run();
        (staff[1].card, staff[2].card) = ("72".into(), "73".into());
        if is_dropped_first {
            site.load(&staff);
        }
        staff.extend(people(joiners));
        (staff[9].card, staff[3].card) = ("50002".into(), "50003".into());
        site.load(&staff).assert_warned(&[("suspended", &["10"]), ("card_reissued", &["4"])]);
        assert_eq!([10, 4].map(|key| working_cards(&site.user(key)).len()), [0, 1]);
        site.command("run", &["--lift", "10"]).assert_success();
        site.run().assert_warned(&[]);
        assert_eq!(working_cards(&site.user(10)), ["7:50002"]);
    }
}

#[test]
fn a_record_whose_state_was_never_saved_is_known_from_the_journal() {
    for size in [9, 400] {
        let (site, mut staff) = (site().option("keep_added", json!(["cards"])), people(1..=size));
        site.load(&staff);
        super::sql(&site, "delete from rosterflow_people");
        super::sql(&site, "delete from rosterflow_outcomes");
        site.edit(3, |user| user.list_mut("cards").clear());
        staff[1].card = "72".into();
        site.load(&staff).assert_warned(&[("suspended", &["3"])]);
        assert_eq!([2, 3].map(|key| working_cards(&site.user(key))), [vec!["7:72"], vec![]]);
    }
}

#[test]
fn an_entry_that_is_kept_for_want_of_a_state_store_is_named_once() {
    let (site, mut staff) = (site().option("keep_added", json!(["cards"])), people(1..=9));
    site.load(&staff);
    let site = site.set("state", "new.db");
    staff[1].card = "72".into();
    site.load(&staff).assert_warned(&[("entry_kept", &["2"])]).assert_says("7:50002");
    site.run().assert_warned(&[]);
}

#[test]
fn a_suspension_outlasts_an_absence_on_its_first_night() {
    for leavers in ["disable", "delete"] {
        let site = site().set("leavers", leavers);
        site.load(&people(1..=9));
        site.edit(9, disable);
        site.load(&people(1..=8)).assert_warned(&[]);
        site.load(&people(1..=9)).assert_warned(&[("suspended", &["9"])]);
        assert_eq!(site.disabled(), [9]);
    }
}

#[test]
fn a_deleted_record_that_a_feed_of_changes_does_not_send_again_is_a_lock_out() {
    let site = site().set("feed", "changes");
    site.load(&people(1..=2));
    site.controller.remove(site.user(1).id());
    site.load(&people([3])).assert_warned(&[("record_deleted", &["1"])]);
    site.load(&people([4]));
    assert_audit(&site, &["locked_out 1"], 3);
    site.load(&people([1]));
    assert_audit(&site, &[], 0);
}

#[test]
fn a_file_of_changes_sees_the_suspension_of_someone_whom_it_does_not_name() {
    let site = site().set("feed", "changes");
    site.load(&people(1..=2));
    site.edit(1, disable);
    site.load(&people([3])).assert_warned(&[("suspended", &["1"])]);
    site.load(&people([4])).assert_warned(&[]).assert_doors(json!({"suspended": 1}));
}

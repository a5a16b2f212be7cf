//! The access review.

use rosterflow_sim_protege::Record;
use serde_json::json;

use super::{LONG_NAME, MASTER, assert_audit, disable, flag_as_lost, site};
use crate::protege::fixture::{Person, people, person};

#[test]
fn each_kind_of_finding_names_its_record_and_only_the_serious_ones_fail() {
    let site = site().option("where", "site = 'HQ'");
    let mut staff = people(1..=20);
    (staff[0].status, staff[1].site, staff[2].site) = ("Left".into(), "Shop".into(), "Shop".into());
    site.load(&staff);
    assert_audit(&site, &[], 0);
    site.controller.put(Record::user(5000, "First2", "Last2"));
    site.edit(4, disable);
    site.edit(5, |user| *user = user.clone().with_access_level(MASTER));
    assert_audit(&site, &["leaver_has_access 2", "suspended 4", "added_by_hand 5"], 0);

    site.edit(1, |user| user.set("DISABLEUSER", false));
    site.controller.put(Record::user(5001, "Some", "One").with_card(7, 50_003));
    site.edit(6, |user| user.list_mut("access_levels").clear());
    site.feed(&[&staff[..19], &[Person { last_name: LONG_NAME.into(), ..person(21) }]].concat());
    let serious =
        ["leaver_has_access 1", "leaver_has_access 20", "leaver_has_access 3", "locked_out 6", "locked_out 21"];
    assert_audit(&site, &[&serious[..], &["leaver_has_access 2", "suspended 4", "added_by_hand 5"]].concat(), 3);

    let findings = site.command("audit", &["--json"]).json()["findings"].take();
    let expected =
        json!({"kind": "leaver_has_access", "sink": "doors", "record": "5001", "key": "3", "name": "Some One"});
    rosterflow_test_support::assert_includes(&findings[2], &expected);
    assert!(findings[2]["detail"].as_str().unwrap().contains("card 7:50003"));
    site.command("audit", &[]).assert_code(3).assert_stdout("Leavers with access (4)").assert_stdout("5 findings need");
}

#[test]
fn a_feed_of_changes_is_audited_by_its_last_word_on_each_person() {
    let site = site().set("feed", "changes");
    site.load(&[person(1), person(2), Person { status: "Left".into(), ..person(3) }]);
    site.load(&people([4]));
    site.edit(2, flag_as_lost);
    site.edit(3, |user| user.set("DISABLEUSER", false));
    site.controller.remove(site.user(1).id());
    assert_audit(&site, &["leaver_has_access 3", "locked_out 1", "suspended 2"], 3);
}

#[test]
fn the_files_list_everyone_with_no_secret_and_no_live_text() {
    let (site, mut staff) = (site().field("pin", "pin"), people(1..=2));
    (staff[0].level, staff[0].first_name, staff[1].first_name) = ("Lab".into(), "=cmd".into(), "<b>".into());
    site.load(&staff);
    site.controller
        .put(Record::user(5000, "Night", "Cleaner").with_card(7, 9).with_access_level(20).with("DISABLEUSER", true));
    site.command("audit", &["--csv", "all.csv", "--html", "audit.html"]).assert_success();
    let (table, page) = (site.scratch.read("all.csv"), site.scratch.read("audit.html"));
    assert_eq!(table.lines().count(), 1 + site.controller.user_count());
    for line in [
        "doors,1000,1,'=cmd Last1,hq,active,2020-03-02 00:00,,7:50001,20 (Lab)",
        "doors,5000,,Night Cleaner,,disabled,,,7:9,20 (Lab)",
    ] {
        assert!(table.lines().any(|found| found == line), "{line} is not in {table}");
    }
    assert!(page.contains("&lt;b&gt; Last2") && !page.contains("<script") && !(table + &page).contains(&staff[0].pin));
}

#[test]
fn a_target_that_cannot_be_read_fails_the_audit() {
    let site = site();
    site.load(&people([1]));
    site.controller.server().stop();
    site.command("audit", &[]).assert_code(1).assert_stdout("incomplete");
}

#[test]
fn a_leaver_who_is_kept_is_found_long_after_their_row() {
    let site = site().set("feed", "changes").set("leavers", "keep").option("where", "status = 'Active'");
    site.load(&people(1..=2));
    site.load(&[Person { status: "Left".into(), ..person(1) }]);
    site.load(&people([3]));
    assert_audit(&site, &["leaver_has_access 1"], 3);
    site.load(&people([1]));
    site.load(&people([3]));
    assert_audit(&site, &[], 0);
}

#[test]
fn someone_whose_new_card_is_in_a_rejected_row_is_locked_out() {
    let (site, mut staff) = (site(), people(1..=9));
    site.load(&staff);
    (staff[1].card, staff[1].last_name, staff[2].last_name) =
        ("72".into(), super::LONG_NAME.into(), super::LONG_NAME.into());
    site.feed(&staff).run().assert_code(3);
    assert_audit(&site, &["locked_out 2"], 3);
}

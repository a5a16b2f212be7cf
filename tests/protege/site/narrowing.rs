//! A rejected row still takes away what it takes away.

use serde_json::json;

use super::{LONG_NAME, Warned, assert_audit, site, working_cards};
use crate::protege::fixture::{Fixture, HEADER, Person, Report, people, person};

fn misnamed(person: Person) -> Person {
    Person { last_name: LONG_NAME.into(), ..person }
}

fn tomorrow() -> String {
    jiff::Timestamp::now().to_zoned_datetime(jiff::tz::TimeZone::UTC).date().tomorrow().unwrap().to_string()
}

#[test]
fn a_card_that_a_rejected_row_marks_as_lost_is_turned_off() {
    for site in [site(), Fixture::new()] {
        let site = site.field("cards", json!([{"facility": "7", "number": "card", "disabled": "site = 'lost'"}]));
        site.load(&people([1]));
        site.feed(&[Person { site: "lost".into(), ..misnamed(person(1)) }]).run().assert_rejected(&[(1, "last_name")]);
        assert_eq!((working_cards(&site.user(1)).len(), site.user(1).text("LASTNAME")), (0, "Last1"));
        site.assert_settled();
        site.load(&people([1])).assert_warned(&[]);
        assert_eq!(working_cards(&site.user(1)), ["7:50001"], "the feed turned it off, so it may turn it on");
    }
}

#[test]
fn a_last_day_in_a_rejected_row_is_written_but_a_later_one_is_not() {
    for site in [site(), Fixture::new()] {
        let site = site.set("feed", "changes");
        site.load(&people([1]));
        for last_day in [tomorrow(), "2098-01-01".into()] {
            site.feed(&[Person { card: "returned".into(), contract_end: last_day, ..person(1) }]);
            site.run().assert_rejected(&[(1, "cards")]);
            assert!(site.user(1).time("EXPIRYDATE").unwrap().starts_with(&tomorrow()));
            assert_eq!(working_cards(&site.user(1)), ["7:50001"]);
        }
    }
}

#[test]
fn a_rejected_row_takes_levels_and_privileges_away_and_gives_none() {
    let mapped = |site: Fixture| site.field("super_rights", "site = 'HQ'");
    let moved = [Person { level: "Lab".into(), site: "Shop".into(), ..misnamed(person(1)) }];
    let (new, old) = (mapped(site()), mapped(Fixture::new()));
    [&new, &old].into_iter().for_each(|site| drop(site.load(&people([1]))));
    new.feed(&moved).run().assert_code(3).assert_warned(&[]);
    assert!(new.user(1).access_levels().is_empty());
    assert!(!new.user(1).flag("USERHASSUPERRIGHTSANDCANOVERRIDEANTIPASSBACK"));
    old.feed(&moved).run().assert_warned(&[("access_not_removed", &["1"])]);
    old.assert_no_writes();
}

#[test]
fn the_cell_that_is_wrong_takes_nothing_away() {
    let site = site();
    site.load(&people(1..=4));
    let staff = [Person { card: "50002".into(), ..person(1) }, person(2), Person { level: "Lap".into(), ..person(3) }];
    let cut_short = format!("{}4,First4,Last4,Active\n", crate::protege::fixture::csv(&staff));
    assert!(cut_short.starts_with(HEADER));
    site.scratch.write("staff.csv", cut_short);
    site.run().assert_code(3);
    site.assert_no_writes();
}

#[test]
fn an_expiry_before_the_start_is_named_with_both_dates_on_every_run() {
    let (site, mut staff) = (site(), people(1..=400));
    (staff[0].hired, staff[0].contract_end) = ("2024-05-01".into(), "2021-01-31".into());
    for _ in 0..2 {
        site.load(&staff)
            .assert_warned(&[("expiry_before_start", &["1"])])
            .assert_says("2021-01-31")
            .assert_says("2024-05-01");
    }
    assert_audit(&site, &["locked_out 1"], 3);
}

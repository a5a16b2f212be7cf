//! The wider guard, and the ways past it.

use serde_json::{Value, json};

use super::{MASTER, Warned, site};
use crate::protege::fixture::{Fixture, Person, Report, people, sink, start_controller};

fn all(staff: &[Person], change: impl Fn(&mut Person)) -> Vec<Person> {
    let mut staff = staff.to_vec();
    staff.iter_mut().for_each(change);
    staff
}

#[test]
fn any_change_of_access_for_too_many_stops_the_run_and_says_what_changed() {
    let today = jiff::Timestamp::now().to_zoned_datetime(jiff::tz::TimeZone::UTC).date().to_string();
    let levels = json!([{"level": "level"}, {"level": "case when site = 'all' then '15' end"}]);
    let staff = all(&people(1..=20), |person| person.contract_end = "2098-01-01".into());
    for (changed, said) in [
        (
            all(&staff, |person| person.site = "all".into()),
            "`access_levels` gains entries for 20, `super_rights` is set for 20",
        ),
        (all(&staff, |person| person.contract_end.clone_from(&today)), "`expiry_date` changes for 20"),
        ([people(1..=14), staff[14..].to_vec()].concat(), "`expiry_date` is cleared for 14"),
        (all(&staff, |person| person.pin.replace_range(..1, "1")), "`pin` changes for 20"),
    ] {
        let site =
            site().field("access_levels", levels.clone()).field("super_rights", "site = 'all'").field("pin", "pin");
        site.load(&staff);
        site.feed(&changed).plan().assert_code(4);
        site.run().assert_code(4).assert_says(said);
        site.assert_no_writes();
        site.command("run", &["--json", "--allow-mass-change"]).assert_success().assert_warned(&[]);
    }
}

#[test]
fn without_a_version_it_is_a_warning_and_the_limit_can_be_raised() {
    for (site, warnings) in
        [(Fixture::new(), &[("mass_change", &[][..])][..]), (site().set("guard.max_changed_percent", 100), &[])]
    {
        let site = site.field("super_rights", "site = 'all'");
        site.load(&people(1..=20));
        site.load(&all(&people(1..=20), |person| person.site = "all".into())).assert_warned(warnings);
    }
}

#[test]
fn a_run_that_only_the_wider_guard_stops_still_writes_its_leavers_and_nothing_else() {
    let other = start_controller(|_| {});
    let mut second = sink(&other);
    second["fields"] = json!({"last_name": "last_name", "disabled": "status <> 'Active'"});
    let site = site().field("super_rights", "site = 'all'").set("sinks.gate", second);
    let site = site.set("sinks.copy", json!({"type": "file", "path": "copy.csv"}));
    site.load(&people(1..=100));
    let copy = site.scratch.read("copy.csv");

    let mut staff = all(&people(2..=600), |person| (person.site, person.last_name) = ("all".into(), "New".into()));
    (staff[0].status, staff[1].contract_end) = ("Left".into(), "2021-01-31".into());
    site.feed(&staff)
        .command("run", &[])
        .assert_code(4)
        .assert_says("only leavers and disables")
        .assert_stdout("2 disabled");
    assert_eq!((site.disabled(), site.owned().len()), (vec![1, 2], 100));
    assert!(site.user(3).time("EXPIRYDATE").unwrap().starts_with("2021-01-31"));
    assert!(site.owned().values().all(|user| user.text("LASTNAME") != "New"));
    assert_eq!(other.users().iter().filter(|user| user.flag("DISABLEUSER")).count(), 2);
    assert_eq!((other.user_count(), site.scratch.read("copy.csv")), (103, copy));

    site.command("run", &["--json", "--allow-mass-change"]).assert_success().assert_doors(json!({"created": 500}));
    site.load(&all(&staff, |person| person.status = "Active".into())).assert_warned(&[]);
}

#[test]
fn adoptions_do_not_count() {
    let site = site().option("adopt", "card").option("keep_added", json!(["access_levels"]));
    for key in 1..=20 {
        let typed = rosterflow_sim_protege::Record::user(2000 + key, "", "Typed");
        site.controller.put(typed.with_card(7, 50_000 + key).with_access_level(MASTER));
    }
    site.load(&people(1..=20)).assert_doors(json!({"updated": 20}));
}

#[test]
fn both_limits_count_over_a_whole_fleet() {
    let shops: Vec<_> = (0..12).map(|_| start_controller(|_| {})).collect();
    let sites: Value = shops
        .iter()
        .zip(0..)
        .map(|(shop, number)| (format!("shop{number}"), json!({"endpoint": shop.url()})))
        .collect();
    let fleet = |site: Fixture| site.option("sites", sites.clone()).option("route", "site");
    let staff = all(&people(1..=60), |person| person.site = format!("shop{}", person.key.parse::<u32>().unwrap() % 12));
    let site = fleet(site());
    site.load(&staff);
    let before: Vec<_> = shops.iter().map(|shop| shop.raw_users()).collect();
    let misspelt = all(&staff, |person| person.status = "ACTIVE".into());
    site.feed(&misspelt).run().assert_code(4).assert_says("over all sites, 60 people would lose access");
    let dated = all(&staff, |person| person.contract_end = "2098-01-01".into());
    site.feed(&dated).run().assert_code(4).assert_says("60 people would have their access changed");
    assert!(shops.iter().map(|shop| shop.raw_users()).eq(before));
    fleet(Fixture::new()).load(&misspelt).assert_warned(&[("mass_change", &[])]);
}

#[test]
fn only_applies_the_named_people_past_a_guard_stop() {
    let site = site().set("sinks.copy", json!({"type": "file", "path": "copy.csv"}));
    site.load(&people(1..=100));
    let (mut staff, copy) = (people(1..=50), site.scratch.read("copy.csv"));
    (staff[6].status, staff[7].status, staff[8].card) = ("Left".into(), "Left".into(), "bad".into());
    site.feed(&staff).run().assert_code(4);
    site.command("run", &["--only", "7", "--only", "99"])
        .assert_success()
        .assert_stdout("Lost access at doors (2)")
        .assert_stdout("First99 Last99");
    assert_eq!((site.disabled(), site.scratch.read("copy.csv")), (vec![7, 99], copy));
    site.command("run", &["--only", "1"]).assert_success().assert_never_says("match the feed");
    site.command("run", &["--json", "--only", "007"]).assert_warned(&[("unknown_key", &["007"])]);
}

//! The guard stops what looks like an accident, before the first write.

use serde_json::json;

use super::fixture::{Fixture, HEADER, Person, Report, people, sink, start_controller};

fn loaded(count: u32) -> (Fixture, Vec<Person>) {
    let (fixture, staff) = (Fixture::new().field("pin", "pin"), people(1..=count));
    fixture.load(&staff);
    (fixture, staff)
}

#[track_caller]
fn assert_guarded(fixture: &Fixture) {
    fixture.run().assert_code(4);
    fixture.assert_no_writes();
    assert_eq!(fixture.counters().open_sessions, 0);
}

#[test]
fn an_empty_feed_half_a_feed_and_a_reworded_status_each_write_nothing() {
    let (fixture, mut staff) = loaded(40);
    fixture.scratch.write("staff.csv", format!("{HEADER}\n"));
    assert_guarded(&fixture);
    assert_guarded(fixture.feed(&staff[..20]));
    staff.iter_mut().for_each(|person| person.status = "Employed".into());
    assert_guarded(fixture.feed(&staff));
    fixture.command("run", &[]).assert_says("--allow-mass-change");
    fixture.plan().assert_code(4);

    fixture.scratch.write("staff.csv", "");
    assert_ne!(fixture.run().code, Some(0));
    fixture.assert_no_writes();
}

#[test]
fn an_empty_feed_makes_no_leavers_even_when_mass_change_is_allowed() {
    let (fixture, _) = loaded(3);
    fixture.feed(&[]).command("run", &["--allow-mass-change"]);
    fixture.assert_no_writes();
}

#[test]
fn every_way_of_losing_access_counts() {
    let (fixture, staff) = loaded(20);
    let ways: [fn(&mut Person); 7] = [
        |person| person.contract_end = "2021-01-31".into(),
        |person| person.hired = "2098-01-01".into(),
        |person| person.pin.clear(),
        |person| person.card.clear(),
        |person| person.card.push('0'),
        |person| person.level = "17".into(),
        |person| person.level.clear(),
    ];
    for way in ways {
        let mut staff = staff.clone();
        staff[..6].iter_mut().for_each(way);
        assert_guarded(fixture.feed(&staff));
    }
    assert_guarded(fixture.set("leavers", "delete").feed(&staff[6..]));
}

#[test]
fn both_limits_must_be_passed() {
    let (fixture, staff) = loaded(60);
    fixture.feed(&staff[6..]).plan().assert_success();
    fixture.feed(&staff[7..]).plan().assert_code(4);
    let fixture = fixture.set("guard", json!({"max_percent": 1}));
    fixture.feed(&staff[5..]).plan().assert_success();
    fixture.feed(&staff[6..]).plan().assert_code(4);
}

#[test]
fn strangers_and_disabled_people_do_not_dilute_the_share() {
    let fixture = Fixture::with(|options| options.strangers = (100..300).collect());
    let mut staff = people(1..=100);
    staff[20..].iter_mut().for_each(|person| person.status = "Left".into());
    fixture.load(&staff);
    assert_guarded(fixture.feed(&staff[6..]));
}

#[test]
fn the_flag_lets_a_mass_change_through_and_enabling_again_is_guarded_too() {
    let (fixture, staff) = loaded(20);
    fixture.feed(&staff[..10]).command("run", &["--json", "--allow-mass-change"]).assert_doors(json!({"disabled": 10}));
    assert_guarded(fixture.feed(&staff));
}

#[test]
fn harmless_changes_to_everyone_pass() {
    let (fixture, mut staff) = loaded(20);
    staff.iter_mut().for_each(|person| person.last_name.push('x'));
    staff.extend(people(21..=60));
    fixture.load(&staff).assert_doors(json!({"updated": 20, "created": 40}));
}

#[test]
fn one_guarded_sink_stops_the_writes_to_all() {
    let annex = start_controller(|_| {});
    let fixture = Fixture::new().option("where", "site = 'HQ'").set("sinks.annex", sink(&annex));
    let fixture = fixture.set("sinks.export", json!({"type": "file", "path": "out.csv"}));
    let mut staff = people(1..=20);
    fixture.load(&staff);
    annex.take_counters();
    let exported = fixture.scratch.read("out.csv");
    for person in &mut staff {
        (person.site, person.last_name) = ("Head office".into(), "New".into());
    }
    assert_guarded(fixture.feed(&staff));
    assert_eq!((annex.counters().writes(), fixture.scratch.read("out.csv")), (0, exported));
}

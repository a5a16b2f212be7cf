//! The scenarios in which nobody may keep or lose access in silence.

use serde_json::Value;

use crate::{Harness, Person, Stage};

fn loaded_with_version_2<H: Harness>(count: u32) -> (Stage<H>, Vec<Person>) {
    let (mut stage, people) = (Stage::<H>::start(), Person::first(count));
    stage.settings += "version: 2\n";
    stage.load(&people).exits(0).counts(&[("created", count.into())]);
    (stage, people)
}

fn rows_with(people: &[Person], column: &str, value: impl Fn(&Person) -> Value) -> Vec<Value> {
    let row = |person: &Person| {
        let mut row = person.to_row();
        row[column] = value(person);
        row
    };
    people.iter().map(row).collect()
}

pub fn ordinary_nights_have_no_warning<H: Harness>() {
    let (mut stage, mut people) = loaded_with_version_2::<H>(3);
    stage.harness.add_stranger(&Person::number(9));
    people[0].name = "New Name".into();
    people.push(Person::number(4));
    for night in [&people[..], &people[..2], &people[..2], &people[..]] {
        stage.load(night).exits(0).has_no_warning();
    }
}

pub fn a_suspension_stays_until_it_is_lifted<H: Harness>() {
    let (mut stage, mut people) = loaded_with_version_2::<H>(3);
    if !H::READS_STATUS {
        stage.command("check", &[]).exits(0).says("suspensions");
        return;
    }
    if !stage.harness.set_enabled(&people[1].login, false) {
        return;
    }
    people[1].name = "New Name".into();
    let mut held = people.clone();
    held[1].active = false;
    assert_eq!(stage.load(&people).exits(0).warned_of("suspended"), [people[1].id]);
    stage.holds(&held);
    stage.load(&people).exits(0).has_no_warning();
    assert_eq!(stage.command("audit", &[]).exits(0).findings("suspended", "key"), [people[1].id.to_string()]);

    stage.load(&[people[0].clone(), people[2].clone()]).exits(0);
    stage.load(&people).exits(0);
    stage.holds(&held);

    stage.command("run", &["--lift", &people[1].id.to_string()]).exits(0).counts(&[("updated", 1)]);
    stage.holds(&people);
    stage.is_settled();
}

pub fn a_suspension_is_overwritten_and_named_with_no_version<H: Harness>() {
    let (mut stage, people) = Stage::<H>::loaded(2);
    if H::READS_STATUS && stage.harness.set_enabled(&people[1].login, false) {
        assert_eq!(stage.load(&people).exits(0).warned_of("suspension_overwritten"), [people[1].id]);
        stage.holds(&people);
    }
}

/// The stop still lets a leaver through. With no `version` it is only a warning.
pub fn the_guard_stops_a_mass_grant<H: Harness>() {
    let (mut stage, mut people) = (Stage::<H>::start(), Person::first(8));
    let Some(sink) = stage.harness.sink_with_privilege() else { return };
    (stage.sink, stage.settings) = (sink, "version: 2".into());
    let rows = |people: &[Person], privileged: bool| rows_with(people, "privileged", |_| privileged.into());
    stage.load_rows(rows(&people, false)).exits(0);
    let writes = stage.harness.writes();
    stage.load_rows(rows(&people, true)).exits(4).says("access changed");
    assert_eq!(stage.harness.writes(), writes, "something was written before the guard stopped the run");

    stage.load_rows(rows(&people[..7], true)).exits(4);
    people[7].active = false;
    stage.holds(&people);
    stage.command("run", &["--allow-mass-change"]).exits(0).counts(&[("updated", 7)]);

    stage.settings.clear();
    stage.load_rows(rows(&people[..7], false)).exits(0).counts(&[("updated", 7)]).says("mass_change");
}

pub fn an_audit_finds_who_should_not_have_access<H: Harness>() {
    let (mut stage, mut people) = loaded_with_version_2::<H>(3);
    stage.command("audit", &[]).exits(0);
    people[2] = Person::number(4);
    stage.feed(people.iter().map(Person::to_row));
    let writes = stage.harness.writes();
    let audit = stage.command("audit", &[]).exits(3);
    assert_eq!(audit.findings("leaver_has_access", "key"), ["7003"]);
    assert_eq!(audit.findings("locked_out", "key"), ["7004"]);
    assert_eq!(stage.harness.writes(), writes, "the audit wrote");

    stage.load(&people).exits(0);
    let audit = stage.command("audit", &[]).exits(0);
    if !H::READS_STATUS {
        audit.says("cannot be read back");
    } else if stage.harness.set_enabled("U7003", true) {
        assert_eq!(stage.command("audit", &[]).exits(3).findings("leaver_has_access", "key"), ["7003"]);
    }
}

pub fn an_audit_lists_strangers_or_says_that_it_cannot<H: Harness>() {
    let (mut stage, people) = loaded_with_version_2::<H>(2);
    stage.harness.add_stranger(&Person { name: "Stranger".into(), ..Person::number(9) });
    stage.load(&people).exits(0);
    let audit = stage.command("audit", &[]).exits(0);
    if H::LISTS_STRANGERS {
        let names = audit.findings("unowned", "name");
        assert!(names.iter().any(|name| name.contains("Stranger")), "{}", audit.printed);
        assert!(!names.iter().any(|name| name.contains("Person")), "{}", audit.printed);
    } else {
        audit.says("cannot list");
    }
}

fn rename<H>(stage: &mut Stage<H>) {
    (stage.name, stage.settings) = ("renamed".into(), "version: 2\nprevious_names: [conformance]".into());
}

/// The records are first written with no `version`, so their marks are where the first release put them.
pub fn a_renamed_pipeline_keeps_its_records<H: Harness>() {
    if !H::CARRIES_RECORDS_OVER {
        return;
    }
    let (mut stage, mut people) = Stage::<H>::loaded(4);
    if H::MARKS_RECORDS && H::LISTS_STRANGERS {
        (stage.name, stage.settings) = ("renamed".into(), "version: 2".into());
        stage.load(&people).exits(4).says("previous_names");
        stage.holds(&people);
    }
    rename(&mut stage);
    (people[0].name, people[3].active) = ("New Name".into(), false);
    stage.load(&people[..3]).exits(0).has_no_warning();
    stage.holds(&people);
    stage.is_settled();

    stage.settings = "version: 2".into();
    (people[2].active, people[3].active) = (false, true);
    stage.load(&people).exits(0).counts(&[("updated", 1), ("disabled", 1)]);
    stage.holds(&people);
}

pub fn undoing_a_rename_loses_no_record<H: Harness>() {
    if !H::CARRIES_RECORDS_OVER {
        return;
    }
    let (mut stage, mut people) = loaded_with_version_2::<H>(3);
    rename(&mut stage);
    stage.load(&people[..2]).exits(0);
    stage.undo().exits(0);
    stage.holds(&people);
    stage.load(&people[1..]).exits(0);
    people[0].active = false;
    stage.holds(&people);
}

fn with_new_keys(people: &[Person]) -> Vec<Value> {
    rows_with(people, "staff_number", |person| (person.id + 1000).into())
}

fn change_key<H>(stage: &mut Stage<H>) {
    (stage.key, stage.settings) = ("staff_number".into(), "version: 2\nprevious_key: id".into());
}

pub fn a_new_key_keeps_its_record<H: Harness>() {
    if !H::CARRIES_RECORDS_OVER {
        return;
    }
    let (mut stage, mut people) = Stage::<H>::loaded(3);
    change_key(&mut stage);
    (people[0].name, people[1].active) = ("New Name".into(), false);
    stage.load_rows(with_new_keys(&people)).exits(0).has_no_warning();
    stage.holds(&people);
    stage.is_settled();

    stage.settings = "version: 2".into();
    (people[1].active, people[2].active) = (true, false);
    stage.load_rows(with_new_keys(&people[..2])).exits(0).counts(&[("updated", 1), ("disabled", 1)]);
    stage.holds(&people);
}

pub fn a_lost_reply_does_not_spoil_a_new_key<H: Harness>() {
    if !H::CARRIES_RECORDS_OVER {
        return;
    }
    let (mut stage, mut people) = Stage::<H>::loaded(1);
    change_key(&mut stage);
    people[0].name = "New Name".into();
    stage.harness.lose_reply(1);
    stage.load_rows(with_new_keys(&people));
    stage.load_rows(with_new_keys(&people)).exits(0);
    stage.holds(&people);
    stage.is_settled();
}

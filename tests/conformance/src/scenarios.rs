//! The scenarios. Each starts its own system, and panics where the sink falls short.

use serde_json::json;

pub use crate::safeguards::*;
use crate::{Harness, Person, Stage, awkward_texts};

pub fn people_are_created<H: Harness>() {
    let (mut stage, mut people) = (Stage::<H>::start(), Person::first(4));
    people[3].active = false;
    stage.load(&people).exits(0).counts(&[("created", 4)]);
    stage.holds(&people);
}

pub fn a_plan_writes_nothing<H: Harness>() {
    let mut stage = Stage::<H>::start();
    stage.feed(Person::first(2).iter().map(Person::to_row));
    stage.command("plan", &[]).exits(0).counts(&[("created", 2)]);
    assert_eq!((stage.harness.writes(), stage.records()), (0, Vec::new()));
}

pub fn a_second_run_writes_nothing<H: Harness>() {
    let (mut stage, people) = Stage::<H>::loaded(3);
    let writes = stage.harness.writes();
    stage.load(&people).exits(0).counts(&[("unchanged", 3)]);
    assert_eq!(stage.harness.writes(), writes);
}

pub fn a_changed_person_is_updated<H: Harness>() {
    let (mut stage, mut people) = Stage::<H>::loaded(3);
    people[1].name = "New Name".into();
    stage.load(&people).exits(0).counts(&[("updated", 1), ("unchanged", 2)]);
    stage.holds(&people);
    stage.is_settled();
}

pub fn unmapped_fields_are_kept<H: Harness>() {
    let (mut stage, mut people) = Stage::<H>::loaded(3);
    people.iter().for_each(|person| stage.harness.set_unmapped(&person.login, "by hand"));
    people[0].name = "New Name".into();
    stage.load(&people[..2]).exits(0).counts(&[("updated", 1), ("disabled", 1)]);
    assert_eq!(stage.records().iter().map(|record| &*record.unmapped).collect::<Vec<_>>(), ["by hand"; 3]);
}

pub fn a_leaver_is_disabled<H: Harness>() {
    let (mut stage, mut people) = Stage::<H>::loaded(3);
    people[1].active = false;
    stage.load(&people[..2]).exits(0).counts(&[("disabled", 2)]);
    people[2].active = false;
    stage.holds(&people);
    stage.is_settled();
}

pub fn a_leaver_is_deleted_on_request<H: Harness>() {
    let (mut stage, mut people) = Stage::<H>::loaded(3);
    stage.sink += "leavers: delete";
    stage.load(&people[..2]).exits(0).counts(&[(if H::CAN_DELETE { "deleted" } else { "disabled" }, 1)]);
    people[2].active = false;
    stage.holds(if H::CAN_DELETE { &people[..2] } else { &people });
    stage.is_settled();
}

pub fn a_rehire_gets_the_same_record<H: Harness>() {
    let (mut stage, people) = Stage::<H>::loaded(2);
    stage.harness.set_unmapped(&people[1].login, "by hand");
    let before = stage.records();
    stage.load(&people[..1]).exits(0).counts(&[("disabled", 1)]);
    stage.load(&people).exits(0).counts(&[("updated", 1)]);
    assert_eq!(stage.records(), before);
}

/// One stranger is in nobody's way. The other has the login that a person in the feed wants.
pub fn strangers_are_untouched<H: Harness>() {
    let (mut stage, people) = (Stage::<H>::start(), Person::first(3));
    let strangers = [3, 9].map(|number| Person { name: "Stranger".into(), ..Person::number(number) });
    strangers.iter().for_each(|stranger| stage.harness.add_stranger(stranger));
    let run = stage.load(&people);
    if H::SEES_STRANGERS {
        assert_eq!(run.exits(3).counts(&[("created", 2)]).rejected_keys(), [people[2].id]);
    }
    stage.holds(&[&people[..2], &strangers].concat());
    stage.sink += "leavers: delete";
    stage.load(&people[..2]).exits(0);
    stage.holds(&[&people[..2], &strangers].concat());
}

pub fn one_bad_row_costs_one_row<H: Harness>() {
    let (mut stage, known) = Stage::<H>::loaded(1);
    let mut people = Person::first(4);
    (people[0].name, people[2].name) = (H::REFUSED_NAME.into(), H::REFUSED_NAME.into());
    let run = stage.load(&people).exits(3).counts(&[("created", 2), ("rejected", 2)]);
    assert_eq!(run.rejected_keys(), [people[0].id, people[2].id]);
    stage.holds(&[&known[0], &people[1], &people[3]].map(Person::clone));
    stage.is_settled();
}

pub fn a_bad_row_still_takes_access_away<H: Harness>() {
    let (mut stage, mut people) = Stage::<H>::loaded(2);
    people[1].active = false;
    let bad = Person { name: H::REFUSED_NAME.into(), ..people[1].clone() };
    stage.load(&[people[0].clone(), bad]).exits(3).counts(&[("disabled", 1), ("rejected", 1)]);
    stage.holds(&people);
}

/// Loses the reply to each write of a create in turn. The run may fail, but the next must finish the work.
pub fn a_lost_reply_makes_no_duplicate<H: Harness>() {
    let (undisturbed, people) = Stage::<H>::loaded(1);
    assert!(undisturbed.harness.writes() > 0, "the harness counts no writes");
    for nth in 1..=undisturbed.harness.writes() {
        let mut stage = Stage::<H>::start();
        stage.harness.lose_reply(nth);
        if stage.load(&people).code != Some(0) {
            stage.load(&people).exits(0);
        }
        stage.holds(&people);
        stage.is_settled();
    }
}

pub fn a_lost_reply_does_not_lose_a_leaver<H: Harness>() {
    let (mut stage, mut people) = Stage::<H>::loaded(2);
    stage.harness.lose_reply(1);
    if stage.load(&people[..1]).code != Some(0) {
        stage.load(&people[..1]).exits(0);
    }
    people[1].active = false;
    stage.holds(&people);
    stage.undo().exits(0);
    stage.holds(&Person::first(2));
}

pub fn the_guard_stops_a_mass_change<H: Harness>() {
    let (mut stage, mut people) = Stage::<H>::loaded(8);
    let writes = stage.harness.writes();
    stage.load(&[people[0].clone(), Person::number(9)]).exits(4);
    assert_eq!(stage.harness.writes(), writes, "something was written before the guard stopped the run");
    stage.command("run", &["--allow-mass-change"]).exits(0).counts(&[("created", 1), ("disabled", 7)]);
    people[1..].iter_mut().for_each(|person| person.active = false);
    stage.holds(&[people, vec![Person::number(9)]].concat());
}

pub fn undo_takes_a_run_back<H: Harness>() {
    let (mut stage, people) = Stage::<H>::loaded(3);
    stage.harness.set_unmapped(&people[0].login, "by hand");
    let before = stage.records();
    let renamed = Person { name: "New Name".into(), ..people[0].clone() };
    stage.load(&[renamed, people[1].clone()]).exits(0).counts(&[("updated", 1), ("disabled", 1)]);
    stage.undo().exits(0).counts(&[("updated", 2)]);
    assert_eq!(stage.records(), before);
    stage.load(&people).exits(0).counts(&[("unchanged", 3)]);
}

pub fn undo_takes_creates_and_deletes_back<H: Harness>() {
    let (mut stage, mut people) = Stage::<H>::loaded(2);
    stage.sink += "leavers: delete";
    stage.load(&[people[0].clone(), Person::number(3)]).exits(0);
    stage.undo().exits(0);
    stage.feed(people.iter().map(Person::to_row));
    people.extend((!H::CAN_DELETE).then(|| Person { active: false, ..Person::number(3) }));
    stage.holds(&people);
    stage.is_settled();
}

pub fn a_feed_of_changes_touches_only_what_it_names<H: Harness>() {
    let (mut stage, mut people) = Stage::<H>::loaded(4);
    stage.settings += "feed: changes";
    stage.source += "delete_when: op = 'delete'";
    people.push(Person::number(5));
    let mut joiner = people[4].to_row();
    joiner["op"] = "upsert".into();
    let events = [
        joiner,
        json!({ "id": people[0].id, "op": "upsert", "name": "New Name" }),
        json!({ "id": people[1].id, "op": "upsert", "active": false }),
        json!({ "id": people[1].id, "op": "upsert", "name": "Gone Already" }),
        json!({ "id": people[2].id, "op": "delete" }),
    ];
    stage.load_rows(events).exits(0).counts(&[("created", 1), ("updated", 1), ("disabled", 2)]);
    (people[0].name, people[1].name) = ("New Name".into(), "Gone Already".into());
    (people[1].active, people[2].active) = (false, false);
    stage.holds(&people);
    stage.is_settled();
}

/// A sink with marks carries on as before. One without them may reject its own people, but not create them again.
pub fn losing_the_state_store_makes_no_duplicate<H: Harness>() {
    let (mut stage, mut people) = Stage::<H>::loaded(3);
    stage.lose_state();
    let run = stage.load(&people[..2]);
    if H::MARKS_RECORDS {
        run.exits(0).counts(&[("disabled", 1), ("unchanged", 2)]);
        people[2].active = false;
    }
    stage.holds(&people);
}

/// Each name, on a create and then on an update, arrives unchanged or is rejected with a reason. Nothing else changes.
pub fn feed_text_stays_text<H: Harness>() {
    const COUNT: u32 = 60;
    let mut stage = Stage::<H>::start();
    let mut held: Vec<Person> = Vec::new();
    for seed in [1, 2] {
        let mut names = awkward_texts(seed, COUNT as usize);
        names.rotate_left(seed as usize);
        let people: Vec<Person> =
            Person::first(COUNT).into_iter().zip(names).map(|(person, name)| Person { name, ..person }).collect();
        let run = stage.load(&people);
        let rejected = run.rejected_keys();
        assert!(rejected.len() < people.len() / 3, "too many names were rejected:\n{}", run.printed);
        run.exits(if rejected.is_empty() { 0 } else { 3 });
        held.retain(|person| rejected.contains(&person.id));
        held.extend(people.into_iter().filter(|person| !rejected.contains(&person.id)));
        stage.holds(&held);
    }
    stage.is_settled();
}

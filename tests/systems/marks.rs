//! Where the ownership mark goes, and what happens when it is lost or cannot be written.

use rosterflow_conformance::{Harness, Person, Stage};

use super::harness::{Genetec, Websydian, WebsydianFiles};
use super::rows::fields;

fn marks_of(stage: &Stage<Genetec>, login: &str) -> [String; 2] {
    ["ExternalUniqueId", "Description"].map(|place| stage.harness.entity(login).text(place).to_owned())
}

#[test]
fn genetec_marks_the_description_with_version_2_unless_it_is_mapped() {
    let (mut stage, _) = Stage::<Genetec>::loaded(1);
    stage.settings += "version: 2";
    stage.load(&Person::first(2)).exits(0).counts(&[("created", 1), ("unchanged", 1)]).has_no_warning();
    assert_eq!(marks_of(&stage, "U7001"), ["rosterflow:conformance:7001", ""]);
    assert_eq!(marks_of(&stage, "U7002"), ["", "rosterflow:conformance:7002"]);

    stage.sink += &fields(&["description: name"]);
    stage.load(&Person::first(2)).exits(0).counts(&[("updated", 2)]);
    assert_eq!(marks_of(&stage, "U7002"), ["rosterflow:conformance:7002", "Person 2"]);

    let posing = Person { name: "rosterflow:other:1".into(), ..Person::number(2) };
    assert_eq!(stage.load(&[Person::number(1), posing]).exits(3).rejected_keys(), [7002]);
}

#[test]
fn a_genetec_user_with_no_room_for_a_new_mark_is_named_and_still_leaves() {
    let (mut stage, mut people) = Stage::<Genetec>::loaded(2);
    stage.harness.0.state().named_mut("U7002").unwrap().set("Description", "a note");
    (stage.name, stage.settings) = ("renamed".into(), "version: 2\nprevious_names: conformance".into());
    assert_eq!(stage.load(&people).exits(0).warned_of("mark_not_written"), [7002]);
    people[1].active = false;
    stage.load(&people[..1]).exits(0);
    stage.holds(&people);

    stage.sink += "mark_field: Owner";
    stage.load(&people[..1]).exits(0).has_no_warning();
    assert_eq!(stage.harness.entity("U7002").custom_fields["Owner"], "rosterflow:renamed:7002");
}

#[test]
fn a_genetec_leaver_who_cannot_be_marked_is_disabled_without() {
    let (mut stage, mut people) = (Stage::<Genetec>::start(), Person::first(2));
    stage.settings += "version: 2";
    stage.sink += "adopt: name";
    stage.harness.add_stranger(&people[1]);
    stage.harness.0.state().named_mut("U7002").unwrap().set("Description", "a note");
    people[1].active = false;
    stage.load(&people).exits(3).says("mark_field");
    stage.holds(&people);
    assert_eq!(marks_of(&stage, "U7002"), ["", "a note"]);
}

fn a_lost_mark_is_named<H: Harness>(overwrite: fn(&H)) {
    let (mut stage, people) = (Stage::<H>::start(), Person::first(2));
    stage.settings += "version: 2";
    stage.load(&people).exits(0);
    overwrite(&stage.harness);
    for _ in 0..2 {
        assert_eq!(stage.load(&people[..1]).exits(0).warned_of("mark_lost"), [7002]);
    }
    assert_eq!(stage.command("audit", &[]).exits(3).findings("mark_lost", "key"), ["7002"]);
}

#[test]
fn a_leaver_whose_mark_was_typed_over_is_named_on_every_run() {
    a_lost_mark_is_named::<Genetec>(|site| site.0.state().named_mut("U7002").unwrap().set("Description", "a note"));
    a_lost_mark_is_named::<Websydian>(|site| {
        site.0.state().user_mut("U7002").unwrap().custom_fields.insert("rosterflow".into(), "a note".into());
    });
}

/// The second rename comes before the first has reached the user's mark.
#[test]
fn a_file_of_calls_finds_a_user_by_the_mark_that_they_were_last_given() {
    let (mut stage, mut people) = Stage::<WebsydianFiles>::loaded(2);
    (stage.name, stage.settings) = ("second".into(), "previous_names: conformance".into());
    stage.load(&people).exits(0).counts(&[]);
    (stage.name, stage.settings) = ("third".into(), "previous_names: second".into());
    stage.load(&people[..1]).exits(0).counts(&[("disabled", 1)]);
    people[1].active = false;
    stage.holds(&people);
    assert_eq!(stage.harness.site.user("U7002").custom_fields["rosterflow"], "third:7002");
    assert!(stage.harness.abandoned.is_empty());
}

//! Taking over records: a leaver's whose row is rejected, and another pipeline's.

use rosterflow_conformance::{Harness, Person, Stage};

use super::harness::{Genetec, Lansa, SoftExpert, Websydian};

fn a_rejected_leaver_is_disabled<H: Harness>(way: &str) {
    let (mut stage, mut people) = (Stage::<H>::start(), Person::first(3));
    stage.sink += &format!("adopt: [{way}]");
    people.iter().for_each(|person| stage.harness.add_stranger(person));
    people[1].active = false;
    let bad = |person: &Person| Person { name: H::REFUSED_NAME.into(), ..person.clone() };
    let run = stage.load(&[people[0].clone(), bad(&people[1]), bad(&people[2])]).exits(3);
    assert_eq!(run.rejected_keys(), [7002, 7003]);
    stage.holds(&people);
    stage.is_settled();
}

#[test]
fn a_rejected_row_still_disables_the_record_that_it_would_adopt() {
    a_rejected_leaver_is_disabled::<Genetec>("name");
    a_rejected_leaver_is_disabled::<SoftExpert>("user_id");
    a_rejected_leaver_is_disabled::<Lansa>("profile");
    a_rejected_leaver_is_disabled::<Websydian>("login");
}

/// Of the three contractors, one is still active and one's login is wanted by somebody else.
fn a_contractor_joins_the_staff<H: Harness>() {
    let (mut stage, mut held) = (Stage::<H>::start(), Person::first(3));
    let (sink, contractors) = (stage.sink.clone(), [held[0].clone()]);
    stage.name = "contractors".into();
    stage.load(&held).exits(0);
    stage.load(&contractors).exits(0);

    let mut staff: Vec<Person> = held.iter().map(|person| Person { id: person.id + 100, ..person.clone() }).collect();
    staff[2].name = "Somebody Else".into();
    stage.name = "staff".into();
    stage.load(&staff).exits(3).says("adopt_from: [contractors]");
    stage.sink += "adopt_from: [contractors]";
    assert_eq!(stage.load(&staff).exits(3).rejected_keys(), [7101, 7103]);
    held[2].active = false;
    stage.holds(&held);

    stage.undo().exits(0);
    stage.load(&staff).exits(3).counts(&[("updated", 1)]);
    (stage.name, stage.sink) = ("contractors".into(), sink);
    stage.load(&contractors).exits(0).counts(&[]).has_no_warning();
    stage.holds(&held);
}

#[test]
fn only_another_pipelines_leaver_with_the_same_name_is_taken_over() {
    a_contractor_joins_the_staff::<Genetec>();
    a_contractor_joins_the_staff::<Websydian>();
}

//! Cards and PINs that pass from a disabled person who is still in the feed, and PINs that only undo can take back.

use rosterflow_sim_protege::PinReadBack;
use serde_json::json;

use super::fixture::{Fixture, Person, Report, people, person};

fn fixtures() -> impl Iterator<Item = Fixture> {
    [PinReadBack::Clear, PinReadBack::Masked, PinReadBack::Empty]
        .into_iter()
        .map(|pins| Fixture::with(|options| options.pins = pins).field("pin", "pin"))
}

/// Person 1 has left and is still listed with the card and PIN that person 2 now has.
fn handed_over() -> Vec<Person> {
    let mut staff = people(1..=2);
    staff[0].status = "Left".into();
    (staff[1].card, staff[1].pin) = (person(1).card, person(1).pin);
    staff
}

#[track_caller]
fn assert_handed_over(fixture: &Fixture) {
    let holds = |key| (fixture.user(key).cards(), fixture.user(key).text("PINNUMBER").to_owned());
    assert_eq!([1, 2].map(holds), [(vec![], String::new()), (vec!["7:50001".into()], person(1).pin)]);
    fixture.assert_settled();
}

#[test]
fn a_disabled_person_in_the_feed_releases_a_card_and_pin_and_does_not_take_them_back() {
    for fixture in fixtures() {
        fixture.load(&people([1]));
        fixture.load(&handed_over()).assert_doors(json!({"created": 1, "disabled": 1}));
        assert_handed_over(&fixture);
    }
}

#[test]
fn on_a_first_load_the_active_person_gets_what_a_disabled_one_is_also_listed_with() {
    for fixture in fixtures() {
        fixture.load(&handed_over()).assert_doors(json!({"created": 2}));
        assert_handed_over(&fixture);
    }
}

#[test]
fn a_disabled_person_gets_a_card_back_in_the_run_that_frees_it() {
    let fixture = Fixture::new();
    let mut staff = handed_over();
    fixture.load(&staff);
    staff[1] = person(2);
    fixture.load(&staff).assert_doors(json!({"updated": 2}));
    assert_eq!(fixture.user(1).cards(), ["7:50001"]);
    fixture.assert_settled();
}

#[test]
fn undo_takes_back_a_pin_that_no_read_shows() {
    for fixture in fixtures() {
        fixture.load(&[Person { pin: String::new(), ..person(1) }]);
        let before = fixture.controller.raw_users();
        fixture.load(&people([1])).assert_doors(json!({"updated": 1}));
        fixture.undo().assert_doors(json!({"updated": 1}));
        assert_eq!(fixture.controller.raw_users(), before);
    }
}

#[test]
fn undo_reports_a_changed_pin_that_it_cannot_restore() {
    for fixture in fixtures().skip(1) {
        fixture.load(&people([1]));
        fixture.load(&[Person { pin: "2468".into(), ..person(1) }]);
        fixture.undo().assert_says("cannot be restored").assert_doors(json!({"updated": 0}));
        assert_eq!(fixture.user(1).text("PINNUMBER"), "2468");
    }
}

//! Controllers that show PINs as asterisks, or not at all.

use rosterflow_sim_protege::{Fault, Firmware, Kind, PinReadBack, stranger};
use serde_json::json;

use super::fixture::{Fixture, Report, people, person};

fn hiding_fixtures() -> impl Iterator<Item = Fixture> {
    [(PinReadBack::Masked, Firmware::New), (PinReadBack::Empty, Firmware::Old)]
        .into_iter()
        .map(|(pins, firmware)| Fixture::with(|options| (options.pins, options.firmware) = (pins, firmware)))
}

#[test]
fn a_user_with_an_operators_pin_is_renamed_and_disabled_through_the_text_call() {
    for fixture in hiding_fixtures() {
        let mut staff = people(1..=3);
        fixture.load(&staff);
        [1, 3]
            .into_iter()
            .for_each(|key| fixture.edit(key, |user| user.set("PINNUMBER", format!("246{key}").as_str())));
        staff.pop();
        staff.iter_mut().for_each(|person| person.last_name = "R&D=Zoë 100%+".into());
        fixture.load(&staff).assert_doors(json!({"updated": 2, "disabled": 1}));
        assert_eq!(fixture.counters().tables, [[fixture.user(2).id()]]);
        assert_eq!([1, 3].map(|key| fixture.user(key).text("PINNUMBER").to_owned()), ["2461", "2463"]);
        assert_eq!((fixture.user(1).text("LASTNAME"), fixture.disabled()), ("R&D=Zoë 100%+", vec![3]));
        fixture.assert_settled();
    }
}

#[test]
fn a_change_that_the_text_call_cannot_make_is_rejected_but_still_disables() {
    for fixture in hiding_fixtures() {
        let (fixture, mut staff) = (fixture.field("custom_field_1", "site"), people([1]));
        fixture.load(&staff);
        fixture.edit(1, |user| user.set("PINNUMBER", "2468"));
        let before = fixture.user(1);
        (staff[0].site, staff[0].status) = ("Annex".into(), "Left".into());
        fixture.feed(&staff).run().assert_rejected(&[(1, "")]).assert_says("PIN");
        assert_eq!(fixture.user(1), before.with("DISABLEUSER", true));
    }
}

#[test]
fn a_pin_from_the_feed_is_written_once_even_if_the_state_is_lost() {
    for fixture in hiding_fixtures() {
        let (fixture, mut staff) = (fixture.field("pin", "pin").field("custom_field_1", "site"), people(1..=4));
        staff[3].pin.clear();
        fixture.load(&staff);
        fixture.assert_settled();
        std::fs::remove_dir_all(fixture.scratch.path(".rosterflow")).unwrap();
        fixture.assert_settled();

        (staff[0].pin, staff[1].site, staff[2].pin) = ("97531".into(), "Annex".into(), String::new());
        fixture.load(&staff).assert_doors(json!({"updated": 3}));
        let pins = [1, 2, 3, 4].map(|key| fixture.user(key).text("PINNUMBER").to_owned());
        assert_eq!(pins, ["97531", &person(2).pin, "", ""]);
        fixture.assert_settled();
    }
}

#[test]
fn a_hidden_pin_that_was_changed_by_hand_is_corrected() {
    for fixture in hiding_fixtures() {
        let fixture = fixture.field("pin", "pin");
        fixture.load(&people(1..=2));
        fixture.edit(1, |user| user.set("PINNUMBER", "2468"));
        fixture.run().assert_success().assert_doors(json!({"updated": 1}));
        assert_eq!(fixture.user(1).text("PINNUMBER"), person(1).pin);
    }
}

#[test]
fn a_leaver_keeps_a_hidden_pin() {
    for fixture in hiding_fixtures() {
        let fixture = fixture.field("pin", "pin");
        fixture.load(&people(1..=2));
        let before = fixture.user(2);
        fixture.load(&people([1]));
        assert_eq!(fixture.user(2), before.with("DISABLEUSER", true));
    }
}

#[test]
fn a_strangers_hidden_pin_is_a_duplicate_and_a_swap_is_not() {
    for fixture in hiding_fixtures() {
        let (fixture, mut staff) = (fixture.field("pin", "pin"), people(1..=3));
        fixture.controller.put(stranger(500).with("PINNUMBER", staff[2].pin.as_str()));
        fixture.feed(&staff).run().assert_rejected(&[(3, "pin")]);
        (staff[0].pin, staff[1].pin) = (person(2).pin, person(1).pin);
        fixture.load(&staff[..2]).assert_doors(json!({"updated": 2}));
        assert_eq!(fixture.user(1).text("PINNUMBER"), person(2).pin);
    }
}

#[test]
fn a_swap_of_hidden_pins_that_a_run_left_half_done_is_finished_with_no_reject() {
    for fixture in hiding_fixtures() {
        let (fixture, mut staff) = (fixture.field("pin", "pin"), people(1..=2));
        fixture.load(&staff);
        (staff[0].pin, staff[1].pin) = (person(2).pin, person(1).pin);
        // As after a run that wrote the first person and was lost together with its state store.
        let first = fixture.user(1);
        fixture.controller.put(first.with("PINNUMBER", person(2).pin.as_str()));
        std::fs::remove_dir_all(fixture.scratch.path(".rosterflow")).unwrap();
        fixture.load(&staff).assert_doors(json!({"updated": 1, "rejected": 0}));
        assert_eq!([1, 2].map(|key| fixture.user(key).text("PINNUMBER").to_owned()), [person(2).pin, person(1).pin]);
    }
}

#[test]
fn a_swap_of_hidden_pins_that_did_not_land_is_not_taken_for_done() {
    for (fault, batch_size) in
        [(Fault::busy(), 350), (Fault::LostWrite, 350), (Fault::PartialWrite, 350), (Fault::LostWrite, 1)]
    {
        println!("{fault:?}, {batch_size}");
        let fixture = Fixture::with(|options| options.pins = PinReadBack::Masked)
            .field("pin", "pin")
            .option("batch_size", batch_size);
        let mut staff = people(1..=2);
        fixture.load(&staff);
        (staff[0].pin, staff[1].pin) = (person(2).pin, person(1).pin);
        fixture.controller.inject(Kind::Write, 1, fault);
        fixture.load(&staff).assert_doors(json!({"updated": 2}));
        assert_eq!([1, 2].map(|key| fixture.user(key).text("PINNUMBER").to_owned()), [person(2).pin, person(1).pin]);
    }
}

#[test]
fn a_leavers_hidden_pin_is_released_to_its_new_holder() {
    for fixture in hiding_fixtures() {
        let fixture = fixture.field("pin", "pin");
        fixture.load(&people(1..=2));
        fixture.load(&people([2]));
        let mut staff = people(2..=3);
        staff[1].pin = person(1).pin;
        fixture.load(&staff);
        assert_eq!([1, 3].map(|key| fixture.user(key).text("PINNUMBER").to_owned()), ["", &person(1).pin]);
    }
}

#[test]
fn undo_never_writes_a_mask_back_or_wipes_a_hidden_pin() {
    for fixture in hiding_fixtures() {
        let mut staff = people(1..=2);
        fixture.load(&staff);
        [1, 2]
            .into_iter()
            .for_each(|key| fixture.edit(key, |user| user.set("PINNUMBER", format!("246{key}").as_str())));
        let before = fixture.owned();
        staff[0].last_name = "New".into();
        fixture.load(&staff[..1]);
        fixture.undo().assert_success();
        assert_eq!(fixture.owned(), before);
    }
}

#[test]
fn undo_says_when_it_cannot_bring_a_pin_back() {
    for fixture in hiding_fixtures() {
        let fixture = fixture.set("leavers", "delete");
        fixture.load(&people(1..=2));
        fixture.edit(2, |user| user.set("PINNUMBER", "2468"));
        fixture.load(&people([1]));
        fixture.command("undo", &["--yes"]).assert_says("PIN");
        assert_eq!((fixture.user(2).text("PINNUMBER"), fixture.user(2).cards().len()), ("", 1));
    }
}

#[test]
fn a_text_edit_that_is_blocked_by_a_strangers_long_name_is_reported() {
    let fixture = Fixture::with(|options| options.pins = PinReadBack::Masked);
    fixture.load(&people(1..=2));
    fixture.edit(2, |user| user.set("PINNUMBER", "2468"));
    fixture.controller.put(stranger(500).with("LASTNAME", "x".repeat(40).as_str()));
    let outcome = fixture.feed(&people([1])).run().assert_says("name is longer than");
    assert_ne!(outcome.code, Some(0), "a leaver who is still enabled is no success");
}

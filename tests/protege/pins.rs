//! Controllers that show PINs as asterisks, or not at all.

use rosterflow_sim_protege::{Fault, Firmware, Kind, PinReadBack, stranger};
use serde_json::json;

use super::site::{Report, Site, people, person};

fn hiding_sites() -> impl Iterator<Item = Site> {
    [(PinReadBack::Masked, Firmware::New), (PinReadBack::Empty, Firmware::Old)]
        .into_iter()
        .map(|(pins, firmware)| Site::with(|options| (options.pins, options.firmware) = (pins, firmware)))
}

#[test]
fn a_user_with_an_operators_pin_is_renamed_and_disabled_through_the_text_call() {
    for site in hiding_sites() {
        let mut staff = people(1..=3);
        site.load(&staff);
        [1, 3].into_iter().for_each(|key| site.edit(key, |user| user.set("PINNUMBER", format!("246{key}").as_str())));
        staff.pop();
        staff.iter_mut().for_each(|person| person.last_name = "R&D=Zoë 100%+".into());
        site.load(&staff).assert_doors(json!({"updated": 2, "disabled": 1}));
        assert_eq!(site.counters().tables, [[site.user(2).id()]]);
        assert_eq!([1, 3].map(|key| site.user(key).text("PINNUMBER").to_owned()), ["2461", "2463"]);
        assert_eq!((site.user(1).text("LASTNAME"), site.disabled()), ("R&D=Zoë 100%+", vec![3]));
        site.assert_settled();
    }
}

#[test]
fn a_change_that_the_text_call_cannot_make_is_rejected_but_still_disables() {
    for site in hiding_sites() {
        let (site, mut staff) = (site.field("custom_field_1", "site"), people([1]));
        site.load(&staff);
        site.edit(1, |user| user.set("PINNUMBER", "2468"));
        let before = site.user(1);
        (staff[0].site, staff[0].status) = ("Annex".into(), "Left".into());
        site.feed(&staff).run().assert_rejected(&[(1, "")]).assert_says("PIN");
        assert_eq!(site.user(1), before.with("DISABLEUSER", true));
    }
}

#[test]
fn a_pin_from_the_feed_is_written_once_even_if_the_state_is_lost() {
    for site in hiding_sites() {
        let (site, mut staff) = (site.field("pin", "pin").field("custom_field_1", "site"), people(1..=4));
        staff[3].pin.clear();
        site.load(&staff);
        site.assert_settled();
        std::fs::remove_dir_all(site.scratch.path(".rosterflow")).unwrap();
        site.assert_settled();

        (staff[0].pin, staff[1].site, staff[2].pin) = ("97531".into(), "Annex".into(), String::new());
        site.load(&staff).assert_doors(json!({"updated": 3}));
        let pins = [1, 2, 3, 4].map(|key| site.user(key).text("PINNUMBER").to_owned());
        assert_eq!(pins, ["97531", &person(2).pin, "", ""]);
        site.assert_settled();
    }
}

#[test]
fn a_hidden_pin_that_was_changed_by_hand_is_corrected() {
    for site in hiding_sites() {
        let site = site.field("pin", "pin");
        site.load(&people(1..=2));
        site.edit(1, |user| user.set("PINNUMBER", "2468"));
        site.run().assert_success().assert_doors(json!({"updated": 1}));
        assert_eq!(site.user(1).text("PINNUMBER"), person(1).pin);
    }
}

#[test]
fn a_leaver_keeps_a_hidden_pin() {
    for site in hiding_sites() {
        let site = site.field("pin", "pin");
        site.load(&people(1..=2));
        let before = site.user(2);
        site.load(&people([1]));
        assert_eq!(site.user(2), before.with("DISABLEUSER", true));
    }
}

#[test]
fn a_strangers_hidden_pin_is_a_duplicate_and_a_swap_is_not() {
    for site in hiding_sites() {
        let (site, mut staff) = (site.field("pin", "pin"), people(1..=3));
        site.controller.put(stranger(500).with("PINNUMBER", staff[2].pin.as_str()));
        site.feed(&staff).run().assert_rejected(&[(3, "pin")]);
        (staff[0].pin, staff[1].pin) = (person(2).pin, person(1).pin);
        site.load(&staff[..2]).assert_doors(json!({"updated": 2}));
        assert_eq!(site.user(1).text("PINNUMBER"), person(2).pin);
    }
}

#[test]
fn a_swap_of_hidden_pins_that_a_run_left_half_done_is_finished_with_no_reject() {
    for site in hiding_sites() {
        let (site, mut staff) = (site.field("pin", "pin"), people(1..=2));
        site.load(&staff);
        (staff[0].pin, staff[1].pin) = (person(2).pin, person(1).pin);
        // As after a run that wrote the first person and was lost together with its state store.
        let first = site.user(1);
        site.controller.put(first.with("PINNUMBER", person(2).pin.as_str()));
        std::fs::remove_dir_all(site.scratch.path(".rosterflow")).unwrap();
        site.load(&staff).assert_doors(json!({"updated": 1, "rejected": 0}));
        assert_eq!([1, 2].map(|key| site.user(key).text("PINNUMBER").to_owned()), [person(2).pin, person(1).pin]);
    }
}

#[test]
fn a_swap_of_hidden_pins_that_did_not_land_is_not_taken_for_done() {
    for (fault, batch_size) in
        [(Fault::busy(), 350), (Fault::LostWrite, 350), (Fault::PartialWrite, 350), (Fault::LostWrite, 1)]
    {
        println!("{fault:?}, {batch_size}");
        let site = Site::with(|options| options.pins = PinReadBack::Masked)
            .field("pin", "pin")
            .option("batch_size", batch_size);
        let mut staff = people(1..=2);
        site.load(&staff);
        (staff[0].pin, staff[1].pin) = (person(2).pin, person(1).pin);
        site.controller.inject(Kind::Write, 1, fault);
        site.load(&staff).assert_doors(json!({"updated": 2}));
        assert_eq!([1, 2].map(|key| site.user(key).text("PINNUMBER").to_owned()), [person(2).pin, person(1).pin]);
    }
}

#[test]
fn a_leavers_hidden_pin_is_released_to_its_new_holder() {
    for site in hiding_sites() {
        let site = site.field("pin", "pin");
        site.load(&people(1..=2));
        site.load(&people([2]));
        let mut staff = people(2..=3);
        staff[1].pin = person(1).pin;
        site.load(&staff);
        assert_eq!([1, 3].map(|key| site.user(key).text("PINNUMBER").to_owned()), ["", &person(1).pin]);
    }
}

#[test]
fn undo_never_writes_a_mask_back_or_wipes_a_hidden_pin() {
    for site in hiding_sites() {
        let mut staff = people(1..=2);
        site.load(&staff);
        [1, 2].into_iter().for_each(|key| site.edit(key, |user| user.set("PINNUMBER", format!("246{key}").as_str())));
        let before = site.owned();
        staff[0].last_name = "New".into();
        site.load(&staff[..1]);
        site.undo().assert_success();
        assert_eq!(site.owned(), before);
    }
}

#[test]
fn undo_says_when_it_cannot_bring_a_pin_back() {
    for site in hiding_sites() {
        let site = site.set("leavers", "delete");
        site.load(&people(1..=2));
        site.edit(2, |user| user.set("PINNUMBER", "2468"));
        site.load(&people([1]));
        site.command("undo", &["--yes"]).assert_says("PIN");
        assert_eq!((site.user(2).text("PINNUMBER"), site.user(2).cards().len()), ("", 1));
    }
}

#[test]
fn a_text_edit_that_is_blocked_by_a_strangers_long_name_is_reported() {
    let site = Site::with(|options| options.pins = PinReadBack::Masked);
    site.load(&people(1..=2));
    site.edit(2, |user| user.set("PINNUMBER", "2468"));
    site.controller.put(stranger(500).with("LASTNAME", "x".repeat(40).as_str()));
    let outcome = site.feed(&people([1])).run().assert_says("name is longer than");
    assert_ne!(outcome.code, Some(0), "a leaver who is still enabled is no success");
}

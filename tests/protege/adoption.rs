//! Taking over the users that a controller already holds.

use rosterflow_sim_protege::{PinReadBack, Record};
use serde_json::json;

use super::fixture::{Fixture, Report, people, person};

/// A user whom an operator typed in, who matches person 1500 by card, record ID and name.
fn typed_in() -> Record {
    Record::user(1500, "First1500", "Last1500")
        .with_card(7, 51_500)
        .with("COMPANYNAME", "Acme")
        .with("PINNUMBER", "2468")
}

#[test]
fn each_rule_adopts_in_place_shows_it_in_the_plan_and_can_be_undone() {
    for rule in ["card", "record_id", "name"] {
        let fixture = Fixture::new().option("adopt", rule);
        let fixture = if rule == "record_id" { fixture.with_mapped_ids() } else { fixture };
        fixture.controller.put(typed_in());
        let before = fixture.controller.raw_users();
        fixture.feed(&people([1500])).plan().assert_doors(json!({"changes": [{"adopted": true, "id": "1500"}]}));
        fixture.command("plan", &[]).assert_stdout("adopt");

        fixture.run().assert_success().assert_doors(json!({"created": 0, "updated": 1}));
        let user = fixture.user(1500);
        assert_eq!((user.id(), user.text("COMPANYNAME"), user.text("PINNUMBER")), (1500, "Acme", "2468"), "{rule}");
        fixture.assert_settled();
        fixture.undo().assert_success();
        assert!(fixture.controller.raw_users() == before, "{rule}");
    }
}

#[test]
fn nothing_is_adopted_unless_asked() {
    let fixture = Fixture::new();
    fixture.controller.put(typed_in());
    fixture.feed(&people([1500])).run().assert_rejected(&[(1500, "cards")]);
    fixture.assert_no_writes();
}

#[test]
fn an_ambiguous_match_is_rejected_with_the_candidates() {
    let fixture = Fixture::new().option("adopt", "name");
    [601, 602].into_iter().for_each(|id| fixture.controller.put(Record::user(id, "First1", "Last1")));
    fixture.feed(&people([1])).run().assert_rejected(&[(1, "")]).assert_says("601").assert_says("602");
    fixture.assert_no_writes();
}

#[test]
fn a_user_whom_two_people_match_goes_to_neither() {
    let fixture = Fixture::new().option("adopt", "name");
    fixture.controller.put(Record::user(601, "Sam", "Smith"));
    let mut staff = people(1..=2);
    staff.iter_mut().for_each(|person| (person.first_name, person.last_name) = ("Sam".into(), "Smith".into()));
    fixture.feed(&staff).run().assert_rejected(&[(1, ""), (2, "")]);
    fixture.assert_no_writes();
}

#[test]
fn built_in_users_and_another_pipelines_are_never_adopted() {
    for rule in ["card", "record_id", "name"] {
        let fixture = Fixture::new().option("adopt", rule);
        let fixture = if rule == "record_id" { fixture.with_mapped_ids() } else { fixture };
        fixture.controller.put(typed_in().with("CUSTOMFIELD5", "annex:77"));
        fixture.controller.put(Record::user(42, "First42", "Last42").with_card(7, 50_042));
        let before = fixture.controller.raw_users();
        fixture.feed(&[person(42), person(1500)]).run().assert_code(3);
        assert!(fixture.controller.raw_users() == before, "{rule}");
    }
}

#[test]
fn adoption_never_costs_a_user_a_pin_that_cannot_be_read() {
    for pins in [PinReadBack::Masked, PinReadBack::Empty] {
        let fixture = Fixture::with(|options| options.pins = pins).option("adopt", "card");
        fixture.controller.put(typed_in());
        fixture.feed(&people([1500])).run().assert_rejected(&[(1500, "")]).assert_says("PIN");
        assert_eq!(fixture.controller.user(1500), Some(typed_in()));
    }
}

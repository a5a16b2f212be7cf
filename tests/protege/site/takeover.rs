//! docs/taking-over.md, step by step, on a controller that has been in use for years.

use rosterflow_sim_protege::Record;
use serde_json::{Value, json};

use super::{MASTER, Warned, assert_audit, site, working_cards};
use crate::protege::fixture::{Fixture, Person, Report, people};

const TYPED_IN: u32 = 670;

/// 2,000 people, of whom every twentieth has left.
fn staff() -> Vec<Person> {
    let mut staff = people(1..=2000);
    staff.iter_mut().skip(19).step_by(20).for_each(|person| person.status = "Left".into());
    // Two people with one name, of whom the first was typed in.
    (staff[1500].first_name, staff[1500].last_name) = (staff[4].first_name.clone(), staff[4].last_name.clone());
    staff
}

/// Every tenth has a wrong card, every seventh a level that HR does not know of, and all have a PIN of their own.
fn type_in(site: &Fixture) {
    for key in 1..=TYPED_IN {
        let card = if key % 10 == 0 { 90_000 + key } else { 50_000 + key };
        let user = Record::user(3000 + key, &format!("First{key}"), &format!("Last{key}")).with_card(7, card);
        let user = user.with_access_level(16).with("PINNUMBER", (1000 + 2 * key).to_string().as_str());
        site.controller.put(if key % 7 == 0 { user.with_access_level(MASTER) } else { user });
    }
    // A leaver and someone who is still here were each typed in a second time, and the cleaner is not in HR's system.
    site.controller.put(Record::user(4001, "First40", "Last40").with_card(7, 80_040));
    site.controller.put(Record::user(4002, "First30", "Last30").with_card(7, 80_030));
    site.controller.put(Record::user(4003, "Night", "Cleaner").with_card(7, 80_001));
}

fn keys(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|item| item["key"].as_str().unwrap()).collect()
}

#[test]
fn a_used_controller_is_taken_over_and_ends_with_a_clean_audit() {
    let site = site();
    type_in(&site);
    site.feed(&staff()).command("audit", &["--csv", "before.csv"]).assert_code(3);
    assert_eq!(site.scratch.read("before.csv").lines().count(), 1 + site.controller.user_count());

    let site = site.option("adopt", json!(["card", "name"])).option("keep_added", json!(["access_levels"]));
    let plan = site.command("plan", &["--json", "--allow-mass-change"]).assert_code(3).json();
    assert_eq!(keys(&plan["rejects"]), ["30", "40", "1501"]);
    [4001, 4002].into_iter().for_each(|id| assert!(site.controller.remove(id)));

    let first = site.command("run", &["--json", "--allow-mass-change"]).assert_rejected(&[(1501, "")]);
    first.assert_doors(json!({"created": 1329, "updated": 637, "disabled": 33}));
    site.run().assert_success().assert_warned(&[]).assert_doors(json!({"created": 1}));

    let kept: Vec<String> =
        (1..=TYPED_IN).filter(|key| key % 7 == 0 && key % 20 != 0).map(|key| format!("added_by_hand {key}")).collect();
    assert_audit(&site, &kept.iter().map(String::as_str).collect::<Vec<_>>(), 0);
    let owned = site.owned();
    for (key, person) in (1..).zip(staff()) {
        let (user, card) = (&owned[&person.key], format!("7:{}", person.card));
        assert_eq!(working_cards(user), if person.status == "Left" { vec![] } else { vec![card] });
        assert_eq!(user.id() == 3000 + key && !user.text("PINNUMBER").is_empty(), key <= TYPED_IN, "{key}");
    }
    assert_eq!(site.strangers().len(), 4, "the cleaner and the built-in users");
    site.command("run", &["--json", "--strict"]).assert_success();
}

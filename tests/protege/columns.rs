//! Loads that are large enough to be compared, created and journalled in bulk.

use rosterflow_sim_protege::{Fault, Kind, stranger};
use rosterflow_test_support::{Outcome, Signal, python, run};
use serde_json::{Value, json};

use super::fixture::{Fixture, Person, Report, STATE, people, person};

/// The state of the person with this key.
fn state_of(site: &Fixture, key: u32) -> Value {
    let script = "import sqlite3, sys\n\
        print(*sqlite3.connect(sys.argv[1]).execute('select memory from rosterflow_people where person = ?', sys.argv[2:]).fetchone())";
    run(site.scratch.program(python()).args(["-c", script, STATE, &key.to_string()])).assert_success().json()
}

/// How many people the newest run has in the journal.
fn journalled(site: &Fixture) -> u64 {
    let history = site.command("history", &["--json"]).assert_success().json();
    history["runs"][0]["journalled"].as_u64().unwrap_or_else(|| panic!("{history}"))
}

/// Each store has its own salt, and so its own digests.
fn unsalted(mut state: Value) -> Value {
    assert!(state["written"]["pin"]["digest"].take().is_string());
    state
}

fn counts(outcome: &Outcome) -> Value {
    let mut report = outcome.json()["sinks"]["doors"].take();
    report["changes"].take();
    json!([outcome.code, report])
}

/// Three nights with something of everything, among them cards that clash and one that a leaver gives up.
fn nights() -> [Vec<Person>; 3] {
    let mut first = people(1..=60);
    first.push(person(9));
    first[20].card = first[21].card.clone();
    (first[30].level, first[31].level, first[32].site) = ("Lab".into(), "99".into(), "Shop".into());
    (first[33].hired, first[34].status) = ("1995-01-01".into(), "Left".into());
    let mut second = [&first[2..60], &people(61..=90)].concat();
    (second[70].card, second[75].card) = (person(1).card, first[34].card.clone());
    (second[5].last_name, second[6].site) = ("Married".into(), "Shop".into());
    let third = [&people([2]), &second[..], &people(91..=100)].concat();
    [first, second, third]
}

#[test]
fn columns_spilled_columns_and_single_people_leave_the_same_controller() {
    for (maps_ids, fill_records) in [(false, false), (true, true)] {
        let site = || {
            let site = Fixture::with(|options| {
                (options.strangers, options.fill_records) = (vec![70, 1010, 1066], fill_records)
            });
            let site = site.option("batch_size", 2).option("where", "site = 'HQ'").field("pin", "pin");
            if maps_ids { site.with_mapped_ids().option("id_range", json!([1, 999])) } else { site }
        };
        // A run that lists its changes creates each person by themselves.
        let (in_columns, spilled, one_by_one) = (site(), site().set("memory_limit", "1KiB"), site());
        for night in nights() {
            let expected = one_by_one.feed(&night).command("run", &["--json", "--all"]);
            for site in [&in_columns, &spilled] {
                let planned = site.feed(&night).plan().json()["sinks"]["doors"]["changes"].take();
                assert_eq!(planned, expected.json()["sinks"]["doors"]["changes"]);
                assert_eq!(counts(&site.run()), counts(&expected));
                assert!(site.controller.raw_users() == one_by_one.controller.raw_users());
                assert_eq!(unsalted(state_of(site, 50)), unsalted(state_of(&one_by_one, 50)));
            }
        }
    }
}

#[test]
fn a_newcomer_is_explained_and_undone_and_their_pin_is_not_stored() {
    let site = Fixture::new().field("pin", "pin");
    let before = site.controller.raw_users();
    site.load(&people(1..=800)).assert_doors(json!({"created": 800}));
    let history = site.command("explain", &["700", "--json"]).assert_success().json()["history"].take();
    assert_eq!((&history[0]["confirmed"], &history[0]["id"]), (&json!(true), &json!("1699")));
    for text in ["Last700", "50700", "2020-03-02", "staff.csv line 701", "(secret)"] {
        assert!(history.to_string().contains(text), "{text} is not in {history}");
    }
    assert!(!site.scratch.read(STATE).contains(&person(700).pin));

    site.edit(3, |user| user.set("CUSTOMNOTEFIELD1", "Seen by security"));
    site.undo().assert_doors(json!({"deleted": 799, "skipped": [{"key": "3"}]}));
    assert_eq!(site.controller.user_count(), before.len() + 1);
}

#[test]
fn a_table_of_newcomers_that_goes_wrong_is_finished_and_counted_once() {
    for fault in [Fault::DropRequest, Fault::DropReply, Fault::PartialWrite, Fault::LostWrite] {
        let site = Fixture::new();
        site.controller.inject(Kind::Write, 2, fault);
        site.load(&people(1..=1500)).assert_doors(json!({"created": 1500, "rows": {"applied": 1500, "pending": 0}}));
        assert_eq!((site.owned().len(), journalled(&site)), (1500, 1500));
        site.assert_settled();
    }
}

#[test]
fn a_user_who_appears_among_the_newcomers_ids_is_kept() {
    let site = Fixture::new();
    site.controller.after_call(|call, controller| {
        if call.kind == Kind::Write && controller.user(1500).is_none() {
            controller.put(stranger(1500));
        }
    });
    site.load(&people(1..=1200)).assert_doors(json!({"created": 1200}));
    assert_eq!((site.controller.user(1500), site.owned().len()), (Some(stranger(1500)), 1200));
}

#[test]
fn a_stop_leaves_nobody_in_the_journal_who_was_not_sent() {
    let (site, mut staff) = (Fixture::new(), people(1..=3000));
    let stop_at_write = |nth: usize| {
        let gate = site.hold(Kind::Write, nth);
        let mut running = site.spawn("run", &["--json"]);
        gate.wait_for(&mut running);
        running.signal(Signal::Terminate);
        running.wait_for_line("stopping");
        drop(gate);
        running.wait().assert_code(1)
    };
    site.feed(&staff);
    stop_at_write(2).assert_doors(json!({"created": 700, "rows": {"pending": 2300}}));
    assert_eq!(journalled(&site), 700);
    site.load(&staff).assert_doors(json!({"created": 2300, "unchanged": 700}));

    staff.iter_mut().step_by(10).for_each(|person| person.last_name = "Married".into());
    site.feed(&staff);
    stop_at_write(200).assert_doors(json!({"updated": 200}));
    assert_eq!(journalled(&site), 200);
}

#[test]
fn an_edit_after_a_write_was_journalled_is_kept_by_the_write_and_by_its_undo() {
    let (site, mut staff) = (Fixture::new(), people(1..=1000));
    site.load(&staff);
    staff.iter_mut().step_by(5).for_each(|person| person.last_name = "Married".into());
    // After each write, an operator leaves a note on the user who is to be written next.
    let mut next = (1005..2000).step_by(5);
    site.controller.after_call(move |call, controller| {
        if let Some(id) = call.kind.writes().then(|| next.next()).flatten() {
            controller.edit(id, |user| user.set("CUSTOMNOTEFIELD1", "Seen"));
        }
    });
    site.load(&staff).assert_doors(json!({"updated": 200}));
    site.controller.heal();
    site.undo().assert_success().assert_doors(json!({"updated": 200, "skipped": []}));
    let users = site.owned();
    assert_eq!(users.values().filter(|user| user.text("CUSTOMNOTEFIELD1") == "Seen").count(), 199);
    assert!(users.values().all(|user| user.text("LASTNAME") != "Married"));
}

#[test]
fn the_store_keeps_the_status_and_lists_as_last_written_and_learns_them_again_when_lost() {
    let (site, mut staff) = (Fixture::new().option("batch_size", 2), people(1..=4));
    site.load(&staff);
    let last = |key| state_of(&site, key)["last"].take();
    assert_eq!(last(1), json!({"access_levels": [[16]], "cards": [[50_001, 7]], "disabled": false}));

    staff[0].level = "Lab".into();
    site.load(&staff[..3]);
    assert_eq!((&last(1)["access_levels"], &last(4)["disabled"]), (&json!([[20]]), &json!(true)));

    let before = state_of(&site, 1);
    std::fs::remove_file(site.scratch.path(STATE)).unwrap();
    site.assert_settled();
    assert_eq!(state_of(&site, 1), before);
}

#[test]
fn a_copy_of_an_unchanged_user_is_reported_and_both_are_disabled_when_they_leave() {
    let site = Fixture::new();
    site.load(&people(1..=3));
    site.controller.put(site.user(2).with("RECORD_ID", 5000));
    site.run().assert_rejected(&[(2, "")]).assert_says("records 1001 and 5000");
    site.load(&people([1, 3]));
    assert!([1001, 5000].iter().all(|id| site.controller.user(*id).unwrap().flag("DISABLEUSER")));
}

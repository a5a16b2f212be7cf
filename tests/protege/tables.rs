//! How changes are cut into tables, and that nobody else is touched by them.

use std::collections::BTreeSet;

use rosterflow_sim_protege::{Kind, stranger};
use serde_json::json;

use super::fixture::{Fixture, Person, Report, people, person};

/// Runs a feed and checks its tables: removals of access first, none too long, and none that could have been longer.
fn run_and_check_tables(fixture: &Fixture, staff: &[Person], removals: &BTreeSet<u32>, most: usize) {
    let mut stored: BTreeSet<u32> = fixture.controller.raw_users().into_keys().collect();
    let strangers = fixture.strangers();
    fixture.feed(staff).command("run", &["--json", "--allow-mass-change"]).assert_success();
    assert!(fixture.strangers() == strangers, "a stranger has changed");

    let tables = fixture.counters().tables;
    let removes = |table: &Vec<u32>| removals.contains(&table[0]);
    assert!(tables.is_sorted_by_key(|table| !removes(table)), "removals were not first: {tables:?}");
    for (index, table) in tables.iter().enumerate() {
        assert!(table.len() <= most && table.iter().all(|id| removals.contains(id) == removes(table)), "{table:?}");
        stored.extend(table);
        if let Some(next) = tables.get(index + 1).filter(|next| removes(next) == removes(table)) {
            let last = table[table.len() - 1];
            assert!(last < next[0], "tables are out of order: {tables:?}");
            let blocked = stored.range(last + 1..next[0]).next().is_some();
            assert!(table.len() == most || blocked, "the table that ends at {last} could have taken {}", next[0]);
        }
    }
}

#[test]
fn strangers_stay_byte_for_byte_and_tables_are_as_long_as_they_may_be() {
    for seed in 0..16 {
        println!("seed {seed}");
        let mut random = fastrand::Rng::with_seed(seed);
        let (span, most, odds) =
            if seed % 8 == 0 { (1200, 350, 500) } else { (80, random.usize(2..12), random.u32(3..20)) };
        let fixture = Fixture::new().with_mapped_ids().option("batch_size", most);
        let mut staff = Vec::new();
        for id in 1000..1000 + span {
            if random.u32(..odds) == 0 {
                fixture.controller.put(stranger(id).with("PINNUMBER", id.to_string().as_str()));
            } else if random.u32(..5) > 0 {
                staff.push(person(id));
            }
        }
        random.shuffle(&mut staff);
        let late_joiners = staff.split_off(staff.len() * 9 / 10);
        run_and_check_tables(&fixture, &staff, &BTreeSet::new(), most);

        staff.iter_mut().filter(|_| random.u32(..odds) > 0).for_each(|person| person.last_name.push('x'));
        run_and_check_tables(&fixture, &staff, &BTreeSet::new(), most);

        let leavers = staff.split_off(staff.len() / 2).iter().map(|person| person.key.parse().unwrap()).collect();
        staff.iter_mut().filter(|_| random.bool()).for_each(|person| person.first_name.push('y'));
        staff.extend(late_joiners);
        run_and_check_tables(&fixture, &staff, &leavers, most);
        assert_eq!(fixture.disabled(), Vec::from_iter(leavers));
        assert_eq!(fixture.owned().len(), staff.len() + fixture.disabled().len());
    }
}

#[test]
fn allocated_ids_go_round_strangers_and_the_built_in_users() {
    let fixture = Fixture::with(|options| options.strangers = vec![38, 46]).option("id_range", json!([36, 60]));
    let strangers = fixture.strangers();
    fixture.load(&people(1..=9));
    assert_eq!(fixture.strangers(), strangers);
    assert_eq!(fixture.owned().values().filter(|user| (36..=60).contains(&user.id())).count(), 9);
}

#[test]
fn a_full_id_range_rejects_those_who_do_not_fit() {
    let fixture = Fixture::new().option("id_range", json!([1000, 1002]));
    fixture
        .feed(&people(1..=5))
        .run()
        .assert_code(3)
        .assert_doors(json!({"created": 3, "rejected": 2}))
        .assert_says("id_range");
}

#[test]
fn an_unchanged_user_ends_a_table() {
    let fixture = Fixture::new().with_mapped_ids();
    let mut staff = people(1000..1005);
    fixture.load(&staff);
    [0, 1, 3, 4].into_iter().for_each(|index| staff[index].last_name.push('x'));
    fixture.load(&staff);
    assert_eq!(fixture.counters().tables, [[1000, 1001], [1003, 1004]]);
}

#[test]
fn an_empty_gap_is_spanned_only_in_a_snapshot_and_not_with_span_gaps_off() {
    let tables = |fixture: Fixture| {
        let fixture = fixture.with_mapped_ids();
        fixture.load(&people([1000, 1001, 1005]));
        fixture.counters().tables.len()
    };
    assert_eq!(tables(Fixture::new()), 1);
    assert_eq!(tables(Fixture::new().option("span_gaps", false)), 2);
    assert_eq!(tables(Fixture::new().set("feed", "changes")), 2);
}

#[test]
fn an_empty_gap_outside_the_id_range_is_not_spanned() {
    let fixture = Fixture::new();
    for (id, mark) in [(100, "hq:1"), (105, "hq:2")] {
        fixture.controller.put(stranger(id).with("CUSTOMFIELD5", mark));
    }
    fixture.load(&people(1..=2));
    assert_eq!(fixture.counters().tables, [[100], [105]]);
}

#[test]
fn a_mapped_record_id_never_overwrites_a_stranger() {
    let fixture = Fixture::with(|options| options.strangers = vec![1001]).with_mapped_ids();
    let strangers = fixture.strangers();
    fixture.feed(&people([42, 1000, 1001, 1002])).run().assert_rejected(&[(42, "record_id"), (1001, "record_id")]);
    assert_eq!((fixture.strangers(), fixture.owned().len()), (strangers, 2));
}

#[test]
fn a_user_whom_an_operator_adds_in_a_later_span_survives() {
    let fixture = Fixture::new().with_mapped_ids().option("batch_size", 3);
    fixture.controller.after_call(|call, controller| {
        if call.kind == Kind::Write && controller.user(1007).is_none() {
            controller.put(stranger(1007));
        }
    });
    fixture.load(&people((1000..1012).step_by(2)));
    assert_eq!((fixture.controller.user(1007), fixture.owned().len()), (Some(stranger(1007)), 6));
}

#[test]
fn a_user_whom_an_operator_adds_at_an_allocated_id_survives() {
    let fixture =
        Fixture::with(|options| options.faults = vec!["operator-adds".parse().unwrap()]).option("batch_size", 3);
    fixture.load(&people(1..=8)).assert_doors(json!({"created": 8}));
    assert_eq!((fixture.controller.user(1003), fixture.owned().len()), (Some(stranger(1003)), 8));
}

#[test]
fn an_operators_edit_during_the_run_is_merged() {
    let fixture = Fixture::new().with_mapped_ids().option("batch_size", 2);
    let mut staff = people(1000..1006);
    fixture.load(&staff);
    fixture.controller.inject(Kind::Write, 1, rosterflow_sim_protege::Fault::OperatorEdits);
    staff.iter_mut().for_each(|person| person.first_name = "New".into());
    fixture.load(&staff).assert_doors(json!({"updated": 6}));
    assert_eq!(fixture.user(1005).text("FIRSTNAME"), "New");
    // Their edit of a mapped field is drift like any other.
    fixture.load(&staff).assert_doors(json!({"updated": 1}));
    let user = fixture.user(1005);
    let found = ["FIRSTNAME", "LASTNAME", "CUSTOMNOTEFIELD1"].map(|name| user.text(name));
    assert_eq!(found, ["New", "Last1005", "Edited by an operator"]);
}

#[test]
fn a_record_that_an_operator_takes_over_during_the_run_is_neither_changed_nor_deleted() {
    for leavers in ["disable", "delete"] {
        let fixture = Fixture::new().with_mapped_ids().option("batch_size", 1).set("leavers", leavers);
        fixture.load(&people(1000..1005));
        let (chosen, told) = std::sync::mpsc::channel();
        let mut first = true;
        fixture.controller.after_call(move |call, controller| {
            if call.kind.writes() && std::mem::take(&mut first) {
                let waiting = |id: &u32| controller.user(*id).is_some_and(|user| !user.flag("DISABLEUSER"));
                let id = [1003, 1004].into_iter().find(waiting).unwrap();
                controller.put(stranger(id));
                chosen.send(id).unwrap();
            }
        });
        fixture.load(&people(1000..1003));
        let id = told.recv().unwrap();
        assert_eq!(fixture.controller.user(id), Some(stranger(id)), "{leavers}");
    }
}

#[test]
fn every_table_is_read_before_and_after_it_is_posted() {
    let fixture = Fixture::new().option("batch_size", 2);
    let (seen, calls) = std::sync::mpsc::channel();
    fixture.controller.after_call(move |call, _| seen.send(call.kind).unwrap());
    fixture.load(&people(1..=6));
    let calls: Vec<Kind> = calls.try_iter().collect();
    assert_eq!(
        calls.windows(3).filter(|three| *three == [Kind::Read, Kind::Write, Kind::Read]).count(),
        3,
        "{calls:?}"
    );
}

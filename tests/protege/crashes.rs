//! Signals, kills, and two runs at once.

use rosterflow_sim_protege::Kind;
use rosterflow_test_support::Signal;
use serde_json::json;

use super::fixture::{Fixture, Report, people};

/// Kills a load while each of its calls is held, and for the first calls also just after, while it works on the reply.
#[test]
fn after_a_kill_at_any_of_fifty_points_the_next_run_converges() {
    let staff = people(1..=36);
    let start = || {
        let fixture = Fixture::with(|options| options.strangers = vec![1003, 1010, 1011, 1030]).option("batch_size", 3);
        fixture.feed(&staff);
        fixture
    };
    let whole = start();
    whole.run().assert_success();
    let calls = whole.counters().calls.values().sum::<u64>() as usize;
    assert!(calls >= 25, "only {calls} calls");

    for point in 0..50 {
        let fixture = start();
        let gate = fixture.hold(None, point % calls + 1);
        let mut run = fixture.spawn("run", &[]);
        gate.wait_for(&mut run);
        if point < calls {
            run.signal(Signal::Kill);
            drop(gate);
        } else {
            drop(gate);
            std::thread::sleep(std::time::Duration::from_micros(300 * (point - calls) as u64));
            run.signal(Signal::Kill);
        }
        run.wait();

        fixture.run().assert_success();
        assert_eq!((fixture.owned().len(), fixture.controller.user_count()), (36, 43), "point {point}");
        assert!(fixture.strangers() == whole.strangers(), "point {point}");
        assert!(fixture.controller.raw_users() == whole.controller.raw_users(), "point {point}");
    }
}

#[test]
fn before_images_are_durable_before_the_write_so_a_killed_run_can_be_undone() {
    let (fixture, mut staff) = (Fixture::new().option("batch_size", 2), people(1..=6));
    fixture.load(&staff);
    let before = fixture.controller.raw_users();
    staff.iter_mut().for_each(|person| person.last_name = "New".into());
    let gate = fixture.feed(&staff).hold(Kind::Write, 2);
    let mut run = fixture.spawn("run", &[]);
    gate.wait_for(&mut run);
    run.stop(Signal::Kill);
    drop(gate);
    rosterflow_test_support::wait_until("the held table", || fixture.user(4).text("LASTNAME") == "New");

    fixture.undo().assert_success().assert_doors(json!({"updated": 4}));
    assert!(fixture.controller.raw_users() == before);
}

#[test]
fn a_signal_finishes_the_table_in_flight_and_closes_the_session() {
    for signal in [Signal::Interrupt, Signal::Terminate] {
        let fixture =
            Fixture::with(|options| options.latency = std::time::Duration::from_millis(20)).option("batch_size", 2);
        let gate = fixture.feed(&people(1..=20)).hold(Kind::Write, 2);
        let mut run = fixture.spawn("run", &["--json"]);
        gate.wait_for(&mut run);
        run.signal(signal);
        run.wait_for_line("stopping");
        drop(gate);
        run.wait().assert_code(1).assert_doors(json!({"created": 4}));
        assert_eq!((fixture.owned().len(), fixture.counters().open_sessions), (4, 0));
        fixture.controller.heal();
        fixture.run().assert_success().assert_doors(json!({"created": 16}));
    }
}

#[test]
fn two_runs_on_one_target_exclude_each_other_even_from_different_folders() {
    let fixture = Fixture::new().set("retry.lock_wait", "50ms");
    let elsewhere =
        Fixture::new().set("retry.lock_wait", "50ms").set("name", "annex").option("endpoint", fixture.controller.url());
    let gate = fixture.feed(&people(1..=5)).hold(Kind::Write, 1);
    let mut first = fixture.spawn("run", &[]);
    gate.wait_for(&mut first);
    let calls = fixture.counters().calls;

    fixture.scratch.run(&["run", "pipeline.yaml"]).assert_code(1).assert_says("another run");
    elsewhere.feed(&people(6..=9)).command("run", &[]).assert_code(1).assert_says("another run");
    assert_eq!(fixture.counters().calls, calls);
    drop(gate);
    first.wait().assert_success();
    elsewhere.run().assert_success();
    assert_eq!(fixture.controller.user_count(), 3 + 5 + 4);
}

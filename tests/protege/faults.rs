//! Doubt: after any failure the controller is read again before anything is sent again.

use std::time::Duration;

use rosterflow_sim_protege::{Fault, Firmware, Kind, PinReadBack, stranger};
use serde_json::json;

use super::fixture::{Fixture, Report, people, sink, start_controller};

fn faults() -> [Fault; 8] {
    use Fault::*;
    [DropRequest, DropReply, PartialWrite, LostWrite, ExpireSession, Fault::busy(), Status(503), Outage(2)]
}

#[test]
fn a_load_gets_over_each_fault_with_a_read_before_the_next_write() {
    for (index, fault) in faults().into_iter().enumerate() {
        println!("{fault:?}");
        let firmware = if index % 2 == 0 { Firmware::New } else { Firmware::Old };
        let fixture = Fixture::with(|options| (options.firmware, options.strangers) = (firmware, vec![1005]));
        let fixture = fixture.option("batch_size", 4);
        let (strangers, (seen, calls), mut writes) = (fixture.strangers(), std::sync::mpsc::channel(), 0);
        fixture.controller.before_call(move |call, _| {
            seen.send(call.kind).unwrap();
            writes += usize::from(call.kind == Kind::Write);
            (call.kind == Kind::Write && writes == 2).then(|| fault.clone())
        });
        fixture.load(&people(1..=12)).assert_doors(json!({"created": 12, "unchanged": 0}));
        let calls: Vec<Kind> = calls.try_iter().filter(|kind| matches!(kind, Kind::Read | Kind::Write)).collect();
        assert!(!calls.windows(2).any(|two| two == [Kind::Write; 2]), "{calls:?}");
        assert_eq!((fixture.owned().len(), fixture.strangers(), fixture.counters().open_sessions), (12, strangers, 0));

        fixture.controller.heal();
        fixture.undo_all_of_a_first_load();
    }
}

impl Fixture {
    /// Whatever was in doubt must be in the journal too.
    #[track_caller]
    fn undo_all_of_a_first_load(&self) {
        self.command("undo", &["--yes", "--allow-mass-change"]).assert_success();
        assert_eq!(self.owned().len(), 0);
    }
}

#[test]
fn a_table_whose_reply_was_lost_is_not_sent_again() {
    let fixture = Fixture::with(|options| options.faults = vec!["drop-reply".parse().unwrap()]);
    fixture.load(&people(1..=5));
    assert_eq!(fixture.counters().count(Kind::Write), 1);
}

#[test]
fn a_stranger_who_arrives_while_a_write_is_in_doubt_survives() {
    for fault in [Fault::DropRequest, Fault::ExpireSession, Fault::busy()] {
        let fixture = Fixture::new();
        fixture.controller.before_call(move |call, controller| {
            (call.kind == Kind::Write && controller.user(1002).is_none()).then(|| {
                controller.put(stranger(1002));
                fault.clone()
            })
        });
        fixture.load(&people(1..=5));
        assert_eq!((fixture.controller.user(1002), fixture.owned().len()), (Some(stranger(1002)), 5));
    }
}

#[test]
fn a_fault_between_a_release_and_its_new_holder_leaves_no_duplicate() {
    for (nth, fault) in [(1, Fault::LostWrite), (1, Fault::PartialWrite), (2, Fault::DropRequest)] {
        println!("{fault:?} at write {nth}");
        let fixture = Fixture::with(|options| options.pins = PinReadBack::Masked).field("pin", "pin");
        let mut staff = people(1..=3);
        fixture.load(&staff);
        let leaver = staff.pop().unwrap();
        (staff[0].card, staff[0].pin) = (leaver.card, leaver.pin);
        fixture.controller.inject(Kind::Write, nth, fault);
        fixture.load(&staff);
        assert_eq!(
            (fixture.user(1).cards(), fixture.user(1).text("PINNUMBER")),
            (vec!["7:50003".into()], &*staff[0].pin)
        );
        assert_eq!((fixture.user(3).cards(), fixture.user(3).text("PINNUMBER")), (vec![], ""));
    }
}

#[test]
fn a_write_that_times_out_is_read_back() {
    let fixture = Fixture::new().option("timeout", "1s");
    fixture.controller.inject(Kind::Write, 1, Fault::Delay(Duration::from_secs(600)));
    fixture.load(&people(1..=5)).assert_doors(json!({"created": 5}));
    assert_eq!(fixture.counters().count(Kind::Write), 1);
}

#[test]
fn a_fault_at_any_call_of_a_day_is_got_over() {
    let fixture = Fixture::new().set("leavers", "delete");
    fixture.load(&people(1..=4));
    let yesterday = fixture.controller.users();
    let mut staff = people(2..=5);
    staff[0].last_name = "New".into();
    fixture.load(&staff);
    let (calls, today) = (fixture.counters().calls.values().sum(), fixture.controller.raw_users());
    for nth in 1..calls {
        for fault in [Fault::DropReply, Fault::ExpireSession] {
            println!("{fault:?} at call {nth}");
            fixture.controller.remove(fixture.user(5).id());
            yesterday.iter().for_each(|user| fixture.controller.put(user.clone()));
            fixture.controller.inject(None, nth, fault);
            fixture.run().assert_success().assert_doors(json!({"created": 1, "updated": 1, "deleted": 1}));
            assert_eq!((fixture.owned().len(), fixture.controller.user_count()), (4, today.len()));
            fixture.controller.heal();
        }
    }
}

#[test]
fn a_refused_or_short_read_is_never_taken_for_an_empty_controller() {
    for reply in ["Request Failed", "FAIL", "", "<no response>", "C800000008000000", "<html>Proxy error</html>"] {
        println!("{reply:?}");
        let fixture = Fixture::with(|options| options.strangers = vec![1001]);
        fixture.controller.before_call(move |call, _| (call.kind == Kind::Read).then(|| Fault::Answer(reply.into())));
        fixture.feed(&people(1..=5)).run().assert_code(1);
        fixture.assert_no_writes();
    }
}

#[test]
fn retries_are_bounded_and_the_next_run_does_the_rest() {
    for fault in [Fault::busy(), Fault::LostWrite] {
        let fixture = Fixture::new().set("retry.attempts", 3);
        fixture.controller.before_call(move |call, _| (call.kind == Kind::Write).then(|| fault.clone()));
        let outcome = fixture.feed(&people(1..=5)).run().assert_doors(json!({"created": 0}));
        let counters = fixture.counters();
        assert!(
            outcome.code != Some(0) && counters.writes() <= 3 && counters.open_sessions == 0,
            "{counters:?}\n{outcome}"
        );
        fixture.controller.heal();
        fixture.run().assert_success().assert_doors(json!({"created": 5}));
    }
}

#[test]
fn an_unknown_refusal_is_reported_as_it_came() {
    let fixture = Fixture::new();
    let refusal = || Fault::Answer("Command Failed (77) Out of cheese.".into());
    fixture.controller.before_call(move |call, _| (call.kind == Kind::Write).then(refusal));
    assert_ne!(fixture.feed(&people([1])).run().assert_says("Out of cheese").code, Some(0));
}

#[test]
fn one_failing_sink_does_not_stop_the_others_and_catches_up_later() {
    let annex = start_controller(|_| {});
    let fixture = Fixture::new().set("sinks.annex", sink(&annex));
    annex.server().stop();
    fixture.feed(&people(1..=20)).run().assert_code(1).assert_doors(json!({"created": 20, "status": "applied"}));
    annex.server().restart().unwrap();
    fixture
        .run()
        .assert_success()
        .assert_json(json!({"sinks": {"annex": {"created": 20}, "doors": {"unchanged": 20}}}));

    annex.server().stop();
    fixture.feed(&people(1..=10)).command("run", &["--allow-mass-change"]).assert_code(1);
    annex.server().restart().unwrap();
    annex.take_counters();
    fixture.run().assert_code(4);
    assert_eq!(annex.counters().writes(), 0, "a sink is guarded when it catches up");
}

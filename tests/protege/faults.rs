//! Doubt: after any failure the controller is read again before anything is sent again.

use std::time::Duration;

use rosterflow_sim_protege::{Fault, Firmware, Kind, PinReadBack, stranger};
use serde_json::json;

use super::site::{Report, Site, people, sink, start_controller};

fn faults() -> [Fault; 8] {
    use Fault::*;
    [DropRequest, DropReply, PartialWrite, LostWrite, ExpireSession, Fault::busy(), Status(503), Outage(2)]
}

#[test]
fn a_load_gets_over_each_fault_with_a_read_before_the_next_write() {
    for (index, fault) in faults().into_iter().enumerate() {
        println!("{fault:?}");
        let firmware = if index % 2 == 0 { Firmware::New } else { Firmware::Old };
        let site = Site::with(|options| (options.firmware, options.strangers) = (firmware, vec![1005]));
        let site = site.option("batch_size", 4);
        let (strangers, (seen, calls), mut writes) = (site.strangers(), std::sync::mpsc::channel(), 0);
        site.controller.before_call(move |call, _| {
            seen.send(call.kind).unwrap();
            writes += usize::from(call.kind == Kind::Write);
            (call.kind == Kind::Write && writes == 2).then(|| fault.clone())
        });
        site.load(&people(1..=12)).assert_doors(json!({"created": 12, "unchanged": 0}));
        let calls: Vec<Kind> = calls.try_iter().filter(|kind| matches!(kind, Kind::Read | Kind::Write)).collect();
        assert!(!calls.windows(2).any(|two| two == [Kind::Write; 2]), "{calls:?}");
        assert_eq!((site.owned().len(), site.strangers(), site.counters().open_sessions), (12, strangers, 0));

        site.controller.heal();
        site.undo_all_of_a_first_load();
    }
}

impl Site {
    /// Whatever was in doubt must be in the journal too.
    #[track_caller]
    fn undo_all_of_a_first_load(&self) {
        self.command("undo", &["--yes", "--allow-mass-change"]).assert_success();
        assert_eq!(self.owned().len(), 0);
    }
}

#[test]
fn a_table_whose_reply_was_lost_is_not_sent_again() {
    let site = Site::with(|options| options.faults = vec!["drop-reply".parse().unwrap()]);
    site.load(&people(1..=5));
    assert_eq!(site.counters().count(Kind::Write), 1);
}

#[test]
fn a_stranger_who_arrives_while_a_write_is_in_doubt_survives() {
    for fault in [Fault::DropRequest, Fault::ExpireSession, Fault::busy()] {
        let site = Site::new();
        site.controller.before_call(move |call, controller| {
            (call.kind == Kind::Write && controller.user(1002).is_none()).then(|| {
                controller.put(stranger(1002));
                fault.clone()
            })
        });
        site.load(&people(1..=5));
        assert_eq!((site.controller.user(1002), site.owned().len()), (Some(stranger(1002)), 5));
    }
}

#[test]
fn a_fault_between_a_release_and_its_new_holder_leaves_no_duplicate() {
    for (nth, fault) in [(1, Fault::LostWrite), (1, Fault::PartialWrite), (2, Fault::DropRequest)] {
        println!("{fault:?} at write {nth}");
        let site = Site::with(|options| options.pins = PinReadBack::Masked).field("pin", "pin");
        let mut staff = people(1..=3);
        site.load(&staff);
        let leaver = staff.pop().unwrap();
        (staff[0].card, staff[0].pin) = (leaver.card, leaver.pin);
        site.controller.inject(Kind::Write, nth, fault);
        site.load(&staff);
        assert_eq!((site.user(1).cards(), site.user(1).text("PINNUMBER")), (vec!["7:50003".into()], &*staff[0].pin));
        assert_eq!((site.user(3).cards(), site.user(3).text("PINNUMBER")), (vec![], ""));
    }
}

#[test]
fn a_write_that_times_out_is_read_back() {
    let site = Site::new().option("timeout", "1s");
    site.controller.inject(Kind::Write, 1, Fault::Delay(Duration::from_secs(600)));
    site.load(&people(1..=5)).assert_doors(json!({"created": 5}));
    assert_eq!(site.counters().count(Kind::Write), 1);
}

#[test]
fn a_fault_at_any_call_of_a_day_is_got_over() {
    let site = Site::new().set("leavers", "delete");
    site.load(&people(1..=4));
    let yesterday = site.controller.users();
    let mut staff = people(2..=5);
    staff[0].last_name = "New".into();
    site.load(&staff);
    let (calls, today) = (site.counters().calls.values().sum(), site.controller.raw_users());
    for nth in 1..calls {
        for fault in [Fault::DropReply, Fault::ExpireSession] {
            println!("{fault:?} at call {nth}");
            site.controller.remove(site.user(5).id());
            yesterday.iter().for_each(|user| site.controller.put(user.clone()));
            site.controller.inject(None, nth, fault);
            site.run().assert_success().assert_doors(json!({"created": 1, "updated": 1, "deleted": 1}));
            assert_eq!((site.owned().len(), site.controller.user_count()), (4, today.len()));
            site.controller.heal();
        }
    }
}

#[test]
fn a_refused_or_short_read_is_never_taken_for_an_empty_controller() {
    for reply in ["Request Failed", "FAIL", "", "<no response>", "C800000008000000", "<html>Proxy error</html>"] {
        println!("{reply:?}");
        let site = Site::with(|options| options.strangers = vec![1001]);
        site.controller.before_call(move |call, _| (call.kind == Kind::Read).then(|| Fault::Answer(reply.into())));
        site.feed(&people(1..=5)).run().assert_code(1);
        site.assert_no_writes();
    }
}

#[test]
fn retries_are_bounded_and_the_next_run_does_the_rest() {
    for fault in [Fault::busy(), Fault::LostWrite] {
        let site = Site::new().set("retry.attempts", 3);
        site.controller.before_call(move |call, _| (call.kind == Kind::Write).then(|| fault.clone()));
        let outcome = site.feed(&people(1..=5)).run().assert_doors(json!({"created": 0}));
        let counters = site.counters();
        assert!(
            outcome.code != Some(0) && counters.writes() <= 3 && counters.open_sessions == 0,
            "{counters:?}\n{outcome}"
        );
        site.controller.heal();
        site.run().assert_success().assert_doors(json!({"created": 5}));
    }
}

#[test]
fn an_unknown_refusal_is_reported_as_it_came() {
    let site = Site::new();
    let refusal = || Fault::Answer("Command Failed (77) Out of cheese.".into());
    site.controller.before_call(move |call, _| (call.kind == Kind::Write).then(refusal));
    assert_ne!(site.feed(&people([1])).run().assert_says("Out of cheese").code, Some(0));
}

#[test]
fn one_failing_sink_does_not_stop_the_others_and_catches_up_later() {
    let annex = start_controller(|_| {});
    let site = Site::new().set("sinks.annex", sink(&annex));
    annex.server().stop();
    site.feed(&people(1..=20)).run().assert_code(1).assert_doors(json!({"created": 20, "status": "applied"}));
    annex.server().restart().unwrap();
    site.run().assert_success().assert_json(json!({"sinks": {"annex": {"created": 20}, "doors": {"unchanged": 20}}}));

    annex.server().stop();
    site.feed(&people(1..=10)).command("run", &["--allow-mass-change"]).assert_code(1);
    annex.server().restart().unwrap();
    annex.take_counters();
    site.run().assert_code(4);
    assert_eq!(annex.counters().writes(), 0, "a sink is guarded when it catches up");
}

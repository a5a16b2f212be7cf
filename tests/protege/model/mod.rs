//! Random days at a live site, each checked against a plain model of the promises.
//!
//! `ROSTERFLOW_SEEDS` is a count, or a range such as `500..600`.

mod expect;
mod hr;
mod operator;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use fastrand::Rng;
use rosterflow_sim_protege::{Fault, Firmware, Kind, PastTheEnd, PinReadBack};
use rosterflow_test_support::Outcome;
use serde_json::json;

use self::expect::{Expectation, Holding};
use self::hr::{Feed, Hr};
use self::operator::Operator;
use super::fixture::{Fixture, STATE};

const DAYS: u32 = 4;
const MIN_PEOPLE: usize = 3;
const MAX_PERCENT: usize = 30;

/// How one seed's pipeline is set up.
#[derive(Clone, Copy, Debug)]
struct Setup {
    leavers: &'static str,
    maps_pin: bool,
    maps_record_id: bool,
    pins: PinReadBack,
}

/// How often each thing happened, which shows that the days are not idle.
type Tally = BTreeMap<&'static str, u64>;

struct World {
    random: Rng,
    setup: Setup,
    fixture: Fixture,
    hr: Hr,
    operator: Operator,
    tally: Tally,
    /// Every feed and outcome so far, shown if a check fails.
    diary: Vec<String>,
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("{}", self.diary.join("\n"));
        }
    }
}

fn pick<T: Clone>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())].clone()
}

impl World {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let setup = Setup {
            leavers: pick(&mut random, &["disable", "disable", "delete", "keep"]),
            maps_pin: random.bool(),
            maps_record_id: random.bool(),
            pins: pick(&mut random, &[PinReadBack::Clear, PinReadBack::Clear, PinReadBack::Masked, PinReadBack::Empty]),
        };
        let fixture = Fixture::with(|options| {
            options.pins = setup.pins;
            options.firmware = pick(&mut random, &[Firmware::New, Firmware::Old]);
            options.past_the_end =
                pick(&mut random, &[PastTheEnd::Nothing, PastTheEnd::NoResponse, PastTheEnd::EmptyTable]);
            (options.fill_records, options.encrypt_errors) = (random.u8(..4) == 0, random.bool());
        });
        let fixture = (fixture.set("leavers", setup.leavers))
            .set("guard", json!({"min_people": MIN_PEOPLE, "max_percent": MAX_PERCENT}))
            .set("retry", json!({"first_wait": "1ms", "max_wait": "1ms"}))
            .option("batch_size", pick(&mut random, &[2, 5, 350]))
            .option("span_gaps", random.u8(..4) > 0)
            .option("where", "site = 'HQ'")
            .field("pin", setup.maps_pin.then_some("pin"))
            .field("record_id", setup.maps_record_id.then_some("employee_id"));
        let (hr, operator) = (Hr::new(random.fork()), Operator::new(random.fork(), &fixture.controller));
        Self { random, setup, fixture, hr, operator, tally: Tally::new(), diary: Vec::new() }
    }

    fn count(&mut self, what: &'static str, how_many: usize) {
        *self.tally.entry(what).or_default() += how_many as u64;
    }

    fn holdings(&self) -> BTreeMap<String, Holding> {
        self.fixture.owned().iter().map(|(key, user)| (key.clone(), Holding::of(user))).collect()
    }

    fn live_a_day(&mut self, is_last: bool) {
        self.operator.work(&self.fixture.controller, self.setup);
        let feed = self.hr.next_feed();
        self.fixture.scratch.write("staff.csv", feed.text());
        self.diary.push(feed.text());
        if self.random.u8(..8) == 0 && std::fs::remove_dir_all(self.fixture.scratch.path(".rosterflow")).is_ok() {
            self.count("state stores lost", 1);
        }
        let (before, bytes_before) = (self.holdings(), self.fixture.controller.raw_users());
        let troubled = self.random.bool();
        self.operator.watch(&self.fixture.controller, troubled);
        if troubled {
            self.inject_faults();
        }
        let Some((outcome, in_one_run)) = self.run_to_the_end(&feed, &before) else { return };
        let (report, after) = (outcome.json(), self.holdings());
        let expectation = Expectation::new(self.setup, &feed, &before, &report, &self.operator);
        expectation.check_rejects(&after);
        expectation.check_holdings(&after, &self.operator.notes());
        expectation.check_report(&outcome, in_one_run);
        self.operator.assert_removals_came_first(&before, &after);
        self.count("people changed", after.iter().filter(|(key, now)| before.get(*key) != Some(now)).count());
        self.count("rows rejected", report["rejected"].as_u64().unwrap() as usize);

        if is_last || self.random.u8(..6) == 0 {
            self.fixture.assert_settled();
            self.count("second runs", 1);
        }
        let can_undo = in_one_run && !troubled && self.setup.pins == PinReadBack::Clear && after != before;
        if can_undo && self.random.u8(..3) == 0 {
            self.fixture.command("undo", &["--yes", "--allow-mass-change"]).assert_success();
            assert!(self.fixture.controller.raw_users() == bytes_before, "undo did not restore every byte");
            self.count("undos", 1);
        }
    }

    fn inject_faults(&mut self) {
        use Fault::*;
        for _ in 0..self.random.usize(1..4) {
            let faults = [
                DropRequest,
                DropReply,
                PartialWrite,
                LostWrite,
                ExpireSession,
                Fault::busy(),
                Status(502),
                Outage(2),
                Outage(99),
            ];
            let fault = pick(&mut self.random, &faults);
            match pick(
                &mut self.random,
                &[None, Some(Kind::Write), Some(Kind::Write), Some(Kind::Delete), Some(Kind::TextWrite)],
            ) {
                // A refusal of the login is final by design, so only broken connections strike at any call.
                None if matches!(fault, Answer(_)) => {
                    self.fixture.controller.inject(Kind::Read, self.random.u64(1..5), fault)
                }
                None => self.fixture.controller.inject(None, self.random.u64(1..20), fault),
                kind => self.fixture.controller.inject(kind, self.random.u64(1..3), fault),
            }
            self.count("faults armed", 1);
        }
    }

    /// Runs until the day's feed is applied: past a failure, and sometimes past the guard.
    /// Gives the last outcome, and whether that run made all of the day's changes.
    fn run_to_the_end(&mut self, feed: &Feed, before: &BTreeMap<String, Holding>) -> Option<(Outcome, bool)> {
        let mut outcome = self.run(&[]);
        let mut in_one_run = true;
        if outcome.code != Some(1) {
            let stops = Expectation::new(self.setup, feed, before, &outcome.json(), &self.operator).trips_the_guard();
            assert_eq!(outcome.code == Some(4), stops, "the guard is wrong\n{outcome}");
        }
        if outcome.code == Some(4) {
            self.fixture.assert_no_writes();
            self.count("runs stopped by the guard", 1);
            if feed.rows.is_empty() || self.random.u8(..3) == 0 {
                self.fixture.controller.heal();
                return None;
            }
            outcome = self.run(&["--allow-mass-change"]);
        }
        self.fixture.controller.clear_faults();
        if outcome.code == Some(1) {
            assert!(self.operator.is_troubled(), "a run failed on a healthy controller\n{outcome}");
            self.count("runs ended by faults", 1);
            in_one_run = false;
            outcome = self.run(&["--allow-mass-change"]);
        }
        self.fixture.controller.heal();
        assert!(matches!(outcome.code, Some(0 | 3)), "{outcome}");
        Some((outcome, in_one_run))
    }

    /// One run, and the promises that hold however it ends.
    fn run(&mut self, more: &[&str]) -> Outcome {
        let outcome = self.fixture.command("run", &[&["--json"], more].concat());
        self.diary.push(format!("{}{}{:?}", outcome.stdout, outcome.stderr, self.fixture.counters()));
        self.count("runs", 1);
        self.operator.assert_strangers_untouched(&self.fixture);
        let rejects = std::fs::read_to_string(self.fixture.scratch.path("rejects.jsonl")).unwrap_or_default();
        for secret in self.hr.pins().chain([super::fixture::PASSWORD.to_owned()]) {
            assert!(!outcome.says(&secret) && !rejects.contains(&secret), "{secret} was shown\n{outcome}");
        }
        assert!(outcome.code == Some(4) || self.fixture.scratch.path(STATE).exists());
        outcome
    }
}

fn play(seed: u64) -> Tally {
    let mut world = World::new(seed);
    for day in 1..=DAYS {
        world.diary.push(format!("seed {seed}, day {day}: {:?}", world.setup));
        world.live_a_day(day == DAYS);
    }
    std::mem::take(&mut world.tally)
}

fn seeds() -> Range<u64> {
    let text = std::env::var("ROSTERFLOW_SEEDS").unwrap_or("24".into());
    let (first, end) = text.split_once("..").unwrap_or(("0", &text));
    first.parse().expect("a first seed")..end.parse().expect("a number of seeds")
}

#[test]
fn the_promises_hold_over_random_days() {
    let (seeds, next) = (seeds(), AtomicU64::new(seeds().start));
    let work = || {
        let mine = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|seed| *seed < seeds.end);
        mine.map(|seed| std::panic::catch_unwind(|| play(seed)).map_err(|_| seed)).collect::<Vec<_>>()
    };
    let results = std::thread::scope(|scope| {
        let count = std::thread::available_parallelism().map_or(1, usize::from);
        let workers: Vec<_> = (0..count).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect::<Vec<_>>()
    });
    let mut tally = Tally::new();
    for (what, count) in results.iter().flatten().flatten() {
        *tally.entry(what).or_default() += count;
    }
    println!("seeds {seeds:?}: {tally:?}");
    let failed: Vec<&u64> = results.iter().filter_map(|result| result.as_ref().err()).collect();
    assert!(failed.is_empty(), "failed seeds: {failed:?}; repeat one with ROSTERFLOW_SEEDS=N..N+1");
}

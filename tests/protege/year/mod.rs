//! A year at a site: what HR, operators and administrators do to it, judged only by the doors that open.
//!
//! `ROSTERFLOW_SEEDS` is a count, or a range such as `500..600`.

mod days;
mod hr;
mod operator;
mod oracle;
mod site;

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};

use fastrand::Rng;
use serde_json::json;

use self::days::SITUATIONS;
use self::hr::in_days;
use self::site::{Setup, Site};

const STAFF: usize = 14;
/// A seed starts no further situation once it has run this many commands.
const COMMANDS: u32 = 8;

/// The situations that were played to their end, and the number of commands that it took.
type Played = (Vec<&'static str>, u32);

/// Shows the diary if the work fails.
fn with_diary<T>(title: &str, mut site: Site, work: impl FnOnce(&mut Site) -> T) -> Option<T> {
    let result = catch_unwind(AssertUnwindSafe(|| work(&mut site)));
    result.inspect_err(|_| println!("=== {title}\n{}\n=== end of {title}", site.diary.join("\n"))).ok()
}

/// The seeds take turns at the first situation, so that a few of them cover all. The rest are drawn.
fn play(seed: u64) -> Option<Played> {
    let mut random = Rng::with_seed(seed);
    let mut situation = &SITUATIONS[seed as usize % SITUATIONS.len()];
    let setup = std::iter::repeat_with(|| Setup::draw(&mut random)).find(situation.suits).unwrap();
    with_diary(&format!("seed {seed}"), Site::new(random, setup), |site| {
        site.configure("guard.min_people", 4);
        for _ in 0..STAFF {
            let id = site.hr.hire();
            site.person(id).last_day = (id % 2 == 0).then(|| in_days(10));
        }
        site.operator.add_visitor(&site.controller);
        site.run(&[]).assert_success();

        let mut played = Vec::new();
        while site.commands < COMMANDS {
            site.diary.push(format!("--- {}", situation.name));
            site.subjects.clear();
            if (situation.suits)(&site.setup) && (situation.play)(site).is_some() {
                played.push(situation.name);
            }
            situation = &SITUATIONS[site.random.usize(..SITUATIONS.len())];
        }
        (played, site.commands)
    })
}

fn seeds() -> Range<u64> {
    let text = std::env::var("ROSTERFLOW_SEEDS").unwrap_or(SITUATIONS.len().to_string());
    let (first, end) = text.split_once("..").unwrap_or(("0", &text));
    first.parse().expect("a first seed")..end.parse().expect("a number of seeds")
}

#[test]
fn nobody_gets_in_or_is_locked_out_in_silence() {
    let (seeds, next) = (seeds(), AtomicU64::new(seeds().start));
    let work = || {
        let mine = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|seed| *seed < seeds.end);
        mine.map(|seed| (seed, play(seed))).collect::<Vec<_>>()
    };
    let results: BTreeMap<u64, Option<Played>> = std::thread::scope(|scope| {
        let count = std::thread::available_parallelism().map_or(1, usize::from);
        let workers: Vec<_> = (0..count).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    let mut tally: BTreeMap<&str, u32> = SITUATIONS.iter().map(|situation| (situation.name, 0)).collect();
    for name in results.values().flatten().flat_map(|(names, _)| names) {
        *tally.entry(name).or_default() += 1;
    }
    let commands: u32 = results.values().flatten().map(|(_, commands)| commands).sum();
    println!("seeds {seeds:?}: {commands} commands, {tally:?}");
    let failed: Vec<&u64> = results.iter().filter(|(_, played)| played.is_none()).map(|(seed, _)| seed).collect();
    assert!(failed.is_empty(), "failed seeds: {failed:?}; repeat one with ROSTERFLOW_SEEDS=N..N+1");
    if results.len() >= SITUATIONS.len() {
        tally.retain(|_, count| *count == 0);
        assert!(tally.is_empty(), "never played: {:?}", tally.keys());
    }
}

fn thirty_ordinary_nights(site: &mut Site) {
    for _ in 0..60 {
        site.hr.hire();
    }
    for night in 0..=30 {
        if night % 8 == 0 {
            site.operator.add_visitor(&site.controller);
        }
        site.run(&["--strict"]).assert_success().assert_json(json!({"warnings": []})).assert_never_says("warning[");
        assert_eq!(site.differences().first(), None);
        for _ in 0..site.random.u8(..5) * u8::from(night < 30) {
            site.change_someone();
        }
    }
    let audit = site.execute("audit", &[]).assert_success().assert_json(json!({"warnings": []})).json();
    for finding in audit["findings"].as_array().unwrap() {
        assert_eq!(finding["kind"], "unowned", "{finding}");
    }
}

#[test]
fn thirty_ordinary_nights_give_no_warning_and_a_clean_audit() {
    for is_snapshot in [true, false] {
        let setup = Setup {
            is_snapshot,
            leavers: "disable",
            adopt: &["card", "name"],
            keeps_cards: true,
            keeps_levels: true,
            maps_lost_cards: false,
            masks_pins: false,
        };
        let site = Site::new(Rng::with_seed(1), setup);
        assert!(with_diary("ordinary nights", site, thirty_ordinary_nights).is_some(), "see the diary above");
    }
}

//! Pages must answer as a plain list of entries would.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicI64;

use super::*;
use crate::store::people::LaneId;
use crate::store::{Session, schema, sqlite};

/// Keys that hold one another, or look like the JSON around them.
const KEYS: [&str; 7] = ["1", "11", "A", "a", "[\"1\",", "a\0%_", "\\"];

struct Line {
    run: &'static str,
    key: &'static str,
    id: String,
    alarm: Alarm,
    place: Place,
    outcome: Option<Outcome>,
}

impl Line {
    fn stands(&self) -> bool {
        !matches!(self.outcome, Some(Outcome::Refused))
    }
}

fn lane() -> LaneId {
    LaneId { pipeline: "hq".into(), lane: "doors".into() }
}

fn entry(key: &str, id: &str) -> Entry {
    let (key, id, set) = (key.to_owned(), Some(id.to_owned()), Fields::new());
    let (action, kind) = (Action::Create, Kind::Create);
    Entry {
        identity: key.clone(),
        key,
        id,
        action,
        kind,
        origin: None,
        before: None,
        set,
        had_left: false,
        authorship: None,
    }
}

fn store(session: &mut Session, pages: Pages) {
    save(session, [pages.into_rows(&lane(), "controller", 1).unwrap()].iter()).unwrap();
}

/// Two runs write, and some of their entries get outcomes in later saves.
fn fill(session: &mut Session, random: &mut fastrand::Rng) -> Vec<Line> {
    let mut lines: Vec<Line> = Vec::new();
    for run in ["first", "second"] {
        let numbers = AtomicI64::new(0);
        for _ in 0..random.usize(1..4) {
            let mut pages = Pages::new(run, &numbers);
            for _ in 0..random.choice([1, 1, 2, 3, 1200]).unwrap() {
                let (key, id) = (random.choice(KEYS).unwrap(), lines.len().to_string());
                let alarm = random.choice([Alarm::None, Alarm::Losing, Alarm::Enabling]).unwrap();
                let place = pages.add_entry(entry(key, &id), alarm);
                lines.push(Line { run, key, id, alarm, place, outcome: None });
            }
            store(session, pages);
            let mut pages = Pages::new(run, &numbers);
            for line in lines.iter_mut().filter(|line| line.run == run && line.outcome.is_none()) {
                let image = Outcome::Image { id: line.id.clone(), hash: String::new() };
                line.outcome = random.choice([None, Some(Outcome::Refused), Some(image)]).unwrap();
                line.outcome.iter().for_each(|outcome| pages.add_outcome(line.place, outcome));
            }
            store(session, pages);
        }
    }
    lines
}

fn session() -> Session {
    let mut session = Session::new(sqlite::in_memory().unwrap());
    schema::prepare(&mut session, false).unwrap();
    session
}

#[test]
fn every_question_gets_the_answer_that_a_list_of_entries_gives() {
    for seed in 0..40 {
        let session = &mut session();
        let lines = fill(session, &mut fastrand::Rng::with_seed(seed));
        let standing = |test: &dyn Fn(&Line) -> bool| -> Vec<&Line> {
            lines.iter().filter(|line| line.stands() && test(line)).collect()
        };
        let people = |lines: Vec<&Line>| lines.iter().map(|line| line.key).collect::<BTreeSet<_>>().len() as u64;
        let assert_same = |found: Vec<Recorded>, expected: Vec<&Line>| {
            let found = found.into_iter().map(|found| format!("{:?} {:?}", found.entry.id.unwrap(), found.outcome));
            assert!(found.eq(expected.iter().map(|line| format!("{:?} {:?}", line.id, line.outcome))), "seed {seed}");
        };
        for run in ["first", "second"] {
            assert_same(of_run(session, run).unwrap(), standing(&|line| line.run == run));
            assert_eq!(people_in_run(session, run).unwrap(), people(standing(&|line| line.run == run)));
        }
        for key in KEYS {
            assert_same(of_person(session, "hq", key).unwrap(), standing(&|line| line.key == key));
        }
        let some = of_people(session, &lane(), &KEYS[..2].iter().map(|key| (*key).to_owned()).collect()).unwrap();
        assert_same(some, standing(&|line| KEYS[..2].contains(&line.key)));
        assert_eq!(last_run(session, "hq").unwrap().as_deref(), standing(&|_| true).last().map(|line| line.run));
        let alarms = AlarmWindow::default().count_since(session, &lane(), 0).unwrap();
        let expected = [Alarm::Losing, Alarm::Enabling].map(|alarm| people(standing(&|line| line.alarm == alarm)));
        assert_eq!([alarms.losing, alarms.enabling], expected);
        let others: BTreeSet<String> =
            lines.iter().filter(|line| line.run == "first").map(|line| line.id.clone()).collect();
        assert_eq!(written_elsewhere(session, "controller", "second", 0).unwrap(), Vec::from_iter(others));
    }
}

#[test]
fn the_first_outcome_counts_and_a_long_stream_is_counted_whole() {
    let (session, numbers) = (&mut session(), AtomicI64::new(0));
    let mut last = None;
    for key in 0..4100 {
        let mut pages = Pages::new("run", &numbers);
        last = Some(pages.add_entry(entry(&key.to_string(), "7"), Alarm::None));
        store(session, pages);
    }
    for outcome in [Outcome::Deleted, Outcome::Image { id: "7".into(), hash: "later".into() }] {
        let mut pages = Pages::new("run", &numbers);
        pages.add_outcome(last.unwrap(), &outcome);
        store(session, pages);
    }
    assert_eq!(people_in_run(session, "run").unwrap(), 4100);
    assert!(matches!(
        of_person(session, "hq", "4099").unwrap()[..],
        [Recorded { outcome: Some(Outcome::Deleted), .. }]
    ));
}

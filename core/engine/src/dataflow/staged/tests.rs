//! Whatever the memory limit, a staged feed gives back what went in.

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use rosterflow_core::plugin::{Destination, Sink};
use rosterflow_core::stream::{Batch, Fault, Keys, Operation, Origins, Presence, Standing};

use super::*;
use crate::rules::examples::PERSON;

struct Nowhere;

impl Sink for Nowhere {
    fn destination(&self) -> Result<Destination> {
        unreachable!("staging writes to no sink")
    }
}

/// Rows for two sites with every kind of mark, from few enough people that some have several.
fn batch(random: &mut fastrand::Rng, first: u64) -> Mapped {
    let rows = random.usize(1..20);
    let keys: Vec<Option<i64>> = (0..rows).map(|_| (random.u8(..10) > 0).then(|| random.i64(0..150))).collect();
    let names: ArrayRef =
        Arc::new(StringArray::from_iter_values((0..rows as u64).map(|row| format!("name {}", first + row))));
    let records = RecordBatch::try_from_iter([("name", names)]).unwrap();
    let mut batch = Batch::new(records, Origins::Rows { file: "feed".into(), first });
    for row in 0..rows {
        match random.u8(..12) {
            0 => batch.reject(row, Fault::new("name", "bad")),
            1 => batch.set_operation(row, Operation::Delete),
            2 => batch.set_standing(row, Standing::Filtered),
            3 => batch.set_standing(row, Standing::Superseded),
            4 => batch.set_standing(row, Standing::Undecided),
            5 => batch.set_presence(row, 0, Presence::Absent),
            _ => {}
        }
    }
    let routes = (0..rows).map(|row| batch.is_live(row).then(|| (0..2).filter(|_| random.bool()).collect())).collect();
    Mapped { by_zone: vec![Keyed { keys: Keys::Integer(keys.into()), rows: batch }], routes: Some(routes) }
}

fn batches(seed: u64) -> impl Iterator<Item = Mapped> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..8).map(move |number| batch(&mut random, number * 100))
}

fn stage(seed: u64, memory_limit: u64) -> StagedFeed {
    let folder = tempfile::tempdir().unwrap();
    let mut stager = Stager::new(Arc::new(Nowhere), PERSON, [0, 0].into(), memory_limit, folder.path().into());
    batches(seed).for_each(|mapped| stager.push(mapped).unwrap());
    stager.finish()
}

#[test]
fn people_have_the_events_that_they_would_have_had_without_staging() {
    let shown = |people: Vec<Routed>| {
        let events =
            people.iter().map(|person| format!("{} {:?} {:?}", person.key, person.events_at(0), person.events_at(1)));
        events.collect::<Vec<_>>()
    };
    for (seed, memory_limit) in (0..60).zip([1, 8000, u64::MAX].into_iter().cycle()) {
        let mut grouping = Grouping::new(PERSON, [0, 0].into());
        batches(seed).for_each(|mapped| grouping.add(mapped));
        let feed = stage(seed, memory_limit);
        let everyone = feed.people((0..150).map(|key| feed.hash(&key.to_string()))).unwrap();
        assert_eq!(shown(everyone), shown(grouping.into_people()), "seed {seed}");
    }
}

#[test]
fn a_window_gives_rows_in_the_order_asked_for() {
    let names = |keyed: &Keyed| {
        let names = keyed.rows.records().column(0).as_string::<i32>();
        (0..names.len())
            .map(|row| (names.value(row).to_owned(), keyed.rows.origin(row).to_string()))
            .collect::<Vec<_>>()
    };
    for (seed, memory_limit) in (0..20).zip([1, u64::MAX].into_iter().cycle()) {
        let feed = stage(seed, memory_limit);
        let in_order = feed.pieces(1, feed.rows_at(1)).flat_map(|piece| names(&piece.unwrap()));
        let mut expected: Vec<_> = feed.rows_at(1).iter().copied().zip(in_order).collect();
        fastrand::Rng::with_seed(seed).shuffle(&mut expected);

        let (mut window, mut taken) = (feed.window(1, expected.iter().map(|row| row.0)).unwrap(), Vec::new());
        while !window.is_empty() {
            taken.extend(names(&window.take(7).unwrap()));
        }
        assert_eq!(taken, expected.into_iter().map(|row| row.1).collect::<Vec<_>>());
    }
}

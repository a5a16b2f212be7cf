//! Staging against a plain model of its rules, in memory and spilled.

use std::collections::BTreeSet;

use arrow::array::{ArrayRef, AsArray, Int64Array, ListArray, RecordBatch, StringArray, StructArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field as ArrowField, Int64Type};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rosterflow_core::stream::{Batch, Fault, Keys, Operation, Origin, Origins, Presence, Standing};
use rosterflow_core::{FieldType, Role};

use super::*;

const CARD: &[Field] = &[
    Field::new("facility", FieldType::Integer, "").with_role(Role::Qualifier),
    Field::new("number", FieldType::Integer, "").with_role(Role::Main),
];
const FIELDS: &[Field] = &[
    Field::new("id", FieldType::Integer, ""),
    Field::new("pin", FieldType::Text, "").secret().unique(),
    Field::new("cards", FieldType::Entries(CARD), "").unique(),
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Sound,
    PinAbsent,
    Faulty,
    Filtered,
    Deleted,
}

#[derive(Clone, Debug, PartialEq)]
struct Person {
    key: Option<i64>,
    id: Option<i64>,
    pin: Option<String>,
    cards: Vec<(i64, i64)>,
    state: State,
}

fn person(key: i64, id: i64) -> Person {
    Person { key: Some(key), id: Some(id), pin: None, cards: Vec::new(), state: State::Sound }
}

/// Each kind of origin takes a turn, and all of them end in the row's serial number.
fn origins(first: usize, rows: usize) -> Origins {
    let serials = (first..first + rows).map(|serial| serial as u64);
    match first % 4 {
        0 => Origins::Lines { file: "a.csv".into(), lines: serials.collect() },
        1 => Origins::Rows { file: "b.parquet".into(), first: first as u64 },
        2 => serials.map(|serial| Origin::Named(format!("cn {serial}").into())).collect(),
        _ => serials.map(|line| Origin::Line { file: "c.csv".into(), line }).collect(),
    }
}

fn serial(origin: &Origin) -> usize {
    origin.to_string().rsplit(' ').next().unwrap().parse().unwrap()
}

fn batch(people: &[Person], first: usize, text_keys: bool) -> Keyed {
    let part = |name: &str, of: fn(&(i64, i64)) -> i64| {
        let values: Int64Array = people.iter().flat_map(|person| &person.cards).map(of).collect();
        (Arc::new(ArrowField::new(name, DataType::Int64, true)), Arc::new(values) as ArrayRef)
    };
    let entries: ArrayRef =
        Arc::new(StructArray::from(vec![part("facility", |card| card.0), part("number", |card| card.1)]));
    let item = Arc::new(ArrowField::new_list_field(entries.data_type().clone(), true));
    let offsets = OffsetBuffer::from_lengths(people.iter().map(|person| person.cards.len()));
    let columns: [(&str, ArrayRef, bool); 3] = [
        ("id", Arc::new(people.iter().map(|person| person.id).collect::<Int64Array>()), true),
        ("pin", Arc::new(people.iter().map(|person| person.pin.clone()).collect::<StringArray>()), true),
        ("cards", Arc::new(ListArray::new(item, offsets, entries, None)), true),
    ];
    let mut rows = Batch::new(RecordBatch::try_from_iter_with_nullable(columns).unwrap(), origins(first, people.len()));
    for (row, person) in people.iter().enumerate() {
        match person.state {
            State::Sound => {}
            State::PinAbsent => rows.set_presence(row, 1, Presence::Absent),
            State::Faulty => rows.reject(row, Fault::new("id", "wrong")),
            State::Filtered => rows.set_standing(row, Standing::Filtered),
            State::Deleted => rows.set_operation(row, Operation::Delete),
        }
    }
    let keys = people.iter().map(|person| person.key);
    let keys = match text_keys {
        true => Keys::Text(keys.map(|key| key.map(|key| key.to_string())).collect()),
        false => Keys::Integer(keys.collect()),
    };
    Keyed { keys, rows }
}

fn stage(people: &[Person], batch_rows: usize, order_by: Option<&'static str>, limit: u64) -> Staged {
    let folder = tempfile::tempdir().unwrap();
    let mut staging = Staging::new(FIELDS, order_by, limit, folder.path().to_owned());
    for (index, some) in people.chunks(batch_rows).enumerate() {
        staging.push(batch(some, index * batch_rows, batch_rows.is_multiple_of(2))).unwrap();
    }
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0, "a spill file has no name");
    staging.finish().unwrap()
}

/// Every row that is given out, as its origin and the person read back from its cells.
fn written(staged: &Staged) -> Vec<(Origin, Person)> {
    let read = |(rows, row): (&Keyed, usize)| {
        let column = |index| rows.rows.records().column(index).slice(row, 1);
        let cards = column(2).as_list::<i32>().value(0);
        let part = |index| cards.as_struct().column(index).as_primitive::<Int64Type>().values().to_vec();
        let person = Person {
            key: rows.keys.get(row).map(|key| key.parse().unwrap()),
            id: column(0).as_primitive::<Int64Type>().iter().next().unwrap(),
            pin: column(1).as_string::<i32>().iter().next().unwrap().map(str::to_owned),
            cards: part(0).into_iter().zip(part(1)).collect(),
            state: if rows.rows.presence(row, 1) == Presence::Absent { State::PinAbsent } else { State::Sound },
        };
        (rows.rows.origin(row), person)
    };
    staged.selections().flat_map(|selection| selection.unwrap().iter().map(read).collect::<Vec<_>>()).collect()
}

/// The serial numbers of the rows to write and to reject, and how many are superseded.
fn model(people: &[Person], ordered: bool) -> (Vec<usize>, BTreeSet<usize>, u64) {
    let sound = |person: &Person| person.key.is_some() && matches!(person.state, State::Sound | State::PinAbsent);
    let pin = |person: &Person| person.pin.clone().filter(|_| person.state != State::PinAbsent);
    let same = |a: &Person, b: &Person| (a.id, pin(a), &a.cards, a.state) == (b.id, pin(b), &b.cards, b.state);
    let share = |a: &Person, b: &Person| {
        (ordered && a.id.is_some() && a.id == b.id)
            || (pin(a).is_some_and(|pin| !pin.is_empty()) && pin(a) == pin(b))
            || a.cards.iter().any(|card| b.cards.contains(card))
    };
    let (mut kept, mut rejected, mut superseded) = (Vec::new(), BTreeSet::new(), 0);
    for (index, person) in people.iter().enumerate().filter(|(_, person)| sound(person)) {
        let is_twin = |other: &&Person| other.key == person.key && (sound(other) || other.state == State::Faulty);
        if people.iter().filter(is_twin).any(|twin| !same(twin, person)) {
            rejected.insert(index);
        } else if people[..index].iter().any(|other| is_twin(&other)) {
            superseded += 1;
        } else if people.iter().any(|other| sound(other) && other.key != person.key && share(other, person)) {
            rejected.insert(index);
        } else {
            kept.push(index);
        }
    }
    kept.sort_by_key(|&index| if ordered { people[index].id.unwrap_or(i64::MAX) } else { 0 });
    (kept, rejected, superseded)
}

fn any_feed() -> impl Strategy<Value = Vec<Person>> {
    use State::*;
    let state = prop_oneof![20 => Just(Sound), 1 => prop::sample::select(vec![PinAbsent, Faulty, Filtered, Deleted])];
    let id = prop::option::weighted(0.97, prop_oneof![20 => -500..3000i64, 1 => any::<i64>()]);
    let cards = prop::collection::vec((0..3i64, 0..900i64), 0..3);
    let row = (prop::option::weighted(0.97, 0..900i64), id, prop::option::of("[0-9]{0,3}"), cards, state);
    let row = row.prop_map(|(key, id, pin, cards, state)| Person { key, id, pin, cards, state });
    (prop::collection::vec(row, 0..150), prop::collection::vec(any::<prop::sample::Index>(), 0..10)).prop_map(
        |(mut people, copies)| {
            for copy in copies.iter().take(people.len()) {
                people.push(copy.get(&people).clone());
            }
            people
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

    #[test]
    fn spilled_and_held_rows_both_follow_the_rules(
        people in any_feed(), batch_rows in 5..90usize, ordered in any::<bool>(), limit in 2_000..30_000u64,
    ) {
        let order_by = ordered.then_some("id");
        let (held, spilled) = (stage(&people, batch_rows, order_by, u64::MAX), stage(&people, batch_rows, order_by, limit));
        let (kept, rejected, superseded) = model(&people, ordered);

        let rows = written(&held);
        let found: Vec<_> = rows.iter().map(|(origin, person)| (serial(origin), person)).collect();
        prop_assert_eq!(found, kept.iter().map(|&index| (index, &people[index])).collect::<Vec<_>>());
        prop_assert!(held.rejected.iter().map(|reject| serial(&reject.origin)).eq(rejected));
        prop_assert_eq!((held.rows, held.superseded), (kept.len() as u64, superseded));

        prop_assert_eq!(written(&spilled), rows);
        prop_assert_eq!((spilled.rows, spilled.superseded, spilled.rejected), (held.rows, held.superseded, held.rejected));
    }
}

#[test]
fn a_large_spilled_feed_comes_out_in_order_and_can_be_read_twice() {
    let mut people: Vec<Person> = (0..70_000).map(|index| person(index, index * 7919 % 70_000)).collect();
    people.push(person(70_000, 5));
    let staged = stage(&people, 4001, Some("id"), 1 << 20);
    assert!(matches!(&staged.store, Store::Spilled(runs) if runs.len() > 3));
    assert_eq!(staged.rejected.len(), 2);
    for _ in 0..2 {
        let mut ids = Vec::new();
        for selection in staged.selections() {
            let id =
                |(rows, row): (&Keyed, usize)| rows.rows.records().column(0).as_primitive::<Int64Type>().value(row);
            ids.extend(selection.unwrap().iter().map(id));
        }
        assert!(ids.into_iter().eq((0..70_000).filter(|&id| id != 5)));
    }
}

#[test]
fn a_reason_names_the_other_row_and_never_a_secret() {
    let with_pin = |key| Person { pin: Some("4711".into()), ..person(key, key) };
    let with_card = |key| Person { cards: vec![(10, 4)], ..person(key, key) };
    let people = [person(1, 1), person(1, 2), with_pin(3), with_pin(4), with_card(5), with_card(6)];
    let rejected = stage(&people, 7, Some("id"), u64::MAX).rejected;
    let said: Vec<_> = rejected.iter().step_by(2).map(|reject| (reject.field.as_deref(), &reject.reason[..])).collect();
    let twins = "a.csv line 1 has the same key and different values (a duplicate key); correct the feed, or add `dedupe` to keep one row \
                 or `collect` to merge them";
    let pin = "the value is also given to someone else; no two people may share it";
    let card = "\"10:4\" is also given to \"6\" (a.csv line 5); no two people may share it";
    assert_eq!(said, [(None, twins), (Some("pin"), pin), (Some("cards"), card)]);
}

#[test]
fn a_folder_that_cannot_take_the_spill_is_an_error() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut staging = Staging::new(FIELDS, None, 1, file.path().join("folder"));
    let error = staging.push(batch(&[person(1, 1)], 0, false)).unwrap_err();
    assert!(error.message().starts_with("cannot write "), "{error}");
}

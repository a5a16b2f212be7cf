//! People shaped like those of `make_feed.py`, already mapped as `reference.yaml` maps them.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, Int64Array, ListArray, RecordBatch, StringArray, StructArray, TimestampSecondArray,
};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field};
use fastrand::Rng;
use rosterflow_core::stream::{Batch, Keyed, Keys, Origins};

const BATCH_ROWS: usize = 8192;
const DAY: i64 = 86_400;

/// Batches of people in shuffled order, the same on every call.
pub fn people(count: usize) -> Vec<Keyed> {
    let mut rng = Rng::with_seed(7);
    let mut ids: Vec<i64> = (1000..).take(count).collect();
    rng.shuffle(&mut ids);
    ids.chunks(BATCH_ROWS).map(|ids| batch(ids, &mut rng)).collect()
}

fn name(rng: &mut Rng) -> String {
    const FOREIGN: [&str; 10] = ["Zoë", "José", "Łukasz", "Søren", "Nguyễn", "Māui", "Çelik", "王", "Αλέξης", "𠮷田"];
    if rng.f64() < 0.04 {
        FOREIGN[rng.usize(..10)].into()
    } else {
        (0..rng.u8(4..10)).map(|_| rng.lowercase()).collect()
    }
}

/// A list column with one entry in each row.
fn one_each(parts: Vec<(&str, Int64Array)>) -> ArrayRef {
    let part = |(name, values)| (Arc::new(Field::new(name, DataType::Int64, true)), Arc::new(values) as ArrayRef);
    let entries: ArrayRef = Arc::new(StructArray::from(parts.into_iter().map(part).collect::<Vec<_>>()));
    let item = Arc::new(Field::new_list_field(entries.data_type().clone(), true));
    Arc::new(ListArray::new(item, OffsetBuffer::from_repeated_length(1, entries.len()), entries, None))
}

fn batch(ids: &[i64], rng: &mut Rng) -> Keyed {
    let mut names = || Arc::new(StringArray::from_iter_values(ids.iter().map(|_| name(rng)))) as ArrayRef;
    let [first, last, department] = [names(), names(), names()];
    let mut numbers = |from, to| Int64Array::from_iter_values(ids.iter().map(|_| rng.i64(from..to)));
    let (facilities, levels, hired) = (numbers(1, 255), numbers(16, 48), numbers(11_000, 20_000));
    let starts = TimestampSecondArray::from_iter_values(hired.values().iter().map(|day| day * DAY));
    let ends = hired.values().iter().map(|day| (rng.f64() < 0.2).then_some((day + 9001) * DAY - 60));
    let ends = TimestampSecondArray::from_iter(ends);
    let disabled = BooleanArray::from_iter(ids.iter().map(|_| Some(rng.f64() < 0.03)));
    let ids = Int64Array::from(ids.to_vec());
    let columns: [(&str, ArrayRef); 9] = [
        ("record_id", Arc::new(ids.clone())),
        ("first_name", first),
        ("last_name", last),
        ("custom_field_1", department),
        ("start_date", Arc::new(starts)),
        ("expiry_date", Arc::new(ends)),
        ("disabled", Arc::new(disabled)),
        ("cards", one_each(vec![("facility", facilities), ("number", ids.unary(|id| id * 7 + 100_000))])),
        ("access_levels", one_each(vec![("level", levels)])),
    ];
    let records = RecordBatch::try_from_iter_with_nullable(columns.map(|(name, values)| (name, values, true)));
    let origins = Origins::Rows { file: "feed".into(), first: 1 };
    Keyed { keys: Keys::Integer(ids), rows: Batch::new(records.expect("the columns have one length"), origins) }
}

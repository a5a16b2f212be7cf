//! Sorts references to rows, and leaves the rows where they are.

use std::borrow::Cow;

use arrow::array::{Array, AsArray};
use arrow::datatypes::Int64Type;
use rosterflow_core::plugin::RowRef;
use rosterflow_core::stream::{Keyed, Presence};

use super::claims::{is_plain, takes_part};

const DIGIT_BITS: u32 = 11;

/// What each row is sorted by. Rows with no value come last, and equal ones keep the feed's order.
pub(super) fn ranks<'a>(rows: &'a Keyed, order_by: Option<&str>) -> Cow<'a, [i64]> {
    let (batch, records) = (&rows.rows, rows.rows.records());
    let index = order_by.and_then(|name| records.schema_ref().index_of(name).ok());
    let column = index.and_then(|index| Some((index, records.column(index).as_primitive_opt::<Int64Type>()?)));
    match column {
        None => vec![0; batch.len()].into(),
        Some((_, column)) if column.null_count() == 0 && batch.is_plain() => column.values()[..].into(),
        Some((index, column)) => {
            let given = |row| column.is_valid(row) && batch.presence(row, index) != Presence::Absent;
            (0..batch.len()).map(|row| if given(row) { column.value(row) } else { i64::MAX }).collect()
        }
    }
}

/// The rows that take part, by rank and then in feed order.
pub(super) fn sorted(batches: &[Keyed], order_by: Option<&str>) -> Vec<RowRef> {
    let mut entries = Vec::with_capacity(batches.iter().map(|batch| batch.rows.len()).sum());
    let mut unranked = Vec::new();
    for (index, batch) in batches.iter().enumerate() {
        let plain = is_plain(batch);
        for (row, &rank) in ranks(batch, order_by).iter().enumerate() {
            let at = RowRef { batch: index as u32, row: row as u32 };
            if plain || takes_part(batch, row) {
                // Kept apart, or one row with no value would make every digit count.
                if rank == i64::MAX { unranked.push(at) } else { entries.push((rank, at)) }
            }
        }
    }
    let mut order = radix_sort(entries);
    order.append(&mut unranked);
    order
}

/// A stable sort with one pass for each digit in which the ranks differ: two for a million dense IDs.
fn radix_sort(mut entries: Vec<(i64, RowRef)>) -> Vec<RowRef> {
    if entries.is_sorted_by_key(|entry| entry.0) {
        return entries.iter().map(|entry| entry.1).collect();
    }
    let (least, most) = entries.iter().fold((i64::MAX, i64::MIN), |(a, b), entry| (a.min(entry.0), b.max(entry.0)));
    let last_digit = most.abs_diff(least).ilog2() / DIGIT_BITS;
    for digit in 0..last_digit {
        entries = distribute(&entries, least, digit, |entry| entry);
    }
    distribute(&entries, least, last_digit, |entry| entry.1)
}

fn distribute<T: Copy>(entries: &[(i64, RowRef)], least: i64, digit: u32, keep: impl Fn((i64, RowRef)) -> T) -> Vec<T> {
    let digit_of = |rank: i64| (rank.wrapping_sub(least) as u64 >> (digit * DIGIT_BITS)) as usize % (1 << DIGIT_BITS);
    let mut next = [0usize; 1 << DIGIT_BITS];
    entries.iter().for_each(|entry| next[digit_of(entry.0)] += 1);
    let mut total = 0;
    for slot in &mut next {
        total += std::mem::replace(slot, total);
    }
    let mut placed = vec![keep((0, RowRef { batch: 0, row: 0 })); entries.len()];
    for &entry in entries {
        let slot = &mut next[digit_of(entry.0)];
        placed[*slot] = keep(entry);
        *slot += 1;
    }
    placed
}

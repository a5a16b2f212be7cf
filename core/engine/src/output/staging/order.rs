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

/// A row with its rank.
type Entry = (i64, RowRef);

/// The rows that take part, by rank and then in feed order.
///
/// It is a radix sort, with one pass for each digit in which the ranks differ: two for a million dense IDs. The first
/// pass reads the batches and the last writes only references, since fresh memory costs more than the sorting does.
pub(super) fn sorted(batches: &[Keyed], order_by: Option<&str>) -> Vec<RowRef> {
    let (mut least, mut most, mut unranked) = (i64::MAX, i64::MIN, Vec::new());
    for_each_entry(batches, order_by, |(rank, at)| match rank {
        // Kept apart, or one row with no value would make every digit count.
        i64::MAX => unranked.push(at),
        _ => (least, most) = (least.min(rank), most.max(rank)),
    });
    let last_digit = if least < most { most.abs_diff(least).ilog2() / DIGIT_BITS } else { 0 };
    let mut input = Input::Batches(batches, order_by);
    for digit in 0..last_digit {
        input = Input::Entries(input.distribute(least, digit, |entry| entry));
    }
    let mut order = input.distribute(least, last_digit, |entry| entry.1);
    order.append(&mut unranked);
    order
}

fn for_each_entry(batches: &[Keyed], order_by: Option<&str>, mut visit: impl FnMut(Entry)) {
    for (index, batch) in batches.iter().enumerate() {
        let plain = is_plain(batch);
        for (row, &rank) in ranks(batch, order_by).iter().enumerate() {
            if plain || takes_part(batch, row) {
                visit((rank, RowRef { batch: index as u32, row: row as u32 }));
            }
        }
    }
}

/// The ranked rows, as one pass finds them.
enum Input<'a> {
    Batches(&'a [Keyed], Option<&'a str>),
    Entries(Vec<Entry>),
}

impl Input<'_> {
    fn for_each(&self, mut visit: impl FnMut(Entry)) {
        match self {
            Self::Entries(entries) => entries.iter().copied().for_each(visit),
            Self::Batches(batches, order_by) => for_each_entry(batches, *order_by, |entry| {
                if entry.0 != i64::MAX {
                    visit(entry);
                }
            }),
        }
    }

    /// Sorts stably by one digit of each rank's distance from the least.
    fn distribute<T: Copy>(&self, least: i64, digit: u32, keep: impl Fn(Entry) -> T) -> Vec<T> {
        let digit_of =
            |rank: i64| (rank.wrapping_sub(least) as u64 >> (digit * DIGIT_BITS)) as usize % (1 << DIGIT_BITS);
        let mut next = [0usize; 1 << DIGIT_BITS];
        self.for_each(|entry| next[digit_of(entry.0)] += 1);
        let mut total = 0;
        for slot in &mut next {
            total += std::mem::replace(slot, total);
        }
        let mut placed = vec![keep((0, RowRef { batch: 0, row: 0 })); total];
        self.for_each(|entry| {
            let slot = &mut next[digit_of(entry.0)];
            placed[*slot] = keep(entry);
            *slot += 1;
        });
        placed
    }
}

//! Entries that one user's list holds more than once.

use arrow::array::{Array, ArrayRef, BooleanArray, ListArray, make_comparator};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{SortOptions, filter};
use rosterflow_core::Result;

/// The items that equal an earlier one of their list in all the given parts, in order.
pub(super) fn find(lists: &ListArray, parts: &[&ArrayRef]) -> Result<Vec<usize>> {
    let comparator = |part: &&ArrayRef| make_comparator(part, part, SortOptions::default());
    let comparators = parts.iter().map(comparator).collect::<Result<Vec<_>, _>>()?;
    let are_equal = |a: usize, b: usize| comparators.iter().all(|compare| compare(a, b).is_eq());
    let mut repeats = Vec::new();
    for ends in lists.value_offsets().windows(2).filter(|ends| ends[1] - ends[0] > 1) {
        // More different entries than any list may have reject the row, so there is no need to look further back.
        const FURTHEST: usize = 256;
        let (start, end) = (ends[0] as usize, ends[1] as usize);
        repeats.extend((start..end).filter(|&item| (start..item).take(FURTHEST).any(|other| are_equal(other, item))));
    }
    Ok(repeats)
}

/// The lists with each entry only once.
pub(super) fn remove(lists: &ListArray) -> Result<ListArray> {
    let repeats = find(lists, &[lists.values()])?;
    if repeats.is_empty() {
        return Ok(lists.clone());
    }
    let (field, offsets, items, nulls) = lists.clone().into_parts();
    let kept: BooleanArray = (0..items.len()).map(|item| Some(repeats.binary_search(&item).is_err())).collect();
    let moved = |&offset: &i32| offset - repeats.partition_point(|&item| item < offset as usize) as i32;
    Ok(ListArray::try_new(
        field,
        OffsetBuffer::new(offsets.iter().map(moved).collect()),
        filter(&items, &kept)?,
        nulls,
    )?)
}

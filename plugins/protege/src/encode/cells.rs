//! Fetches one field of scattered rows. Each loop does little else, so that its cache misses overlap.

use arrow::array::{Array, ArrowPrimitiveType, AsArray, PrimitiveArray};
use arrow::datatypes::{Int64Type, TimestampSecondType};
use rosterflow_core::Role;

use super::RowRef;
use crate::fields::List;

/// Where a null lies among numbers and times. It is out of range for all of them.
pub(super) const NULL: i64 = i64::MIN;

/// One column of several batches, and the rows wanted from it. Its methods give `None` if it has another type.
pub(super) struct Cells<'a> {
    /// Empty for a field that is not mapped, whose cells are all null.
    pub arrays: Vec<&'a dyn Array>,
    pub rows: &'a [RowRef],
}

/// A text in UTF-8, with the bytes that follow it in its column.
#[derive(Clone, Copy, Default)]
pub(super) struct Text<'a> {
    pub onwards: &'a [u8],
    pub length: usize,
}

/// The entries of a list field.
pub(super) struct Entries<'a> {
    items: Vec<&'a arrow::array::StructArray>,
    rows: Vec<RowRef>,
    /// Where each user's entries start, and where the last one's end.
    pub offsets: Vec<usize>,
}

impl<'a> Cells<'a> {
    pub fn is_mapped(&self) -> bool {
        !self.arrays.is_empty()
    }

    /// `typed` finds each batch's array, and `read` a cell that is there. Nulls become `null`.
    fn fetch<A: Array + 'a, T: Copy>(
        &self,
        typed: impl Fn(&'a dyn Array) -> Option<&'a A>,
        null: T,
        read: impl Fn(&'a A, usize) -> T,
    ) -> Option<Vec<T>> {
        if !self.is_mapped() {
            return Some(vec![null; self.rows.len()]);
        }
        let arrays: Vec<&A> = self.arrays.iter().map(|array| typed(*array)).collect::<Option<_>>()?;
        let cells = self.rows.iter().map(|at| (arrays[at.batch as usize], at.row as usize));
        Some(if arrays.iter().all(|array| array.null_count() == 0) {
            cells.map(|(array, row)| read(array, row)).collect()
        } else {
            cells
                .map(|(array, row)| std::hint::select_unpredictable(array.is_valid(row), read(array, row), null))
                .collect()
        })
    }

    fn primitives<T: ArrowPrimitiveType<Native = i64>>(&self) -> Option<Vec<i64>> {
        self.fetch(|array| array.as_primitive_opt::<T>(), NULL, PrimitiveArray::value)
    }

    /// Whole numbers, which a reference may give as digits.
    pub fn numbers(&self) -> Option<Vec<i64>> {
        self.primitives::<Int64Type>().or_else(|| {
            let number = |text: &str| if text.is_empty() { NULL } else { text.parse().unwrap_or(-1) };
            self.fetch(|array| array.as_string_opt::<i32>(), NULL, |texts, row| number(texts.value(row)))
        })
    }

    /// Seconds since 1970.
    pub fn times(&self) -> Option<Vec<i64>> {
        self.primitives::<TimestampSecondType>()
    }

    /// 1 for true, and 0 for false or null.
    pub fn flags(&self) -> Option<Vec<u64>> {
        self.fetch(|array| array.as_boolean_opt(), 0, |flags, row| flags.value(row).into())
    }

    pub fn texts(&self) -> Option<Vec<Text<'a>>> {
        self.fetch(
            |array| array.as_string_opt::<i32>(),
            Text::default(),
            |texts, row| {
                let (start, end) = (texts.value_offsets()[row] as usize, texts.value_offsets()[row + 1] as usize);
                Text { onwards: &texts.value_data()[start..], length: end - start }
            },
        )
    }

    /// The entries that have their main value.
    pub fn entries(&self, list: &List) -> Option<Entries<'a>> {
        let items = self.arrays.iter().map(|array| array.as_list_opt::<i32>()?.values().as_struct_opt());
        let items: Vec<_> = items.collect::<Option<_>>()?;
        let (main, _) = list.parts().find(|(part, _)| part.role == Role::Main)?;
        let mains: Vec<_> = items.iter().map(|entries| entries.column_by_name(main.name)).collect::<Option<_>>()?;
        let all_filled = mains.iter().all(|main| main.null_count() == 0 && main.data_type().is_integer());
        let ranges = self.fetch(
            |array| array.as_list_opt::<i32>(),
            (0, 0),
            |lists, row| (lists.value_offsets()[row] as u32, lists.value_offsets()[row + 1] as u32),
        )?;
        let (mut rows, mut offsets) = (Vec::with_capacity(ranges.len()), Vec::with_capacity(ranges.len() + 1));
        offsets.push(0);
        for (&RowRef { batch, .. }, (start, end)) in self.rows.iter().zip(ranges) {
            for row in start..end {
                if all_filled || is_filled(mains[batch as usize], row as usize) {
                    rows.push(RowRef { batch, row });
                }
            }
            offsets.push(rows.len());
        }
        Some(Entries { items, rows, offsets })
    }
}

/// Whether a cell is neither null nor an empty text.
pub(crate) fn is_filled(cells: &dyn Array, row: usize) -> bool {
    cells.is_valid(row) && cells.as_string_opt::<i32>().is_none_or(|texts| texts.value_length(row) > 0)
}

impl Entries<'_> {
    pub fn part(&self, name: &str) -> Cells<'_> {
        let arrays = self.items.iter().map(|entries| entries.column_by_name(name).map(|array| array.as_ref()));
        Cells { arrays: arrays.collect::<Option<_>>().unwrap_or_default(), rows: &self.rows }
    }
}

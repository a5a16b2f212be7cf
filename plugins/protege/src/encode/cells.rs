//! Fetches one field of scattered rows. Each loop does little else, so that its cache misses overlap.

use arrow::array::{Array, ArrowPrimitiveType, AsArray};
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

    /// `buffer` finds the values in each batch's array, and `read` one of them. Nulls become `null`.
    fn fetch<B: Copy, T: Copy>(
        &self,
        buffer: impl Fn(&'a dyn Array) -> Option<B>,
        null: T,
        read: impl Fn(B, usize) -> T,
    ) -> Option<Vec<T>> {
        if !self.is_mapped() {
            return Some(vec![null; self.rows.len()]);
        }
        let buffers: Vec<B> = self.arrays.iter().map(|array| buffer(*array)).collect::<Option<_>>()?;
        let mut cells = vec![null; self.rows.len()];
        for (cell, at) in cells.iter_mut().zip(self.rows) {
            *cell = read(buffers[at.batch as usize], at.row as usize);
        }
        if self.arrays.iter().any(|array| array.null_count() > 0) {
            let nulls: Vec<_> = self.arrays.iter().map(|array| array.nulls()).collect();
            for (cell, at) in cells.iter_mut().zip(self.rows) {
                let is_null = nulls[at.batch as usize].is_some_and(|nulls| nulls.is_null(at.row as usize));
                *cell = std::hint::select_unpredictable(is_null, null, *cell);
            }
        }
        Some(cells)
    }

    fn primitives<T: ArrowPrimitiveType<Native = i64>>(&self) -> Option<Vec<i64>> {
        self.fetch(|array| Some(&array.as_primitive_opt::<T>()?.values()[..]), NULL, |values, row| values[row])
    }

    /// Where each cell starts and ends among its column's items. A null is empty.
    fn ranges(&self, offsets: impl Fn(&'a dyn Array) -> Option<&'a [i32]>) -> Option<Vec<[i32; 2]>> {
        self.fetch(offsets, [0, 0], |offsets, row| [offsets[row], offsets[row + 1]])
    }

    pub fn integers(&self) -> Option<Vec<i64>> {
        self.primitives::<Int64Type>()
    }

    /// Texts to be looked at. [`texts`](Self::texts) is quicker for copying.
    pub fn strs(&self) -> Option<Vec<&'a str>> {
        let texts = self.fetch(|array| array.as_string_opt::<i32>(), "", |texts, row| texts.value(row))?;
        touch(texts.iter().map(|text| text.as_bytes()));
        Some(texts)
    }

    /// Whole numbers, which a reference may give as digits.
    pub fn numbers(&self) -> Option<Vec<i64>> {
        let number = |text: &str| if text.is_empty() { NULL } else { text.parse().unwrap_or(-1) };
        self.integers().or_else(|| Some(self.strs()?.into_iter().map(number).collect()))
    }

    /// Seconds since 1970.
    pub fn times(&self) -> Option<Vec<i64>> {
        self.primitives::<TimestampSecondType>()
    }

    /// 1 for true, and 0 for false or null.
    pub fn flags(&self) -> Option<Vec<u64>> {
        self.fetch(|array| Some(array.as_boolean_opt()?.values()), 0, |flags, row| flags.value(row).into())
    }

    pub fn texts(&self) -> Option<Vec<Text<'a>>> {
        if !self.is_mapped() {
            return Some(vec![Text::default(); self.rows.len()]);
        }
        let ranges = self.ranges(|array| Some(array.as_string_opt::<i32>()?.value_offsets()))?;
        let bytes: Vec<&[u8]> = self.arrays.iter().map(|array| array.as_string::<i32>().value_data()).collect();
        let text = |(at, [start, end]): (&RowRef, [i32; 2])| Text {
            onwards: &bytes[at.batch as usize][start as usize..],
            length: (end - start) as usize,
        };
        let texts: Vec<Text> = self.rows.iter().zip(ranges).map(text).collect();
        touch(texts.iter().map(|text| text.onwards));
        Some(texts)
    }

    /// The entries that have their main value.
    pub fn entries(&self, list: &List) -> Option<Entries<'a>> {
        let items = self.arrays.iter().map(|array| array.as_list_opt::<i32>()?.values().as_struct_opt());
        let items: Vec<_> = items.collect::<Option<_>>()?;
        let (main, _) = list.parts().find(|(part, _)| part.role == Role::Main)?;
        let mains: Vec<_> = items.iter().map(|entries| entries.column_by_name(main.name)).collect::<Option<_>>()?;
        let all_filled = mains.iter().all(|main| main.null_count() == 0 && main.data_type().is_integer());
        let ranges = self.ranges(|array| Some(array.as_list_opt::<i32>()?.value_offsets()))?;
        let (mut rows, mut offsets) = (Vec::with_capacity(ranges.len()), Vec::with_capacity(ranges.len() + 1));
        offsets.push(0);
        for (&RowRef { batch, .. }, [start, end]) in self.rows.iter().zip(ranges) {
            for row in start as u32..end as u32 {
                if all_filled || is_filled(mains[batch as usize], row as usize) {
                    rows.push(RowRef { batch, row });
                }
            }
            offsets.push(rows.len());
        }
        Some(Entries { items, rows, offsets })
    }
}

/// Brings texts into the cache together, ahead of a longer loop that would wait for a few at a time.
fn touch<'a>(texts: impl Iterator<Item = &'a [u8]>) {
    std::hint::black_box(texts.filter_map(<[u8]>::first).fold(0, |all, byte| all ^ byte));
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

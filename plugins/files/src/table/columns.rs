//! Gathering text cells into an Arrow column, with no work per cell beyond the copy.

use std::sync::Arc;

use arrow::array::{ArrayRef, StringArray};
use arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};

/// A column of text in which an empty cell is null. A batch's limits keep it far below what 32 bits can address.
pub(super) struct TextColumn {
    values: Vec<u8>,
    offsets: Vec<i32>,
}

impl TextColumn {
    pub fn with_capacity(rows: usize, bytes: usize) -> Self {
        let mut offsets = Vec::with_capacity(rows + 1);
        offsets.push(0);
        Self { values: Vec::with_capacity(bytes), offsets }
    }

    #[inline]
    pub fn push(&mut self, cell: &[u8]) {
        self.values.extend_from_slice(cell);
        self.offsets.push(self.values.len() as i32);
    }

    /// Takes the cells so far, and the rows whose bytes are not UTF-8, which are null.
    pub fn finish(&mut self) -> (ArrayRef, Vec<usize>) {
        let next = Self::with_capacity(self.offsets.len() - 1, self.values.len() + self.values.len() / 32);
        let Self { mut values, mut offsets } = std::mem::replace(self, next);
        if values.capacity() > values.len() + values.len() / 8 {
            values.shrink_to_fit();
        }
        offsets.shrink_to_fit();
        let filled =
            NullBuffer::new(BooleanBuffer::collect_bool(offsets.len() - 1, |row| offsets[row] < offsets[row + 1]));
        let nulls = Some(filled).filter(|filled| filled.null_count() > 0);
        let (offsets, values) = (OffsetBuffer::new(offsets.into()), arrow::buffer::Buffer::from_vec(values));
        if let Ok(sound) = StringArray::try_new(offsets.clone(), values.clone(), nulls) {
            return (Arc::new(sound), Vec::new());
        }
        let mut spoilt = Vec::new();
        let cells = offsets.windows(2).enumerate().map(|(row, ends)| {
            let text = std::str::from_utf8(&values[ends[0] as usize..ends[1] as usize]);
            text.inspect_err(|_| spoilt.push(row)).ok().filter(|text| !text.is_empty())
        });
        (Arc::new(cells.collect::<StringArray>()), spoilt)
    }
}

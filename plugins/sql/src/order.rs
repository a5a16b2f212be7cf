//! Puts texts in order by what they mean, so that `9` comes before `10` and `31.12.2023` before `01.01.2024`.

use std::cmp::Ordering;

use arrow::array::{Array, ArrayRef, AsArray, Decimal128Array, StringArray, TimestampMicrosecondArray};
use jiff::tz::TimeZone;
use rosterflow_core::convert::{to_decimal, to_instant};

pub(crate) const UNORDERED: &str = "the values cannot be put in order, since they are not all numbers, all dates with \
    one meaning or all words; give the column its type under `columns`";

/// A text column, read as numbers and as times where it can be.
pub(crate) struct TextOrder {
    texts: StringArray,
    numbers: Decimal128Array,
    times: TimestampMicrosecondArray,
}

impl TextOrder {
    pub fn new(texts: &ArrayRef, zone: &TimeZone) -> Self {
        Self {
            texts: texts.as_string().clone(),
            numbers: to_decimal(texts).values.as_primitive().clone(),
            times: to_instant(texts, zone).values.as_primitive().clone(),
        }
    }

    pub fn is_blank(&self, row: usize) -> bool {
        self.texts.is_null(row) || self.texts.value(row).trim().is_empty()
    }

    /// `None` if the two have no order that could be trusted.
    pub fn compare(&self, row: usize, other: &Self, other_row: usize) -> Option<Ordering> {
        if self.numbers.is_valid(row) && other.numbers.is_valid(other_row) {
            return Some(self.numbers.value(row).cmp(&other.numbers.value(other_row)));
        }
        if self.times.is_valid(row) && other.times.is_valid(other_row) {
            return Some(self.times.value(row).cmp(&other.times.value(other_row)));
        }
        let order = self.texts.value(row).cmp(other.texts.value(other_row));
        (order.is_eq() || (self.is_word(row) && other.is_word(other_row))).then_some(order)
    }

    /// Whether the text is no number or date, and does not look like a doubtful one either.
    fn is_word(&self, row: usize) -> bool {
        let first = self.texts.value(row).split_whitespace().next().unwrap_or_default();
        let is_figures =
            first.chars().all(|c| c.is_ascii_digit() || "/-.,".contains(c)) && first.contains(['/', '-', '.', ',']);
        self.numbers.is_null(row) && self.times.is_null(row) && !is_figures
    }
}

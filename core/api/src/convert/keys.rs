//! Keys, which must be the same text for one person whichever format the feed has.

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use arrow::datatypes::DataType;

use super::cells::Reason;
use super::numbers::{SCIENTIFIC, is_scientific};
use super::{to_integer, to_text};
use crate::stream::Keys;

/// Reads a key column. Each row with no usable key is null and has a reason, in the order of the rows.
pub fn to_keys(array: &ArrayRef) -> (Keys, Vec<(usize, String)>) {
    let (keys, mut failures) = match array.data_type() {
        // Twenty digits, which unsigned 64-bit IDs have, do not fit an integer.
        DataType::Decimal128(19.., 0) => text_keys(array),
        kind if kind.is_numeric() => {
            let read = to_integer(array);
            (Keys::Integer(read.values.as_primitive().clone()), read.failures)
        }
        _ => text_keys(array),
    };
    if keys.as_array().null_count() > failures.len() {
        let empty = (0..array.len()).filter(|&row| keys.as_array().is_null(row));
        failures.extend(empty.map(|row| (row, "the key is empty".to_owned())));
    }
    failures.sort_by_key(|failure| failure.0);
    failures.dedup_by_key(|failure| failure.0);
    (keys, failures)
}

fn text_keys(array: &ArrayRef) -> (Keys, Vec<(usize, String)>) {
    let mut read = to_text(array);
    let texts = read.values.as_string::<i32>();
    if is_tidy(texts) {
        return (Keys::Text(texts.clone()), read.failures);
    }
    let keys = texts.iter().enumerate().map(|(row, text)| {
        tidy(text?).map_err(|reason| read.failures.push((row, reason.to_owned()))).ok().filter(|key| !key.is_empty())
    });
    (Keys::Text(keys.collect()), read.failures)
}

/// Whether [`tidy`] would change nothing, as far as one pass over all the bytes can tell.
fn is_tidy(texts: &StringArray) -> bool {
    let offsets = texts.value_offsets();
    let bytes = &texts.value_data()[offsets[0] as usize..offsets[texts.len()] as usize];
    bytes.iter().fold(true, |tidy, byte| tidy & byte.is_ascii_graphic() & !matches!(byte, b'.' | b'+'))
        && offsets.windows(2).fold(true, |tidy, ends| tidy & (ends[0] != ends[1]))
}

fn tidy(text: &str) -> Result<&str, Reason> {
    let key = text.trim();
    if key.contains('+') && is_scientific(key) {
        return Err(SCIENTIFIC);
    }
    // One empty cell makes pandas write a whole column of IDs as `1001.0`.
    let is_number = |digits: &&str| !digits.starts_with('0') && digits.bytes().all(|byte| byte.is_ascii_digit());
    Ok(key.strip_suffix(".0").filter(is_number).unwrap_or(key))
}

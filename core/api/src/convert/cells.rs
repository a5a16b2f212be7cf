//! The loops that every conversion shares, and the walk into lists.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowPrimitiveType, AsArray, ListArray, NullBufferBuilder, PrimitiveArray, StringArray,
    UInt32Array, new_null_array,
};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{is_null, nullif};
use arrow::datatypes::{DataType, Field};
use arrow::error::ArrowError;

use super::describe;
use crate::plugin::Evaluated;

/// Why a cell cannot be converted. It never quotes the value, which may be on its way to a secret field.
pub(super) type Reason = &'static str;

/// Builds a column from a function of the row, which is not called where `source` is null.
#[inline]
pub(super) fn each_row<T: ArrowPrimitiveType>(
    source: &dyn Array,
    target: &DataType,
    mut convert: impl FnMut(usize) -> Result<Option<T::Native>, Reason>,
) -> Evaluated {
    let given = source.nulls();
    let mut values = vec![T::Native::default(); source.len()];
    let mut nulls = NullBufferBuilder::new(source.len());
    let mut failures = Vec::new();
    for (row, slot) in values.iter_mut().enumerate() {
        match if given.is_some_and(|given| given.is_null(row)) { Ok(None) } else { convert(row) } {
            Ok(Some(value)) => {
                *slot = value;
                nulls.append_non_null();
            }
            Ok(None) => nulls.append_null(),
            Err(reason) => {
                failures.push((row, reason.to_owned()));
                nulls.append_null();
            }
        }
    }
    let values = PrimitiveArray::<T>::new(values.into(), nulls.finish()).with_data_type(target.clone());
    Evaluated { values: Arc::new(values), failures }
}

/// Reads a text column. `quick` knows the commonest spelling; `careful` gets the rest, trimmed and never blank.
#[inline]
pub(super) fn each_text<T: ArrowPrimitiveType>(
    texts: &StringArray,
    target: &DataType,
    quick: impl Fn(&[u8]) -> Option<T::Native>,
    careful: impl Fn(&str) -> Result<Option<T::Native>, Reason>,
) -> Evaluated {
    each_row::<T>(texts, target, |row| {
        let text = texts.value(row);
        if text.is_empty() {
            return Ok(None);
        }
        if let Some(value) = quick(text.as_bytes()) {
            return Ok(Some(value));
        }
        let text = text.trim();
        if text.is_empty() { Ok(None) } else { careful(text) }
    })
}

/// Fails every row that has a value.
pub(super) fn impossible(array: &ArrayRef, target: &DataType) -> Evaluated {
    let reason = format!("{} cannot be read as {}", describe(array.data_type()), describe(target));
    let given = array.logical_nulls();
    let rows = (0..array.len()).filter(|&row| given.as_ref().is_none_or(|given| given.is_valid(row)));
    Evaluated { values: new_null_array(target, array.len()), failures: rows.map(|row| (row, reason.clone())).collect() }
}

/// Runs a second conversion on the result of a first, keeping the failures of both.
pub(super) fn then(first: Evaluated, second: impl FnOnce(&ArrayRef) -> Evaluated) -> Evaluated {
    let mut result = second(&first.values);
    if !first.failures.is_empty() {
        result.failures.extend(first.failures);
        result.failures.sort_by_key(|failure| failure.0);
    }
    result
}

/// Handles the types that have no conversion of their own: bytes are text, and a list of one is its item.
pub(super) fn indirectly(
    array: &ArrayRef,
    target: &DataType,
    convert: impl FnOnce(&ArrayRef) -> Evaluated,
) -> Evaluated {
    match array.data_type() {
        DataType::Binary => then(super::to_text(array), convert),
        DataType::List(item) if !item.data_type().is_nested() => then(only_items(array.as_list()), convert),
        DataType::Null => impossible(array, target),
        other if super::normal_type(other) != *other => match super::normalize(array) {
            Ok(normal) => convert(&normal),
            Err(_) => impossible(array, target),
        },
        _ => impossible(array, target),
    }
}

fn only_items(lists: &ListArray) -> Evaluated {
    let mut failures = Vec::new();
    let places: UInt32Array = (0..lists.len())
        .map(|row| {
            let length = if lists.is_valid(row) { lists.value_length(row) } else { 0 };
            if length > 1 {
                failures
                    .push((row, format!("there are {length} values where one is needed; pick one, as in `NAME[1]`")));
            }
            (length == 1).then(|| lists.value_offsets()[row] as u32)
        })
        .collect();
    match arrow::compute::take(lists.values(), &places, None) {
        Ok(values) => Evaluated { values, failures },
        Err(_) => impossible(&(Arc::new(lists.clone()) as ArrayRef), lists.values().data_type()),
    }
}

/// The stream's type for a list of `item`.
pub fn list_of(item: DataType) -> DataType {
    DataType::new_list(item, true)
}

/// One member of a column of structs, or of lists of structs. It is null where its struct is.
pub fn member_of(values: &ArrayRef, member: usize) -> Result<ArrayRef, ArrowError> {
    if let Some(lists) = values.as_list_opt::<i32>() {
        let members = member_of(lists.values(), member)?;
        return Ok(each_item(lists, |_| members.into()).values);
    }
    let members = values.as_struct().column(member);
    if values.null_count() == 0 { Ok(members.clone()) } else { nullif(members, &is_null(values)?) }
}

/// Makes each value a list of one, and leaves null as it is.
pub(super) fn as_lists(array: &ArrayRef) -> ListArray {
    if let Some(lists) = array.as_list_opt() {
        return lists.clone();
    }
    let item = Arc::new(Field::new_list_field(array.data_type().clone(), true));
    ListArray::new(item, OffsetBuffer::from_repeated_length(1, array.len()), array.clone(), array.logical_nulls())
}

/// Converts the items of lists. An item that fails costs its whole list, since the rest would pass for all of it.
pub(super) fn each_item(lists: &ListArray, convert: impl FnOnce(&ArrayRef) -> Evaluated) -> Evaluated {
    let Evaluated { values, failures } = convert(lists.values());
    let offsets = lists.value_offsets();
    let row_of = |item: usize| offsets.partition_point(|&start| start as usize <= item).checked_sub(1);
    let mut failures: Vec<(usize, String)> = failures
        .into_iter()
        .filter_map(|(item, reason)| Some((row_of(item)?, reason)))
        .filter(|(row, _)| *row < lists.len() && lists.is_valid(*row))
        .collect();
    failures.dedup_by_key(|failure| failure.0);
    let mut nulls = lists.nulls().cloned();
    if !failures.is_empty() {
        let mut valid: Vec<bool> = (0..lists.len()).map(|row| lists.is_valid(row)).collect();
        failures.iter().for_each(|(row, _)| valid[*row] = false);
        nulls = Some(valid.into());
    }
    let item = Arc::new(Field::new_list_field(values.data_type().clone(), true));
    Evaluated { values: Arc::new(ListArray::new(item, lists.offsets().clone(), values, nulls)), failures }
}

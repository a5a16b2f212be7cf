//! Conversion to a type that is only known at run time.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, TimeUnit, TimestampMicrosecondType};
use jiff::tz::TimeZone;

use super::cells::{as_lists, each_item, impossible};
use super::{DECIMAL, WALL_CLOCK};
use crate::plugin::Evaluated;

/// Converts to `Utf8`, `Int64`, `Float64`, [`DECIMAL`], `Boolean`, `Date32`, [`WALL_CLOCK`], an instant,
/// or a list of one of these. Any other target fails every row that has a value.
pub fn to_type(array: &ArrayRef, target: &DataType, zone: &TimeZone) -> Evaluated {
    match target {
        same if same == array.data_type() => array.clone().into(),
        DataType::Utf8 => super::to_text(array),
        DataType::Int64 => super::to_integer(array),
        DataType::Float64 => super::to_float(array),
        DataType::Boolean => super::to_boolean(array),
        DataType::Date32 => super::to_date(array, zone),
        DataType::List(item) => each_item(&as_lists(array), |items| to_type(items, item.data_type(), zone)),
        _ if *target == DECIMAL => super::to_decimal(array),
        _ if *target == WALL_CLOCK => super::to_timestamp(array, zone),
        DataType::Timestamp(TimeUnit::Microsecond, Some(shown_in)) => {
            let read = super::to_instant(array, zone);
            let instants = read.values.as_primitive::<TimestampMicrosecondType>().clone();
            Evaluated { values: Arc::new(instants.with_timezone(shown_in.clone())), ..read }
        }
        _ => impossible(array, target),
    }
}

/// Whether any value of one type could be converted to the other.
pub fn can_convert(from: &DataType, to: &DataType) -> bool {
    use DataType::*;
    match (from, to) {
        (Null, _) => true,
        (List(from), List(to)) => can_convert(from.data_type(), to.data_type()),
        (List(item), _) => !item.data_type().is_nested() && can_convert(item.data_type(), to),
        (_, List(item)) => can_convert(from, item.data_type()),
        (Struct(_), _) | (_, Struct(_)) => from == to,
        (Utf8 | Binary, _) | (_, Utf8) | (Boolean, Boolean | Int64) => true,
        (Date32 | Timestamp(..), _) => to.is_temporal(),
        _ => from.is_numeric() && (to.is_numeric() || to.is_temporal() || *to == Boolean),
    }
}

/// A type in the words of a pipeline file.
pub fn describe(kind: &DataType) -> String {
    match kind {
        DataType::List(item) => return format!("list of {}", describe(item.data_type())),
        DataType::Utf8 | DataType::Utf8View | DataType::LargeUtf8 => "text",
        DataType::Boolean => "boolean",
        DataType::Date32 | DataType::Date64 => "date",
        DataType::Timestamp(..) => "timestamp",
        DataType::Binary => "bytes",
        DataType::Struct(_) => "struct",
        _ if kind.is_integer() => "integer",
        _ if kind.is_floating() => "float",
        _ if kind.is_numeric() => "decimal",
        _ => return kind.to_string().to_lowercase(),
    }
    .to_owned()
}

/// Puts a column's name into the remedy that a failure's reason suggests.
pub fn naming_column(reason: &str, column: &str) -> String {
    reason.replacen("NAME", &crate::text::printable(column), 1)
}

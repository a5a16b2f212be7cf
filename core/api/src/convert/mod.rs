//! Conversion of feed values to the types that a pipeline or a sink asks for.
//!
//! The stream uses few Arrow types: `Utf8`, `Int64`, `Float64`, `Decimal128`, `Boolean`, `Date32`, `Binary`, `Null`,
//! `Timestamp(Microsecond, None)` for a wall-clock time, `Timestamp(Microsecond, Some(zone))` for an instant, and
//! `List` and `Struct` of these. `Float32` stays too, since widening it would hide how few of its digits are exact.
//! Every field is nullable.
//!
//! A conversion fails row by row, blank text is null in every type but text, and no reason quotes a value.

mod boolean;
mod cells;
mod clock;
mod columns;
mod date_text;
mod dates;
pub mod json;
mod keys;
mod normalize;
mod numbers;
mod spec;
#[cfg(test)]
mod tests;
mod texts;
mod types;

pub use boolean::to_boolean;
pub use cells::{list_of, member_of};
pub use columns::ColumnTypes;
pub use dates::{
    DateFormat, FIELD_TIME, WALL_CLOCK, field_time, instant_type, to_date, to_end, to_instant, to_start, to_timestamp,
};
pub use json::to_json;
pub use keys::to_keys;
pub use normalize::{normal_schema, normal_type, normalize, normalize_batch};
pub use numbers::{DECIMAL, DECIMAL_PLACES, to_decimal, to_float, to_integer};
pub use spec::{ColumnSpec, ColumnType, Columns};
pub use texts::to_text;
pub use types::{can_convert, describe, naming_column, to_type};

//! One mapped cell as the planner sees it.

use arrow::array::{Array, AsArray};
use arrow::datatypes::{DataType, Int64Type, TimestampSecondType};
use rosterflow_core::convert::{FIELD_TIME, field_time};
use rosterflow_core::{Field, Value};

/// The value in one row of the column that a [`Mapping`](super::Mapping) made for `field`.
pub fn field_value(field: &Field, array: &dyn Array, row: usize) -> Value {
    value(field.parts(), field.secret, array, row)
}

fn value(parts: &[Field], secret: bool, array: &dyn Array, row: usize) -> Value {
    match array.data_type() {
        _ if array.is_null(row) => Value::Null,
        DataType::Utf8 if secret => Value::Secret(array.as_string::<i32>().value(row).to_owned()),
        DataType::Utf8 => array.as_string::<i32>().value(row).into(),
        DataType::Int64 => array.as_primitive::<Int64Type>().value(row).into(),
        DataType::Boolean => array.as_boolean().value(row).into(),
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            let items = lists.value_offsets()[row] as usize..lists.value_offsets()[row + 1] as usize;
            Value::List(items.map(|item| value(parts, secret, lists.values(), item)).collect())
        }
        DataType::Struct(members) => {
            let named = members.iter().zip(array.as_struct().columns()).map(|(member, values)| {
                match parts.iter().find(|part| part.name == member.name()) {
                    Some(part) => (part.name.into(), value(&[], secret || part.secret, values, row)),
                    None => (member.name().clone().into(), value(&[], secret, values, row)),
                }
            });
            Value::Entry(named.collect())
        }
        kind if *kind == FIELD_TIME => {
            field_time(array.as_primitive::<TimestampSecondType>().value(row)).map_or(Value::Null, Value::Time)
        }
        _ => Value::Null,
    }
}

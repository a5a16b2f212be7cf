//! One cell as JSON.

use arrow::array::{Array, AsArray};
use arrow::datatypes::{DataType, Float32Type, Float64Type, Int64Type};
use base64::Engine;
use serde_json::Value;

use crate::convert::numbers::is_exact;
use crate::convert::{normalize, to_text};

/// One cell as JSON, with dates and times in ISO 8601.
///
/// A decimal that a JSON number would round is a string. Bytes are their text if they are text, and else base64.
pub fn to_json(array: &dyn Array, row: usize) -> Value {
    if array.is_null(row) {
        return Value::Null;
    }
    match array.data_type() {
        DataType::Null => Value::Null,
        DataType::Utf8 => array.as_string::<i32>().value(row).into(),
        DataType::Int64 => array.as_primitive::<Int64Type>().value(row).into(),
        DataType::Boolean => array.as_boolean().value(row).into(),
        DataType::Float64 => float(array.as_primitive::<Float64Type>().value(row)),
        DataType::Float32 => {
            array.as_primitive::<Float32Type>().value(row).to_string().parse().map_or(Value::Null, float)
        }
        DataType::Decimal128(..) => decimal(text(array, row)),
        DataType::Date32 | DataType::Timestamp(..) => text(array, row).into(),
        DataType::Binary => bytes(array.as_binary::<i32>().value(row)),
        DataType::List(_) => {
            let items = array.as_list::<i32>().value(row);
            (0..items.len()).map(|item| to_json(&items, item)).collect()
        }
        DataType::Struct(fields) => {
            let parts = fields.iter().zip(array.as_struct().columns());
            parts.map(|(field, part)| (field.name().clone(), to_json(part, row))).collect()
        }
        _ => normalize(&array.slice(row, 1)).map_or(Value::Null, |normal| to_json(&normal, 0)),
    }
}

fn text(array: &dyn Array, row: usize) -> String {
    let texts = to_text(&array.slice(row, 1)).values;
    texts.as_string::<i32>().iter().flatten().next().unwrap_or("(out of range)").to_owned()
}

fn float(float: f64) -> Value {
    match float {
        _ if float.is_infinite() => float.to_string().into(),
        _ if float.fract() == 0.0 && is_exact(float, f64::MANTISSA_DIGITS) => (float as i64).into(),
        _ => float.into(),
    }
}

fn decimal(text: String) -> Value {
    let exact_float = || text.parse::<f64>().ok().filter(|float| text.contains('.') && float.to_string() == text);
    let whole = text.parse::<i64>().map(Value::from).or_else(|_| text.parse::<u64>().map(Value::from));
    whole.ok().or_else(|| exact_float().map(Value::from)).unwrap_or_else(|| text.as_str().into())
}

fn bytes(bytes: &[u8]) -> Value {
    match str::from_utf8(bytes) {
        Ok(text) if !text.contains(|c: char| c.is_control() && !c.is_whitespace()) => text.into(),
        _ => base64::engine::general_purpose::STANDARD.encode(bytes).into(),
    }
}

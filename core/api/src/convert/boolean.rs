//! Yes and no, as feeds spell them.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, UInt8Type};

use super::cells::{Reason, each_text, indirectly, then};
use crate::plugin::Evaluated;

/// After the English words come those that Excel writes for TRUE and FALSE in other languages.
const YES: [&str; 23] = [
    "true",
    "yes",
    "y",
    "t",
    "1",
    "1.0",
    "on",
    "wahr",
    "vrai",
    "verdadero",
    "verdadeiro",
    "vero",
    "waar",
    "sant",
    "sand",
    "sann",
    "tosi",
    "prawda",
    "pravda",
    "igaz",
    "doğru",
    "истина",
    "αληθες",
];
const NO: [&str; 22] = [
    "false",
    "no",
    "n",
    "f",
    "0",
    "0.0",
    "off",
    "falsch",
    "faux",
    "falso",
    "onwaar",
    "falskt",
    "falsk",
    "usann",
    "epätosi",
    "fałsz",
    "nepravda",
    "hamis",
    "yanliş",
    "yanlış",
    "ложь",
    "ψευδες",
];
const NEITHER: Reason = "the value is neither true nor false (yes/no, y/n, t/f, 1/0 and on/off are read too); \
    for other words, compare the text, as in `status = 'Active'`";

/// Reads the usual spellings of true and false, and the numbers 1 and 0.
pub fn to_boolean(array: &ArrayRef) -> Evaluated {
    match array.data_type() {
        DataType::Boolean => array.clone().into(),
        DataType::Utf8 => {
            let read = each_text::<UInt8Type>(array.as_string(), &DataType::UInt8, commonest, any_spelling);
            let flags = read.values.as_primitive::<UInt8Type>();
            let bits = BooleanBuffer::collect_bool(flags.len(), |row| flags.values()[row] != 0);
            Evaluated { values: Arc::new(BooleanArray::new(bits, flags.nulls().cloned())), failures: read.failures }
        }
        DataType::Int64 | DataType::Float32 | DataType::Float64 | DataType::Decimal128(..) => {
            then(super::to_text(array), to_boolean)
        }
        _ => indirectly(array, &DataType::Boolean, to_boolean),
    }
}

#[inline]
fn commonest(bytes: &[u8]) -> Option<u8> {
    match bytes {
        b"true" | b"TRUE" | b"True" | b"Yes" | b"yes" | b"Y" | b"1" => Some(1),
        b"false" | b"FALSE" | b"False" | b"No" | b"no" | b"N" | b"0" => Some(0),
        _ => None,
    }
}

fn any_spelling(text: &str) -> Result<Option<u8>, Reason> {
    let lower = (!text.is_ascii()).then(|| text.to_lowercase());
    let text = lower.as_deref().unwrap_or(text);
    let among = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    match () {
        () if among(&YES) => Ok(Some(1)),
        () if among(&NO) => Ok(Some(0)),
        () => Err(NEITHER),
    }
}

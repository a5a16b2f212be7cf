//! Integers, decimals and floats. Nothing is rounded, and a mark that could mean two things is never guessed.

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, Decimal128Type, Float32Type, Float64Type, Int64Type};

use super::cells::{Reason, each_row, each_text, indirectly, then};
use crate::plugin::Evaluated;

/// The places after the decimal mark in a [`DECIMAL`].
pub const DECIMAL_PLACES: i8 = 18;
/// The type of a `decimal` column: 20 digits before the mark and 18 after it.
pub const DECIMAL: DataType = DataType::Decimal128(38, DECIMAL_PLACES);

const NOT_A_NUMBER: Reason = "the text is not a number";
const NOT_WHOLE: Reason = "the number is not a whole number";
const TOO_LARGE: Reason = "the number is too large";
const TOO_FINE: Reason = "the number has more than 18 decimal places";
pub(super) const INEXACT: Reason =
    "the number is stored as a float too large to be exact, so digits may be lost; export it as an integer or as text";
pub(super) const SCIENTIFIC: Reason =
    "the number is in scientific notation, so digits may be lost; format the column as text before exporting it";
const AMBIGUOUS: Reason = "the mark in the number could separate thousands or decimals; say which with \
    `columns: {NAME: {type: decimal, format: \"1,234.5\"}}` or `format: \"1.234,5\"`";

/// Reads whole numbers as `Int64`.
pub fn to_integer(array: &ArrayRef) -> Evaluated {
    integers(array, None)
}

/// Reads numbers as [`DECIMAL`].
pub fn to_decimal(array: &ArrayRef) -> Evaluated {
    decimals(array, None)
}

/// Reads numbers as `Float64`, to the nearest value that it can hold.
pub fn to_float(array: &ArrayRef) -> Evaluated {
    let target = &DataType::Float64;
    match array.data_type() {
        DataType::Float64 => array.clone().into(),
        DataType::Utf8 => each_text::<Float64Type>(
            array.as_string(),
            target,
            |_| None,
            |text| match parse(text, None) {
                Ok(number) => Ok(Some(number.to_float())),
                Err(SCIENTIFIC | TOO_LARGE) => text.parse().map(Some).map_err(|_| NOT_A_NUMBER),
                Err(reason) => Err(reason),
            },
        ),
        DataType::Int64 | DataType::Float32 | DataType::Decimal128(..) => then(super::to_text(array), |texts| {
            each_text::<Float64Type>(texts.as_string(), target, |_| None, |text| Ok(text.parse().ok()))
        }),
        _ => indirectly(array, target, to_float),
    }
}

/// `mark` is the decimal mark of text, where the pipeline file gives it.
pub(super) fn integers(array: &ArrayRef, mark: Option<char>) -> Evaluated {
    let target = &DataType::Int64;
    match array.data_type() {
        DataType::Int64 => array.clone().into(),
        DataType::Utf8 => {
            each_text::<Int64Type>(array.as_string(), target, plain_digits, |text| parse(text, mark)?.whole().map(Some))
        }
        DataType::Boolean => each_row::<Int64Type>(array, target, |row| Ok(Some(array.as_boolean().value(row).into()))),
        DataType::Float32 => {
            let floats = array.as_primitive::<Float32Type>();
            each_row::<Int64Type>(array, target, |row| whole_float(floats.value(row).into(), f32::MANTISSA_DIGITS))
        }
        DataType::Float64 => {
            let floats = array.as_primitive::<Float64Type>();
            each_row::<Int64Type>(array, target, |row| whole_float(floats.value(row), f64::MANTISSA_DIGITS))
        }
        DataType::Decimal128(_, scale) => {
            let (digits, scale) = (array.as_primitive::<Decimal128Type>(), i32::from(*scale));
            each_row::<Int64Type>(array, target, |row| Number { digits: digits.value(row), scale }.whole().map(Some))
        }
        _ => indirectly(array, target, |array| integers(array, mark)),
    }
}

pub(super) fn decimals(array: &ArrayRef, mark: Option<char>) -> Evaluated {
    let of_whole = |whole: i64| i128::from(whole) * 10_i128.pow(DECIMAL_PLACES as u32);
    match array.data_type() {
        same if *same == DECIMAL => array.clone().into(),
        DataType::Utf8 => each_text::<Decimal128Type>(
            array.as_string(),
            &DECIMAL,
            |bytes| plain_digits(bytes).map(of_whole),
            |text| parse(text, mark)?.decimal().map(Some),
        ),
        DataType::Int64 => {
            let wholes = array.as_primitive::<Int64Type>();
            each_row::<Decimal128Type>(array, &DECIMAL, |row| Ok(Some(of_whole(wholes.value(row)))))
        }
        DataType::Float32 | DataType::Float64 => then(super::to_text(array), |texts| decimals(texts, Some('.'))),
        DataType::Decimal128(_, scale) => {
            let (digits, scale) = (array.as_primitive::<Decimal128Type>(), i32::from(*scale));
            each_row::<Decimal128Type>(array, &DECIMAL, |row| {
                Number { digits: digits.value(row), scale }.decimal().map(Some)
            })
        }
        _ => indirectly(array, &DECIMAL, |array| decimals(array, mark)),
    }
}

/// From 2 to the power of its `precision`, a float stands for more than one whole number.
pub(super) fn is_exact(float: f64, precision: u32) -> bool {
    float.abs() < (1_u64 << precision) as f64
}

fn whole_float(float: f64, precision: u32) -> Result<Option<i64>, Reason> {
    match float {
        _ if float.is_nan() => Ok(None),
        _ if !is_exact(float, precision) => Err(INEXACT),
        _ if (float as i64) as f64 != float => Err(NOT_WHOLE),
        _ => Ok(Some(float as i64)),
    }
}

#[inline]
fn plain_digits(bytes: &[u8]) -> Option<i64> {
    let (mut value, mut stray) = (0_i64, bytes.len() > 18);
    for byte in bytes {
        let digit = byte.wrapping_sub(b'0');
        stray |= digit > 9;
        value = value.wrapping_mul(10).wrapping_add(digit.into());
    }
    (!stray).then_some(value)
}

/// `digits` divided by 10 to the power of `scale`.
#[derive(Clone, Copy)]
struct Number {
    digits: i128,
    scale: i32,
}

impl Number {
    fn rescaled(self, scale: i32, too_fine: Reason) -> Result<i128, Reason> {
        let factor = 10_i128.checked_pow(scale.abs_diff(self.scale));
        if scale >= self.scale {
            return factor.and_then(|factor| self.digits.checked_mul(factor)).ok_or(TOO_LARGE);
        }
        factor.filter(|factor| self.digits % factor == 0).map(|factor| self.digits / factor).ok_or(too_fine)
    }

    fn whole(self) -> Result<i64, Reason> {
        self.rescaled(0, NOT_WHOLE)?.try_into().map_err(|_| TOO_LARGE)
    }

    fn decimal(self) -> Result<i128, Reason> {
        let digits = self.rescaled(DECIMAL_PLACES.into(), TOO_FINE)?;
        if digits.unsigned_abs() < 10_u128.pow(38) { Ok(digits) } else { Err(TOO_LARGE) }
    }

    fn to_float(self) -> f64 {
        self.digits as f64 / 10_f64.powi(self.scale)
    }
}

/// Whether the text is what a spreadsheet makes of a long number, such as `1.23457E+11`.
pub(super) fn is_scientific(text: &str) -> bool {
    let Some((mantissa, exponent)) = text.split_once(['e', 'E']) else { return false };
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    mantissa.splitn(2, ['.', ',']).all(is_digits) && exponent.strip_prefix(['+', '-']).is_some_and(is_digits)
}

fn parse(text: &str, mark: Option<char>) -> Result<Number, Reason> {
    let negative = text.starts_with(['-', '\u{2212}']);
    let text = text.strip_prefix(['-', '+', '\u{2212}']).unwrap_or(text);
    if is_scientific(text) {
        let Number { digits, scale } = scientific(text).ok_or(SCIENTIFIC)?;
        return Ok(Number { digits: if negative { -digits } else { digits }, scale });
    }
    let mark = match mark {
        Some(mark) => Some(mark),
        None => decimal_mark(text)?,
    };
    let (whole, fraction) = mark.and_then(|mark| text.split_once(mark)).unwrap_or((text, ""));
    if (whole.is_empty() && fraction.is_empty())
        || !is_whole_part(whole)
        || !fraction.bytes().all(|b| b.is_ascii_digit())
    {
        return Err(NOT_A_NUMBER);
    }
    let fraction = fraction.trim_end_matches('0');
    let mut all = whole.bytes().chain(fraction.bytes()).filter(u8::is_ascii_digit);
    let digits = all.try_fold(0_i128, |sum, digit| sum.checked_mul(10)?.checked_add((digit - b'0').into()));
    let digits = digits.ok_or(TOO_LARGE)?;
    Ok(Number {
        digits: if negative { -digits } else { digits },
        scale: fraction.len().try_into().map_err(|_| TOO_FINE)?,
    })
}

/// Only if every digit before the point is written. Zeros that the exponent would add may once have been other digits.
fn scientific(text: &str) -> Option<Number> {
    let (mantissa, exponent) = text.split_once(['e', 'E'])?;
    let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let mut digits: i128 = format!("{whole}{fraction}").parse().ok()?;
    let mut scale = u8::try_from((fraction.len() as i64).checked_sub(exponent.parse().ok()?)?).ok()?;
    while scale > 0 && digits % 10 == 0 {
        (digits, scale) = (digits / 10, scale - 1);
    }
    Some(Number { digits, scale: scale.into() })
}

fn decimal_mark(text: &str) -> Result<Option<char>, Reason> {
    let Some(last) = text.chars().rfind(|c| matches!(c, '.' | ',')) else { return Ok(None) };
    if text.matches(last).count() > 1 {
        return Ok(None);
    }
    if is_whole_part(text) { Err(AMBIGUOUS) } else { Ok(Some(last)) }
}

/// Plain digits, or groups of three with one kind of mark between them.
fn is_whole_part(text: &str) -> bool {
    let Some(mark) = text.chars().find(|c| !c.is_ascii_digit()) else { return true };
    let mut groups = text.split(mark);
    matches!(mark, '.' | ',' | '\'' | '\u{2019}' | ' ' | '\u{a0}' | '\u{202f}')
        && groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()))
}

//! Values as text, the same whichever format they came in.

use std::fmt::Write;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringBuilder};
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int64Type, TimeUnit, TimestampMicrosecondType,
};
use jiff::tz::TimeZone;

use super::cells::{Reason, indirectly};
use super::clock::{self, DAY};
use super::numbers::{INEXACT, is_exact};
use crate::plugin::Evaluated;

/// Writes values as `Utf8`: numbers with no needless fraction, and dates and times in ISO 8601.
pub fn to_text(array: &ArrayRef) -> Evaluated {
    match array.data_type() {
        DataType::Utf8 => array.clone().into(),
        DataType::Int64 => {
            let (numbers, mut digits) = (array.as_primitive::<Int64Type>(), itoa::Buffer::new());
            let mut texts = StringBuilder::with_capacity(numbers.len(), numbers.len() * 8);
            numbers.iter().for_each(|number| texts.append_option(number.map(|number| digits.format(number))));
            Evaluated { values: Arc::new(texts.finish()), failures: Vec::new() }
        }
        DataType::Boolean => each_written(array, |row, out| show(out, array.as_boolean().value(row))),
        DataType::Float32 => each_written(array, |row, out| {
            write_float(out, array.as_primitive::<Float32Type>().value(row), f32::MANTISSA_DIGITS)
        }),
        DataType::Float64 => each_written(array, |row, out| {
            write_float(out, array.as_primitive::<Float64Type>().value(row), f64::MANTISSA_DIGITS)
        }),
        DataType::Decimal128(_, scale) => {
            let digits = array.as_primitive::<Decimal128Type>();
            each_written(array, |row, out| write_decimal(out, digits.value(row), *scale))
        }
        DataType::Date32 => {
            let days = array.as_primitive::<Date32Type>();
            each_written(array, |row, out| {
                show(out, clock::civil(i64::from(days.value(row)).saturating_mul(DAY))?.date())
            })
        }
        DataType::Timestamp(TimeUnit::Microsecond, name) => {
            let micros = array.as_primitive::<TimestampMicrosecondType>();
            let zone = name.as_deref().map(|name| TimeZone::get(name).unwrap_or(TimeZone::UTC));
            each_written(array, |row, out| write_time(out, micros.value(row), zone.as_ref()))
        }
        DataType::Binary => each_written(array, |row, out| {
            show(out, str::from_utf8(array.as_binary::<i32>().value(row)).map_err(|_| "the bytes are not UTF-8 text")?)
        }),
        _ => indirectly(array, &DataType::Utf8, to_text),
    }
}

fn each_written(array: &dyn Array, write: impl Fn(usize, &mut String) -> Result<(), Reason>) -> Evaluated {
    let mut texts = StringBuilder::with_capacity(array.len(), array.len() * 8);
    let (mut text, mut failures) = (String::new(), Vec::new());
    for row in 0..array.len() {
        text.clear();
        let written = array.is_valid(row).then(|| write(row, &mut text));
        if let Some(Err(reason)) = written {
            failures.push((row, reason.to_owned()));
        }
        texts.append_option((written == Some(Ok(()))).then_some(&text));
    }
    Evaluated { values: Arc::new(texts.finish()), failures }
}

fn show(out: &mut String, value: impl std::fmt::Display) -> Result<(), Reason> {
    write!(out, "{value}").map_err(|_| "the value cannot be written as text")
}

fn write_float(
    out: &mut String,
    float: impl Into<f64> + Copy + std::fmt::Display,
    precision: u32,
) -> Result<(), Reason> {
    match float.into() {
        wide if !is_exact(wide, precision) => Err(INEXACT),
        0.0 => show(out, 0),
        _ => show(out, float),
    }
}

fn write_decimal(out: &mut String, digits: i128, scale: i8) -> Result<(), Reason> {
    let places = usize::from(scale.unsigned_abs());
    if scale <= 0 || digits == 0 {
        return show(out, format_args!("{digits}{:0<zeros$}", "", zeros = if digits == 0 { 0 } else { places }));
    }
    let sign = if digits < 0 { "-" } else { "" };
    show(out, format_args!("{sign}{:0width$}", digits.unsigned_abs(), width = places + 1))?;
    out.insert(out.len() - places, '.');
    out.truncate(out.trim_end_matches('0').trim_end_matches('.').len());
    Ok(())
}

fn write_time(out: &mut String, micros: i64, zone: Option<&TimeZone>) -> Result<(), Reason> {
    let Some(zone) = zone else { return show(out, clock::civil(micros)?) };
    let local = clock::wall_clock(micros, zone)?;
    let minutes = (local - micros) / 60_000_000;
    // Only whole minutes can be written, which old local mean times and the year 9999 do not keep to.
    match minutes {
        _ if clock::is_open_ended(local) => show(out, format_args!("{}Z", clock::civil(local)?)),
        _ if minutes == 0 || minutes * 60_000_000 != local - micros => {
            show(out, format_args!("{}Z", clock::civil(micros)?))
        }
        _ => {
            let (sign, minutes) = (if minutes < 0 { '-' } else { '+' }, minutes.abs());
            show(out, format_args!("{}{sign}{:02}:{:02}", clock::civil(local)?, minutes / 60, minutes % 60))
        }
    }
}

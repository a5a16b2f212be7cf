//! Dates and times. A calendar date stays that date in every zone; an instant is converted once.

use arrow::array::{ArrayRef, ArrowPrimitiveType, AsArray};
use arrow::datatypes::{DataType, Date32Type, TimeUnit, TimestampMicrosecondType, TimestampSecondType};
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::cells::{Reason, each_row, each_text, indirectly, then};
use super::clock::{self, DAY, Moment, SECOND};
use super::date_text::{Form, iso_day};
use crate::plugin::Evaluated;

/// The stream's type for a time on a wall clock.
pub const WALL_CLOCK: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);
/// The type of a mapped start or end.
pub const FIELD_TIME: DataType = DataType::Timestamp(TimeUnit::Second, None);

/// The stream's type for an instant that is shown in `zone`.
pub fn instant_type(zone: &TimeZone) -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, Some(zone.iana_name().unwrap_or("UTC").into()))
}

/// Reads dates as `Date32`. An instant gives its day in `zone`.
pub fn to_date(array: &ArrayRef, zone: &TimeZone) -> Evaluated {
    dates(array, zone, &Form::Usual)
}

/// Reads times as [`WALL_CLOCK`] in `zone`. A date gives its midnight.
pub fn to_timestamp(array: &ArrayRef, zone: &TimeZone) -> Evaluated {
    wall_clocks(array, zone, &Form::Usual)
}

/// Reads times as [`instant_type`]. One that names no zone is on the wall clock of `zone`.
pub fn to_instant(array: &ArrayRef, zone: &TimeZone) -> Evaluated {
    instants(array, zone, &Form::Usual)
}

/// Reads when access starts, as [`FIELD_TIME`] in `zone`. A date means 00:00.
pub fn to_start(array: &ArrayRef, zone: &TimeZone) -> Evaluated {
    each_moment::<TimestampSecondType>(array, &FIELD_TIME, &Form::Usual, &|moment| {
        Ok(Some(moment.local(zone)?.div_euclid(SECOND)))
    })
}

/// Reads when access ends, as [`FIELD_TIME`] in `zone`. A date means 23:59, and the year 9999 means never.
pub fn to_end(array: &ArrayRef, zone: &TimeZone) -> Evaluated {
    each_moment::<TimestampSecondType>(array, &FIELD_TIME, &Form::Usual, &|moment| {
        let local = moment.local(zone)?;
        let last_minute = if matches!(moment, Moment::Day(_)) { DAY - 60 * SECOND } else { 0 };
        Ok((!clock::is_open_ended(local)).then(|| (local + last_minute).div_euclid(SECOND)))
    })
}

/// The time in one cell of a [`FIELD_TIME`] column.
pub fn field_time(seconds: i64) -> Option<DateTime> {
    clock::civil(seconds.checked_mul(SECOND)?).ok()
}

/// A way of writing dates and times, as a `format` gives it. The default reads any form that has one meaning.
#[derive(Clone, Debug, Default)]
pub struct DateFormat(Form);

impl DateFormat {
    /// Takes a pattern such as `%d/%m/%Y`, or a unit such as `epoch_days`. The error is a message for the user.
    pub fn new(format: &str) -> Result<Self, &'static str> {
        Form::new(format).map(Self)
    }

    /// [`to_date`] for this format.
    pub fn to_date(&self, array: &ArrayRef, zone: &TimeZone) -> Evaluated {
        dates(array, zone, &self.0)
    }

    /// Reads times. Those that may be instants stay instants, since a sink may have a zone of its own.
    pub fn to_time(&self, array: &ArrayRef, zone: &TimeZone) -> Evaluated {
        match array.data_type() {
            DataType::Timestamp(TimeUnit::Microsecond, _) => array.clone().into(),
            given if *given != DataType::Date32 && self.0.may_be_instant() => instants(array, zone, &self.0),
            _ => wall_clocks(array, zone, &self.0),
        }
    }
}

fn dates(array: &ArrayRef, zone: &TimeZone, format: &Form) -> Evaluated {
    if *array.data_type() == DataType::Date32 {
        return array.clone().into();
    }
    each_moment::<Date32Type>(array, &DataType::Date32, format, &|moment| match moment {
        Moment::Day(days) => Ok(Some(days)),
        _ => Ok(Some(moment.local(zone)?.div_euclid(DAY) as i32)),
    })
}

fn wall_clocks(array: &ArrayRef, zone: &TimeZone, format: &Form) -> Evaluated {
    if *array.data_type() == WALL_CLOCK {
        return array.clone().into();
    }
    each_moment::<TimestampMicrosecondType>(array, &WALL_CLOCK, format, &|moment| moment.local(zone).map(Some))
}

fn instants(array: &ArrayRef, zone: &TimeZone, format: &Form) -> Evaluated {
    each_moment::<TimestampMicrosecondType>(array, &instant_type(zone), format, &|moment| {
        moment.instant(zone).map(Some)
    })
}

fn each_moment<T: ArrowPrimitiveType>(
    array: &ArrayRef,
    target: &DataType,
    format: &Form,
    convert: &impl Fn(Moment) -> Result<Option<T::Native>, Reason>,
) -> Evaluated {
    let again = |array: &ArrayRef| each_moment::<T>(array, target, format, convert);
    match array.data_type() {
        DataType::Date32 => {
            let days = array.as_primitive::<Date32Type>();
            each_row::<T>(array, target, |row| convert(Moment::Day(days.value(row))))
        }
        DataType::Timestamp(TimeUnit::Microsecond, zone) => {
            let micros = array.as_primitive::<TimestampMicrosecondType>();
            let moment = if zone.is_some() { Moment::Instant } else { Moment::Wall };
            each_row::<T>(array, target, |row| convert(moment(micros.value(row))))
        }
        DataType::Utf8 => {
            let is_usual = matches!(format, Form::Usual);
            let quick = |bytes: &[u8]| convert(Moment::Day(iso_day(bytes).filter(|_| is_usual)?)).ok()?;
            each_text::<T>(array.as_string(), target, quick, |text| convert(format.parse(text)?))
        }
        DataType::Int64 | DataType::Float64 | DataType::Decimal128(..) => then(super::to_text(array), again),
        _ => indirectly(array, target, again),
    }
}

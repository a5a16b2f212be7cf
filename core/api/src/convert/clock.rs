//! Calendar arithmetic on days and microseconds since 1970.
//!
//! The year 9999 means "never" and is not a real time, so it stays that year in every zone.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::cells::Reason;

pub(super) const SECOND: i64 = 1_000_000;
pub(super) const DAY: i64 = 86_400 * SECOND;
pub(super) const OUT_OF_RANGE: Reason = "the date is outside the years 1 to 9999; \
    if it means no date, list it under `columns: {NAME: {null_values: [...]}}`";

const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
const YEAR_1: i64 = -719_162 * DAY;
const YEAR_9999: i64 = 2_932_532 * DAY;
const YEAR_10000: i64 = 2_932_897 * DAY;

/// A point in time, in the three forms that feeds give.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Moment {
    Day(i32),
    Wall(i64),
    Instant(i64),
}

impl Moment {
    /// The time on the wall clock in `zone`. A day starts at midnight.
    #[inline]
    pub(super) fn local(self, zone: &TimeZone) -> Result<i64, Reason> {
        match self {
            Self::Day(days) => in_range(i64::from(days).saturating_mul(DAY)),
            Self::Wall(micros) => in_range(micros),
            Self::Instant(micros) => wall_clock(micros, zone),
        }
    }

    /// The instant, where a wall clock is that of `zone`. A time that occurs twice is the earlier one, and a time
    /// that the clocks skip is moved forward by the gap.
    pub(super) fn instant(self, zone: &TimeZone) -> Result<i64, Reason> {
        if let Self::Instant(micros) = self {
            return wall_clock(micros, &TimeZone::UTC);
        }
        let local = self.local(zone)?;
        if is_open_ended(local) {
            return Ok(local);
        }
        zone.to_timestamp(civil(local)?).map(Timestamp::as_microsecond).map_err(|_| OUT_OF_RANGE)
    }
}

#[inline]
fn in_range(micros: i64) -> Result<i64, Reason> {
    if (YEAR_1..YEAR_10000).contains(&micros) { Ok(micros) } else { Err(OUT_OF_RANGE) }
}

#[inline]
pub(super) fn is_open_ended(local: i64) -> bool {
    local >= YEAR_9999
}

pub(super) fn wall_clock(instant: i64, zone: &TimeZone) -> Result<i64, Reason> {
    if (YEAR_9999 - DAY..YEAR_10000 + DAY).contains(&instant) {
        return Ok(instant.clamp(YEAR_9999, YEAR_10000 - 1));
    }
    let offset = zone.to_offset(Timestamp::from_microsecond(instant).map_err(|_| OUT_OF_RANGE)?);
    in_range(instant + i64::from(offset.seconds()) * SECOND)
}

pub(super) fn civil(micros: i64) -> Result<DateTime, Reason> {
    EPOCH.checked_add(SignedDuration::from_micros(micros)).map_err(|_| OUT_OF_RANGE)
}

pub(super) fn micros(time: DateTime) -> i64 {
    time.duration_since(EPOCH).as_nanos().div_euclid(1_000) as i64
}

/// The days since 1970, or `None` if there is no such day in the years 1 to 9999.
#[inline]
pub(super) fn days(year: u32, month: u32, day: u32) -> Option<i32> {
    const BEFORE: [u32; 13] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];
    let (before, after) = (*BEFORE.get((month as usize).checked_sub(1)?)?, *BEFORE.get(month as usize)?);
    let leap = year.is_multiple_of(4) & (!year.is_multiple_of(100) | year.is_multiple_of(400));
    if !(1..=9999).contains(&year) || day == 0 || day > after - before + u32::from(leap & (month == 2)) {
        return None;
    }
    let past = year - 1;
    let since_year_1 =
        past * 365 + past / 4 - past / 100 + past / 400 + before + u32::from(leap & (month > 2)) + day - 1;
    Some(since_year_1 as i32 + (YEAR_1 / DAY) as i32)
}

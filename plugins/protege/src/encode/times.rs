//! Seconds since 1970 to the controller's six bytes, by table.

use std::ops::Range;

use super::cells::NULL;
use crate::table::element::NEVER;

const DAY: u32 = 86_400;
/// From 2000 to 2099 every fourth year is a leap year, so the calendar repeats after this many days.
const CYCLE: u32 = 4 * 365 + 1;
/// The years 2000 to 2099.
pub(crate) const CENTURY: Range<i64> = 946_684_800..4_102_444_800;
/// The start of an access level that has only an end.
pub(crate) const EARLIEST: i64 = CENTURY.start;
/// The end of an access level that has only a start.
pub(crate) const LATEST: i64 = CENTURY.end - 60;

/// The year, month and day bytes of each day from 2000 to 2003.
static DATES: [u32; CYCLE as usize] = {
    let mut dates = [0; CYCLE as usize];
    let (mut index, mut year, mut month, mut day) = (0, 0, 1, 1);
    while index < dates.len() {
        dates[index] = u32::from_le_bytes([year, month, day, 0]);
        let last_day =
            [31, if year == 0 { 29 } else { 28 }, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month as usize - 1];
        (year, month, day) = match (month, day == last_day) {
            (12, true) => (year + 1, 1, 1),
            (_, true) => (year, month + 1, 1),
            (_, false) => (year, month, day + 1),
        };
        index += 1;
    }
    dates
};

/// Each time's bytes in the low end of a word; `None` if one is neither null nor in the [`CENTURY`].
pub(super) fn encode(times: &[i64]) -> Option<Vec<u64>> {
    let [year, month, day, hour, minute, second] = NEVER;
    let never = u64::from_le_bytes([year, month, day, hour, minute, second, 0, 0]);
    let fits = times.iter().fold(true, |fits, time| fits & ((*time == NULL) | CENTURY.contains(time)));
    let encode = |&time: &i64| std::hint::select_unpredictable(time == NULL, never, encode_one(time));
    fits.then(|| times.iter().map(encode).collect())
}

fn encode_one(time: i64) -> u64 {
    let since_2000 = time.wrapping_sub(CENTURY.start) as u32;
    let (days, seconds) = (since_2000 / DAY, since_2000 % DAY);
    let date = DATES[(days % CYCLE) as usize] + 4 * (days / CYCLE);
    let clock = (seconds / 3600) | ((seconds / 60 % 60) << 8) | ((seconds % 60) << 16);
    u64::from(date) | (u64::from(clock) << 24)
}

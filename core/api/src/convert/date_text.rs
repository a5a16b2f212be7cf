//! Reads one date or time from text. Its meaning never depends on other rows.

use jiff::fmt::strtime;

use super::cells::Reason;
use super::clock::{self, DAY, Moment, OUT_OF_RANGE, SECOND};

const NOT_A_DATE: Reason = "the value is not a date in a known form; write it like 2024-03-31, or give its form with \
    `columns: {NAME: {type: date, format: ...}}`";
const NO_SUCH_DAY: Reason = "the calendar has no such day; if the value means no date, list it under \
    `columns: {NAME: {null_values: [...]}}`";
const AMBIGUOUS: Reason = "the date could be day-first or month-first; say which with \
    `columns: {NAME: {type: date, format: \"%d/%m/%Y\"}}` or `format: \"%m/%d/%Y\"`";
const SHORT_YEAR: Reason = "the year does not have four digits; give the date's form with \
    `columns: {NAME: {type: date, format: ...}}`, where `%y` is a year of two digits";
const MISMATCH: Reason = "the value does not match the column's `format`, or is no real date";

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// How a column's dates are written.
#[derive(Clone, Debug, Default)]
pub(super) enum Form {
    /// Any form that has one meaning.
    #[default]
    Usual,
    Pattern(String),
    EpochDays,
    /// A count since 1970, in units of this many nanoseconds.
    Epoch(i128),
    /// A spreadsheet's count of days since 1900.
    Excel,
}

impl Form {
    pub(super) fn new(format: &str) -> Result<Self, Reason> {
        Ok(match format {
            "epoch_days" => Self::EpochDays,
            "epoch_seconds" | "%s" => Self::Epoch(1_000_000_000),
            "epoch_millis" => Self::Epoch(1_000_000),
            "epoch_micros" => Self::Epoch(1_000),
            "epoch_nanos" => Self::Epoch(1),
            "excel" => Self::Excel,
            _ => {
                let example = jiff::Timestamp::constant(1_711_893_784, 0).to_zoned_datetime(jiff::tz::TimeZone::UTC);
                let written = strtime::format(format, &example).ok();
                written.and_then(|text| by_pattern(&text, format).ok()).ok_or(
                    "this format does not describe a whole date; write it like \"%d/%m/%Y\" or \"%Y-%m-%d %H:%M\", \
                     or use epoch_days, epoch_seconds, epoch_millis, epoch_micros, epoch_nanos or excel",
                )?;
                Self::Pattern(format.to_owned())
            }
        })
    }

    /// Whether values in this form may name their zone.
    pub(super) fn may_be_instant(&self) -> bool {
        match self {
            Self::Usual | Self::Epoch(_) => true,
            Self::Pattern(pattern) => pattern.ends_with('Z') || ["%z", ":z"].iter().any(|zone| pattern.contains(zone)),
            Self::EpochDays | Self::Excel => false,
        }
    }

    pub(super) fn parse(&self, text: &str) -> Result<Moment, Reason> {
        let counted = match self {
            Self::Usual => return usual(text),
            Self::Pattern(pattern) if pattern.starts_with("%Y") && !pattern.starts_with("%Y%m") => {
                return by_pattern(text, pattern);
            }
            Self::Pattern(pattern) => by_pattern(text, pattern),
            Self::EpochDays => text.parse().map(Moment::Day).map_err(|_| MISMATCH),
            Self::Epoch(unit) => text.parse::<i64>().map_err(|_| MISMATCH).and_then(|count| {
                (i128::from(count) * unit).div_euclid(1_000).try_into().map(Moment::Instant).map_err(|_| OUT_OF_RANGE)
            }),
            Self::Excel => excel_serial(text),
        };
        // A spreadsheet's real dates arrive in ISO form, among those that were typed in as text.
        counted.or_else(|reason| text.as_bytes().get(..10).and_then(iso_day).map_or(Err(reason), |_| usual(text)))
    }
}

/// Reads exactly `yyyy-mm-dd`.
#[inline]
pub(super) fn iso_day(bytes: &[u8]) -> Option<i32> {
    let &[y0, y1, y2, y3, b'-', m0, m1, b'-', d0, d1] = bytes else { return None };
    let digits = u64::from_le_bytes([y0, y1, y2, y3, m0, m1, d0, d1]) ^ 0x3030_3030_3030_3030;
    if (digits | digits.wrapping_add(0x0606_0606_0606_0606)) & 0xf0f0_f0f0_f0f0_f0f0 != 0 {
        return None;
    }
    let [century, _, year, _, month, _, day, _] = (digits.wrapping_mul(10) + (digits >> 8)).to_le_bytes();
    clock::days(u32::from(century) * 100 + u32::from(year), month.into(), day.into())
}

fn excel_serial(text: &str) -> Result<Moment, Reason> {
    // Excel counts a 29 February 1900, so earlier serials are a day off.
    let serial = text.parse::<f64>().ok().filter(|serial| (61.0..3e6).contains(serial)).ok_or(MISMATCH)?;
    let days = serial - 25_569.0;
    Ok(if days.fract() == 0.0 {
        Moment::Day(days as i32)
    } else {
        Moment::Wall((days * 86_400.0).round() as i64 * SECOND)
    })
}

fn by_pattern(text: &str, pattern: &str) -> Result<Moment, Reason> {
    let parts = strtime::parse(pattern, text).map_err(|_| MISMATCH)?;
    let time = parts.to_datetime().map_err(|_| MISMATCH)?;
    if time.year() < 1000 && !text.contains(&format!("{:04}", time.year())) {
        return Err(SHORT_YEAR);
    }
    let micros = clock::micros(time);
    Ok(match (parts.hour(), parts.offset()) {
        (None, _) => Moment::Day(micros.div_euclid(DAY) as i32),
        (_, Some(offset)) => Moment::Instant(micros - i64::from(offset.seconds()) * SECOND),
        _ if pattern.ends_with('Z') => Moment::Instant(micros),
        _ => Moment::Wall(micros),
    })
}

fn usual(text: &str) -> Result<Moment, Reason> {
    let mut rest = Cursor(text);
    let day = rest.date()?;
    // XML dates may carry a zone, and are still calendar dates.
    if rest.0.is_empty() || Cursor(rest.0).offset().is_some() {
        return Ok(Moment::Day(day));
    }
    rest.skip(&['T', 't', ' ', ',']);
    let micros = i64::from(day) * DAY + rest.time().ok_or(NOT_A_DATE)?;
    match rest.0.trim_start() {
        "" => Ok(Moment::Wall(micros)),
        zone => Cursor(zone).offset().map(|offset| Moment::Instant(micros - offset)).ok_or(NOT_A_DATE),
    }
}

/// The text that is still to be read.
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn take_while(&mut self, most: usize, wanted: fn(&u8) -> bool) -> &'a str {
        let (taken, rest) = self.0.split_at(self.0.bytes().take(most).take_while(wanted).count());
        self.0 = rest;
        taken
    }

    fn digits(&mut self, most: usize) -> &'a str {
        self.take_while(most, u8::is_ascii_digit)
    }

    fn skip(&mut self, marks: &[char]) -> &'a str {
        let (skipped, rest) = self.0.split_at(self.0.len() - self.0.trim_start_matches(marks).len());
        self.0 = rest;
        skipped
    }

    fn eat(&mut self, word: &str) -> bool {
        let found = self.0.split_at_checked(word.len()).filter(|(start, _)| start.eq_ignore_ascii_case(word));
        found.map(|(_, rest)| self.0 = rest).is_some()
    }

    /// A number, without its `st` or `th`, or a word.
    fn part(&mut self) -> &'a str {
        match self.digits(8) {
            "" => self.take_while(usize::MAX, u8::is_ascii_alphabetic),
            digits => {
                let _ordinal = ["st", "nd", "rd", "th"].iter().any(|suffix| self.eat(suffix));
                digits
            }
        }
    }

    fn date(&mut self) -> Result<i32, Reason> {
        const MARKS: [char; 5] = ['-', '/', '.', ' ', ','];
        let number = |part: &str| part.parse::<u32>().map_err(|_| NOT_A_DATE);
        let first = self.part();
        if let (8, Ok(all)) = (first.len(), number(first)) {
            return clock::days(all / 10_000, all / 100 % 100, all % 100).ok_or(NO_SUCH_DAY);
        }
        let (mark, second, _, third) = (self.skip(&MARKS), self.part(), self.skip(&MARKS), self.part());
        let (year, month, day) = match (month_number(first), month_number(second)) {
            (Some(month), _) => (third, month, number(second)?),
            (_, named) if first.len() == 4 => (first, named.map_or_else(|| number(second), Ok)?, number(third)?),
            (_, Some(month)) => (third, month, number(first)?),
            _ => match (number(first)?, number(second)?) {
                (day, month) if mark.starts_with('.') || day > 12 || day == month => (third, month, day),
                (month, day) if day > 12 => (third, month, day),
                _ => return number(third).and(Err(AMBIGUOUS)),
            },
        };
        let year = number(year).and_then(|value| if year.len() == 4 { Ok(value) } else { Err(SHORT_YEAR) })?;
        clock::days(year, month, day).ok_or(NO_SUCH_DAY)
    }

    fn time(&mut self) -> Option<i64> {
        let mut hour: i64 = self.digits(2).parse().ok()?;
        self.eat(":");
        let minute: i64 = Some(self.digits(2)).filter(|digits| digits.len() == 2)?.parse().ok()?;
        self.eat(":");
        let second: i64 = self.digits(2).parse().unwrap_or(0);
        let fraction = if self.eat(".") || self.eat(",") { self.digits(usize::MAX) } else { "" };
        let micros = fraction.bytes().chain([b'0'; 6]).take(6).fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
        self.skip(&[' ', '\u{202f}']);
        let afternoon = self.eat("pm");
        if afternoon || self.eat("am") {
            hour = (1..=12).contains(&hour).then_some(hour % 12 + if afternoon { 12 } else { 0 })?;
        }
        (hour < 24 && minute < 60 && second <= 60)
            .then(|| ((hour * 60 + minute) * 60 + second.min(59)) * SECOND + micros)
    }

    /// The offset from UTC in microseconds, if that is all that is left.
    fn offset(mut self) -> Option<i64> {
        let is_end = |rest: &str| rest.is_empty() || (rest.starts_with('[') && rest.ends_with(']'));
        if self.eat("z") || self.eat("utc") || self.eat("gmt") {
            return is_end(self.0).then_some(0);
        }
        let sign = if self.eat("-") { -1 } else { self.eat("+").then_some(1)? };
        let hours: i64 = self.digits(2).parse().ok()?;
        self.eat(":");
        let minutes: i64 = self.digits(2).parse().unwrap_or(0);
        (is_end(self.0) && hours <= 14 && minutes < 60).then(|| sign * (hours * 60 + minutes) * 60 * SECOND)
    }
}

fn month_number(word: &str) -> Option<u32> {
    let starts = |month: &&str| month.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    MONTHS.iter().position(starts).filter(|_| word.len() >= 3).map(|index| index as u32 + 1)
}

//! Dates, instants and zones.

use arrow::array::{Date32Array, TimestampMicrosecondArray};
use jiff::tz::TimeZone;
use proptest::prelude::*;

use super::*;
use crate::convert::*;

fn zone(name: &str) -> TimeZone {
    TimeZone::get(name).unwrap()
}

#[test]
fn dates_with_one_meaning_are_read() {
    let forms = [
        "2022-04-02",
        "2022/4/2",
        "20220402",
        "02.04.2022",
        "2.4.2022",
        "2 Apr 2022",
        "02-APR-2022",
        "April 2nd, 2022",
        "02APR2022",
        "2022-04-02 23:30",
        "2022-04-02T23:30:00.123456789",
        "2022-04-02-08:00",
        "20220402120000.0Z",
        "Apr 2 2022 11:30 PM",
    ];
    check(|array| to_date(array, &TimeZone::UTC), &forms.map(|form| (form, "2022-04-02")));
}

#[test]
fn a_doubtful_date_is_never_guessed_whatever_the_other_rows_say() {
    check(
        |array| to_date(array, &TimeZone::UTC),
        &[
            ("31/01/2024", "2024-01-31"),
            ("01/02/2024", "!{type: date, format:"),
            ("01-02-2024", "!day-first"),
            ("01/31/2024", "2024-01-31"),
            ("02/02/2024", "2024-02-02"),
            ("31.01.24", "!four digits"),
            ("2023-02-29", "!no such day"),
            ("00000000", "!null_values"),
            ("45000", "!format"),
            ("soon", "!format"),
            ("2024-01-31 25:00", "!format"),
            ("", "null"),
        ],
    );
}

#[test]
fn a_calendar_date_is_the_same_day_either_side_of_utc_and_its_last_day_is_included() {
    for name in ["Pacific/Auckland", "America/Los_Angeles", "America/Sao_Paulo"] {
        // Sao Paulo had no midnight on this day.
        check(|array| to_start(array, &zone(name)), &[("2018-11-04", "2018-11-04T00:00:00")]);
        check(|array| to_end(array, &zone(name)), &[("2018-11-04", "2018-11-04T23:59:00")]);
    }
}

#[test]
fn an_instant_is_converted_once_across_daylight_saving_changes() {
    check(
        |array| to_end(array, &zone("Pacific/Auckland")),
        &[
            ("2026-09-26T13:59:00Z", "2026-09-27T01:59:00"),
            ("2026-09-26T14:00:00Z", "2026-09-27T03:00:00"),
            ("2026-09-27T03:00:00+13:00", "2026-09-27T03:00:00"),
            ("2026-09-27 02:30", "2026-09-27T02:30:00"),
        ],
    );
    check(
        |array| to_end(array, &zone("America/Los_Angeles")),
        &[
            ("2026-11-01T08:30:00Z", "2026-11-01T01:30:00"),
            ("2026-11-01T09:30:00Z", "2026-11-01T01:30:00"),
            ("2026-07-01T03:00:00Z", "2026-06-30T20:00:00"),
        ],
    );
}

#[test]
fn the_year_9999_is_no_expiry_in_any_zone() {
    let ends =
        ["9999-12-31", "31.12.9999", "9999-01-01T00:00:00Z", "9999-12-31T23:59:59Z", "9999-12-31T23:59:59-12:00"];
    for zone in ["Pacific/Kiritimati", "UTC", "Pacific/Pago_Pago"].map(zone) {
        let never = ends.map(|end| (end, "null"));
        check(|array| to_end(array, &zone), &never);
        check(|array| to_end(&to_date(array, &zone).values, &zone), &never);
        check(|array| to_end(&to_instant(array, &zone).values, &zone), &never);
        check(|array| to_end(&to_text(&to_instant(array, &zone).values).values, &zone), &never);
    }
}

#[test]
fn a_date_beyond_the_calendar_is_refused_and_never_wraps() {
    let days: ArrayRef = Arc::new(Date32Array::from(vec![i32::MAX, i32::MIN]));
    let instants: ArrayRef = Arc::new(TimestampMicrosecondArray::from(vec![i64::MAX, i64::MIN]).with_timezone("UTC"));
    for array in [days, instants] {
        assert_eq!(to_end(&array, &zone("Asia/Tokyo")).failures.len(), 2);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_day_survives_text(days in prop::collection::vec(-719_162..2_932_897, 0..64)) {
        let array: ArrayRef = Arc::new(Date32Array::from(days));
        prop_assert_eq!(&to_date(&to_text(&array).values, &TimeZone::UTC).values, &array);
    }

    #[test]
    fn every_instant_survives_text(micros in -4_000_000_000_000_000..4_000_000_000_000_000_i64) {
        let array: ArrayRef = Arc::new(TimestampMicrosecondArray::from(vec![micros]).with_timezone("America/St_Johns"));
        prop_assert_eq!(&to_instant(&to_text(&array).values, &zone("America/St_Johns")).values, &array);
    }
}

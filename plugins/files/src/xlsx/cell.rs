//! One worksheet cell as text. A column may mix kinds of cell, so text is the only type that never depends on luck.

use std::borrow::Cow;

use calamine::{DataRef, ExcelDateTime, Style};
use rosterflow_core::text::excerpt;
use rosterflow_input::compose;

/// Excel keeps this many digits of a number, and turns the rest into zeros.
const DIGITS: usize = 15;
/// The serial number of the day after 31 December 9999.
const END_OF_DATES: f64 = 2_958_466.0;

/// The cell's text, or why it has none that can be used.
pub(super) fn text<'a>(value: &'a DataRef, style: Option<&Style>) -> Result<Cow<'a, str>, String> {
    Ok(match value {
        DataRef::Empty => "".into(),
        DataRef::SharedString(text) => compose(text),
        DataRef::String(text) | DataRef::DurationIso(text) => compose(text),
        DataRef::DateTimeIso(text) => {
            let midnight = ["T00:00:00", "T00:00:00Z", "T00:00:00.000", "T00:00:00.000Z"];
            midnight.iter().find_map(|time| text.strip_suffix(time)).unwrap_or(text).into()
        }
        DataRef::Bool(flag) => if *flag { "true" } else { "false" }.into(),
        DataRef::Int(number) => number.to_string().into(),
        DataRef::Float(number) => {
            let format = style.and_then(|style| style.number_format.as_ref());
            plain_number(*number, format.map_or("", |format| &format.format_code))?.into()
        }
        DataRef::DateTime(time) => moment(time)?.into(),
        DataRef::Error(error) => return Err(format!("the cell shows the error {}", excerpt(&error.to_string()))),
    })
}

fn plain_number(number: f64, format: &str) -> Result<String, String> {
    if !number.is_finite() || number.abs() >= 10f64.powi(DIGITS as i32) {
        return Err(format!(
            "Excel keeps only {DIGITS} digits of a number; format the column as text and fill it again"
        ));
    }
    // Formulas leave noise beyond the digits that Excel shows.
    let shown: f64 = format!("{number:.*e}", DIGITS - 1).parse().unwrap_or(number);
    let text = (shown + 0.0).to_string();
    Ok(match text.split_once('.') {
        // The format `00000` is how a number keeps its leading zeros.
        None if shown >= 0.0 && format.len() <= 32 && format.bytes().all(|byte| byte == b'0') => {
            format!("{text:0>width$}", width = format.len())
        }
        // As text, 1.234 could also be a thousand.
        Some((whole, fraction)) if fraction.len() == 3 && whole.trim_start_matches('-') != "0" => text + "0",
        _ => text,
    })
}

fn moment(time: &ExcelDateTime) -> Result<String, String> {
    let days = time.as_f64();
    if !(0.0..END_OF_DATES).contains(&days) {
        return Err("the cell is formatted as a date, but its number is outside Excel's calendar".into());
    }
    if time.is_duration() || days < 1.0 {
        let seconds = (days * 86_400.0).round() as u64;
        return Ok(format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60));
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    Ok(match (hour, minute, second, milli) {
        (0, 0, 0, 0) => date,
        (.., 0) => format!("{date}T{hour:02}:{minute:02}:{second:02}"),
        _ => format!("{date}T{hour:02}:{minute:02}:{second:02}.{milli:03}"),
    })
}

#[cfg(test)]
mod tests {
    use calamine::ExcelDateTimeType;

    use super::*;

    #[test]
    fn numbers_read_as_excel_shows_them() {
        assert_eq!(plain_number(1001.0, "General").unwrap(), "1001");
        assert_eq!(plain_number(417.0, "00000").unwrap(), "00417");
        assert_eq!(plain_number(0.1 + 0.2, "").unwrap(), "0.3");
        assert_eq!(plain_number(999_999_999_999_999.0, "").unwrap(), "999999999999999");
        assert!(plain_number(1_234_567_890_123_450.0, "").unwrap_err().contains("15 digits"));
    }

    #[test]
    fn a_date_stays_a_date_in_either_epoch() {
        let read = |days, is_1904| moment(&ExcelDateTime::new(days, ExcelDateTimeType::DateTime, is_1904));
        assert_eq!(read(44_268.0, false).unwrap(), "2021-03-13");
        assert_eq!(read(42_806.0, true).unwrap(), "2021-03-13");
        assert_eq!(read(44_268.75, false).unwrap(), "2021-03-13T18:00:00");
        assert_eq!(read(2_958_465.0, false).unwrap(), "9999-12-31");
        assert!(read(20_210_313.0, false).is_err());
    }
}

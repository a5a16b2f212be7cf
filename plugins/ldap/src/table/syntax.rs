//! Making a directory's encodings of flags, times and identifiers usable.

use arrow::datatypes::{DataType, TimeUnit};
use jiff::Timestamp;
use jiff::civil::DateTime;

use rosterflow_input::{compose, limits};

use crate::dn;

/// The bit of `userAccountControl` that turns an account off.
const ACCOUNT_DISABLED: i64 = 2;
/// From 1601 to 1970.
const WINDOWS_EPOCH_MICROS: i64 = 11_644_473_600_000_000;
/// The start of the year 10000.
const END_OF_TIME_MICROS: i64 = 253_402_300_800_000_000;

/// How an attribute's values are read.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Syntax {
    Text,
    Binary,
    Integer,
    /// Steps of 100 ns since 1601, where 0 and the largest number mean never.
    FileTime,
    GeneralizedTime,
    /// Text for the pipeline to read as a date, with generalized time rewritten in ISO 8601.
    DateText,
    Guid,
    Sid,
    Disabled,
    Enabled,
    /// The first value of a DN.
    ShortName,
}

#[derive(Debug, PartialEq)]
pub(super) enum Cell {
    Text(String),
    Bytes(Vec<u8>),
    /// For a time, microseconds since 1970.
    Number(i64),
    Flag(bool),
}

type Reason = String;

impl Syntax {
    pub(super) fn data_type(self) -> DataType {
        match self {
            Self::Text | Self::DateText | Self::Guid | Self::Sid | Self::ShortName => DataType::Utf8,
            Self::Binary => DataType::Binary,
            Self::Integer => DataType::Int64,
            Self::FileTime | Self::GeneralizedTime => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
            Self::Disabled | Self::Enabled => DataType::Boolean,
        }
    }

    /// `None` is null.
    pub(super) fn read(self, bytes: &[u8]) -> Result<Option<Cell>, Reason> {
        Ok(Some(match self {
            _ if bytes.is_empty() => return Ok(None),
            Self::Text => Cell::Text(text(bytes)?),
            Self::Binary => Cell::Bytes(bytes.to_vec()),
            Self::Integer => Cell::Number(integer(bytes)?),
            Self::FileTime => return Ok(file_time(integer(bytes)?)?.map(Cell::Number)),
            Self::GeneralizedTime => {
                Cell::Number(generalized_time(&text(bytes)?).ok_or("it is not a time such as 20210301083000Z")?)
            }
            Self::DateText => {
                let written = text(bytes)?;
                let time = generalized_time(&written).and_then(|micros| Timestamp::from_microsecond(micros).ok());
                Cell::Text(time.map_or(written, |time| time.to_string()))
            }
            Self::Guid => Cell::Text(guid(bytes).ok_or("it is not a GUID of 16 bytes")?),
            Self::Sid => Cell::Text(sid(bytes).ok_or("it is not a security identifier")?),
            Self::Disabled => Cell::Flag(integer(bytes)? & ACCOUNT_DISABLED != 0),
            Self::Enabled => Cell::Flag(integer(bytes)? & ACCOUNT_DISABLED == 0),
            Self::ShortName => Cell::Text(dn::short_name(&text(bytes)?)),
        }))
    }
}

fn text(bytes: &[u8]) -> Result<String, Reason> {
    if bytes.len() > limits::FIELD {
        return Err(limits::too_large("the value", limits::FIELD));
    }
    Ok(compose(str::from_utf8(bytes).map_err(|_| "its bytes are not UTF-8 text")?).into_owned())
}

fn integer(bytes: &[u8]) -> Result<i64, Reason> {
    let number = str::from_utf8(bytes).ok().and_then(|digits| digits.trim().parse().ok());
    number.ok_or_else(|| "it is not a whole number of 64 bits".into())
}

fn file_time(steps: i64) -> Result<Option<i64>, Reason> {
    match steps / 10 - WINDOWS_EPOCH_MICROS {
        _ if steps == 0 || steps == i64::MAX => Ok(None),
        micros if steps > 0 && micros < END_OF_TIME_MICROS => Ok(Some(micros)),
        _ => Err("it is outside the years 1601 to 9999, and is neither of the two values that mean never".into()),
    }
}

/// RFC 4517: minutes and seconds may be left out, a fraction counts in the last unit given, and the zone is required.
fn generalized_time(text: &str) -> Option<i64> {
    let (clock, zone) = text.split_at(text.find(['Z', '+', '-'])?);
    let (digits, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, "0"));
    if ![digits, fraction, &zone[1..]].iter().all(|part| part.bytes().all(|byte| byte.is_ascii_digit())) {
        return None;
    }
    let unit_seconds = [(10, 3600.0), (12, 60.0), (14, 1.0)].into_iter().find(|(length, _)| *length == digits.len())?.1;
    let two = |text: &str, at: usize| text.get(at..at + 2).map_or(Some(0), |pair| pair.parse::<i8>().ok());
    let [month, day, hour, minute, second] = [4, 6, 8, 10, 12].map(|at| two(digits, at));
    let second = if second? == 60 { 59 } else { second? };
    let civil = DateTime::new(digits[..4].parse().ok()?, month?, day?, hour?, minute?, second, 0).ok()?;
    let east = match (&zone[..1], zone.len()) {
        ("Z", 1) => 0,
        (sign @ ("+" | "-"), 3 | 5) => {
            (i64::from(two(zone, 1)?) * 3600 + i64::from(two(zone, 3)?) * 60) * if sign == "-" { -1 } else { 1 }
        }
        _ => return None,
    };
    let extra = format!("0.{fraction}").parse::<f64>().ok()? * unit_seconds * 1e6;
    let epoch = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
    Some((civil.duration_since(epoch).as_secs() - east) * 1_000_000 + extra.round() as i64)
}

/// Windows stores the first three groups with their lowest byte first.
fn guid(bytes: &[u8]) -> Option<String> {
    if bytes.len() != 16 {
        // Samba's tools write it out already.
        let written = str::from_utf8(bytes).ok()?.trim_matches(['{', '}']);
        return (written.len() == 36 && written.bytes().all(|byte| byte == b'-' || byte.is_ascii_hexdigit()))
            .then(|| written.to_lowercase());
    }
    let groups: [&[usize]; 5] = [&[3, 2, 1, 0], &[5, 4], &[7, 6], &[8, 9], &[10, 11, 12, 13, 14, 15]];
    Some(groups.map(|group| group.iter().map(|&at| format!("{:02x}", bytes[at])).collect::<String>()).join("-"))
}

fn sid(bytes: &[u8]) -> Option<String> {
    if bytes.starts_with(b"S-1-") {
        return str::from_utf8(bytes).ok().map(str::to_owned);
    }
    let ([revision, count, authority @ ..], rest) = bytes.split_first_chunk::<8>()?;
    let authority = authority.iter().fold(0u64, |number, byte| number << 8 | u64::from(*byte));
    let parts = rest.as_chunks::<4>().0.iter().map(|part| format!("-{}", u32::from_le_bytes(*part)));
    (rest.len() == 4 * usize::from(*count)).then(|| format!("S-{revision}-{authority}{}", parts.collect::<String>()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_generalized_time_gives_the_same_instant() {
        let expected = "2021-03-01T08:30:00Z".parse::<Timestamp>().unwrap().as_microsecond();
        for text in ["20210301083000.0Z", "202103010830Z", "2021030108,5Z", "20210301213000+1300", "20210301033000-05"]
        {
            assert_eq!(generalized_time(text), Some(expected), "{text}");
        }
        assert_eq!(generalized_time("99991231235959Z"), Some(END_OF_TIME_MICROS - 1_000_000));
        assert_eq!(
            ["20210301083000", "20211301083000Z", "2021-03-01", "é0210301083Z"].map(generalized_time),
            [None; 4]
        );
    }

    #[test]
    fn a_security_identifier_is_written_as_windows_writes_it() {
        let administrators = [1, 2, 0, 0, 0, 0, 0, 5, 32, 0, 0, 0, 32, 2, 0, 0];
        assert_eq!(sid(&administrators).unwrap(), "S-1-5-32-544");
        assert_eq!(sid(&administrators[..15]), None);
    }
}

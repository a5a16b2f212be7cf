//! Cells to and from PostgreSQL's binary form, as leniently as SQLite takes them.

use std::borrow::Cow;

use bytes::BytesMut;
use postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};
use rosterflow_core::database::Cell;

type Outcome<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// A cell on its way to the server. `Debug` hides it, since the driver logs parameters.
pub(crate) struct Parameter<'a>(pub &'a Cell);

impl std::fmt::Debug for Parameter<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("(hidden)")
    }
}

impl ToSql for Parameter<'_> {
    fn to_sql(&self, wanted: &Type, out: &mut BytesMut) -> Outcome<IsNull> {
        match (self.0, wanted) {
            (Cell::Null, _) => Ok(IsNull::Yes),
            (Cell::Integer(number), &Type::INT4) => i32::try_from(*number)?.to_sql(wanted, out),
            (Cell::Integer(number), &Type::TEXT) => number.to_string().to_sql(wanted, out),
            (Cell::Integer(number), _) => number.to_sql_checked(wanted, out),
            (Cell::Text(text), _) => escape(text).to_sql_checked(wanted, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

/// A cell that came from the server.
pub(crate) struct Answer(pub Cell);

impl<'a> FromSql<'a> for Answer {
    fn from_sql(kind: &Type, raw: &'a [u8]) -> Outcome<Self> {
        Ok(Self(match *kind {
            Type::INT8 => Cell::Integer(i64::from_sql(kind, raw)?),
            Type::INT4 => Cell::Integer(i32::from_sql(kind, raw)?.into()),
            Type::BOOL => Cell::Integer(bool::from_sql(kind, raw)?.into()),
            Type::NUMERIC => Cell::Integer(whole_numeric(raw).ok_or("a sum is not a 64-bit whole number")?),
            Type::TEXT | Type::VARCHAR | Type::NAME => Cell::Text(unescape(<&str>::from_sql(kind, raw)?)),
            _ => return Err(format!("a column has the unexpected type {kind}").into()),
        }))
    }

    fn from_sql_null(_: &Type) -> Outcome<Self> {
        Ok(Self(Cell::Null))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

/// `SUM` of a `BIGINT` is a `NUMERIC`: a count, a weight, a sign and a scale, then digits in base 10,000.
fn whole_numeric(raw: &[u8]) -> Option<i64> {
    let words: Vec<u16> = raw.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect();
    let [_, weight, sign @ (0 | 0x4000), 0, digits @ ..] = &words[..] else { return None };
    let sign = if *sign == 0 { 1 } else { -1 };
    let mut places = (0..=usize::from(*weight)).map(|place| i64::from(digits.get(place).copied().unwrap_or(0)));
    places.try_fold(0_i64, |total, digit| total.checked_mul(10_000)?.checked_add(sign * digit))
}

/// `TEXT` cannot hold NUL, but a feed can. U+0001 is the escape character; this is part of the stored format.
fn escape(text: &str) -> Cow<'_, str> {
    if memchr::memchr2(0, 1, text.as_bytes()).is_some() {
        text.replace('\u{1}', "\u{1}1").replace('\0', "\u{1}0").into()
    } else {
        text.into()
    }
}

fn unescape(text: &str) -> String {
    if text.contains('\u{1}') { text.replace("\u{1}0", "\0").replace("\u{1}1", "\u{1}") } else { text.to_owned() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_short_text_with_nul_or_the_escape_character_comes_back_unchanged() {
        let alphabet = ['\0', '\u{1}', '0', '1'];
        for number in 0..4_usize.pow(5) {
            let text: String = (0..5).map(|place| alphabet[number >> (2 * place) & 3]).collect();
            assert!(!escape(&text).contains('\0'));
            assert_eq!(unescape(&escape(&text)), text);
        }
    }

    #[test]
    fn a_sum_is_read_with_its_sign_and_trailing_zeros() {
        assert_eq!(whole_numeric(&[0, 0, 0, 0, 0, 0, 0, 0]), Some(0));
        assert_eq!(whole_numeric(&[0, 1, 0, 2, 0x40, 0, 0, 0, 0, 12]), Some(-1_200_000_000));
        assert_eq!(whole_numeric(&[0, 1, 0, 9, 0, 0, 0, 0, 0, 1]), None);
    }
}

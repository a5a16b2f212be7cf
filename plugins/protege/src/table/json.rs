//! Tables as JSON under ICT's own names, for `protege decode`.

use rosterflow_core::{Error, Result};
use serde_json::{Map, Value};

use super::element::{Element, Malformed, read_long, read_units};
use super::tags::{self, Kind, Scope};
use super::validate;

/// Whether decoded users show their PINs.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Pins {
    Masked,
    Shown,
}

/// Decodes one table in hex to an object per user. It fails on a table that a controller should not be sent.
///
/// An element of unknown type is given in hex, and one with an unknown tag under that tag's number.
pub fn decode_line(hex: &str, pins: Pins) -> Result<Vec<Value>> {
    let table = const_hex::decode(hex.trim()).map_err(|error| match error {
        const_hex::FromHexError::InvalidHexCharacter { index, .. } => {
            Error::stop(format!("character {} is not a hex digit; each line must be one table in hex", index + 1))
        }
        _ => Error::stop("truncated: the line has an odd number of hex digits"),
    })?;
    users(&table, pins).map_err(|fault| Error::stop(fault.to_string()))
}

fn users(table: &[u8], pins: Pins) -> Result<Vec<Value>, Malformed> {
    validate(table)?;
    validate::only(table, tags::USER_TABLE)?.children().flatten().map(|user| object(user, Scope::User, pins)).collect()
}

fn object(parent: Element, scope: Scope, pins: Pins) -> Result<Value, Malformed> {
    let mut members = Map::new();
    for child in parent.children().flatten() {
        let (name, value) = member(child, scope, pins)?;
        members.insert(name, value);
    }
    Ok(members.into())
}

fn list(table: Element, scope: Scope, pins: Pins) -> Result<Value, Malformed> {
    let item = |child: Element| match tags::lookup(scope, child.tag).map(|(_, tag)| tag.kind) {
        Some(Kind::Container(entry)) => object(child, entry, pins),
        _ => member(child, scope, pins).map(|member| Map::from_iter([member]).into()),
    };
    table.children().flatten().map(item).collect()
}

fn member(element: Element, scope: Scope, pins: Pins) -> Result<(String, Value), Malformed> {
    let Some((_, tag)) = tags::lookup(scope, element.tag) else {
        return Ok((format!("{:#x}", element.tag), const_hex::encode(element.value).into()));
    };
    let value = match (tag.kind, element.value) {
        (Kind::Container(inner), _) => list(element, inner, pins)?,
        (Kind::Long, value) => read_long(value).into(),
        (Kind::Boolean, value) => (value == [1]).into(),
        (Kind::Text, [_, _, _, _, _, ..]) if tag.value == tags::PIN && pins == Pins::Masked => super::MASK.into(),
        (Kind::Text, value) => {
            let text: Result<String, _> = char::decode_utf16(read_units(value)).collect();
            text.map_err(|_| element.fault("a string holds half a surrogate pair"))?.into()
        }
        (Kind::Time, [0xFF, ..]) => Value::Null,
        (Kind::Time, &[year, month, day, hour, minute, second]) => {
            format!("{}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}", 2000 + u16::from(year)).into()
        }
        (Kind::Time | Kind::Unused, value) => const_hex::encode(value).into(),
    };
    Ok((tag.name.to_owned(), value))
}

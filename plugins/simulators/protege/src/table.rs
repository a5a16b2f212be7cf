//! The user table's bytes. The parser is stricter than a controller's, which lets some faults corrupt its database.

use crate::record::{Record, Value};
use crate::tags::{Scope, TABLE, Type, USER};

/// The most users in one table.
pub(crate) const MAX_USERS: usize = 350;
const HEADER: usize = 8;

/// Decodes a table that may be submitted, or says what is wrong with it.
pub fn parse_table(bytes: &[u8]) -> Result<Vec<Record>, String> {
    let mut rest = bytes;
    let (tag, body) = next_element(&mut rest)?;
    if tag != TABLE || !rest.is_empty() {
        return Err("the bytes are not exactly one user table".into());
    }
    let users = parse_entries(body, USER, Scope::User)?;
    if !(1..=MAX_USERS).contains(&users.len()) {
        return Err(format!("a table of {} users", users.len()));
    }
    let ids: Option<Vec<u32>> = users.iter().map(|user| user.long("RECORD_ID")).collect();
    match ids {
        None => Err("a user has no record ID".into()),
        Some(ids) if !ids.is_sorted_by(|a, b| a < b) => Err("the record IDs do not ascend".into()),
        Some(ids) if ids.last().is_some_and(|id| *id >= 0x7FFF_FFFF) => Err("a record ID is too high".into()),
        Some(_) => Ok(users),
    }
}

/// Decodes one user element, header included.
pub(crate) fn parse_user(mut bytes: &[u8]) -> Result<Record, String> {
    parse_record(next_element(&mut bytes)?.1, Scope::User)
}

fn next_element<'a>(bytes: &mut &'a [u8]) -> Result<(u32, &'a [u8]), String> {
    let (&[t0, t1, t2, t3, l0, l1, l2, l3], rest) = bytes.split_first_chunk().ok_or("a header is cut short")?;
    let (tag, length) = (u32::from_le_bytes([t0, t1, t2, t3]), u32::from_le_bytes([l0, l1, l2, l3]));
    let parts = (length as usize).checked_sub(HEADER).and_then(|size| rest.split_at_checked(size));
    let (value, rest) =
        parts.ok_or_else(|| format!("the length {length} of tag {tag:#x} does not fit its container"))?;
    *bytes = rest;
    Ok((tag, value))
}

fn parse_entries(mut bytes: &[u8], entry_tag: u32, scope: Scope) -> Result<Vec<Record>, String> {
    let mut entries = Vec::new();
    while !bytes.is_empty() {
        let (tag, body) = next_element(&mut bytes)?;
        if tag != entry_tag {
            return Err(format!("tag {tag:#x} where only {entry_tag:#x} belongs"));
        }
        entries.push(parse_record(body, scope)?);
    }
    Ok(entries)
}

fn parse_record(mut bytes: &[u8], scope: Scope) -> Result<Record, String> {
    let mut record = Record { scope, elements: Vec::with_capacity(if scope == Scope::User { 16 } else { 5 }) };
    while !bytes.is_empty() {
        let (tag, body) = next_element(&mut bytes)?;
        let value = match scope.by_tag(tag) {
            None => Value::Opaque(body.to_vec()),
            Some((_, _, name)) if record.get_tag(tag).is_some() => return Err(format!("{name} appears twice")),
            Some((_, kind, name)) => parse_value(body, tag, *kind).map_err(|fault| format!("{name}: {fault}"))?,
        };
        record.elements.push((tag, value));
    }
    Ok(record)
}

fn parse_value(bytes: &[u8], tag: u32, kind: Type) -> Result<Value, String> {
    match (kind, bytes) {
        (Type::Long, &[a, b, c, d]) => Ok(Value::Long(u32::from_le_bytes([a, b, c, d]))),
        (Type::Flag, &[flag @ (0 | 1)]) => Ok(Value::Flag(flag == 1)),
        (Type::Time, &[year, month, day, hour, minute, second]) => {
            let real = (1..=12).contains(&month) && (1..=31).contains(&day) && hour < 24 && minute < 60 && second < 60;
            let time = Value::Time([year, month, day, hour, minute, second]);
            (real || year == 0xFF).then_some(time).ok_or_else(|| "no such date".into())
        }
        (Type::Text, &[a, b, c, d, ref units @ ..]) => {
            if units.len() as u64 != 2 * u64::from(u32::from_le_bytes([a, b, c, d])) {
                return Err("the character count disagrees with the length".into());
            }
            let units = units.as_chunks().0.iter().map(|unit| u16::from_le_bytes(*unit));
            let mut text = String::with_capacity(units.len());
            for character in char::decode_utf16(units) {
                text.push(character.map_err(|_| "half a surrogate pair")?);
            }
            Ok(Value::Text(text))
        }
        (Type::List(scope), _) => {
            let entries = parse_entries(bytes, tag + 1, scope)?;
            let most = if scope == Scope::Card { 8 } else { 128 };
            if entries.len() > most { Err(format!("more than {most} entries")) } else { Ok(Value::List(entries)) }
        }
        (Type::Unused, _) => Ok(Value::Opaque(bytes.to_vec())),
        _ => Err(format!("{} bytes that are not a {kind:?}", bytes.len())),
    }
}

/// Encodes users as one table, in the order given.
pub fn encode_table(users: &[Record]) -> Vec<u8> {
    table_of(|out| users.iter().for_each(|user| write_record(out, USER, user)))
}

/// A table of whatever user elements `fill` appends.
pub(crate) fn table_of(fill: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut out = Vec::new();
    write_element(&mut out, TABLE, fill);
    out
}

/// One user element. Parsing loses nothing, so a parsed user gives back the bytes that it came from.
pub(crate) fn encode_user(user: &Record) -> Vec<u8> {
    let mut out = Vec::with_capacity(512);
    write_record(&mut out, USER, user);
    out
}

fn write_element(out: &mut Vec<u8>, tag: u32, fill: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend_from_slice(&tag.to_le_bytes());
    out.extend_from_slice(&[0; 4]);
    fill(out);
    let length = (out.len() - start) as u32;
    out[start + 4..start + HEADER].copy_from_slice(&length.to_le_bytes());
}

fn write_record(out: &mut Vec<u8>, tag: u32, record: &Record) {
    write_element(out, tag, |out| {
        for (tag, value) in &record.elements {
            write_element(out, *tag, |out| write_value(out, *tag, value));
        }
    });
}

fn write_value(out: &mut Vec<u8>, tag: u32, value: &Value) {
    match value {
        Value::Long(number) => out.extend_from_slice(&number.to_le_bytes()),
        Value::Flag(flag) => out.push(u8::from(*flag)),
        Value::Time(time) => out.extend_from_slice(time),
        Value::Opaque(bytes) => out.extend_from_slice(bytes),
        Value::List(entries) => entries.iter().for_each(|entry| write_record(out, tag + 1, entry)),
        Value::Text(text) => {
            out.extend_from_slice(&(text.encode_utf16().count() as u32).to_le_bytes());
            text.encode_utf16().for_each(|unit| out.extend_from_slice(&unit.to_le_bytes()));
        }
    }
}

//! From a table's bytes to records, and back.

use crate::check::{check_table, check_user};
use crate::element::{self, HEADER, elements};
use crate::record::{Record, Value};
use crate::tags::{Scope, TABLE, Type, USER};

/// Decodes a table that may be submitted, or says what is wrong with it.
pub fn parse_table(bytes: &[u8]) -> Result<Vec<Record>, String> {
    Ok(check_table(bytes)?.iter().map(|user| decode_record(&user.bytes[HEADER..], Scope::User)).collect())
}

/// Decodes one user element, header included.
pub(crate) fn parse_user(bytes: &[u8]) -> Result<Record, String> {
    check_user(bytes).map(|()| decode_record(&bytes[HEADER..], Scope::User))
}

/// Only for bytes that have been checked.
fn decode_record(bytes: &[u8], scope: Scope) -> Record {
    let mut record = Record { scope, elements: Vec::with_capacity(if scope == Scope::User { 16 } else { 5 }) };
    for (tag, body) in elements(bytes) {
        let value = match (scope.by_tag(tag).map(|field| field.1), body) {
            (Some(Type::Long), &[a, b, c, d]) => Value::Long(u32::from_le_bytes([a, b, c, d])),
            (Some(Type::Flag), &[flag]) => Value::Flag(flag == 1),
            (Some(Type::Time), &[a, b, c, d, e, f]) => Value::Time([a, b, c, d, e, f]),
            (Some(Type::Text), _) => Value::Text(element::text(body)),
            (Some(Type::List(scope)), _) => {
                Value::List(elements(body).map(|(_, entry)| decode_record(entry, scope)).collect())
            }
            _ => Value::Opaque(body.to_vec()),
        };
        record.elements.push((tag, value));
    }
    record
}

/// Encodes users as one table, in the order given.
pub fn encode_table(users: &[Record]) -> Vec<u8> {
    table_of(|out| users.iter().for_each(|user| write_record(out, USER, user)))
}

/// A table of whatever user elements `fill` appends.
pub(crate) fn table_of(fill: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut out = Vec::new();
    element::write(&mut out, TABLE, fill);
    out
}

/// One user element. Parsing loses nothing, so a parsed user gives back the bytes that it came from.
pub(crate) fn encode_user(user: &Record) -> Vec<u8> {
    let mut out = Vec::with_capacity(512);
    write_record(&mut out, USER, user);
    out
}

fn write_record(out: &mut Vec<u8>, tag: u32, record: &Record) {
    element::write(out, tag, |out| {
        for (tag, value) in &record.elements {
            element::write(out, *tag, |out| write_value(out, *tag, value));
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

//! The one validator of user tables. It is stricter than a controller, which lets some faults corrupt its database.

use crate::element::{self, HEADER, units};
use crate::raw_user::RawUser;
use crate::tags::{Scope, TABLE, Type, USER};

/// The most users in one table.
pub(crate) const MAX_USERS: usize = 350;

/// The users of a table that may be submitted, or what is wrong with it.
pub(crate) fn check_table(bytes: &[u8]) -> Result<Vec<RawUser<'_>>, String> {
    let mut rest = bytes;
    let (tag, mut body) = next_element(&mut rest)?;
    if tag != TABLE || !rest.is_empty() {
        return Err("the bytes are not exactly one user table".into());
    }
    let count = check_entries(body, USER, Scope::User)?;
    if !(1..=MAX_USERS).contains(&count) {
        return Err(format!("a table of {count} users"));
    }
    let mut users = Vec::with_capacity(count);
    while let (start, Some((_, fields))) = (body, element::take(&mut body)) {
        users.push(RawUser::new(&start[..HEADER + fields.len()]));
    }
    if !users.iter().all(RawUser::has_id) {
        Err("a user has no record ID".into())
    } else if !users.is_sorted_by(|a, b| a.id() < b.id()) {
        Err("the record IDs do not ascend".into())
    } else if users.last().is_some_and(|user| user.id() >= 0x7FFF_FFFF) {
        Err("a record ID is too high".into())
    } else {
        Ok(users)
    }
}

/// Checks one user element, header included.
pub(crate) fn check_user(mut bytes: &[u8]) -> Result<(), String> {
    check_record(next_element(&mut bytes)?.1, Scope::User)
}

#[inline]
fn next_element<'a>(bytes: &mut &'a [u8]) -> Result<(u32, &'a [u8]), String> {
    element::take(bytes).ok_or_else(|| misfit(bytes))
}

#[cold]
fn misfit(bytes: &[u8]) -> String {
    match element::header(bytes) {
        Some((tag, length)) => format!("the length {length} of tag {tag:#x} does not fit its container"),
        None => "a header is cut short".into(),
    }
}

/// Returns how many there are.
fn check_entries(mut bytes: &[u8], entry_tag: u32, scope: Scope) -> Result<usize, String> {
    let mut count = 0;
    while !bytes.is_empty() {
        let (tag, body) = next_element(&mut bytes)?;
        if tag != entry_tag {
            return Err(format!("tag {tag:#x} where only {entry_tag:#x} belongs"));
        }
        check_record(body, scope)?;
        count += 1;
    }
    Ok(count)
}

fn check_record(mut bytes: &[u8], scope: Scope) -> Result<(), String> {
    let index = scope.index();
    let mut seen = 0_u128;
    while !bytes.is_empty() {
        let (tag, body) = next_element(&mut bytes)?;
        let Some((position, &(_, kind, name))) = index.find(tag) else { continue };
        if seen & (1 << position) != 0 {
            return Err(format!("{name} appears twice"));
        }
        seen |= 1 << position;
        check_value(body, tag, kind).map_err(|fault| format!("{name}: {fault}"))?;
    }
    Ok(())
}

#[inline]
fn check_value(bytes: &[u8], tag: u32, kind: Type) -> Result<(), String> {
    match (kind, bytes) {
        (Type::Long, [_, _, _, _]) | (Type::Flag, [0 | 1]) | (Type::Unused, _) => Ok(()),
        (Type::Time, [0xFF, _, _, _, _, _] | [_, 1..=12, 1..=31, 0..24, 0..60, 0..60]) => Ok(()),
        (Type::Time, [_, _, _, _, _, _]) => Err("no such date".into()),
        (Type::Text, &[a, b, c, d, ref text @ ..]) => {
            if text.len() as u64 != 2 * u64::from(u32::from_le_bytes([a, b, c, d])) {
                Err("the character count disagrees with the length".into())
            } else if may_have_surrogates(text) && char::decode_utf16(units(bytes)).any(|decoded| decoded.is_err()) {
                Err("half a surrogate pair".into())
            } else {
                Ok(())
            }
        }
        (Type::List(scope), _) => {
            let most = if scope == Scope::Card { 8 } else { 128 };
            if check_entries(bytes, tag + 1, scope)? > most { Err(format!("more than {most} entries")) } else { Ok(()) }
        }
        _ => Err(format!("{} bytes that are not a {kind:?}", bytes.len())),
    }
}

/// A surrogate has its top bit set, and few other characters do, so most texts need no decoding.
fn may_have_surrogates(text: &[u8]) -> bool {
    let Some(last) = text.last_chunk() else { return text.iter().any(|byte| *byte >= 0x80) };
    let bits = text.as_chunks().0.iter().fold(u64::from_le_bytes(*last), |bits, word| bits | u64::from_le_bytes(*word));
    bits & 0x8000_8000_8000_8000 != 0
}

//! The check that every table passes before it is sent, since a malformed one can corrupt the controller's database.

use super::MAX_USERS;
use super::element::{Element, Elements, Malformed, read_long};
use super::tags::{self, Kind, Scope};

/// The record IDs that a table replaces, and how many users it leaves there.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Span {
    pub first: u32,
    pub last: u32,
    pub users: usize,
}

/// Checks that the bytes are one table of 1 to 350 sound users with ascending IDs. It allocates nothing.
pub fn validate(table: &[u8]) -> Result<Span, Malformed> {
    walk(table, |_, _| {})?.ok_or(Malformed { offset: 0, reason: "the table holds no users" })
}

/// Checks a table that may be empty, showing each user and its record ID to `visit`.
pub(super) fn walk<'a>(table: &'a [u8], mut visit: impl FnMut(u32, Element<'a>)) -> Result<Option<Span>, Malformed> {
    let mut span: Option<Span> = None;
    for user in only(table, tags::USER_TABLE)?.children() {
        let user = user?;
        let id = check_user(user)?;
        span = Some(match span {
            None => Span { first: id, last: id, users: 1 },
            Some(span) if id <= span.last => return Err(user.fault("the record IDs do not ascend")),
            Some(span) if span.users == MAX_USERS => return Err(user.fault("the table holds more than 350 users")),
            Some(span) => Span { last: id, users: span.users + 1, ..span },
        });
        visit(id, user);
    }
    Ok(span)
}

/// The one element that fills the bytes.
pub(super) fn only(bytes: &[u8], tag: u32) -> Result<Element<'_>, Malformed> {
    let mut elements = Elements::of(bytes);
    let element = elements.next().unwrap_or(Err(Malformed { offset: 0, reason: "truncated: there are no bytes" }))?;
    if element.tag != tag {
        return Err(element.fault("this is not a user table"));
    }
    match elements.next() {
        None => Ok(element),
        Some(extra) => Err(extra?.fault("more bytes follow the table")),
    }
}

/// Checks one user and gives its record ID.
pub(super) fn check_user(user: Element) -> Result<u32, Malformed> {
    if user.tag != tags::USER {
        return Err(user.fault("the table holds something other than a user"));
    }
    check_children(user, Scope::User)?;
    let id = user.children().flatten().find(|child| child.tag == tags::RECORD_ID);
    id.and_then(|id| read_long(id.value)).ok_or_else(|| user.fault("a user has no record ID"))
}

/// Recurses only into known containers, which nest three deep.
fn check_children(parent: Element, scope: Scope) -> Result<(), Malformed> {
    let repeats = matches!(scope, Scope::Levels | Scope::Cards | Scope::AreaGroups | Scope::Credentials);
    let mut seen = 0u128;
    for child in parent.children() {
        let child = child?;
        let Some((place, tag)) = tags::lookup(scope, child.tag) else { continue };
        if seen & 1 << place != 0 && !repeats {
            return Err(child.fault("an element appears twice"));
        }
        seen |= 1 << place;
        match (tag.kind, child.value) {
            (Kind::Container(inner), _) => check_children(child, inner)?,
            (Kind::Long, [_, _, _, _]) | (Kind::Boolean, [0 | 1]) | (Kind::Time, [_, _, _, _, _, _]) => {}
            (Kind::Text, value) if count_fits(value) => {}
            (Kind::Unused, _) => {}
            (Kind::Long, _) => return Err(child.fault("a number is not 4 bytes long")),
            (Kind::Boolean, _) => return Err(child.fault("a flag is not one byte of 0 or 1")),
            (Kind::Time, _) => return Err(child.fault("a date is not 6 bytes long")),
            (Kind::Text, _) => return Err(child.fault("a string's character count disagrees with its length")),
        }
    }
    Ok(())
}

#[inline]
fn count_fits(text: &[u8]) -> bool {
    text.split_first_chunk()
        .is_some_and(|(count, units)| 2 * u64::from(u32::from_le_bytes(*count)) == units.len() as u64)
}

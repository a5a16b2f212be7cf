//! One user as the bytes that the controller holds, so that what is not understood is still kept.

use std::sync::Arc;

use rosterflow_core::{Fields, Result, Value};

use super::element::{self, HEADER, Malformed};
use super::patch::Draft;
use super::{read, tags, validate};
use crate::fields::{self, Slot};
use crate::rules;

/// A validated user. Cloning shares its bytes, and `Debug` leaves them out.
#[derive(Clone, Eq, PartialEq)]
pub struct User {
    id: u32,
    /// The user's child elements.
    body: Arc<[u8]>,
}

/// The users of a table, which may have none. Memory is sized only by bytes that are really there.
pub fn decode(table: &[u8]) -> Result<Vec<User>, Malformed> {
    let mut users = Vec::new();
    validate::walk(table, |id, user| users.push(User { id, body: user.value.into() }))?;
    Ok(users)
}

/// The table of these users, in the order given.
pub fn encode<'a>(users: impl IntoIterator<Item = &'a User>) -> Vec<u8> {
    let users: Vec<&User> = users.into_iter().collect();
    let mut table = Vec::new();
    element::put_header(&mut table, tags::USER_TABLE, users.iter().map(|user| HEADER + user.body.len()).sum());
    users.into_iter().for_each(|user| element::put(&mut table, tags::USER, &user.body));
    table
}

/// The table of these whole user elements.
pub(crate) fn join<'a>(users: impl Iterator<Item = &'a [u8]> + Clone) -> Vec<u8> {
    let mut table = Vec::new();
    element::put_header(&mut table, tags::USER_TABLE, users.clone().map(<[u8]>::len).sum());
    users.for_each(|user| table.extend_from_slice(user));
    table
}

impl User {
    pub(super) fn validated(id: u32, body: &[u8]) -> Self {
        Self { id, body: body.into() }
    }

    /// A user with a record ID and nothing else.
    pub fn empty(id: u32) -> Self {
        let mut body = Vec::new();
        element::put(&mut body, tags::RECORD_ID, &id.to_le_bytes());
        Self { id, body: body.into() }
    }

    /// A new user: the given fields, the ownership mark under `mark_tag`, and a display name unless one is given.
    ///
    /// Elements stand in this order: the record ID, the child tables, then the user's own fields by rising tag.
    /// A null is written as an empty text, false, 0, "not set", a date that is switched off, or an empty table.
    pub fn new(id: u32, fields: &Fields, mark_tag: u32, mark: &str) -> Result<Self> {
        let text = |name| fields.get(name).and_then(Value::as_text).unwrap_or_default();
        let name = match text(fields::DISPLAY_NAME) {
            "" => rules::display_name(text(fields::FIRST_NAME), text(fields::LAST_NAME)),
            given => given.to_owned(),
        };
        let mut draft = Draft::of(&[]);
        draft.set(tags::RECORD_ID, id.to_le_bytes());
        draft.set_fields(fields)?;
        for (tag, text) in [(tags::NAME, &*name), (tags::NAME2, &name), (mark_tag, mark)] {
            draft.set_text(tag, text);
        }
        Ok(Self { id, body: draft.finish().into() })
    }

    /// This user with some fields changed. Every other element stays byte for byte, in list entries too.
    ///
    /// References must be record IDs by now. The record ID itself never changes.
    pub fn patched(&self, set: &Fields) -> Result<Self> {
        let mut draft = Draft::of(&self.body);
        draft.set_fields(set)?;
        Ok(Self { id: self.id, body: draft.finish().into() })
    }

    /// This user with other values in some string elements.
    pub fn with_texts(&self, texts: &[(u32, &str)]) -> Self {
        let mut draft = Draft::of(&self.body);
        texts.iter().for_each(|(tag, text)| draft.set_text(*tag, text));
        Self { id: self.id, body: draft.finish().into() }
    }

    /// This user with a PIN that cannot be read.
    pub fn masked(&self) -> Self {
        self.with_texts(&[(tags::PIN, super::MASK)])
    }

    /// Whether the user holds a mask in place of a PIN, and so must never be posted.
    pub fn is_masked(&self) -> bool {
        self.get(Slot::Pin) == Value::Hidden
    }

    /// Reads one whole user element, as [`to_bytes`](Self::to_bytes) gives it.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Malformed> {
        let user = validate::only(bytes, tags::USER)?;
        Ok(Self { id: validate::check_user(user)?, body: user.value.into() })
    }

    /// The whole user element.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(HEADER + self.body.len());
        element::put(&mut bytes, tags::USER, &self.body);
        bytes
    }

    pub fn id(&self) -> u32 {
        self.id
    }

    /// The user's child elements.
    pub fn body(&self) -> &[u8] {
        &self.body
    }

    /// A string element; empty if it is missing.
    pub fn text(&self, tag: u32) -> String {
        element::find(&self.body, tag).map(element::read_text).unwrap_or_default()
    }

    /// A flag; false if it is missing.
    pub fn flag(&self, tag: u32) -> bool {
        read::flag(&self.body, tag)
    }

    /// The value of a field. A masked PIN is [`Value::Hidden`].
    pub fn get(&self, slot: Slot) -> Value {
        read::value(&self.body, slot)
    }
}

impl std::fmt::Debug for User {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("User").field("id", &self.id).finish_non_exhaustive()
    }
}

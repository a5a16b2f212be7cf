//! A table as it was read, whose users are looked at where they lie.

use std::ops::Range;

use super::element::{HEADER, Malformed};
use super::{User, validate};

/// A validated table, which may have no users.
#[derive(Default)]
pub(crate) struct Page {
    bytes: Vec<u8>,
    users: Vec<(u32, Range<usize>)>,
}

/// A validated user, borrowed from their table.
#[derive(Clone, Copy)]
pub(crate) struct UserRef<'a> {
    pub id: u32,
    /// The whole user element.
    pub bytes: &'a [u8],
}

impl Page {
    pub fn decode(bytes: Vec<u8>) -> Result<Self, Malformed> {
        let mut users = Vec::new();
        validate::walk(&bytes, |id, user| users.push((id, user.offset..user.offset + HEADER + user.value.len())))?;
        Ok(Self { bytes, users })
    }

    /// By ascending record ID.
    pub fn users(&self) -> impl ExactSizeIterator<Item = UserRef<'_>> + Clone {
        self.users.iter().map(|(id, place)| UserRef { id: *id, bytes: &self.bytes[place.clone()] })
    }

    pub fn last_id(&self) -> Option<u32> {
        self.users.last().map(|(id, _)| *id)
    }

    pub fn contains(&self, id: u32) -> bool {
        self.users.binary_search_by_key(&id, |(id, _)| *id).is_ok()
    }
}

impl<'a> UserRef<'a> {
    /// The user's child elements.
    pub fn body(self) -> &'a [u8] {
        &self.bytes[HEADER..]
    }

    pub fn to_user(self) -> User {
        User::validated(self.id, self.body())
    }
}

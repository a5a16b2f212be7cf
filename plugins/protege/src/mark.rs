//! The ownership mark, `NAME:KEY`, which is written on the record so that identity outlives the state store.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rosterflow_core::config::Located;
use rosterflow_core::plugin::SinkContext;
use rosterflow_core::{Error, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::rules::{self, NAME_UNITS};
use crate::table::{User, tags};

/// 60 bits, so that a million long keys collide less than once in two million sites.
const HASH_LENGTH: usize = 10;
/// The longest pipeline name that leaves room for `:#` and the hash.
const LONGEST_NAME: usize = NAME_UNITS - 2 - HASH_LENGTH;

/// The fields that can hold the mark.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum MarkField {
    #[serde(rename = "custom_field_1")]
    Custom1,
    #[serde(rename = "custom_field_2")]
    Custom2,
    #[serde(rename = "custom_field_3")]
    Custom3,
    #[serde(rename = "custom_field_4")]
    Custom4,
    #[default]
    #[serde(rename = "custom_field_5")]
    Custom5,
}

impl MarkField {
    pub fn name(self) -> &'static str {
        ["custom_field_1", "custom_field_2", "custom_field_3", "custom_field_4", "custom_field_5"][self as usize]
    }

    pub fn tag(self) -> u32 {
        tags::CUSTOM_FIELD_1 + self as u32
    }
}

/// Makes and recognises the marks of one pipeline.
#[derive(Clone, Debug)]
pub struct Marker {
    prefix: String,
    field: MarkField,
    /// The UTF-16 units left for the key.
    room: usize,
}

impl Marker {
    /// The marker of a sink with this `mark_field` option. The field cannot also be mapped.
    pub fn for_sink(option: Option<&Located<MarkField>>, context: &SinkContext) -> Result<Self> {
        let field = option.map(|field| field.value).unwrap_or_default();
        if context.is_mapped(field.name()) {
            let (sink, name) = (&context.name, field.name());
            let message = format!(
                "sink `{sink}` keeps its ownership mark in `{name}`, so that field cannot be mapped; \
                 map another, or set `mark_field`"
            );
            return Err(option.map_or_else(|| Error::config(&message), |option| option.error(&message)));
        }
        Self::new(&context.pipeline.pipeline, field)
    }

    pub fn new(pipeline: &str, field: MarkField) -> Result<Self> {
        let units = rules::units(pipeline);
        if units > LONGEST_NAME || pipeline.contains(|c: char| c == ':' || c.is_control()) {
            return Err(Error::config(format!(
                "the pipeline's `name` is written on each Protege user, so it may have at most {LONGEST_NAME} \
                 characters and no colon; shorten it"
            )));
        }
        Ok(Self { prefix: format!("{pipeline}:"), field, room: NAME_UNITS - units - 1 })
    }

    pub fn field(&self) -> MarkField {
        self.field
    }

    /// `NAME:`, with which every mark of this pipeline starts.
    pub fn prefix(&self) -> &str {
        &self.prefix
    }

    /// What follows the prefix: the key or, if that does not fit or is not plain text, `#` and its hash.
    ///
    /// The hash is the start of the SHA-256 of the key's UTF-8 bytes in URL-safe Base64. It can never change.
    pub fn identity<'a>(&self, key: &'a str) -> Cow<'a, str> {
        if rules::cut(key, self.room).len() == key.len() && !rules::has_control(key) {
            return key.into();
        }
        hashed(key).into()
    }

    /// The hash that a pipeline with a longer name writes for a key that this one writes as it is.
    pub(crate) fn shortened(&self, key: &str) -> Option<String> {
        (rules::units(key) > HASH_LENGTH + 1 && matches!(self.identity(key), Cow::Borrowed(_))).then(|| hashed(key))
    }

    /// The whole mark for a key or an identity.
    pub fn mark(&self, key: &str) -> String {
        format!("{}{}", self.prefix, self.identity(key))
    }

    /// The identity on a user whom this pipeline owns.
    pub fn owner(&self, user: &User) -> Option<String> {
        self.identity_in(&user.text(self.field.tag())).map(str::to_owned)
    }

    /// The identity in a mark of this pipeline.
    pub(crate) fn identity_in<'a>(&self, mark: &'a str) -> Option<&'a str> {
        mark.strip_prefix(&self.prefix).filter(|identity| !identity.is_empty())
    }
}

fn hashed(key: &str) -> String {
    format!("#{}", &URL_SAFE_NO_PAD.encode(Sha256::digest(key))[..HASH_LENGTH])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_does_not_fit_becomes_a_fixed_hash() {
        let marker = Marker::new("hq-doors", MarkField::default()).unwrap();
        assert_eq!(marker.mark("00417"), "hq-doors:00417");
        assert_eq!(marker.mark(&"k".repeat(23)).len(), 32);
        assert_eq!(marker.mark("0f8e2a41-7b3c-4d95-a1e6-52c9d07b3f18"), "hq-doors:#RrSYzoWGOe");
        assert!(marker.identity("a\tb").starts_with('#'));
    }

    #[test]
    fn the_longest_name_leaves_room_for_the_hash_and_an_identity_is_its_own_identity() {
        let marker = Marker::new(&"n".repeat(20), MarkField::default()).unwrap();
        let mark = marker.mark("twelve-chars");
        assert_eq!((mark.len(), marker.mark(&marker.identity("twelve-chars"))), (32, mark));
        assert!(Marker::new(&"n".repeat(21), MarkField::default()).is_err());
    }

    #[test]
    fn a_pipeline_whose_name_starts_alike_is_another_owner() {
        let marker = Marker::new("hq", MarkField::default()).unwrap();
        let marked = |mark| marker.owner(&User::empty(1).with_texts(&[(tags::CUSTOM_FIELD_5, mark)]));
        assert_eq!((marked("hq:7"), marked("hq-doors:7"), marked("hq:")), (Some("7".into()), None, None));
    }
}

//! Parsing one record.

use std::borrow::Cow;
use std::fmt;

use rosterflow_core::convert::json::Object;
use rosterflow_input::{Text, compose, limits};
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value;
use serde_json::error::Category;
use serde_json::map::Entry;

const USUAL_MEMBERS: usize = 14;

/// A record's sound members, and the names of the others with what is wrong.
pub(super) struct Parsed {
    pub object: Object,
    pub spoilt: Vec<(String, String)>,
}

/// The error is the reason for rejecting the record. It quotes none of it.
pub(super) fn parse(bytes: &[u8], file: &Text, trims: bool) -> Result<Parsed, String> {
    // The strict check is several times faster than the lossy one.
    let text = str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed);
    let undecodable = matches!(text, Cow::Owned(_)).then(|| file.undecodable());
    // Joined files have a byte-order mark in the middle, and lines copied from an array end in a comma.
    let mut json =
        serde_json::Deserializer::from_str(text.trim_start_matches('\u{feff}').trim_end().trim_end_matches(','));
    let parsed = json.deserialize_map(Members { undecodable: undecodable.as_deref(), trims });
    parsed.and_then(|parsed| json.end().map(|()| parsed)).map_err(|error| match error.classify() {
        Category::Data => "the record is not a JSON object".to_owned(),
        Category::Eof => "the record is cut off: its JSON is never closed".to_owned(),
        Category::Syntax | Category::Io => match error.to_string().split(" at line ").next() {
            Some("recursion limit exceeded") => limits::too_deep(),
            cause => {
                format!("the record is not valid JSON: {} at column {}", cause.unwrap_or_default(), error.column())
            }
        },
    })
}

struct Members<'a> {
    undecodable: Option<&'a str>,
    trims: bool,
}

impl<'de> Visitor<'de> for Members<'_> {
    type Value = Parsed;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Parsed, A::Error> {
        let mut parsed = Parsed { object: Object::with_capacity(USUAL_MEMBERS), spoilt: Vec::new() };
        while let Some((name, mut value)) = members.next_entry::<String, Value>()? {
            let mut verdict = self.tidy(&mut value, 1);
            let member = parsed.object.entry(name);
            if verdict.is_ok() && matches!(&member, Entry::Occupied(earlier) if *earlier.get() != value) {
                verdict = Err("the record has this key twice, with different values".into());
            }
            if let Err(reason) = verdict {
                parsed.spoilt.push((member.key().clone(), reason));
            }
            member.or_insert(value);
        }
        parsed.spoilt.iter().for_each(|(name, _)| drop(parsed.object.insert(name.clone(), Value::Null)));
        Ok(parsed)
    }
}

impl Members<'_> {
    fn tidy(&self, value: &mut Value, depth: usize) -> Result<(), String> {
        match value {
            Value::Array(_) | Value::Object(_) if depth >= limits::NESTING => Err(limits::too_deep()),
            Value::Array(items) => items.iter_mut().try_for_each(|item| self.tidy(item, depth + 1)),
            Value::Object(parts) => parts.values_mut().try_for_each(|part| self.tidy(part, depth + 1)),
            Value::String(text) if text.len() > limits::FIELD => Err(limits::too_large("the value", limits::FIELD)),
            Value::String(text) => {
                let tidied = compose(if self.trims { text.trim() } else { text });
                if tidied != *text {
                    *text = tidied.into_owned();
                }
                let undecodable = self.undecodable.filter(|_| text.contains(char::REPLACEMENT_CHARACTER));
                undecodable.map_or(Ok(()), |reason| Err(reason.to_owned()))
            }
            Value::Null | Value::Bool(_) | Value::Number(_) => Ok(()),
        }
    }
}

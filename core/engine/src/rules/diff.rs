//! Comparing what a target holds with what the feed wants, secrets included.

use rosterflow_core::{Fields, Value};
use sha2::{Digest, Sha256};

/// The state store's own random text, which makes its digests useless anywhere else.
#[derive(Clone, Default)]
pub(crate) struct Salt(pub String);

impl Salt {
    /// The value with a digest in place of each secret.
    pub fn conceal(&self, value: &Value) -> Value {
        match value {
            Value::Secret(text) if !text.is_empty() => Value::Digest(hash(&[&self.0, text])),
            Value::List(items) => Value::List(items.iter().map(|item| self.conceal(item)).collect()),
            Value::Entry(parts) => Value::Entry(self.conceal_all(parts)),
            other => other.clone(),
        }
    }

    pub fn conceal_all(&self, fields: &Fields) -> Fields {
        if !fields.values().any(|value| any_part(value, is_secret)) {
            return fields.clone();
        }
        fields.iter().map(|(name, value)| (name.clone(), self.conceal(value))).collect()
    }

    /// Whether a stored value is what is wanted, where either may be a digest.
    pub fn holds(&self, stored: Option<&Value>, wanted: &Value) -> bool {
        let stored = stored.unwrap_or(&Value::Null);
        let has_secret = || any_part(stored, is_secret) || any_part(wanted, is_secret);
        stored.satisfies(wanted) || (has_secret() && self.conceal(stored).satisfies(&self.conceal(wanted)))
    }

    /// The wanted fields that the record does not hold yet.
    pub fn differences(&self, stored: &Fields, wanted: &Fields) -> Fields {
        let differing = wanted.iter().filter(|(name, value)| !self.holds(stored.get(*name), value));
        differing.map(|(name, value)| (name.clone(), value.clone())).collect()
    }
}

/// SHA-256 of several texts, in hex.
pub(crate) fn hash(parts: &[&str]) -> String {
    let mut hasher = Sha256::new();
    for part in parts {
        hasher.update((part.len() as u64).to_le_bytes());
        hasher.update(part);
    }
    hex::encode(hasher.finalize())
}

/// A short, quick stand-in for [`hash`], to tell whether a record has changed. The journal stores it, so it is fixed.
pub(crate) fn checksum(image: &str) -> u64 {
    twox_hash::XxHash64::oneshot(0, image.as_bytes())
}

pub(crate) fn is_secret(value: &Value) -> bool {
    matches!(value, Value::Secret(_))
}

/// Whether any part of the value passes the test.
pub(crate) fn any_part(value: &Value, test: fn(&Value) -> bool) -> bool {
    match value {
        Value::List(items) => items.iter().any(|item| any_part(item, test)),
        Value::Entry(parts) => parts.values().any(|part| any_part(part, test)),
        other => test(other),
    }
}

/// Whether the value could be sent to a target: none of it is unreadable or only a digest.
pub(crate) fn is_writable(value: &Value) -> bool {
    !any_part(value, |part| matches!(part, Value::Hidden | Value::Digest(_)))
}

/// The stored fields, with what was last written in place of those that cannot be read.
pub(crate) fn fill_hidden(stored: &Fields, written: Option<&Fields>) -> Fields {
    if written.is_none() {
        return stored.clone();
    }
    let fill = |(name, value): (&std::borrow::Cow<'static, str>, &Value)| {
        let remembered = written.filter(|_| *value == Value::Hidden).and_then(|written| written.get(name));
        (name.clone(), remembered.unwrap_or(value).clone())
    };
    stored.iter().map(fill).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::examples::fields;

    #[test]
    fn the_checksum_is_xxh64() {
        assert_eq!(checksum("abc"), 0x44BC_2CF5_AD77_0999);
    }

    #[test]
    fn an_unreadable_secret_is_compared_with_the_digest_of_what_was_written() {
        let salt = Salt("salt".into());
        let pin = |text: &str| fields(&[("pin", Value::Secret(text.into()))]);
        let unreadable = fields(&[("pin", Value::Hidden)]);
        let remembered = fill_hidden(&unreadable, Some(&salt.conceal_all(&pin("1234"))));
        assert!(salt.differences(&remembered, &pin("1234")).is_empty());
        assert_eq!(salt.differences(&remembered, &pin("4321")), pin("4321"));
        assert_eq!(salt.differences(&fill_hidden(&unreadable, None), &pin("1234")), pin("1234"));
        assert!(!serde_json::to_string(&remembered).unwrap().contains("\"1234\""));
    }
}

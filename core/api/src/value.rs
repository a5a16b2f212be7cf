//! The value of a field, as the planner and the targets see them.

use std::fmt;

use jiff::civil::DateTime;
use serde::{Deserialize, Serialize};

use crate::Fields;

/// The value of one field. `Display` and `Debug` never show a secret.
///
/// The serde form is part of the state store's format and does hold secrets, so never print it.
#[derive(Clone, Deserialize, Eq, Hash, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Value {
    Null,
    Boolean(bool),
    Integer(i64),
    Text(String),
    /// A time on the site's wall clock.
    Time(DateTime),
    /// Items in no particular order.
    List(Vec<Value>),
    Entry(Fields),
    Secret(String),
    /// A stored value that cannot be read. The planner compares with what it last wrote instead.
    Hidden,
    /// What the state store keeps of a secret: a salted hash.
    Digest(String),
}

impl Value {
    /// Whether there is nothing in it. All blank values are equal.
    pub fn is_blank(&self) -> bool {
        match self {
            Self::Null => true,
            Self::Text(text) | Self::Secret(text) => text.is_empty(),
            Self::List(items) => items.is_empty(),
            _ => false,
        }
    }

    /// The text, secret or not.
    pub fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) | Self::Secret(text) => Some(text),
            _ => None,
        }
    }

    pub fn as_integer(&self) -> Option<i64> {
        if let Self::Integer(number) = self { Some(*number) } else { None }
    }

    pub fn as_boolean(&self) -> Option<bool> {
        if let Self::Boolean(flag) = self { Some(*flag) } else { None }
    }

    pub fn as_time(&self) -> Option<DateTime> {
        if let Self::Time(time) = self { Some(*time) } else { None }
    }

    pub fn as_entry(&self) -> Option<&Fields> {
        if let Self::Entry(parts) = self { Some(parts) } else { None }
    }

    /// The items of a list; none for any other value.
    pub fn items(&self) -> &[Value] {
        if let Self::List(items) = self { items } else { &[] }
    }

    /// Whether this stored value already is what the feed wants.
    ///
    /// Lists compare in any order. Parts of an entry that `wanted` does not name belong to the target.
    pub fn satisfies(&self, wanted: &Value) -> bool {
        match (self, wanted) {
            (Self::Entry(stored), Self::Entry(wanted)) => {
                wanted.iter().all(|(name, part)| stored.get(name).unwrap_or(&Self::Null).satisfies(part))
            }
            (Self::Null, Self::Entry(wanted)) => wanted.values().all(Self::is_blank),
            (Self::List(stored), Self::List(wanted)) => {
                let mut unmatched: Vec<&Value> = stored.iter().collect();
                stored.len() == wanted.len()
                    && wanted.iter().all(|item| {
                        let found = unmatched.iter().position(|candidate| candidate.satisfies(item));
                        found.map(|index| unmatched.swap_remove(index)).is_some()
                    })
            }
            _ => self == wanted || (self.is_blank() && wanted.is_blank()),
        }
    }

    /// The value as plain JSON for people and reports, with secrets masked.
    pub fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Null => serde_json::Value::Null,
            Self::Boolean(flag) => (*flag).into(),
            Self::Integer(number) => (*number).into(),
            Self::List(items) => items.iter().map(Self::to_json).collect(),
            Self::Entry(parts) => parts.iter().map(|(name, part)| (name.to_string(), part.to_json())).collect(),
            Self::Text(_) | Self::Time(_) | Self::Secret(_) | Self::Hidden | Self::Digest(_) => self.to_string().into(),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("(none)"),
            Self::Boolean(flag) => write!(f, "{flag}"),
            Self::Integer(number) => write!(f, "{number}"),
            Self::Text(text) => f.write_str(text),
            Self::Time(time) => write!(f, "{time}"),
            Self::List(items) => write!(f, "[{}]", items.iter().map(Self::to_string).collect::<Vec<_>>().join(", ")),
            Self::Entry(parts) => {
                let shown: Vec<String> = parts.iter().map(|(name, part)| format!("{name}: {part}")).collect();
                write!(f, "{{{}}}", shown.join(", "))
            }
            Self::Secret(_) | Self::Digest(_) => f.write_str("(secret)"),
            Self::Hidden => f.write_str("(unreadable)"),
        }
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Boolean(flag)
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn card(number: i64, lost: Option<bool>) -> Value {
        let mut parts = Fields::from([("number".into(), number.into())]);
        parts.extend(lost.map(|lost| ("disabled".into(), lost.into())));
        Value::Entry(parts)
    }

    #[test]
    fn lists_match_in_any_order_and_unnamed_parts_belong_to_the_target() {
        let stored = Value::List(vec![card(1, Some(true)), card(2, Some(false))]);
        assert!(stored.satisfies(&Value::List(vec![card(2, None), card(1, None)])));
        assert!(!stored.satisfies(&Value::List(vec![card(1, Some(false)), card(2, None)])));
        assert!(!stored.satisfies(&Value::List(vec![card(1, None), card(1, None)])));
    }

    #[test]
    fn a_secret_is_never_shown() {
        let pin = Value::List(vec![Value::Secret("4711".into())]);
        assert_eq!(format!("{pin} {pin:?} {}", pin.to_json()), "[(secret)] [(secret)] [\"(secret)\"]");
    }
}

//! Value types that the options of many plugins share.

use std::borrow::Cow;
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use secrecy::{ExposeSecret, SecretString};
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Content, Node, Position, Problem, ProblemKind, nested_error};
use crate::Error;

/// A single value that remembers its position, for mistakes that only show later.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Located<T> {
    pub value: T,
    pub position: Option<Position>,
}

/// An SQL expression, as written in the pipeline file.
pub type Sql = Located<String>;

impl<T> Located<T> {
    /// A config error that points at this value.
    pub fn error(&self, message: impl Into<String>) -> Error {
        Problem::new(self.position, message).into()
    }

    /// Like [`error`](Self::error), for a problem that other code must be able to recognise.
    pub fn error_with_kind(&self, kind: ProblemKind, message: impl Into<String>) -> Error {
        Error::from_problems([(Problem::new(self.position, message), kind)])
    }
}

impl From<&str> for Located<String> {
    fn from(text: &str) -> Self {
        Self { value: text.to_owned(), position: None }
    }
}

fn parse_nested<T: DeserializeOwned, E: serde::de::Error>(node: &Node) -> Result<T, E> {
    node.parse().map_err(nested_error)
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Located<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let node = Node::deserialize(deserializer)?;
        Ok(Self { value: parse_nested(&node)?, position: node.position })
    }
}

impl Serialize for Located<String> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let content = Content::Scalar { text: self.value.clone(), plain: false };
        Node { position: self.position, content }.serialize(serializer)
    }
}

/// A list that may be written as its only item.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct OneOrMany<T>(pub Vec<T>);

impl<T> Default for OneOrMany<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for OneOrMany<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let node = Node::deserialize(deserializer)?;
        match node.content {
            Content::List(_) | Content::Null => parse_nested(&node).map(Self),
            _ => parse_nested(&node).map(|item| Self(vec![item])),
        }
    }
}

/// A password or key. It cannot be printed by accident, and is wiped when dropped.
#[derive(Clone, Debug)]
pub struct Secret(SecretString);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into().into())
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(Self::new)
    }
}

/// A length of time, written like `500ms`, `30s`, `5m` or `90d`.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Interval(pub Duration);

impl<'de> Deserialize<'de> for Interval {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        const LONGEST: Duration = Duration::from_secs(200 * 365 * 86_400);
        let parsed =
            humantime::parse_duration(&String::deserialize(deserializer)?).ok().filter(|time| *time <= LONGEST);
        parsed.map(Self).ok_or_else(|| D::Error::custom("expected a length of time such as 500ms, 30s, 5m or 90d"))
    }
}

impl Serialize for Interval {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0.as_secs() {
            seconds if seconds > 0 && seconds % 86_400 == 0 => {
                serializer.collect_str(&format_args!("{}d", seconds / 86_400))
            }
            _ => serializer.collect_str(&humantime::format_duration(self.0)),
        }
    }
}

/// An amount of memory or disk, written like `256MiB`.
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
pub struct ByteSize(pub u64);

impl<'de> Deserialize<'de> for ByteSize {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let parsed = parse_size::parse_size(String::deserialize(deserializer)?);
        parsed.map(Self).map_err(|_| D::Error::custom("expected a size such as 256MiB or 2GB"))
    }
}

macro_rules! inline_schema {
    ($name:ident $(<$item:ident>)?, |$generator:pat_param| $schema:expr) => {
        impl$(<$item: JsonSchema>)? JsonSchema for $name$(<$item>)? {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn inline_schema() -> bool {
                true
            }

            fn json_schema($generator: &mut SchemaGenerator) -> Schema {
                $schema
            }
        }
    };
}

inline_schema!(Located<T>, |generator| generator.subschema_for::<T>());
inline_schema!(OneOrMany<T>, |generator| {
    json_schema!({ "anyOf": [generator.subschema_for::<T>(), generator.subschema_for::<Vec<T>>()] })
});
inline_schema!(Secret, |_| json_schema!({ "type": "string", "format": "password" }));
inline_schema!(Interval, |_| json_schema!({ "type": "string", "format": "interval" }));
inline_schema!(ByteSize, |_| json_schema!({ "type": ["string", "integer"], "format": "size" }));

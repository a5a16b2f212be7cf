//! Feeds a [`Node`] to serde, attaching a position to every mistake.
//!
//! No message repeats a value, because any value may have come from a secret.

use std::cell::{Cell, RefCell};
use std::fmt;

use serde::de::value::{MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, IntoDeserializer, Visitor};
use serde::{Deserialize, Deserializer};

use super::{Content, Located, Node, Position, ProblemKind, Problems};
use crate::Error;
use crate::names::{nearest, suggestion};

/// Asking for a newtype of this name yields the node itself, as JSON: serde has no other way to pass a position.
const RAW_NODE: &str = "$rosterflow::Node";

pub(super) fn read<T: DeserializeOwned>(node: &Node, problems: &mut Problems) -> Option<T> {
    let problems = RefCell::new(problems);
    let report = |Mistake { position, kind, message }| problems.borrow_mut().add_with_kind(position, kind, message);
    let parsed = T::deserialize(Reader { node, report: &report });
    parsed.map_err(|mistake| report(Mistake { position: mistake.position.or(node.position), ..mistake })).ok()
}

thread_local! {
    /// Set only during [`nested_error`]: serde's `custom` takes nothing but text, so the kind goes beside it.
    static NESTED_KIND: Cell<Option<ProblemKind>> = const { Cell::new(None) };
}

/// The first problem of a value that was read as a node of its own, as an error of the reader around it.
pub(crate) fn nested_error<E: de::Error>(error: Error) -> E {
    let Some((first, kind)) = error.problems_with_kinds().next() else { return E::custom(error.message()) };
    NESTED_KIND.set(Some(kind.clone()));
    let nested = E::custom(&first.message);
    NESTED_KIND.set(None);
    nested
}

pub(super) fn raw_node<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Node, D::Error> {
    #[derive(Deserialize)]
    struct Parts {
        position: Option<Position>,
        content: Content,
    }
    struct NodeVisitor;
    impl<'de> Visitor<'de> for NodeVisitor {
        type Value = Node;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a part of a pipeline file")
        }

        fn visit_str<E: de::Error>(self, json: &str) -> Result<Node, E> {
            serde_json::from_str(json).map_err(E::custom)
        }

        fn visit_newtype_struct<D: Deserializer<'de>>(self, json: D) -> Result<Node, D::Error> {
            Parts::deserialize(json).map(|Parts { position, content }| Node { position, content })
        }
    }
    deserializer.deserialize_newtype_struct(RAW_NODE, NodeVisitor)
}

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
struct Mistake {
    position: Option<Position>,
    kind: ProblemKind,
    message: String,
}

impl de::Error for Mistake {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self { position: None, kind: NESTED_KIND.take().unwrap_or(ProblemKind::Other), message: message.to_string() }
    }

    fn invalid_type(_: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        Self::custom(format!("expected {expected}"))
    }

    fn invalid_value(_: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        Self::custom(format!("this value is out of range; expected {expected}"))
    }

    fn missing_field(field: &'static str) -> Self {
        Self { kind: ProblemKind::MissingKey(field.to_owned()), ..Self::custom(format!("`{field}` is missing")) }
    }

    fn unknown_variant(variant: &str, expected: &'static [&'static str]) -> Self {
        Self::custom(format!("this is not one of the choices{}", suggestion(variant, expected.iter().copied())))
    }
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    node: &'a Node,
    report: &'a dyn Fn(Mistake),
}

impl<'a> Reader<'a> {
    fn child(self, node: &'a Node) -> Self {
        Self { node, ..self }
    }

    fn locate<T>(self, result: Result<T, Mistake>) -> Result<T, Mistake> {
        result.map_err(|mistake| Mistake { position: mistake.position.or(self.node.position), ..mistake })
    }

    fn expected(self, what: &str) -> Mistake {
        Mistake { position: self.node.position, kind: ProblemKind::Other, message: format!("expected {what}") }
    }

    fn scalar<T: std::str::FromStr>(self, what: &str) -> Result<T, Mistake> {
        let text = self.node.as_text().map(|text| text.trim().replace('_', "").to_lowercase());
        text.and_then(|text| text.parse().ok()).ok_or_else(|| self.expected(what))
    }

    fn entries(self) -> Result<&'a [(Located<String>, Node)], Mistake> {
        match &self.node.content {
            Content::Map(_) | Content::Null => Ok(self.node.entries()),
            _ => Err(self.expected("`key: value` pairs")),
        }
    }
}

impl<'de, 'a> IntoDeserializer<'de, Mistake> for Reader<'a> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// A map's entries. A type that refuses its value only after reading it, as a URL does, is still blamed in its place.
struct Entries<'a, I> {
    entries: I,
    value: Option<Reader<'a>>,
}

impl<'de, 'a, I: Iterator<Item = (&'a str, Reader<'a>)>> de::MapAccess<'de> for Entries<'a, I> {
    type Error = Mistake;

    fn next_key_seed<K: de::DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>, Mistake> {
        let Some((key, value)) = self.entries.next() else { return Ok(None) };
        self.value = Some(value);
        seed.deserialize(key.into_deserializer()).map(Some)
    }

    fn next_value_seed<V: de::DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Mistake> {
        let value = self.value.take().ok_or_else(|| de::Error::custom("a value has no key"))?;
        value.locate(seed.deserialize(value))
    }
}

macro_rules! read_scalars {
    ($($method:ident)* => $visit:ident, $what:literal) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
            self.locate(visitor.$visit(self.scalar($what)?))
        }
    )*};
}

impl<'de> Deserializer<'de> for Reader<'_> {
    type Error = Mistake;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
        match &self.node.content {
            Content::Null => self.locate(visitor.visit_unit()),
            Content::List(_) => self.deserialize_seq(visitor),
            Content::Map(_) => self.deserialize_map(visitor),
            Content::Scalar { text, plain } => self.locate(match (text.parse::<bool>(), text.parse::<i64>()) {
                (Ok(flag), _) if *plain => visitor.visit_bool(flag),
                (_, Ok(number)) if *plain && number.to_string() == *text => visitor.visit_i64(number),
                _ => visitor.visit_str(text),
            }),
        }
    }

    read_scalars!(deserialize_bool => visit_bool, "true or false");
    read_scalars!(deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 => visit_i64, "a whole number");
    read_scalars!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 => visit_u64, "a whole number");
    read_scalars!(deserialize_f32 deserialize_f64 => visit_f64, "a number");

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
        self.locate(visitor.visit_str(self.node.as_text().ok_or_else(|| self.expected("text"))?))
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
        self.deserialize_str(visitor)
    }

    fn deserialize_char<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
        self.deserialize_str(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
        self.locate(if matches!(self.node.content, Content::Null) {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        })
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &'static str, visitor: V) -> Result<V::Value, Mistake> {
        self.locate(match name {
            RAW_NODE => {
                serde_json::to_string(self.node).map_err(de::Error::custom).and_then(|json| visitor.visit_str(&json))
            }
            _ => visitor.visit_newtype_struct(self),
        })
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
        let items = match &self.node.content {
            Content::List(items) => &items[..],
            Content::Null => &[],
            _ => return Err(self.expected("a list")),
        };
        self.locate(SeqDeserializer::new(items.iter().map(|item| self.child(item))).deserialize_any(visitor))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
        let entries = self.entries()?.iter().map(|(key, node)| (key.value.as_str(), self.child(node)));
        self.locate(visitor.visit_map(Entries { entries, value: None }))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mistake> {
        let (known, unknown): (Vec<_>, Vec<_>) =
            self.entries()?.iter().partition(|(key, _)| fields.contains(&&*key.value));
        for (Located { value: key, position }, _) in unknown {
            let kind = ProblemKind::UnknownKey { meant: nearest(key, fields.iter().copied()).map(str::to_owned) };
            let message = format!("unknown key `{key}`{}", suggestion(key, fields.iter().copied()));
            (self.report)(Mistake { position: *position, kind, message });
        }
        let entries = known.into_iter().map(|(key, node)| (key.value.as_str(), self.child(node)));
        self.locate(visitor.visit_map(Entries { entries, value: None }))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mistake> {
        self.locate(match (self.node.as_text(), self.node.entries()) {
            (Some(text), _) => visitor.visit_enum(text.into_deserializer()),
            (_, [(key, node)]) => {
                let entry = std::iter::once((key.value.as_str(), self.child(node)));
                visitor.visit_enum(MapAccessDeserializer::new(MapDeserializer::new(entry)))
            }
            _ => Err(self.expected(&format!("one of {}", variants.join(", ")))),
        })
    }

    serde::forward_to_deserialize_any! { bytes byte_buf unit unit_struct tuple tuple_struct identifier ignored_any }
}

//! The `columns:` option as it is written.

use std::borrow::Cow;
use std::collections::BTreeMap;

use arrow::datatypes::DataType;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer};

use super::{DECIMAL, list_of};
use crate::Result;
use crate::config::{Content, Node, OneOrMany, nested_error};
use crate::names::suggestion;

/// Types for a source's columns, by name.
pub type Columns = BTreeMap<String, ColumnSpec>;

/// How to read one column.
#[derive(Clone, Debug, Default)]
pub struct ColumnSpec {
    /// The type of the column or, for a list, of its items.
    pub kind: Option<ColumnType>,
    pub list: bool,
    pub format: Option<String>,
    pub null_values: Vec<String>,
    pub separator: Option<String>,
}

/// The types that a pipeline file can ask for.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum ColumnType {
    Text,
    Integer,
    Decimal,
    Boolean,
    Date,
    Timestamp,
}

const TYPES: [(&str, ColumnType); 6] = [
    ("text", ColumnType::Text),
    ("integer", ColumnType::Integer),
    ("decimal", ColumnType::Decimal),
    ("boolean", ColumnType::Boolean),
    ("date", ColumnType::Date),
    ("timestamp", ColumnType::Timestamp),
];

/// How to read one column.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Written {
    /// `text`, `integer`, `decimal`, `boolean`, `date` or `timestamp`, or a list such as `list of text`.
    #[serde(rename = "type")]
    #[schemars(with = "Option<OneOrMany<String>>")]
    kind: Option<Node>,
    /// How a date or timestamp is written, such as `%d/%m/%Y` or `epoch_days`, or a number, such as `1.234,5`.
    format: Option<String>,
    /// Texts that mean no value, such as `99991231`.
    #[serde(default)]
    #[schemars(with = "Option<OneOrMany<Node>>")]
    null_values: Option<Node>,
    /// What stands between the items of a list that is written in one cell, such as `;`.
    separator: Option<String>,
}

impl ColumnSpec {
    /// The type that a source with no schema of its own should give this column.
    ///
    /// Whatever needs the site's zone, a `format`, `null_values` or a `separator` is left as text, for
    /// [`ColumnTypes`](super::ColumnTypes) to convert.
    pub fn data_type(&self) -> DataType {
        let item = match self.kind {
            _ if self.format.is_some() || !self.null_values.is_empty() || self.separator.is_some() => DataType::Utf8,
            Some(ColumnType::Integer) => DataType::Int64,
            Some(ColumnType::Decimal) => DECIMAL,
            Some(ColumnType::Boolean) => DataType::Boolean,
            Some(ColumnType::Text | ColumnType::Date | ColumnType::Timestamp) | None => DataType::Utf8,
        };
        if self.list { list_of(item) } else { item }
    }

    /// Reads `{type: date, ...}`, or the type alone.
    pub(super) fn read(node: &Node) -> Result<Self> {
        if !matches!(node.content, Content::Map(_) | Content::Null) {
            let (kind, list) = read_type(node)?;
            return Ok(Self { kind: Some(kind), list, ..Self::default() });
        }
        let Written { kind, format, null_values, separator } = node.parse()?;
        let (kind, list) = kind.as_ref().map(read_type).transpose()?.unzip();
        if separator.as_ref().is_some_and(String::is_empty) {
            return Err(node.error_at("separator", "the separator cannot be empty"));
        }
        let null_values = null_values.as_ref().map_or(Ok(Vec::new()), read_null_values)?;
        Ok(Self { kind, list: list == Some(true) || separator.is_some(), format, null_values, separator })
    }
}

fn read_null_values(node: &Node) -> Result<Vec<String>> {
    let items = if let Content::List(items) = &node.content { &items[..] } else { std::slice::from_ref(node) };
    let text = |item: &Node| match item.as_text() {
        Some(text) => Ok(text.trim().to_owned()),
        None => Err(item.error("expected text; put words such as \"NULL\" in quotes")),
    };
    items.iter().map(text).collect()
}

fn read_type(node: &Node) -> Result<(ColumnType, bool)> {
    let written = match &node.content {
        Content::List(items) if items.len() == 1 => items[0].as_text().map(|item| format!("list of {item}")),
        _ => node.as_text().map(|text| text.trim().to_lowercase()),
    };
    let written = written.ok_or_else(|| node.error("expected a type such as `date` or `list of text`"))?;
    let item = written.strip_suffix("[]").or_else(|| written.strip_prefix("list"));
    let item = item.map(|item| item.trim_matches([' ', '<', '>', '(', ')', '[', ']']).trim_start_matches("of "));
    let name = item.map_or(written.as_str(), |item| if item.is_empty() { "text" } else { item });
    let known = TYPES.iter().find(|(known, _)| *known == name);
    known.map(|(_, kind)| (*kind, item.is_some())).ok_or_else(|| {
        node.error(format!("there is no type `{name}`{}", suggestion(name, TYPES.iter().map(|(name, _)| *name))))
    })
}

impl<'de> Deserialize<'de> for ColumnSpec {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::read(&Node::deserialize(deserializer)?).map_err(nested_error)
    }
}

impl JsonSchema for ColumnSpec {
    fn schema_name() -> Cow<'static, str> {
        "ColumnSpec".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [Written::json_schema(generator), generator.subschema_for::<OneOrMany<String>>()] })
    }
}

//! One expression under `fields:`, and the type that its field asks for.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions, new_null_array};
use arrow::datatypes::DataType;
use jiff::tz::TimeZone;
use rosterflow_core::config::{Content, Node, Sql};
use rosterflow_core::convert::{self, FIELD_TIME, can_convert, describe};
use rosterflow_core::plugin::{Evaluated, Expression, Scope};
use rosterflow_core::stream::{Column, Presence};
use rosterflow_core::{Field, FieldType, Result, Role};

/// A compiled expression.
#[derive(Clone)]
pub(super) struct Input {
    pub expression: Arc<dyn Expression>,
    pub sql: Sql,
    /// The column that it reads, if it reads exactly one.
    column: Option<String>,
}

impl Input {
    pub fn bind(node: &Node, scope: &Scope) -> Result<Self> {
        let value = match &node.content {
            Content::Null => "null".to_owned(),
            Content::Scalar { text, .. } => text.clone(),
            Content::List(_) | Content::Map(_) => return Err(node.error("expected one SQL expression")),
        };
        let sql = Sql { value, position: node.position };
        let expression = scope.compile(&sql)?;
        let column =
            if let [only] = expression.inputs() { Some(scope.schema.field(*only).name().clone()) } else { None };
        Ok(Self { expression, sql, column })
    }

    /// Refuses a type that can never convert, and a constant that does not.
    pub fn check(&self, given: &DataType, converter: &Converter, scope: &Scope) -> Result<()> {
        let Converter { name, kind, .. } = converter;
        if !can_convert(given, &converter.data_type()) {
            return Err(self
                .sql
                .error(format!("`{name}` takes {kind}, but this expression gives {}", describe(given))));
        }
        if !self.expression.inputs().is_empty() || self.expression.data_type().is_nested() {
            return Ok(());
        }
        let nulls = scope.schema.fields().iter().map(|field| new_null_array(field.data_type(), 1)).collect();
        let options = RecordBatchOptions::new().with_row_count(Some(1));
        let constant =
            self.expression.evaluate(&RecordBatch::try_new_with_options(scope.schema.clone(), nulls, &options)?)?;
        match constant.failures.first().or(converter.convert(&constant.values).failures.first()) {
            Some((_, reason)) => Err(self.sql.error(format!("this constant does not suit `{name}`: {reason}"))),
            None => Ok(()),
        }
    }

    /// A conversion's reason, with this expression's column in its remedy.
    pub fn explain(&self, reason: String) -> String {
        self.column.as_ref().map(|column| convert::naming_column(&reason, column)).unwrap_or(reason)
    }
}

/// Gives values the type of a plain field or part.
#[derive(Clone)]
pub(super) struct Converter {
    pub name: String,
    kind: FieldType,
    /// Why a row may not leave it empty, if it may not.
    pub needed: Option<&'static str>,
    zone: TimeZone,
}

impl Converter {
    /// `given` are the types of the expressions that feed it.
    pub fn new<'a>(field: &Field, given: impl IntoIterator<Item = &'a DataType>, scope: &Scope) -> Self {
        let kind = match field.kind {
            FieldType::Reference if given.into_iter().all(|kind| kind.is_numeric() || kind.is_null()) => {
                FieldType::Integer
            }
            kind => kind,
        };
        let needed = match field.role {
            Role::Disabled | Role::Blocked => Some("the value is empty, and an empty value never grants access"),
            _ => field.required.then_some("the value is empty, but the field is required"),
        };
        Self { name: field.name.to_owned(), kind, needed, zone: scope.zone.clone() }
    }

    pub fn data_type(&self) -> DataType {
        match self.kind {
            FieldType::Integer => DataType::Int64,
            FieldType::Boolean => DataType::Boolean,
            FieldType::Start | FieldType::End => FIELD_TIME,
            _ => DataType::Utf8,
        }
    }

    pub fn convert(&self, values: &ArrayRef) -> Evaluated {
        match self.kind {
            FieldType::Integer => convert::to_integer(values),
            FieldType::Boolean => convert::to_boolean(values),
            FieldType::Start => convert::to_start(values, &self.zone),
            FieldType::End => convert::to_end(values, &self.zone),
            _ => convert::to_text(values),
        }
    }
}

/// The places of the values that are null or blank, in order.
pub(super) fn blanks(values: &dyn Array) -> Vec<usize> {
    match values.as_string_opt::<i32>() {
        Some(texts) => {
            (0..texts.len()).filter(|&at| texts.is_null(at) || texts.value(at).trim_start().is_empty()).collect()
        }
        None if values.null_count() == 0 => Vec::new(),
        None => (0..values.len()).filter(|&at| values.is_null(at)).collect(),
    }
}

/// The presence of a value that is made of several: absent if any is. Constants have no say.
pub(super) fn joint_presence<'a>(parts: impl Iterator<Item = (&'a Input, &'a Column)>) -> Option<Arc<Vec<Presence>>> {
    let varying = parts.filter(|(input, column)| !input.expression.inputs().is_empty() || column.presence.is_some());
    let columns: Vec<&Column> = varying.map(|(_, column)| column).collect();
    let rows = columns.iter().find_map(|column| column.presence.as_ref())?.len();
    let of_row = |row| columns.iter().map(|column| column.presence(row)).max().unwrap_or(Presence::Given);
    Some(Arc::new((0..rows).map(of_row).collect()))
}

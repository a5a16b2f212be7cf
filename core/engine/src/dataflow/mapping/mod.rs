//! Turns the columns of the feed into the fields of a sink.

mod converter;
mod entries;
mod list;
mod value;

use std::sync::Arc;

use arrow::array::StructArray;
use arrow::datatypes::{self, DataType, Schema, SchemaRef};
use rosterflow_core::config::{Content, Located, Node, Problems};
use rosterflow_core::names::suggestion;
use rosterflow_core::plugin::Scope;
use rosterflow_core::stream::{Batch, Column, Fault};
use rosterflow_core::{Field, FieldType, Result};

use converter::{Converter, Input, blanks, joint_presence};
use list::List;
pub use value::field_value;

/// A sink's `fields:`, checked against the feed's columns.
#[derive(Clone)]
pub struct Mapping {
    schema: SchemaRef,
    /// `None` passes every column on as it is.
    fields: Option<Vec<Mapped>>,
}

#[derive(Clone)]
enum Mapped {
    /// A field of a sink that declares none, which keeps its type.
    Free(Input),
    Plain(Input, Converter),
    Named(Vec<(Input, Converter)>),
    List(List),
}

impl Mapping {
    /// Reports every mistake at once. The columns are the fields in the order in which they are written.
    pub fn bind(declared: &'static [Field], fields: Option<&Node>, scope: &Scope) -> Result<Self> {
        if let Some(node) = fields.filter(|node| !matches!(node.content, Content::Map(_) | Content::Null)) {
            return Err(
                node.error("expected the sink's fields, each with an SQL expression, as in `last_name: surname`")
            );
        }
        let written = fields.map_or(&[][..], Node::entries);
        if declared.is_empty() && written.is_empty() {
            scope.use_all_columns();
            return Ok(Self { schema: scope.schema.clone(), fields: None });
        }
        let mut problems = Problems::default();
        for field in declared.iter().filter(|field| field.required) {
            if fields.and_then(|node| node.get(field.name)).is_none() {
                problems.add(fields.and_then(|node| node.position), format!("`fields` must map `{}`", field.name));
            }
        }
        let (mut columns, mut mapped) = (Vec::new(), Vec::new());
        for (name, node) in written {
            if let Some(field) = problems.keep(Mapped::bind(declared, name, node, scope)) {
                columns.push(datatypes::Field::new(&name.value, field.data_type(), true));
                mapped.push(field);
            }
        }
        problems.finish()?;
        Ok(Self { schema: Arc::new(Schema::new(columns)), fields: Some(mapped) })
    }

    /// The mapped fields, typed as [`FieldType`] says.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// Replaces the columns with the fields. A field that fails is absent and rejects its row.
    pub fn apply(&self, mut batch: Batch) -> Result<Batch> {
        let Some(fields) = &self.fields else { return Ok(batch) };
        let named = fields.iter().zip(self.schema.fields());
        let columns = named.map(|(mapped, field)| mapped.compute(field, &mut batch)).collect::<Result<_>>()?;
        batch.with_columns(self.schema(), columns)
    }
}

impl Mapped {
    fn bind(declared: &'static [Field], name: &Located<String>, node: &Node, scope: &Scope) -> Result<Self> {
        if declared.is_empty() {
            return Input::bind(node, scope).map(Self::Free);
        }
        let Some(field) = declared.iter().find(|field| field.name == name.value) else {
            let hint = suggestion(&name.value, declared.iter().map(|field| field.name));
            return Err(name.error(format!("this sink has no field `{}`{hint}", name.value)));
        };
        match field.kind {
            FieldType::List(_) | FieldType::Entries(_) => List::bind(field, node, scope).map(Self::List),
            FieldType::Named => bind_named(field, node, scope).map(Self::Named),
            _ => bind_plain(field, node, scope).map(|(input, converter)| Self::Plain(input, converter)),
        }
    }

    fn data_type(&self) -> DataType {
        match self {
            Self::Free(input) => input.expression.data_type().clone(),
            Self::Plain(_, converter) => converter.data_type(),
            Self::Named(texts) => DataType::Struct(members(texts)),
            Self::List(list) => list.data_type(),
        }
    }

    fn compute(&self, field: &datatypes::Field, batch: &mut Batch) -> Result<Column> {
        match self {
            Self::Free(input) => batch.evaluate(input.expression.as_ref(), field.name()),
            Self::Plain(input, converter) => compute_plain(input, converter, field.name(), batch),
            Self::Named(texts) => {
                let columns =
                    texts.iter().map(|(input, converter)| compute_plain(input, converter, field.name(), batch));
                let columns = columns.collect::<Result<Vec<_>>>()?;
                let presence = joint_presence(texts.iter().map(|(input, _)| input).zip(&columns));
                let values = columns.into_iter().map(|column| column.values).collect();
                let values = Arc::new(StructArray::try_new_with_length(members(texts), values, None, batch.len())?);
                Ok(Column { values, presence })
            }
            Self::List(list) => list.compute(batch),
        }
    }
}

fn members(texts: &[(Input, Converter)]) -> datatypes::Fields {
    texts.iter().map(|(_, text)| datatypes::Field::new(&text.name, DataType::Utf8, true)).collect()
}

fn bind_plain(field: &Field, node: &Node, scope: &Scope) -> Result<(Input, Converter)> {
    let input = Input::bind(node, scope)?;
    let given = input.expression.data_type();
    let converter = Converter::new(field, [given], scope);
    if converter.needed.is_some() && given.is_null() && input.expression.inputs().is_empty() {
        return Err(node.error(format!("`{}` cannot be null, which would reject every row", field.name)));
    }
    input.check(given, &converter, scope)?;
    Ok((input, converter))
}

fn bind_named(field: &Field, node: &Node, scope: &Scope) -> Result<Vec<(Input, Converter)>> {
    if !matches!(node.content, Content::Map(_) | Content::Null) {
        return Err(node.error(format!("`{}` takes names, each with an SQL expression", field.name)));
    }
    let mut problems = Problems::default();
    let texts = node.entries().iter().filter_map(|(name, node)| {
        let (input, mut converter) =
            problems.keep(bind_plain(&Field::new(field.name, FieldType::Text, ""), node, scope))?;
        converter.name.clone_from(&name.value);
        Some((input, converter))
    });
    let texts = texts.collect();
    problems.finish().map(|()| texts)
}

fn compute_plain(input: &Input, converter: &Converter, field: &str, batch: &mut Batch) -> Result<Column> {
    let mut column = batch.evaluate(input.expression.as_ref(), field)?;
    let converted = converter.convert(&column.values);
    column.values = converted.values;
    for (row, reason) in converted.failures {
        batch.reject_computed(row, &mut column, Fault::new(field, input.explain(reason)));
    }
    if let Some(reason) = converter.needed {
        for row in blanks(&column.values) {
            batch.reject_computed(row, &mut column, Fault::new(field, reason));
        }
    }
    Ok(column)
}

/// The names under `fields:`, each followed by the parts that are written out, as `cards.number`.
pub fn mapped_names(fields: Option<&Node>) -> Vec<String> {
    let mut names = Vec::new();
    for (field, node) in fields.map_or(&[][..], Node::entries) {
        names.push(field.value.clone());
        let entries = if let Content::List(items) = &node.content { &items[..] } else { std::slice::from_ref(node) };
        for (part, _) in entries.iter().flat_map(Node::entries) {
            let name = format!("{}.{}", field.value, part.value);
            if !names.contains(&name) {
                names.push(name);
            }
        }
    }
    names
}

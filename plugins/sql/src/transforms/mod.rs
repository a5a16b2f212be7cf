//! The transforms, and what several of them share.

mod assert;
mod collect;
mod dedupe;
mod filter;
mod groups;
mod lookup;
mod map;

use std::sync::Arc;

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use rosterflow_core::Result;
use rosterflow_core::config::{Content, Node, Sql};
use rosterflow_core::convert::{can_convert, describe};
use rosterflow_core::names::find_column;
use rosterflow_core::plugin::{Expression, Scope, TransformPlugin};
use rosterflow_core::stream::{Batch, Column, Presence};

pub(crate) const ALL: [TransformPlugin; 6] =
    [filter::PLUGIN, map::PLUGIN, lookup::PLUGIN, dedupe::PLUGIN, collect::PLUGIN, assert::PLUGIN];

/// Reads an expression, which a YAML null is too.
fn sql(node: &Node) -> Result<Sql> {
    match &node.content {
        Content::Null => Ok(Sql { value: "null".to_owned(), position: node.position }),
        Content::Scalar { text, .. } => Ok(Sql { value: text.clone(), position: node.position }),
        Content::List(_) | Content::Map(_) => Err(node.error("expected one SQL expression")),
    }
}

/// An expression that is true or false.
struct Condition {
    expression: Arc<dyn Expression>,
    /// What a reject blames: the column, if it reads only one.
    field: String,
}

impl Condition {
    fn bind(sql: &Sql, scope: &Scope, transform: &str) -> Result<Self> {
        let expression = scope.compile(sql)?;
        let kind = expression.data_type();
        if (kind.is_null() && expression.inputs().is_empty()) || !can_convert(kind, &DataType::Boolean) {
            return Err(
                sql.error(format!("`{transform}` needs true or false, but this expression gives {}", describe(kind)))
            );
        }
        let field = if let [only] = expression.inputs() { scope.schema.field(*only).name() } else { transform };
        Ok(Self { field: field.to_owned(), expression })
    }

    /// Calls `otherwise` for each row where the condition is not known to be true, with `Some(false)`, or `None` for
    /// null. The cell that it gets is absent where the condition could not be worked out.
    fn check(&self, batch: &mut Batch, otherwise: impl Fn(&mut Batch, usize, &mut Column, Option<bool>)) -> Result<()> {
        let mut column = batch.evaluate_condition(self.expression.as_ref(), &self.field)?;
        let flags = column.values.as_boolean().clone();
        for (row, flag) in flags.iter().enumerate() {
            let flag = flag.filter(|_| column.presence(row) != Presence::Absent);
            if flag != Some(true) && batch.is_live(row) {
                otherwise(batch, row, &mut column, flag);
            }
        }
        Ok(())
    }
}

/// Where a new column goes: in the place of the one with its name, or else at the end.
struct Slot {
    index: usize,
    /// The columns once it is there.
    schema: SchemaRef,
}

impl Slot {
    fn new(before: &Schema, name: &str, kind: &DataType) -> Self {
        let mut fields = before.fields().to_vec();
        let index = find_column(before, name).unwrap_or(fields.len());
        put(&mut fields, index, Arc::new(Field::new(name, kind.clone(), true)));
        Self { index, schema: Arc::new(Schema::new(fields)) }
    }

    fn fill(&self, batch: Batch, column: Column) -> Result<Batch> {
        let mut columns = (0..batch.records().num_columns()).map(|index| batch.column(index)).collect();
        put(&mut columns, self.index, column);
        batch.with_columns(self.schema.clone(), columns)
    }
}

fn put<T>(items: &mut Vec<T>, index: usize, item: T) {
    match items.get_mut(index) {
        Some(place) => *place = item,
        None => items.push(item),
    }
}

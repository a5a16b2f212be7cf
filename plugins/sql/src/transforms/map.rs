//! `map`: adds or replaces columns.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, SchemaRef};
use async_trait::async_trait;
use rosterflow_core::Result;
use rosterflow_core::config::{Node, Problems, Sql};
use rosterflow_core::plugin::{Context, Expression, Plugin, Scope, Stage, Transform, TransformPlugin, options_of};
use rosterflow_core::stream::Batch;
use schemars::JsonSchema;

use super::Slot;

pub(super) const PLUGIN: TransformPlugin = TransformPlugin {
    about: Plugin { name: "map", summary: "Adds or replaces columns, in order.", options: options_of::<Map> },
    build,
};

/// Column names, each with an SQL expression. An expression sees the columns that were set before it.
#[derive(JsonSchema)]
struct Map(#[schemars(with = "BTreeMap<String, serde_json::Value>")] Vec<(String, Sql)>);

fn build(node: &Node, _: &Context) -> Result<Box<dyn Transform>> {
    if node.entries().is_empty() {
        return Err(node.error("`map` takes column names, each with an SQL expression, as in `email: lower(email)`"));
    }
    let entries = node.entries().iter().map(|(name, node)| Ok((name.value.clone(), super::sql(node)?)));
    Ok(Box::new(Map(entries.collect::<Result<_>>()?)))
}

#[async_trait]
impl Transform for Map {
    fn new_columns(&self) -> Vec<String> {
        self.0.iter().map(|(name, _)| name.clone()).collect()
    }

    async fn bind(&self, scope: &Scope) -> Result<Box<dyn Stage>> {
        let mut problems = Problems::default();
        let mut mapping = Mapping { columns: Vec::new(), schema: scope.schema.clone() };
        for (name, sql) in &self.0 {
            let expression = problems.keep(scope.with_schema(mapping.schema()).compile(sql));
            // A column with a mistake is still there, so that those which use it report only their own.
            let kind = expression.as_ref().map_or(&DataType::Null, |expression| expression.data_type());
            let slot = Slot::new(&mapping.schema, name, kind);
            mapping.schema = slot.schema.clone();
            mapping.columns.extend(expression.map(|expression| (expression, slot)));
        }
        problems.finish()?;
        Ok(Box::new(mapping))
    }
}

struct Mapping {
    columns: Vec<(Arc<dyn Expression>, Slot)>,
    schema: SchemaRef,
}

#[async_trait]
impl Stage for Mapping {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    async fn push(&mut self, mut batch: Batch) -> Result<Vec<Batch>> {
        for (expression, slot) in &self.columns {
            let column = batch.evaluate(expression.as_ref(), slot.schema.field(slot.index).name())?;
            batch = slot.fill(batch, column)?;
        }
        Ok(vec![batch])
    }
}

//! `assert`: rejects the rows for which a condition does not hold.

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use rosterflow_core::Result;
use rosterflow_core::config::{Node, Sql};
use rosterflow_core::plugin::{Context, Plugin, Scope, Stage, Transform, TransformPlugin, options_of};
use rosterflow_core::stream::{Batch, Fault};
use schemars::JsonSchema;
use serde::Deserialize;

use super::Condition;

pub(super) const PLUGIN: TransformPlugin = TransformPlugin {
    about: Plugin {
        name: "assert",
        summary: "Rejects the rows for which a condition is not true.",
        options: options_of::<Assert>,
    },
    build,
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Assert {
    /// An SQL condition. False and null both reject the row.
    that: Sql,
    /// The reason that the reject gives. By default it repeats the condition.
    message: Option<String>,
}

fn build(node: &Node, _: &Context) -> Result<Box<dyn Transform>> {
    Ok(Box::new(if node.as_text().is_some() { Assert { that: node.parse()?, message: None } } else { node.parse()? }))
}

#[async_trait]
impl Transform for Assert {
    async fn bind(&self, scope: &Scope) -> Result<Box<dyn Stage>> {
        let condition = Condition::bind(&self.that, scope, "assert")?;
        let reason = self.message.clone().unwrap_or_else(|| format!("it is not true that {}", self.that.value.trim()));
        Ok(Box::new(Asserting { fault: Fault::new(&condition.field, reason), condition, schema: scope.schema.clone() }))
    }
}

struct Asserting {
    condition: Condition,
    fault: Fault,
    schema: SchemaRef,
}

#[async_trait]
impl Stage for Asserting {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    async fn push(&mut self, mut batch: Batch) -> Result<Vec<Batch>> {
        self.condition.check(&mut batch, |batch, row, cell, _| batch.reject_computed(row, cell, self.fault.clone()))?;
        Ok(vec![batch])
    }
}

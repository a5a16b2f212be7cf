//! `filter`: keeps the rows for which a condition holds.

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use rosterflow_core::Result;
use rosterflow_core::config::Sql;
use rosterflow_core::plugin::{Plugin, Scope, Stage, Transform, TransformPlugin, options_of};
use rosterflow_core::stream::{Batch, Fault, Standing};
use schemars::JsonSchema;

use super::Condition;

pub(super) const PLUGIN: TransformPlugin = TransformPlugin {
    about: Plugin {
        name: "filter",
        summary: "Keeps the rows for which a condition is true. An owned person who is filtered out is a leaver.",
        options: options_of::<Filter>,
    },
    build: |node, _| Ok(Box::new(Filter(super::sql(node)?))),
};

/// An SQL condition. False leaves the row out, and null rejects it.
#[derive(JsonSchema)]
struct Filter(Sql);

#[async_trait]
impl Transform for Filter {
    async fn bind(&self, scope: &Scope) -> Result<Box<dyn Stage>> {
        Ok(Box::new(Filtering { condition: Condition::bind(&self.0, scope, "filter")?, schema: scope.schema.clone() }))
    }
}

struct Filtering {
    condition: Condition,
    schema: SchemaRef,
}

#[async_trait]
impl Stage for Filtering {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    async fn push(&mut self, mut batch: Batch) -> Result<Vec<Batch>> {
        self.condition.check(&mut batch, |batch, row, cell, flag| {
            if flag.is_none() {
                let reason = "the filter is null for this row, and a null never grants access; \
                              say what an empty value means with `coalesce` or `is null`";
                batch.reject_computed(row, cell, Fault::new(&self.condition.field, reason));
            }
            batch.set_standing(row, if flag.is_none() { Standing::Undecided } else { Standing::Filtered });
        })?;
        Ok(vec![batch])
    }
}

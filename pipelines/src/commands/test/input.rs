//! A case's rows as a source.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use async_trait::async_trait;
use futures::StreamExt;
use rosterflow_core::config::{Content, Node};
use rosterflow_core::convert::json::{JsonRows, infer_schema};
use rosterflow_core::names::{find_column, require_column};
use rosterflow_core::plugin::{Reading, Source};
use rosterflow_core::stream::{Batch, Completeness, Item, ItemStream, Origin};
use rosterflow_core::{Error, Result};
use rosterflow_engine::Pipeline;
use serde_json::{Map, Value};

use super::items;
use crate::config::PipelineFile;

/// The columns that the cases' rows have.
pub struct Columns {
    schema: SchemaRef,
    /// They are the feed's own. Otherwise they are worked out from the cases and the expressions.
    from_feed: bool,
    /// What a row leaves out is absent, as in a partial event.
    partial: bool,
}

impl Columns {
    pub async fn find(file: &PipelineFile, pipeline: Pipeline) -> Self {
        let mut source = pipeline.source.source;
        let partial = source.is_endless();
        if !source.needs_connection()
            && file.source_option("path") != Some("-")
            && let Ok(schema) = source.schema().await
        {
            return Self { schema, from_feed: true, partial };
        }
        let is_typed = file.source_option("type") != Some("csv");
        let rows = file.cases().iter().flat_map(|case| items(&case.input));
        let rows: Vec<Map<String, Value>> = rows.map(|row| object(row, is_typed)).collect();
        let mut columns = Self { schema: Arc::new(Schema::empty()), from_feed: false, partial };
        infer_schema(&rows).fields().iter().for_each(|field| _ = columns.add(field.name(), field.data_type().clone()));
        columns
    }

    /// With no feed to ask, a column that the pipeline names and no case gives is taken to be empty text.
    pub fn add_missing(&mut self, error: &Error) -> bool {
        !self.from_feed && error.missing_columns().filter(|name| self.add(name, DataType::Utf8)).count() > 0
    }

    fn add(&mut self, name: &str, kind: DataType) -> bool {
        let is_new = find_column(&self.schema, name).is_err() && self.schema.index_of(name).is_err();
        let added = is_new.then(|| Arc::new(Field::new(name, kind, true)));
        self.schema = Arc::new(Schema::new(self.schema.fields().iter().cloned().chain(added).collect::<Vec<_>>()));
        is_new
    }

    pub fn source(&self, input: &Node) -> Result<Box<dyn Source>> {
        let rows = JsonRows::new(self.schema.clone());
        let mut rows = if self.partial { rows } else { rows.with_missing_as_null() };
        for (index, row) in items(input).iter().enumerate() {
            if row.entries().is_empty() {
                return Err(row.error("expected a row, such as `{ employee_id: 1, last_name: Ng }`"));
            }
            let mut cells = Map::new();
            for (name, value) in row.entries() {
                let field = self.schema.field(require_column(&self.schema, name)?);
                cells.insert(field.name().clone(), json(value, *field.data_type() != DataType::Utf8));
            }
            rows.push(cells, Origin::Row { file: "input".into(), row: index as u64 + 1 });
        }
        Ok(Box::new(Rows(rows.finish()?)))
    }
}

fn object(node: &Node, is_typed: bool) -> Map<String, Value> {
    node.entries().iter().map(|(name, value)| (name.value.clone(), json(value, is_typed))).collect()
}

fn json(node: &Node, is_typed: bool) -> Value {
    match &node.content {
        Content::Null => Value::Null,
        Content::List(items) => items.iter().map(|item| json(item, is_typed)).collect(),
        Content::Map(_) => object(node, is_typed).into(),
        Content::Scalar { text, plain } => {
            let typed = serde_json::from_str(text).ok().filter(|_| *plain && is_typed);
            typed.unwrap_or_else(|| text.as_str().into())
        }
    }
}

struct Rows(Batch);

#[async_trait]
impl Source for Rows {
    async fn schema(&mut self) -> Result<SchemaRef> {
        Ok(self.0.records().schema())
    }

    async fn read(self: Box<Self>, _: Reading) -> Result<ItemStream> {
        Ok(futures::stream::iter([Ok(Item::Rows(self.0)), Ok(Item::End(Completeness::Complete))]).boxed())
    }
}

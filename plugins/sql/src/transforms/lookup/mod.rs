//! `lookup`: adds columns from another file.

mod table;

use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array};
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use rosterflow_core::Result;
use rosterflow_core::config::{Content, Located, Node, OneOrMany, Problems, Sql};
use rosterflow_core::names::{find_column, require_column};
use rosterflow_core::plugin::{Context, Expression, Plugin, Scope, Stage, Transform, TransformPlugin, options_of};
use rosterflow_core::stream::{Batch, Column, Fault, Presence, Standing};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::OnceCell;

use super::Slot;
use table::Table;

pub(super) const PLUGIN: TransformPlugin = TransformPlugin {
    about: Plugin {
        name: "lookup",
        summary: "Adds the columns of the matching row in another file.",
        options: options_of::<Options>,
    },
    build,
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Options {
    /// The file, written like the pipeline's `source`, with `columns` if need be.
    source: Node,
    /// Pairs of the feed's column (or an SQL expression) and the file's column, or the names that both share.
    on: Node,
    /// What becomes of a row with no match: `reject` (the default), `null` for empty columns, or `filter`.
    missing: Option<Missing>,
    /// The file's columns to add, which may replace the feed's. By default all but those under `on`.
    take: Option<OneOrMany<Located<String>>>,
    /// Put in front of the name of each added column.
    #[serde(default)]
    prefix: String,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Missing {
    Reject,
    #[serde(alias = "keep")]
    Null,
    Filter,
}

struct Lookup {
    options: Options,
    on: Vec<(Sql, Located<String>)>,
    missing: Missing,
    context: Context,
    table: OnceCell<Arc<Table>>,
}

fn build(node: &Node, context: &Context) -> Result<Box<dyn Transform>> {
    let options: Options = node.parse()?;
    let on: Vec<_> = match &options.on.content {
        Content::Map(pairs) => {
            pairs.iter().map(|(feed, file)| Ok((feed.clone(), file.parse()?))).collect::<Result<_>>()?
        }
        _ => options.on.parse::<OneOrMany<Sql>>()?.0.into_iter().map(|name| (name.clone(), name)).collect(),
    };
    if on.is_empty() {
        return Err(options.on.error("`on` needs the columns to match, as in `{ department: department }`"));
    }
    // Building does no I/O, and shows the mistakes in the source's options along with the rest.
    context.registry.build_source(&options.source, context)?;
    // YAML reads the word `null` as no value.
    let missing =
        options.missing.unwrap_or(if node.get("missing").is_some() { Missing::Null } else { Missing::Reject });
    Ok(Box::new(Lookup { options, on, missing, context: context.clone(), table: OnceCell::new() }))
}

#[async_trait]
impl Transform for Lookup {
    fn new_columns(&self) -> Vec<String> {
        let names: Vec<String> = match (&self.options.take, self.table.get()) {
            (Some(take), _) => take.0.iter().map(|name| name.value.clone()).collect(),
            (None, Some(table)) => {
                table.rows.records().schema().fields().iter().map(|field| field.name().clone()).collect()
            }
            (None, None) => Vec::new(),
        };
        names.iter().map(|name| format!("{}{name}", self.options.prefix)).collect()
    }

    async fn bind(&self, scope: &Scope) -> Result<Box<dyn Stage>> {
        let Options { source, prefix, take, .. } = &self.options;
        let names: Vec<_> = self.on.iter().map(|(_, name)| name).collect();
        let read = || async { Table::read(source, &names, &self.context).await.map(Arc::new) };
        let table = self.table.get_or_try_init(read).await?.clone();
        let theirs = table.rows.records().schema();
        let mut problems = Problems::default();
        let keys = self.on.iter().filter_map(|(sql, _)| problems.keep(scope.compile(sql))).collect();
        let taken: Vec<usize> = match take {
            Some(names) => names.0.iter().filter_map(|name| problems.keep(require_column(&theirs, name))).collect(),
            None => (0..theirs.fields().len()).filter(|column| !table.key_columns.contains(column)).collect(),
        };
        let (mut schema, mut added) = (scope.schema.clone(), Vec::new());
        for column in taken {
            let name = format!("{prefix}{}", theirs.field(column).name());
            if take.is_none() && find_column(&scope.schema, &name).is_ok() {
                let remedy = "set a `prefix`, or name the columns to add or replace under `take`";
                problems.add(
                    source.position,
                    format!("both the feed and the lookup file have a column `{name}`; {remedy}"),
                );
            }
            let slot = Slot::new(&schema, &name, theirs.field(column).data_type());
            schema = slot.schema.clone();
            added.push((column, slot));
        }
        problems.finish()?;
        let field = self.on.iter().map(|(sql, _)| sql.value.as_str()).collect::<Vec<_>>().join(", ");
        let file = source.get("path").and_then(Node::as_text).unwrap_or("the lookup file");
        let fault =
            Fault::new(&field, format!("no row of {file} matches; add one there, or set the lookup's `missing`"));
        Ok(Box::new(LookingUp { table, keys, added, missing: self.missing, field, fault, schema }))
    }
}

struct LookingUp {
    table: Arc<Table>,
    keys: Vec<Arc<dyn Expression>>,
    added: Vec<(usize, Slot)>,
    missing: Missing,
    field: String,
    fault: Fault,
    schema: SchemaRef,
}

#[async_trait]
impl Stage for LookingUp {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    async fn push(&mut self, mut batch: Batch) -> Result<Vec<Batch>> {
        let keys = self.keys.iter().map(|key| batch.evaluate(key.as_ref(), &self.field)).collect::<Result<Vec<_>>>()?;
        let values: Vec<ArrayRef> = keys.iter().map(|key| key.values.clone()).collect();
        let places = UInt32Array::from(self.table.find(&values, batch.len()));
        let mut found = Column::from(Arc::new(places.clone()) as ArrayRef);
        for (row, place) in places.iter().enumerate() {
            found.set_presence(row, keys.iter().map(|key| key.presence(row)).max().unwrap_or(Presence::Given));
            match (self.missing, found.presence(row), place) {
                (Missing::Filter, Presence::Absent, _) if batch.is_live(row) => {
                    batch.set_standing(row, Standing::Undecided)
                }
                (Missing::Filter, _, None) if batch.is_live(row) => batch.set_standing(row, Standing::Filtered),
                (Missing::Reject, _, None) => batch.reject_computed(row, &mut found, self.fault.clone()),
                _ => {}
            }
        }
        for (column, slot) in &self.added {
            let values = arrow::compute::take(self.table.rows.records().column(*column), &places, None)?;
            batch = slot.fill(batch, Column { values, presence: found.presence.clone() })?;
        }
        Ok(vec![batch])
    }
}

//! `collect`: makes one row, with lists, of a person's several rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, ListArray, StructArray, UInt32Array};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, Fields, SchemaRef};
use async_trait::async_trait;
use rosterflow_core::config::{Content, Node, Problems, Sql};
use rosterflow_core::convert::list_of;
use rosterflow_core::plugin::{Context, Expression, Plugin, Scope, Stage, Transform, TransformPlugin, options_of};
use rosterflow_core::stream::{Batch, Column, Fault, Origin, Presence, Standing};
use rosterflow_core::{Error, Result};
use schemars::JsonSchema;

use super::Slot;
use super::groups::Held;

pub(super) const PLUGIN: TransformPlugin = TransformPlugin {
    about: Plugin {
        name: "collect",
        summary: "Makes one row of a person's several rows, gathering the named columns into lists.",
        options: options_of::<Collect>,
    },
    build,
};

/// The names of new list columns. Each takes one column, a list of columns, or names with SQL expressions.
#[derive(JsonSchema)]
struct Collect(#[schemars(with = "BTreeMap<String, serde_json::Value>")] Vec<Written>);

struct Written {
    name: String,
    members: Vec<(String, Sql)>,
    has_structs: bool,
}

fn build(node: &Node, _: &Context) -> Result<Box<dyn Transform>> {
    let usage = |node: &Node| node.error("`collect` takes names, each with columns, as in `badges: [facility, card]`");
    let unnamed = |node: &Node| super::sql(node).map(|sql| (sql.value.trim().to_owned(), sql));
    let mut lists = Vec::new();
    for (name, node) in node.entries() {
        let members: Vec<_> = match &node.content {
            Content::Null => Ok(Vec::new()),
            Content::Scalar { .. } => unnamed(node).map(|member| vec![member]),
            Content::List(items) => items.iter().map(unnamed).collect(),
            Content::Map(named) => {
                named.iter().map(|(name, node)| Ok((name.value.clone(), super::sql(node)?))).collect()
            }
        }?;
        if members.is_empty() {
            return Err(usage(node));
        }
        let has_structs = members.len() > 1 || !node.entries().is_empty();
        lists.push(Written { name: name.value.clone(), members, has_structs });
    }
    if lists.is_empty() { Err(usage(node)) } else { Ok(Box::new(Collect(lists))) }
}

#[async_trait]
impl Transform for Collect {
    fn new_columns(&self) -> Vec<String> {
        self.0.iter().map(|list| list.name.clone()).collect()
    }

    async fn bind(&self, scope: &Scope) -> Result<Box<dyn Stage>> {
        let (mut problems, mut schema, mut lists) = (Problems::default(), scope.schema.clone(), Vec::new());
        for Written { name, members, has_structs } in &self.0 {
            let expressions: Vec<_> = members.iter().filter_map(|(_, sql)| problems.keep(scope.compile(sql))).collect();
            let named = members.iter().zip(&expressions);
            let fields: Fields =
                named.map(|((name, _), value)| Field::new(name, value.data_type().clone(), true)).collect();
            let item = match fields.first() {
                Some(only) if !has_structs => only.data_type().clone(),
                _ => DataType::Struct(fields.clone()),
            };
            let slot = Slot::new(&schema, name, &list_of(item));
            schema = slot.schema.clone();
            lists.push(List { name: name.clone(), expressions, members: has_structs.then_some(fields), slot });
        }
        problems.finish()?;
        Ok(Box::new(Collecting { lists, schema, held: Held::new(scope)? }))
    }
}

struct List {
    name: String,
    expressions: Vec<Arc<dyn Expression>>,
    members: Option<Fields>,
    slot: Slot,
}

impl List {
    /// `rows_of` gives the rows whose items make up a row's list.
    fn gather<'a>(&self, parts: &[Column], rows_of: impl Fn(usize) -> Option<&'a [usize]>) -> Result<Column> {
        let nulls: Vec<_> = parts.iter().map(|part| part.values.logical_nulls()).collect();
        let has_value = |row: usize| nulls.iter().any(|nulls| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)));
        let (mut picks, mut lengths, mut presence) = (Vec::new(), Vec::new(), Vec::new());
        for row in 0..parts[0].values.len() {
            let (alone, before) = ([row], picks.len());
            let rows = rows_of(row).unwrap_or(&alone);
            picks.extend(rows.iter().filter(|&&row| has_value(row)).map(|&row| row as u32));
            lengths.push(picks.len() - before);
            let cells = rows.iter().flat_map(|&row| parts.iter().map(move |part| part.presence(row)));
            presence.push(cells.max().unwrap_or(Presence::Absent));
        }
        let values: Vec<ArrayRef> = parts.iter().map(|part| part.values.clone()).collect();
        let mut values = arrow::compute::take_arrays(&values, &UInt32Array::from(picks), None)?;
        let items: ArrayRef = match &self.members {
            Some(members) => Arc::new(StructArray::try_new(members.clone(), values, None)?),
            None => values.swap_remove(0),
        };
        let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
        let values = Arc::new(ListArray::try_new(item, OffsetBuffer::from_lengths(lengths), items, None)?);
        let presence = presence.iter().any(|cell| *cell != Presence::Given).then(|| Arc::new(presence));
        Ok(Column { values, presence })
    }
}

struct Collecting {
    lists: Vec<List>,
    schema: SchemaRef,
    held: Held,
}

impl Collecting {
    /// For each group, why its rows cannot become one.
    fn faults(&self, batch: &Batch, groups: &[Vec<usize>]) -> Result<Vec<Option<Fault>>> {
        let expressions = self.lists.iter().flat_map(|list| &list.expressions);
        let collected: Vec<usize> = expressions.flat_map(|expression| expression.inputs()).copied().collect();
        let differences = self.held.differences(batch, &collected)?;
        let fault = |rows: &Vec<usize>| match rows.iter().find(|&&row| batch.fault(row).is_some()) {
            Some(&row) => Some(Fault::new(
                &self.lists[0].name,
                format!("the list would be incomplete, since the person's row at {} is rejected", batch.origin(row)),
            )),
            None => differences.first(rows).map(|column| {
                Fault::new(column, "the person's rows differ in this column, which `collect` does not gather")
            }),
        };
        Ok(groups.iter().map(fault).collect())
    }
}

#[async_trait]
impl Stage for Collecting {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    async fn push(&mut self, batch: Batch) -> Result<Vec<Batch>> {
        if !batch.is_empty() && matches!(batch.origin(0), Origin::Message(_)) {
            return Err(Error::stop(
                "`collect` needs all of a person's rows at once, which a stream cannot promise; put the list in one message",
            ));
        }
        self.held.push(batch);
        Ok(Vec::new())
    }

    async fn flush(&mut self) -> Result<Vec<Batch>> {
        let Some(mut batch) = self.held.take()? else { return Ok(Vec::new()) };
        let mut parts = Vec::new();
        for list in &self.lists {
            let columns = list.expressions.iter().map(|expression| batch.evaluate(expression.as_ref(), &list.name));
            parts.push(columns.collect::<Result<Vec<_>>>()?);
        }
        let groups = self.held.groups(&batch, |row| batch.is_live(row));
        // A list that is made of no rows is absent.
        let mut rows_of: Vec<Option<&[usize]>> = vec![None; batch.len()];
        for (rows, fault) in groups.iter().zip(self.faults(&batch, &groups)?) {
            for &row in rows {
                rows_of[row] = Some(if row == rows[0] && fault.is_none() { rows } else { &[] });
                match &fault {
                    Some(fault) => batch.reject(row, fault.clone()),
                    None if row != rows[0] => batch.set_standing(row, Standing::Superseded),
                    None => {}
                }
            }
        }
        for (list, parts) in self.lists.iter().zip(parts) {
            batch = list.slot.fill(batch, list.gather(&parts, |row| rows_of[row])?)?;
        }
        Ok(vec![batch])
    }
}

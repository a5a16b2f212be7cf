//! The file that `lookup` reads, held in memory by its key.

use arrow::array::ArrayRef;
use arrow::datatypes::SchemaRef;
use foldhash::HashMap;
use futures::StreamExt;
use rosterflow_core::config::{Located, Node};
use rosterflow_core::convert::{ColumnTypes, to_keys};
use rosterflow_core::plugin::{Context, Feed, Reading, Scope};
use rosterflow_core::stream::{Batch, Completeness, Item, Keys, Origin};
use rosterflow_core::{Error, Result};

pub(super) struct Table {
    pub rows: Batch,
    /// The columns that it is looked up by.
    pub key_columns: Vec<usize>,
    places: HashMap<String, u32>,
}

impl Table {
    /// Reads the whole file. Anything wrong with it is an error, since a row that is missed changes someone's access.
    pub async fn read(source: &Node, keys: &[&Located<String>], context: &Context) -> Result<Self> {
        let mut reader = context.registry.build_source(source, context)?;
        if reader.is_endless() || reader.needs_connection() {
            return Err(source.error_at("type", "`lookup` reads a file, such as csv, xlsx, jsonl, parquet or ldif"));
        }
        let dialect = context.registry.dialect()?;
        let scope = Scope::new(reader.schema().await?, "".into(), context.zone.clone(), Feed::Snapshot, dialect);
        let types = source.get("columns").map(|columns| ColumnTypes::bind(columns, &scope)).transpose()?;
        let schema: SchemaRef = types.as_ref().map_or_else(|| scope.schema.clone(), ColumnTypes::schema);
        let key_columns = keys.iter().map(|name| scope.column(name)).collect::<Result<Vec<_>>>()?;
        let (mut items, mut batches) = (reader.read(Reading::default()).await?, Vec::new());
        loop {
            match items.next().await.transpose()? {
                Some(Item::Rows(batch)) => {
                    batches.push(if let Some(types) = &types { types.apply(batch)? } else { batch })
                }
                Some(Item::Unreadable { origin, reason }) => return Err(unusable(&origin, &reason)),
                Some(Item::End(Completeness::Complete)) => break,
                Some(Item::End(Completeness::Incomplete(why))) => {
                    return Err(Error::stop(format!("the lookup file is incomplete: {why}")));
                }
                Some(Item::Checkpoint(_)) | None => return Err(Error::stop("the lookup file was not read to its end")),
            }
        }
        let rows = Batch::concat(&schema, &batches)?;
        if rows.is_empty() {
            return Err(Error::stop("the lookup file has no rows, so nobody would be found in it"));
        }
        Ok(Self { places: index(&rows, &key_columns)?, rows, key_columns })
    }

    /// For each row of the key columns, its row in the table.
    pub fn find(&self, columns: &[ArrayRef], rows: usize) -> Vec<Option<u32>> {
        let (keys, mut key) = (keys_of(columns), String::new());
        (0..rows).map(|row| self.places.get(joined(&keys, row, &mut key)?).copied()).collect()
    }
}

fn unusable(origin: &Origin, reason: &str) -> Error {
    Error::stop(format!("the lookup file cannot be used: {origin}: {reason}"))
}

fn keys_of(columns: &[ArrayRef]) -> Vec<Keys> {
    columns.iter().map(|column| to_keys(column).0).collect()
}

/// The parts of a key as one text, each with its length so that no two keys run together.
fn joined<'a>(keys: &[Keys], row: usize, key: &'a mut String) -> Option<&'a str> {
    use std::fmt::Write;
    key.clear();
    for part in keys {
        let part = part.get(row)?;
        write!(key, "{}:{part}", part.len()).ok()?;
    }
    Some(key)
}

fn index(rows: &Batch, key_columns: &[usize]) -> Result<HashMap<String, u32>> {
    if let Some((row, fault)) = rows.faults().next() {
        let field = fault.field.as_ref().map(|field| format!("`{field}`: ")).unwrap_or_default();
        return Err(unusable(&rows.origin(row), &format!("{field}{}", fault.reason)));
    }
    let keys = keys_of(&key_columns.iter().map(|&column| rows.column(column).values).collect::<Vec<_>>());
    let (mut places, mut key) = (HashMap::default(), String::new());
    for row in 0..rows.len() {
        let key = joined(&keys, row, &mut key)
            .ok_or_else(|| unusable(&rows.origin(row), "its key is empty or unreadable"))?;
        if let Some(earlier) = places.insert(key.to_owned(), row as u32) {
            let reason =
                format!("duplicate key, which {} has too; keep one row for each key", rows.origin(earlier as usize));
            return Err(unusable(&rows.origin(row), &reason));
        }
    }
    Ok(places)
}

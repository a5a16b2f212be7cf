//! A stream of rows as a table or as JSON Lines, for `inspect` and `preview`.

use std::collections::BTreeSet;

use arrow::datatypes::{DataType, SchemaRef};
use console::style;
use rosterflow_core::Result;
use rosterflow_core::names::normalize;
use rosterflow_core::stream::{Batch, Operation, Origin, Standing};
use rosterflow_core::text::{count, printable};
use rosterflow_engine::report::Status;

use super::table::Table;
use super::{Ui, cell, json_line};
use crate::args::{RowFormat, RowsArgs};
use crate::feed;

const TABLE_ROWS: u64 = 20;
const MOST_WARNINGS: u64 = 20;

#[derive(Default)]
struct Tally {
    kept: u64,
    deletes: u64,
    filtered: u64,
    superseded: u64,
    rejected: u64,
}

/// Prints sound rows, and names those that are rejected.
pub struct Printer<'a> {
    ui: &'a Ui,
    format: RowFormat,
    limit: u64,
    names: Vec<String>,
    secret: BTreeSet<String>,
    table: Table,
    tally: Tally,
}

impl<'a> Printer<'a> {
    /// The columns whose normal names are in `secret` are masked.
    pub fn new(ui: &'a Ui, args: &RowsArgs, schema: &SchemaRef, secret: BTreeSet<String>) -> Self {
        let names: Vec<String> = schema.fields().iter().map(|field| field.name().clone()).collect();
        let mut table = Table::new(names.iter().map(|name| printable(name)));
        table.push(schema.fields().iter().map(|field| style(type_name(field.data_type())).dim().to_string()));
        let limit = args.limit.unwrap_or(if args.format == RowFormat::Table { TABLE_ROWS } else { u64::MAX });
        Self { ui, format: args.format, limit, names, secret, table, tally: Tally::default() }
    }

    /// A table reads on past its last row, for the counts under it.
    pub fn wants_more(&self) -> bool {
        !self.ui.reader_left() && (self.format == RowFormat::Table || self.tally.kept < self.limit)
    }

    /// Takes a batch. Its rejected rows are the caller's to report.
    pub fn batch(&mut self, batch: &Batch, is_rejected: impl Fn(usize) -> bool) -> Result<()> {
        let mut lines = String::new();
        for row in (0..batch.len()).filter(|&row| !is_rejected(row)) {
            match batch.standing(row) {
                Standing::Superseded => self.tally.superseded += 1,
                Standing::Filtered => self.tally.filtered += 1,
                Standing::Kept | Standing::Undecided => lines += &self.keep(batch, row)?,
            }
        }
        self.ui.print(&lines)
    }

    /// Takes a sound row, and returns what is to be printed at once.
    fn keep(&mut self, batch: &Batch, row: usize) -> Result<String> {
        let is_delete = batch.operation(row) == Operation::Delete;
        self.tally.kept += 1;
        self.tally.deletes += u64::from(is_delete);
        if self.tally.kept > self.limit {
            return Ok(String::new());
        }
        let mut cells = feed::row(batch, row);
        let hidden = cells.iter_mut().filter(|(name, value)| !value.is_null() && self.is_secret(name));
        hidden.for_each(|(_, value)| *value = "(secret)".into());
        if self.format == RowFormat::Jsonl {
            cells.extend(is_delete.then(|| ("_operation".into(), "delete".into())));
            return json_line(&cells);
        }
        let absent = || style(if is_delete { "(deleted)" } else { "(absent)" }).dim().to_string();
        self.table.push(self.names.iter().map(|name| cells.get(name).map_or_else(absent, cell)));
        Ok(String::new())
    }

    fn is_secret(&self, column: &str) -> bool {
        !self.secret.is_empty() && self.secret.contains(&normalize(column))
    }

    pub fn reject(&mut self, origin: &Origin, field: Option<&str>, reason: &str) {
        self.tally.rejected += 1;
        if self.tally.rejected <= MOST_WARNINGS {
            self.ui.warn(&format!(
                "{origin} is rejected: {}{reason}",
                field.map(|field| format!("{field}: ")).unwrap_or_default()
            ));
        }
    }

    /// `unnamed` more rows were rejected than were passed to [`reject`](Self::reject).
    pub fn finish(self, unnamed: u64, incomplete: Option<&str>) -> Result<Status> {
        let Tally { kept, deletes, filtered, superseded, .. } = self.tally;
        let rejected = self.tally.rejected + unnamed;
        if self.format == RowFormat::Table {
            let others = [
                (deletes, "of them deletes"),
                (filtered, "filtered"),
                (superseded, "superseded"),
                (rejected, "rejected"),
            ];
            let others =
                others.iter().filter(|(number, _)| *number > 0).map(|(number, what)| format!(", {number} {what}"));
            let mut summary = count(kept, "row", "rows") + &others.collect::<String>();
            if kept > self.limit {
                summary += &format!(". These are the first {}; --limit or --format jsonl shows more", self.limit);
            }
            self.ui.print(&format!("{}\n{summary}.\n", self.table.render()))?;
        }
        if rejected > MOST_WARNINGS {
            self.ui.warn(&format!("{} more rows are rejected", rejected - MOST_WARNINGS));
        }
        if let Some(reason) = incomplete {
            self.ui.warn(&format!("the snapshot is incomplete, so it would make no leavers: {reason}"));
        }
        Ok(if rejected > 0 || incomplete.is_some() { Status::Rejects } else { Status::Done })
    }
}

/// A column's type in the words of the pipeline file.
pub fn type_name(kind: &DataType) -> String {
    match kind {
        DataType::Boolean => "boolean".into(),
        DataType::Date32 | DataType::Date64 => "date".into(),
        DataType::Timestamp(..) => "timestamp".into(),
        DataType::Binary => "bytes".into(),
        DataType::Struct(_) => "entry".into(),
        DataType::List(item) => format!("list of {}", type_name(item.data_type())),
        _ if kind.is_integer() => "integer".into(),
        _ if kind.is_numeric() => "decimal".into(),
        _ => "text".into(),
    }
}

//! One connection to the state store, with the locks that live and die with it.

use std::collections::HashSet;

use rosterflow_core::database::{Cell, Database, placeholders};
use rosterflow_core::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::rules::diff::Salt;

const LONGEST_LIST: usize = 256;

pub(crate) struct Session {
    pub(super) database: Box<dyn Database>,
    pub salt: Salt,
    locks: HashSet<String>,
    failed: bool,
}

/// One row of a result, read from left to right.
pub(crate) struct Row(std::vec::IntoIter<Cell>);

impl Row {
    pub fn optional_text(&mut self) -> Option<String> {
        if let Some(Cell::Text(text)) = self.0.next() { Some(text) } else { None }
    }

    pub fn text(&mut self) -> String {
        self.optional_text().unwrap_or_default()
    }

    pub fn optional_integer(&mut self) -> Option<i64> {
        if let Some(Cell::Integer(number)) = self.0.next() { Some(number) } else { None }
    }

    pub fn integer(&mut self) -> i64 {
        self.optional_integer().unwrap_or_default()
    }

    /// Reads a JSON column, where NULL is JSON's null.
    pub fn json<T: DeserializeOwned>(&mut self) -> Result<T> {
        from_json(self.optional_text().as_deref().unwrap_or("null"))
    }

    pub fn into_cells(self) -> Vec<Cell> {
        self.0.collect()
    }
}

pub(super) fn from_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    // serde's own message may quote a stored secret.
    serde_json::from_str(text).map_err(|_| damaged())
}

pub(super) fn damaged() -> Error {
    Error::stop("a stored record is damaged; restore the store from a backup, or move it away")
}

/// A value as a JSON column.
pub(crate) fn json_cell(value: &impl Serialize) -> Result<Cell> {
    serde_json::to_string(value).map(Cell::Text).map_err(|error| Error::stop(format!("cannot store a record: {error}")))
}

/// A person's identity as a column. PostgreSQL refuses NUL in text.
pub(crate) fn person_cell(identity: &str) -> Cell {
    if identity.contains(['\\', '\0']) {
        identity.replace('\\', "\\\\").replace('\0', "\\0").into()
    } else {
        identity.into()
    }
}

impl Session {
    pub(super) fn new(database: Box<dyn Database>) -> Self {
        Self { database, salt: Salt::default(), locks: HashSet::new(), failed: false }
    }

    /// Whether the database itself has returned an error.
    pub(super) fn has_failed(&self) -> bool {
        self.failed
    }

    fn watch<T>(&mut self, call: impl FnOnce(&mut dyn Database) -> Result<T>) -> Result<T> {
        call(&mut *self.database).inspect_err(|_| self.failed = true)
    }

    pub fn query(&mut self, sql: &str, parameters: &[Cell]) -> Result<Vec<Row>> {
        let rows = self.watch(|database| database.query(sql, parameters))?;
        Ok(rows.into_iter().map(|cells| Row(cells.into_iter())).collect())
    }

    /// Shows each row of a query whose one column is text.
    pub fn scan(&mut self, sql: &str, parameters: &[Cell], visit: &mut dyn FnMut(&str)) -> Result<()> {
        self.watch(|database| database.scan(sql, parameters, visit))
    }

    pub fn execute(&mut self, sql: &str, parameters: &[Cell]) -> Result<()> {
        self.query(sql, parameters).map(drop)
    }

    /// The one number that a query gives; 0 for NULL.
    pub fn integer(&mut self, sql: &str, parameters: &[Cell]) -> Result<i64> {
        Ok(self.query(sql, parameters)?.first_mut().map_or(0, Row::integer))
    }

    /// Runs `sql`, which ends in `IN`, over a list of any length.
    pub fn query_in(&mut self, sql: &str, parameters: &[Cell], list: &[Cell]) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for portion in list.chunks(LONGEST_LIST) {
            // Lists come in few lengths, so that prepared statements are reused. An item given twice matches once.
            let length = portion.len().next_power_of_two();
            let sql = format!("{sql} ({})", placeholders(parameters.len() + 1, length));
            let cells: Vec<Cell> = parameters.iter().chain(portion.iter().cycle().take(length)).cloned().collect();
            rows.extend(self.query(&sql, &cells)?);
        }
        Ok(rows)
    }

    /// Inserts rows into `table`, which is written with its columns, with `conflict` as the statement's end.
    pub fn insert<'a>(
        &mut self,
        table: &str,
        conflict: &str,
        rows: impl IntoIterator<Item = &'a Vec<Cell>>,
    ) -> Result<()> {
        let rows: Vec<&[Cell]> = rows.into_iter().map(Vec::as_slice).collect();
        self.watch(|database| database.insert(table, conflict, &rows))
    }

    pub(super) fn transaction<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.watch(|database| database.begin())?;
        let result = work(self).and_then(|value| self.watch(|database| database.script("COMMIT")).map(|()| value));
        if result.is_err() {
            // The first error is the one worth reporting.
            let _ = self.watch(|database| database.script("ROLLBACK"));
        }
        result
    }

    pub fn try_lock(&mut self, name: &str) -> Result<bool> {
        if !self.locks.contains(name) && self.watch(|database| database.try_lock(name))? {
            self.locks.insert(name.to_owned());
        }
        Ok(self.locks.contains(name))
    }

    pub fn unlock(&mut self, name: &str) -> Result<()> {
        if self.locks.remove(name) { self.watch(|database| database.unlock(name)) } else { Ok(()) }
    }

    /// Fails unless this very connection holds the lock.
    pub fn require_lock(&self, name: &str) -> Result<()> {
        let lost = || Error::retry("the connection was lost, and with it the lock on the target");
        self.locks.contains(name).then_some(()).ok_or_else(lost)
    }
}

//! The little that the state store needs from a database, so that one set of queries serves all of them.

use crate::Result;

/// A parameter of a statement, or a cell of its result.
#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    Null,
    /// A `BIGINT` column.
    Integer(i64),
    /// A `TEXT` column.
    Text(String),
}

/// The parts of a table's definition on which databases differ.
#[derive(Clone, Copy, Debug)]
pub struct Spellings {
    /// A primary key that counts up by itself.
    pub serial_key: &'static str,
    /// Text that is only looked up, and so may be ordered by its bytes.
    pub key_text: &'static str,
    /// The options of a table whose rows are often rewritten.
    pub often_updated: &'static str,
}

/// One blocking connection. The store calls it from a thread of its own, outside the async runtime.
///
/// Statements use `$1`-style parameters and only SQL that SQLite and PostgreSQL share. An error that ends the
/// connection is of kind `Retry`; the store then drops this value and connects again.
pub trait Database {
    /// Runs statements that take no parameters, separated by semicolons.
    fn script(&mut self, sql: &str) -> Result<()>;

    /// Runs one statement and returns its rows, if it has any.
    fn query(&mut self, sql: &str, parameters: &[Cell]) -> Result<Vec<Vec<Cell>>>;

    /// Shows each row of a query whose one column is text. A database that can avoids holding all the rows at once.
    fn scan(&mut self, sql: &str, parameters: &[Cell], visit: &mut dyn FnMut(&str)) -> Result<()> {
        for row in self.query(sql, parameters)? {
            if let Some(Cell::Text(text)) = row.first() {
                visit(text);
            }
        }
        Ok(())
    }

    /// Inserts rows in their order. `table` is written with its columns, and `conflict` ends the statement.
    fn insert(&mut self, table: &str, conflict: &str, rows: &[&[Cell]]) -> Result<()>;

    /// Starts a transaction that will write. `COMMIT` or `ROLLBACK` ends it.
    fn begin(&mut self) -> Result<()>;

    fn spellings(&self) -> Spellings;

    /// Whether a table of this name exists.
    fn has_table(&mut self, name: &str) -> Result<bool>;

    /// Takes an exclusive lock if it is free. It lasts until [`unlock`](Self::unlock) or the end of this connection.
    fn try_lock(&mut self, name: &str) -> Result<bool>;

    fn unlock(&mut self, name: &str) -> Result<()>;
}

/// `$first, ...` for so many parameters.
pub fn placeholders(first: usize, count: usize) -> String {
    (first..first + count).map(|number| format!("${number}")).collect::<Vec<_>>().join(", ")
}

/// Opens connections to one database.
pub trait Connector: Send + Sync {
    /// The database's name for messages, without any password.
    fn describe(&self) -> String;

    fn connect(&self) -> Result<Box<dyn Database>>;
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<i64> for Cell {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

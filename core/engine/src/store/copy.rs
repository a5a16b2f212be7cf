//! Copying one state store into another, which is how a pipeline moves from SQLite to PostgreSQL.

use rosterflow_core::database::{Cell, placeholders};
use rosterflow_core::{Error, Result};

use super::session::Row;
use super::{Session, Store, journal, schema};

/// A row of the journal may hold hundreds of whole records.
const ROWS_PER_READ: i64 = 200;

/// Each table, its columns, and the unique columns by which it is paged. Serial numbers are given anew, in order.
const TABLES: &[(&str, &str, &[&str])] = &[
    ("rosterflow_runs", "pipeline, run, started, record", &["seq"]),
    ("rosterflow_people", "pipeline, person, lane, gone_since, memory", &["person", "pipeline", "lane"]),
    ("rosterflow_journal", journal::PAGE_COLUMNS, &["seq"]),
    ("rosterflow_outcomes", journal::OUTCOME_COLUMNS, &["seq"]),
    ("rosterflow_queue", "pipeline, lane, person, event", &["seq"]),
];

impl Store {
    /// Copies everything into a store that holds nothing yet, in one transaction. Returns the number of rows.
    pub async fn copy_into(&self, destination: &Store) -> Result<u64> {
        let source = self.reader();
        if source.call(count_rows).await? == 0 {
            return Err(Error::stop(format!(
                "the state store {} is missing or empty: nothing to copy",
                self.describe()
            )));
        }
        // One read transaction, so that a run which is still going cannot tear the copy.
        let salt = source.call(|session| session.database.script("BEGIN").map(|()| session.salt.clone())).await?;
        let copy = move |session: &mut Session| {
            if count_rows(session)? > 0 {
                return Err(Error::stop("it already holds state; copy into an empty database"));
            }
            for table in TABLES {
                copy_table(&source, session, table)?;
            }
            // The digests of secrets mean something only with the salt that made them.
            schema::set(session, "salt", salt.0.clone())?;
            session.salt = salt;
            count_rows(session)
        };
        destination.write(copy).await
    }
}

fn count_rows(session: &mut Session) -> Result<u64> {
    let counts = TABLES.iter().map(|(table, ..)| session.integer(&format!("SELECT COUNT(*) FROM {table}"), &[]));
    counts.sum::<Result<i64>>().map(i64::unsigned_abs)
}

fn copy_table(source: &Store, destination: &mut Session, (table, columns, key): &(&str, &str, &[&str])) -> Result<()> {
    let order = key.join(", ");
    let mut last: Vec<Cell> = Vec::new();
    loop {
        let after = if last.is_empty() {
            String::new()
        } else {
            format!("WHERE ({order}) > ({})", placeholders(1, last.len()))
        };
        let sql = format!("SELECT {order}, {columns} FROM {table} {after} ORDER BY {order} LIMIT {ROWS_PER_READ}");
        let page = futures::executor::block_on(source.call(move |session| session.query(&sql, &last)))?;
        let page: Vec<Vec<Cell>> = page.into_iter().map(Row::into_cells).collect();
        let Some(final_row) = page.last() else { return Ok(()) };
        last = final_row[..key.len()].to_vec();
        let rows: Vec<_> = page.into_iter().map(|mut row| row.split_off(key.len())).collect();
        destination.insert(&format!("{table} ({columns})"), "", &rows)?;
    }
}

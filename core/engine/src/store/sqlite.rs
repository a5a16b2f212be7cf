//! The default database: one private SQLite file, with file locks on targets.

use std::collections::HashMap;
use std::fs::{File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rosterflow_core::database::{Cell, Database, Spellings, placeholders};
use rosterflow_core::{Error, Result, private_file};
use rusqlite::types::ValueRef;
use rusqlite::{CachedStatement, Connection, ErrorCode, Params};

use super::schema::MIGRATION_LOCK;
use crate::rules::diff::hash;

struct Sqlite {
    connection: Connection,
    lock_folders: Vec<PathBuf>,
    locks: HashMap<String, Lock>,
}

struct Lock {
    files: Vec<File>,
    _machine_wide: Option<UnixDatagram>,
}

/// Takes a name in Linux's abstract socket namespace, which processes share whatever their user, `TMPDIR` or private
/// `/tmp`. Nothing is ever read from it. `Err` if someone else has it, and `None` where there is no such namespace.
fn lock_machine_wide(digest: &str) -> std::io::Result<Option<UnixDatagram>> {
    #[cfg(target_os = "linux")]
    {
        use std::os::linux::net::SocketAddrExt;
        let address = std::os::unix::net::SocketAddr::from_abstract_name(format!("rosterflow-lock-{digest}"))?;
        match UnixDatagram::bind_addr(&address) {
            Err(error) if error.kind() == std::io::ErrorKind::AddrInUse => Err(error),
            bound => Ok(bound.ok()),
        }
    }
    #[cfg(not(target_os = "linux"))]
    Ok(None)
}

pub(super) fn open(path: &Path, read_only: bool) -> Result<Box<dyn Database>> {
    // SQLite gives its side files the mode of the main one, so that one is created here, private.
    if !path.exists() {
        private_file::append(path)?;
    }
    let connection = Connection::open(path).map_err(explain)?;
    connection.busy_timeout(Duration::from_secs(30)).map_err(explain)?;
    connection.set_prepared_statement_cache_capacity(64);
    let pragmas = match read_only {
        true => "PRAGMA query_only = ON",
        false => {
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON; PRAGMA cache_size = -32768"
        }
    };
    connection.execute_batch(pragmas).map_err(explain)?;
    let mut beside = path.as_os_str().to_owned();
    beside.push("-locks");
    let lock_folders = [Some(PathBuf::from(beside)), shared_lock_folder(path)].into_iter().flatten().collect();
    Ok(Box::new(Sqlite { connection, lock_folders, locks: HashMap::new() }))
}

pub(super) fn in_memory() -> Result<Box<dyn Database>> {
    let connection = Connection::open_in_memory().map_err(explain)?;
    Ok(Box::new(Sqlite { connection, lock_folders: Vec::new(), locks: HashMap::new() }))
}

/// Where one user's pipelines meet, so that they exclude each other even with separate stores.
fn shared_lock_folder(store: &Path) -> Option<PathBuf> {
    let owner = store.metadata().ok()?.uid();
    let folder = std::env::temp_dir().join(format!("rosterflow-locks-{owner}"));
    private_file::create_folder(&folder).ok()?;
    folder.symlink_metadata().is_ok_and(|found| found.is_dir() && found.uid() == owner).then_some(folder)
}

fn explain(error: rusqlite::Error) -> Error {
    match error.sqlite_error_code() {
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Error::retry("another process keeps it busy"),
        Some(ErrorCode::DiskFull) => Error::stop("the disk is full: free some space and run again"),
        Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt) => {
            Error::stop(format!("{error}; restore it from a backup, or move it away to start a new history"))
        }
        _ => Error::stop(error.to_string()),
    }
}

fn bound(cells: &[Cell]) -> impl Params {
    rusqlite::params_from_iter(cells.iter().map(|cell| match cell {
        Cell::Null => ValueRef::Null,
        Cell::Integer(number) => ValueRef::Integer(*number),
        Cell::Text(text) => ValueRef::Text(text.as_bytes()),
    }))
}

impl Sqlite {
    fn prepare(&self, sql: &str) -> Result<CachedStatement<'_>> {
        // To SQLite `$2` is a name, numbered by where it first stands; `?2` is the second parameter.
        self.connection.prepare_cached(&sql.replace('$', "?")).map_err(explain)
    }
}

impl Database for Sqlite {
    fn script(&mut self, sql: &str) -> Result<()> {
        self.connection.execute_batch(sql).map_err(explain)
    }

    fn query(&mut self, sql: &str, parameters: &[Cell]) -> Result<Vec<Vec<Cell>>> {
        let mut statement = self.prepare(sql)?;
        let width = statement.column_count();
        let read = |value: ValueRef<'_>| match value {
            ValueRef::Integer(number) => Cell::Integer(number),
            ValueRef::Text(text) => Cell::Text(String::from_utf8_lossy(text).into_owned()),
            _ => Cell::Null,
        };
        let rows = statement
            .query_map(bound(parameters), |row| (0..width).map(|column| row.get_ref(column).map(read)).collect());
        rows.and_then(Iterator::collect).map_err(explain)
    }

    fn scan(&mut self, sql: &str, parameters: &[Cell], visit: &mut dyn FnMut(&str)) -> Result<()> {
        let mut statement = self.prepare(sql)?;
        let mut rows = statement.query(bound(parameters)).map_err(explain)?;
        while let Some(row) = rows.next().map_err(explain)? {
            if let ValueRef::Text(text) = row.get_ref(0).map_err(explain)? {
                // Text that is not UTF-8 is damaged, and reads as such.
                visit(str::from_utf8(text).unwrap_or_default());
            }
        }
        Ok(())
    }

    fn insert(&mut self, table: &str, conflict: &str, rows: &[&[Cell]]) -> Result<()> {
        let Some(first) = rows.first() else { return Ok(()) };
        let mut statement =
            self.prepare(&format!("INSERT INTO {table} VALUES ({}) {conflict}", placeholders(1, first.len())))?;
        rows.iter().try_for_each(|row| statement.execute(bound(row)).map(drop)).map_err(explain)
    }

    fn begin(&mut self) -> Result<()> {
        self.script("BEGIN IMMEDIATE")
    }

    fn spellings(&self) -> Spellings {
        Spellings { serial_key: "INTEGER PRIMARY KEY AUTOINCREMENT", key_text: "TEXT", often_updated: "" }
    }

    fn has_table(&mut self, name: &str) -> Result<bool> {
        Ok(!self.query("SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = $1", &[name.into()])?.is_empty())
    }

    fn try_lock(&mut self, name: &str) -> Result<bool> {
        let (mut files, digest) = (Vec::new(), &hash(&[name])[..32]);
        for folder in &self.lock_folders {
            let path = folder.join(digest);
            let file = private_file::append(&path)?;
            match file.try_lock() {
                Ok(()) => files.push(file),
                Err(TryLockError::WouldBlock) => return Ok(false),
                Err(TryLockError::Error(error)) => return Err(private_file::write_error(&path, &error)),
            }
        }
        let machine_wide =
            if name == MIGRATION_LOCK || files.is_empty() { Ok(None) } else { lock_machine_wide(digest) };
        let Ok(_machine_wide) = machine_wide else { return Ok(false) };
        self.locks.insert(name.to_owned(), Lock { files, _machine_wide });
        Ok(true)
    }

    fn unlock(&mut self, name: &str) -> Result<()> {
        // A child process that is being started shares the open file for a moment, so closing alone may not unlock.
        self.locks.remove(name).iter().flat_map(|lock| &lock.files).for_each(|file| drop(file.unlock()));
        Ok(())
    }
}

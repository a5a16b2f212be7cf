//! One connection, with its prepared statements and its locks.

use std::collections::{HashMap, HashSet};

use postgres::config::SslMode;
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::ToSql;
use postgres::{Client, NoTls, Row, Statement};
use rosterflow_core::Result;
use rosterflow_core::database::{Cell, Connector, Database, Spellings, placeholders};

use crate::cells::{Answer, Parameter};
use crate::errors;
use crate::options::Options;

/// Statements with lists of parameters come in many lengths, and each costs the server memory.
const MOST_STATEMENTS: usize = 256;
/// Far below the 1 GB that the server allows in one array.
const BYTES_PER_INSERT: usize = 16 << 20;

/// The server frees a session's locks when its machine has been silent for 90 seconds, and never because the session
/// is merely idle: a controller has no fencing, so a lock must not be taken from a holder that may still write.
///
/// The default compression of long values is several times slower than LZ4, which not every server has.
///
/// A statement that is prepared while a table is small would go on scanning it once it has grown. Where there is no
/// other way the server still scans, at a nominal cost so high that it would also compile the query.
const SESSION_SETTINGS: &str = "
    SELECT set_config(name, wanted, false) FROM pg_settings JOIN (VALUES
        ('tcp_keepalives_idle', '30'), ('tcp_keepalives_interval', '10'), ('tcp_keepalives_count', '6'),
        ('tcp_user_timeout', '90000'), ('idle_session_timeout', '0'), ('client_min_messages', 'error'),
        ('default_toast_compression', 'lz4'), ('enable_seqscan', 'off'), ('jit', 'off')
    ) AS settings (name, wanted) USING (name) WHERE enumvals IS NULL OR wanted = ANY (enumvals)";

pub(crate) struct Server {
    options: Options,
}

impl Server {
    pub fn new(options: Options) -> Self {
        Self { options }
    }

    fn attempt(&self, mode: SslMode) -> Result<Result<Client, postgres::Error>> {
        let mut config = self.options.config.clone();
        config.ssl_mode(mode);
        Ok(if mode == SslMode::Disable { config.connect(NoTls) } else { config.connect(self.options.tls.connector()?) })
    }

    fn open(&self) -> Result<Client> {
        let (first, second) =
            if self.options.is_local_socket() { (SslMode::Disable, None) } else { self.options.tls.attempts() };
        let opened = match (self.attempt(first)?, second) {
            (Err(error), Some(mode)) if errors::is_refusal(&error) => self.attempt(mode)?.map_err(|_| error),
            (opened, _) => opened,
        };
        let mut client = opened.map_err(|error| errors::connecting(&error))?;
        client.batch_execute(SESSION_SETTINGS).map_err(|error| errors::querying(&error))?;
        Ok(client)
    }
}

impl Connector for Server {
    fn describe(&self) -> String {
        self.options.describe()
    }

    fn connect(&self) -> Result<Box<dyn Database>> {
        Ok(Box::new(Session { client: self.open()?, statements: HashMap::new(), locks: HashSet::new() }))
    }
}

struct Session {
    client: Client,
    statements: HashMap<String, Statement>,
    /// The server would grant a session its own lock again, and then count the unlocks.
    locks: HashSet<String>,
}

impl Session {
    fn statement(&mut self, sql: &str) -> Result<Statement, postgres::Error> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        if self.statements.len() >= MOST_STATEMENTS {
            self.statements.clear();
        }
        let statement = self.client.prepare(sql)?;
        self.statements.insert(sql.to_owned(), statement.clone());
        Ok(statement)
    }

    fn rows(&mut self, sql: &str, parameters: &[Cell]) -> Result<Vec<Vec<Cell>>, postgres::Error> {
        let statement = self.statement(sql)?;
        let parameters: Vec<Parameter> = parameters.iter().map(Parameter).collect();
        let cells = |row: &Row| (0..row.len()).map(|column| row.try_get(column).map(|Answer(cell)| cell)).collect();
        self.client.query(&statement, &borrowed(&parameters))?.iter().map(cells).collect()
    }

    fn each_text(
        &mut self,
        sql: &str,
        parameters: &[Cell],
        visit: &mut dyn FnMut(&str),
    ) -> Result<(), postgres::Error> {
        let statement = self.statement(sql)?;
        self.client.query_raw(&statement, parameters.iter().map(Parameter))?.for_each(|row| {
            if let Answer(Cell::Text(text)) = row.try_get(0)? {
                visit(&text);
            }
            Ok(())
        })
    }

    /// Sends each column as one array, so that any number of rows takes one statement and one round trip.
    fn insert_columns(&mut self, table: &str, conflict: &str, rows: &[&[Cell]]) -> Result<(), postgres::Error> {
        let width = rows.first().map_or(0, |row| row.len());
        // Never run: preparing it is how the columns' types are learnt.
        let one_row = self.statement(&format!("INSERT INTO {table} VALUES ({})", placeholders(1, width)))?;
        let arrays: Vec<String> =
            one_row.params().iter().zip(1..).map(|(kind, number)| format!("${number}::{}[]", kind.name())).collect();
        let statement =
            self.statement(&format!("INSERT INTO {table} SELECT * FROM unnest({}) {conflict}", arrays.join(", ")))?;
        let column = |index| rows.iter().filter_map(|row| row.get(index)).map(Parameter).collect::<Vec<_>>();
        let columns: Vec<Vec<Parameter>> = (0..width).map(column).collect();
        self.client.execute(&statement, &borrowed(&columns)).map(drop)
    }

    fn ask(&mut self, question: &str, subject: Cell) -> Result<bool> {
        Ok(self.query(question, &[subject])? == [[Cell::Integer(1)]])
    }
}

impl Database for Session {
    fn script(&mut self, sql: &str) -> Result<()> {
        self.client.batch_execute(sql).map_err(|error| errors::querying(&error))
    }

    fn query(&mut self, sql: &str, parameters: &[Cell]) -> Result<Vec<Vec<Cell>>> {
        self.rows(sql, parameters).map_err(|error| errors::querying(&error))
    }

    fn scan(&mut self, sql: &str, parameters: &[Cell], visit: &mut dyn FnMut(&str)) -> Result<()> {
        self.each_text(sql, parameters, visit).map_err(|error| errors::querying(&error))
    }

    fn insert(&mut self, table: &str, conflict: &str, rows: &[&[Cell]]) -> Result<()> {
        let size = |cell: &Cell| if let Cell::Text(text) = cell { text.len() } else { size_of::<i64>() };
        let mut bytes = 0;
        let has_room = |row: &&[Cell], _: &&[Cell]| {
            bytes = if bytes < BYTES_PER_INSERT { bytes } else { 0 } + row.iter().map(size).sum::<usize>();
            bytes < BYTES_PER_INSERT
        };
        rows.chunk_by(has_room)
            .try_for_each(|rows| self.insert_columns(table, conflict, rows))
            .map_err(|error| errors::querying(&error))
    }

    fn begin(&mut self) -> Result<()> {
        self.script("BEGIN ISOLATION LEVEL READ COMMITTED")
    }

    fn spellings(&self) -> Spellings {
        Spellings {
            serial_key: "BIGSERIAL PRIMARY KEY",
            key_text: r#"TEXT COLLATE "C""#,
            // A row's new version then fits on its page, and no index has to change.
            often_updated: "WITH (fillfactor = 45)",
        }
    }

    fn has_table(&mut self, name: &str) -> Result<bool> {
        self.ask("SELECT to_regclass(quote_ident($1)) IS NOT NULL", name.into())
    }

    fn try_lock(&mut self, name: &str) -> Result<bool> {
        let taken = !self.locks.contains(name) && self.ask("SELECT pg_try_advisory_lock($1)", lock_key(name).into())?;
        if taken {
            self.locks.insert(name.to_owned());
        }
        Ok(taken)
    }

    fn unlock(&mut self, name: &str) -> Result<()> {
        if self.locks.remove(name) {
            self.ask("SELECT pg_advisory_unlock($1)", lock_key(name).into())?;
        }
        Ok(())
    }
}

fn borrowed<T: ToSql + Sync>(parameters: &[T]) -> Vec<&(dyn ToSql + Sync)> {
    parameters.iter().map(|parameter| parameter as _).collect()
}

/// The first 8 bytes of a SHA-256. Workers of every version must agree on it.
fn lock_key(name: &str) -> i64 {
    let digest = openssl::sha::sha256(format!("rosterflow:{name}").as_bytes());
    i64::from_be_bytes(std::array::from_fn(|index| digest[index]))
}

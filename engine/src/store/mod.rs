//! The state store: runs, the journal, what is remembered of each person, and the sites' queues.

mod copy;
pub(crate) mod journal;
pub(crate) mod people;
pub(crate) mod queue;
pub(crate) mod runs;
mod schema;
mod session;
mod sqlite;

use std::path::PathBuf;
use std::sync::{Arc, OnceLock, mpsc};
use std::thread::JoinHandle;

use rosterflow_core::database::Connector;
use rosterflow_core::{Error, ErrorKind, Result};
pub(crate) use session::Session;

/// A handle to a state store. It connects when first used, and again after a lost connection.
#[derive(Clone)]
pub struct Store(Arc<Shared>);

#[derive(Clone)]
enum Location {
    Sqlite(PathBuf),
    Server(Arc<dyn Connector>),
}

type Job = Box<dyn FnOnce(&mut Connection) + Send>;

struct Shared {
    location: Location,
    read_only: bool,
    worker: OnceLock<(mpsc::Sender<Job>, JoinHandle<()>)>,
}

impl Store {
    /// A store in a SQLite file, which is created, readable by its owner only, when first written.
    pub fn sqlite(path: impl Into<PathBuf>) -> Self {
        Self::at(Location::Sqlite(path.into()), false)
    }

    /// A store on a database server, which a group of workers can share.
    pub fn on_server(connector: Arc<dyn Connector>) -> Self {
        Self::at(Location::Server(connector), false)
    }

    fn at(location: Location, read_only: bool) -> Self {
        Self(Arc::new(Shared { location, read_only, worker: OnceLock::new() }))
    }

    /// The same store for a command that changes nothing. One that does not exist yet reads as empty.
    pub(crate) fn reader(&self) -> Self {
        Self::at(self.0.location.clone(), true)
    }

    /// The store's name for messages, without any password.
    pub fn describe(&self) -> String {
        self.0.location.describe()
    }

    /// Runs `work` on the store's own thread. It is queued at once, whether or not the result is awaited.
    pub(crate) fn call<T, F>(&self, work: F) -> impl Future<Output = Result<T>> + Send + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(&mut Session) -> Result<T> + Send + 'static,
    {
        let (reply, answer) = tokio::sync::oneshot::channel();
        let (jobs, _) = self.0.worker.get_or_init(|| {
            let (jobs, waiting) = mpsc::channel::<Job>();
            let (location, read_only) = (self.0.location.clone(), self.0.read_only);
            let serve = move || {
                let mut connection = Connection { location, read_only, session: None };
                waiting.into_iter().for_each(|job| job(&mut connection));
            };
            (jobs, std::thread::spawn(serve))
        });
        // If the thread is gone the reply is dropped with the job, which the receiver reports.
        let _ = jobs.send(Box::new(move |connection| drop(reply.send(connection.run(work)))));
        async { answer.await.unwrap_or_else(|_| Err(Error::stop("the state store stopped unexpectedly"))) }
    }

    /// Like [`call`](Self::call), in one transaction.
    pub(crate) fn write<T, F>(&self, work: F) -> impl Future<Output = Result<T>> + Send + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(&mut Session) -> Result<T> + Send + 'static,
    {
        self.call(|session| session.transaction(work))
    }
}

impl Drop for Shared {
    /// Waits for the connection to close, so that SQLite folds its log into the file before the process ends.
    fn drop(&mut self) {
        if let Some((jobs, thread)) = self.worker.take() {
            drop(jobs);
            let _ = thread.join();
        }
    }
}

impl Location {
    fn describe(&self) -> String {
        match self {
            Self::Sqlite(path) => path.display().to_string(),
            Self::Server(connector) => connector.describe(),
        }
    }
}

struct Connection {
    location: Location,
    read_only: bool,
    session: Option<Session>,
}

impl Connection {
    fn run<T>(&mut self, work: impl FnOnce(&mut Session) -> Result<T>) -> Result<T> {
        let session = self.session.take().map_or_else(|| self.open(), Ok);
        let result = session.and_then(|mut session| {
            let result = work(&mut session);
            // Dropping the session gives up its locks, so nothing more is written in their name.
            if !result.as_ref().is_err_and(|error| error.kind() == ErrorKind::Retry && session.has_failed()) {
                self.session = Some(session);
            }
            result
        });
        result.map_err(|error| error.within(format_args!("state store {}", self.location.describe())))
    }

    fn open(&self) -> Result<Session> {
        let mut database = match &self.location {
            Location::Sqlite(path) if self.read_only && !path.exists() => sqlite::in_memory()?,
            Location::Sqlite(path) => sqlite::open(path, self.read_only)?,
            Location::Server(connector) => connector.connect()?,
        };
        if self.read_only && !database.has_table(schema::SETTINGS)? {
            database = sqlite::in_memory()?;
        }
        let mut session = Session::new(database);
        schema::prepare(&mut session)?;
        Ok(session)
    }
}

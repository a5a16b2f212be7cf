//! The state store: runs, the journal, what is remembered of each person, and the sites' queues.

mod copy;
mod group;
pub(crate) mod journal;
pub(crate) mod people;
pub(crate) mod queue;
pub(crate) mod refusals;
pub(crate) mod rename;
pub(crate) mod runs;
mod schema;
mod session;
mod sqlite;

use std::path::PathBuf;
use std::sync::{Arc, OnceLock, mpsc};
use std::thread::JoinHandle;

pub(crate) use group::Save;
use rosterflow_core::database::Connector;
use rosterflow_core::{Error, ErrorKind, Result};
pub(crate) use session::Session;
use tokio::sync::oneshot;

/// A handle to a state store. It connects when first used, and again after a lost connection.
#[derive(Clone)]
pub struct Store(Arc<Shared>);

#[derive(Clone)]
enum Location {
    Sqlite(PathBuf),
    Server(Arc<dyn Connector>),
}

enum Job {
    Call(Box<dyn FnOnce(&mut Connection) + Send>),
    Save(Save, group::Reply),
}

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
        let (reply, answer) = oneshot::channel();
        self.submit(Job::Call(Box::new(move |connection| drop(reply.send(connection.run(work))))));
        outcome(answer)
    }

    /// Makes a lane's save durable, in one transaction with any others that are waiting.
    pub(crate) fn save(&self, save: Save) -> impl Future<Output = Result<()>> + Send + use<> {
        let (reply, answer) = oneshot::channel();
        self.submit(Job::Save(save, reply));
        outcome(answer)
    }

    /// If the store's thread is gone the job is dropped, and its reply with it, which [`outcome`] reports.
    fn submit(&self, job: Job) {
        let (jobs, _) = self.0.worker.get_or_init(|| {
            let (jobs, waiting) = mpsc::channel::<Job>();
            let (location, read_only) = (self.0.location.clone(), self.0.read_only);
            (jobs, std::thread::spawn(move || Connection { location, read_only, session: None }.serve(&waiting)))
        });
        let _ = jobs.send(job);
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

async fn outcome<T>(answer: oneshot::Receiver<Result<T>>) -> Result<T> {
    answer.await.unwrap_or_else(|_| Err(Error::stop("the state store stopped unexpectedly")))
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
    /// Does the jobs in their order. Saves are gathered only while more of them are already waiting.
    fn serve(mut self, jobs: &mpsc::Receiver<Job>) {
        let mut group = group::Group::default();
        loop {
            let job = if group.is_empty() { jobs.recv().ok() } else { jobs.try_recv().ok() };
            match job {
                Some(Job::Save(save, reply)) => {
                    group.add(save, reply);
                    if group.is_full() {
                        group.commit(&mut self);
                    }
                }
                Some(Job::Call(call)) => {
                    group.commit(&mut self);
                    call(&mut self);
                }
                None if group.is_empty() => return,
                None => group.commit(&mut self),
            }
        }
    }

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
        schema::prepare(&mut session, self.read_only)?;
        Ok(session)
    }
}

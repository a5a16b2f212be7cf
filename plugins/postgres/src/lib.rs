//! PostgreSQL as the state store of a group of workers.

mod cells;
mod client;
mod errors;
mod options;
mod tls;

use std::sync::Arc;

use rosterflow_core::Result;
use rosterflow_core::database::Connector;

/// Prepares connections to the database that a `postgres://` URL names. Nothing is opened yet.
///
/// The URL is read as libpq reads it. `PGUSER`, `PGPASSWORD`, `PGSSLMODE`, `PGSSLROOTCERT`, `PGSSLCERT` and `PGSSLKEY`
/// fill in what it leaves out.
pub fn connector(url: &str) -> Result<Arc<dyn Connector>> {
    let options = options::Options::parse(url, &|name| std::env::var(name).ok())?;
    Ok(Arc::new(client::Server::new(options)))
}

//! A simulated SoftExpert Suite administration service. It shares no code with the sink.

mod import;
mod operations;
mod request;
mod service;
mod suite;

use std::sync::Arc;

use axum::Router;
use axum::routing::get;
use parking_lot::MutexGuard;
use rosterflow_sim_server::{Faults, Listen, Server, Traffic};

use service::Service;
pub use suite::{Pair, Suite, User};

/// Serves a simulated SoftExpert Suite administration service.
#[derive(Clone, Debug, clap::Args)]
pub struct Options {
    #[command(flatten)]
    pub listen: Listen,

    /// The API key.
    #[arg(long, default_value = "simulated")]
    pub api_key: String,

    /// The login for Basic authentication.
    #[arg(long, default_value = "loader")]
    pub username: String,

    /// Its password.
    #[arg(long, default_value = "simulated")]
    pub password: String,

    /// The access groups that exist.
    #[arg(long = "access-group", value_name = "ID", default_values = ["STAFF", "MANAGERS"])]
    pub access_groups: Vec<String>,

    /// The teams that exist.
    #[arg(long = "team", value_name = "ID", default_values = ["AUDIT", "SAFETY"])]
    pub teams: Vec<String>,

    /// Answer HTTP 429 beyond this many requests in a second.
    #[arg(long, value_name = "N", default_value_t = 10)]
    pub rate_limit: usize,

    /// Let an edit with no password keep the old one, instead of failing.
    #[arg(long)]
    pub keeps_password: bool,

    #[command(flatten)]
    pub faults: Faults,
}

impl Default for Options {
    /// As on a command line with no arguments.
    fn default() -> Self {
        rosterflow_sim_server::default_options()
    }
}

/// A running simulator. It stops when dropped.
pub struct Simulator {
    server: Server,
    service: Arc<Service>,
}

impl Simulator {
    pub fn start(options: &Options) -> std::io::Result<Self> {
        let service = Arc::new(Service::new(options));
        let router = Router::new().route("/_sim/state", get(service::show_state)).fallback(service::handle);
        Ok(Self { server: Server::start(&options.listen, router.with_state(service.clone()))?, service })
    }

    /// The value for a sink's `endpoint`.
    pub fn endpoint(&self) -> String {
        format!("{}/apigateway/se/ws/adm_ws.php", self.server.url())
    }

    pub fn server(&self) -> &Server {
        &self.server
    }

    /// What is stored, to look at or to change. Requests wait while it is held.
    pub fn suite(&self) -> MutexGuard<'_, Suite> {
        self.service.suite.lock()
    }

    /// The request counts, and the faults to come. Requests wait while it is held.
    pub fn traffic(&self) -> MutexGuard<'_, Traffic> {
        self.service.traffic.lock()
    }
}

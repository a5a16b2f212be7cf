//! A simulated WebsydianExpress site behind a handler for rosterflow's own call format. It shares no code with the
//! sink.

mod call;
mod functions;
mod service;
mod site;
mod users;
mod wire;

use std::sync::Arc;

use axum::Router;
use axum::routing::get;
use parking_lot::MutexGuard;
use rosterflow_sim_server::{Faults, Listen, Server, Traffic};

use service::Service;
pub use site::{Record, Site, User};

/// Serves a simulated WebsydianExpress site, in rosterflow's own call format.
#[derive(Clone, Debug, clap::Args)]
pub struct Options {
    #[command(flatten)]
    pub listen: Listen,

    /// The site's key.
    #[arg(long, default_value = "main")]
    pub site: String,

    /// The login for Basic authentication.
    #[arg(long, default_value = "loader")]
    pub username: String,

    /// Its password.
    #[arg(long, default_value = "simulated")]
    pub password: String,

    /// A bearer token that is accepted too.
    #[arg(long, default_value = "simulated")]
    pub token: String,

    /// The roles that exist at the start.
    #[arg(long = "role", value_name = "NAME", default_values = ["Staff", "Managers"])]
    pub roles: Vec<String>,

    /// The folder lists that exist.
    #[arg(long = "folder-list", value_name = "NAME", default_values = ["Default"])]
    pub folder_lists: Vec<String>,

    /// The custom fields that are defined for users, beside `rosterflow`.
    #[arg(long = "custom-field", value_name = "NAME")]
    pub custom_fields: Vec<String>,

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
        format!("{}/express30/service/rosterflow", self.server.url())
    }

    pub fn server(&self) -> &Server {
        &self.server
    }

    /// What is stored, to look at or to change. Requests wait while it is held.
    pub fn site(&self) -> MutexGuard<'_, Site> {
        self.service.site.lock()
    }

    /// The request counts, and the faults to come. Requests wait while it is held.
    pub fn traffic(&self) -> MutexGuard<'_, Traffic> {
        self.service.traffic.lock()
    }
}

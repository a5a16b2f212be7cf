//! A simulated SoftExpert Suite administration service. It shares no code with the sink.

mod import;
mod operations;
mod request;
mod service;
mod suite;

use std::sync::Arc;

use axum::Router;
use rosterflow_sim_server::{Faults, Listen, Running};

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
pub type Simulator = Running<Suite>;

pub fn start(options: &Options) -> std::io::Result<Simulator> {
    let service = Arc::new(Service::new(options));
    let router = Router::new().fallback(service::handle).with_state(service.clone());
    Running::start(&options.listen, "/apigateway/se/ws/adm_ws.php", service.shared.clone(), router)
}

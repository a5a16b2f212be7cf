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
use rosterflow_sim_server::{Faults, Listen, Running};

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
pub type Simulator = Running<Site>;

pub fn start(options: &Options) -> std::io::Result<Simulator> {
    let service = Arc::new(Service::new(options));
    let router = Router::new().fallback(service::handle).with_state(service.clone());
    Running::start(&options.listen, "/express30/service/rosterflow", service.shared.clone(), router)
}

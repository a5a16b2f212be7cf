//! A simulated Genetec Security Center Web SDK, for users and user groups. It shares no code with the sink.

mod directory;
mod entity;
mod language;
mod methods;
mod report;
mod service;

use std::sync::Arc;

use axum::Router;
use rosterflow_sim_server::{Faults, Listen, Running};

pub use directory::{Directory, Entity, Kind, privilege};
use service::Service;

/// Serves a simulated Genetec Security Center Web SDK.
#[derive(Clone, Debug, clap::Args)]
pub struct Options {
    #[command(flatten)]
    pub listen: Listen,

    /// The calling account.
    #[arg(long, default_value = "loader")]
    pub username: String,

    /// Its password.
    #[arg(long, default_value = "simulated")]
    pub password: String,

    /// The licensed application ID.
    #[arg(long, default_value = "simulated")]
    pub application_id: String,

    /// The user groups that exist at the start.
    #[arg(long = "group", value_name = "NAME", default_values = ["Operators", "Supervisors"])]
    pub groups: Vec<String>,

    /// The partitions that exist at the start.
    #[arg(long = "partition", value_name = "NAME")]
    pub partitions: Vec<String>,

    /// The custom fields that are defined.
    #[arg(long = "custom-field", value_name = "NAME")]
    pub custom_fields: Vec<String>,

    /// Take this long over each request.
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 0)]
    pub delay_ms: u64,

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
pub type Simulator = Running<Directory>;

pub fn start(options: &Options) -> std::io::Result<Simulator> {
    let service = Arc::new(Service::new(options));
    let router = Router::new().fallback(service::handle).with_state(service.clone());
    Running::start(&options.listen, "/WebSdk/", service.shared.clone(), router)
}

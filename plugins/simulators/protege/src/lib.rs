//! A simulated ICT Protege WX controller, traps included.
//!
//! It shares no code with the Protege plugin: it has its own table parser, and takes its ciphers from OpenSSL.

mod answers;
mod call;
mod check;
mod controller;
mod counters;
mod crypto;
mod element;
mod exchange;
mod faults;
mod options;
mod raw_user;
mod record;
mod routes;
mod sessions;
mod store;
mod table;
mod tags;
mod text;

use std::io;
use std::ops::Deref;
use std::sync::Arc;

pub use call::{Call, Kind};
pub use controller::{Controller, stranger};
pub use counters::Counters;
pub use faults::{Fault, Injection};
pub use options::{AccessLevels, Firmware, Options, PastTheEnd, PinReadBack};
pub use record::{Record, Value};
use rosterflow_sim_server::Server;
pub use table::{encode_table, parse_table};

/// A [`Controller`] that is served on a socket until this is dropped.
pub struct Simulator {
    server: Server,
    controller: Arc<Controller>,
}

impl Simulator {
    /// Starts serving, on a thread of its own.
    pub fn start(options: Options) -> io::Result<Self> {
        crypto::load();
        let controller = Arc::new(Controller::new(options)?);
        let server = Server::start(&controller.options.listen, routes::router(controller.clone()))?;
        Ok(Self { server, controller })
    }

    /// The value for a sink's `endpoint`.
    pub fn url(&self) -> String {
        self.server.url()
    }

    /// For the certificate, and to stop and restart. Users and sessions outlast a restart.
    pub fn server(&self) -> &Server {
        &self.server
    }
}

impl Deref for Simulator {
    type Target = Controller;

    fn deref(&self) -> &Controller {
        &self.controller
    }
}

#[cfg(test)]
mod tests;

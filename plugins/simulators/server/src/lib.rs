//! The HTTP and HTTPS server under rosterflow's simulators.
//!
//! A [`Server`] runs on a thread of its own, so the same calls work in a plain test and inside a runtime.

mod certificate;
mod connection;
mod faults;
mod running;
mod server;

use std::net::{Ipv4Addr, SocketAddr};

pub use certificate::Certificate;
pub use connection::hang_up;
pub use faults::{Faults, Traffic};
pub use running::{Running, Shared};
pub use server::Server;

/// Where and how a simulator listens. The default is plain HTTP on a free loopback port.
#[derive(Clone, Debug, clap::Args)]
pub struct Listen {
    /// The address to listen on. Port 0 picks a free port.
    #[arg(long = "listen", value_name = "ADDR", default_value_t = Listen::default().address)]
    pub address: SocketAddr,

    /// Serve HTTPS, with a fresh self-signed certificate.
    #[arg(long)]
    pub https: bool,
}

impl Listen {
    /// HTTPS on a free loopback port.
    pub fn https() -> Self {
        Self { https: true, ..Self::default() }
    }
}

impl Default for Listen {
    fn default() -> Self {
        Self { address: (Ipv4Addr::LOCALHOST, 0).into(), https: false }
    }
}

/// A simulator's options as they are on a command line with no arguments. Each of them must have a default.
pub fn default_options<T: clap::Args>() -> T {
    let matches = T::augment_args(clap::Command::new("simulate")).get_matches_from(["simulate"]);
    T::from_arg_matches(&matches).expect("every option has a default")
}

#[cfg(test)]
mod tests;

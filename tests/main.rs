//! The end-to-end tests: the real binary, over loopback sockets, against simulators and real servers.

mod cli;
mod compat;
mod feeds;
mod fleet;
mod kafka;
mod protege;
mod reference;
mod systems;
mod transforms;

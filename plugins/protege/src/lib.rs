//! ICT Protege WX connectors for rosterflow.

mod checks;
mod client;
pub mod encode;
pub mod fields;
mod file;
pub mod mark;
mod options;
pub mod rules;
mod selftest;
mod source;
pub mod table;
mod target;

use rosterflow_core::plugin::Registry;

#[doc(hidden)]
pub use client::read_every_way;
pub use selftest::{Assumption, Verdict, selftest};
pub use table::{Pins, decode_line};

/// Adds the plugins of this crate.
pub fn register(registry: &mut Registry) {
    registry.add_source(source::PLUGIN);
    registry.add_sink(target::PLUGIN);
    registry.add_sink(file::PLUGIN);
}

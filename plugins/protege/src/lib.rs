//! ICT Protege WX connectors for rosterflow.

pub mod encode;
pub mod fields;
mod file;
pub mod mark;
pub mod rules;
pub mod table;

use rosterflow_core::plugin::Registry;

pub use table::{Pins, decode_line};

/// Adds the plugins of this crate.
pub fn register(registry: &mut Registry) {
    registry.add_sink(file::PLUGIN);
}

//! Child processes as sources, transforms and sinks for rosterflow.

mod decode;
mod encode;
mod marks;
mod options;
mod program;
mod rows;
mod sink;
mod source;
mod transform;

use rosterflow_core::plugin::Registry;

/// Adds the `exec` source, transform and sink.
pub fn register(registry: &mut Registry) {
    registry.add_source(source::PLUGIN);
    registry.add_transform(transform::PLUGIN);
    registry.add_sink(sink::PLUGIN);
}

//! Kafka as a source and as a sink.

mod client;
mod columns;
mod consumer;
mod dead_letters;
mod decode;
mod demo;
mod options;
mod producer;
mod sample;
mod settings;
mod sink;
mod source;
mod stream;

use rosterflow_core::plugin::{Plugin, Registry, SinkPlugin, SourcePlugin, options_of};

pub use demo::DemoBroker;

/// Adds the source `kafka` and the sink `kafka`.
pub fn register(registry: &mut Registry) {
    let summary = "Reads changes from a Kafka topic: JSON, Avro or Debezium events, and tombstones for leavers.";
    let about = Plugin { name: "kafka", summary, options: options_of::<options::SourceOptions> };
    registry.add_source(SourcePlugin { about, recognise: None, build: source::build });

    let summary = "Writes people to a Kafka topic as JSON under their keys, and leavers as tombstones.";
    let about = Plugin { name: "kafka", summary, options: options_of::<options::SinkOptions> };
    registry.add_sink(SinkPlugin { about, fields: &[], build: sink::build });
}

/// Must come before any client. If librdkafka starts OpenSSL, that frees its globals when the process exits, under
/// any thread that still uses them.
fn start_openssl() {
    openssl::init();
}

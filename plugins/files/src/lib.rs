//! Connectors for files: the sources `csv`, `xlsx`, `jsonl` and `parquet`, and the sink `file`.

mod csv;
mod jsonl;
mod parquet;
mod sink;
mod table;
mod xlsx;

use rosterflow_core::plugin::Registry;

/// Adds this crate's plugins.
pub fn register(registry: &mut Registry) {
    registry.add_source(csv::PLUGIN);
    registry.add_source(xlsx::PLUGIN);
    registry.add_source(jsonl::PLUGIN);
    registry.add_source(parquet::PLUGIN);
    registry.add_sink(sink::PLUGIN);
}

//! SQL expressions and transforms for rosterflow.

mod dialect;
mod order;
mod transforms;

use std::sync::Arc;

use rosterflow_core::plugin::Registry;

/// Adds the expression language and the transforms.
pub fn register(registry: &mut Registry) {
    registry.set_dialect(Arc::new(dialect::SqlDialect));
    transforms::ALL.into_iter().for_each(|plugin| registry.add_transform(plugin));
}

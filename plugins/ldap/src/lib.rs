//! Directories as feeds: the sources `ldif` and `ldap`.

mod dn;
mod entry;
mod ldap;
mod ldif;
mod table;

use rosterflow_core::plugin::Registry;

/// Adds this crate's plugins.
pub fn register(registry: &mut Registry) {
    registry.add_source(ldif::PLUGIN);
    registry.add_source(ldap::PLUGIN);
}

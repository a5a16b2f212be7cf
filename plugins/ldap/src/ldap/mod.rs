//! The `ldap` source, which searches a live directory.

mod client;
mod options;
mod ranges;
mod source;

pub(crate) use source::PLUGIN;

//! The `ldif` source: RFC 2849 as ldifde, ldapsearch and slapcat write it.

mod changes;
mod feed;
mod options;
mod paragraphs;
mod record;
mod source;
#[cfg(test)]
mod tests;
mod write;

pub(crate) use feed::{Feed, Naming};
pub(crate) use source::PLUGIN;
pub(crate) use write::write_entry;

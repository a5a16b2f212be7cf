//! The `ldif` source as a plugin.

use std::path::Path;

use rosterflow_core::Result;
use rosterflow_core::config::Node;
use rosterflow_core::plugin::{Context, Plugin, Source, SourcePlugin, options_of};
use rosterflow_input::{Location, file_source, has_extension, preview};

use super::feed::{Feed, Naming};
use super::options::Options;
use crate::table::TableOptions;

const EXTENSIONS: &[&str] = &["ldif", "ldf"];

pub(crate) const PLUGIN: SourcePlugin = SourcePlugin {
    about: Plugin {
        name: "ldif",
        summary: "Reads a directory's export, as ldifde, ldapsearch and slapcat write it.",
        options: options_of::<Options>,
    },
    recognise: Some(recognise),
    build,
};

fn recognise(path: &Path, head: &[u8]) -> u8 {
    let text = preview(head).to_ascii_lowercase();
    let mut lines = text.split(['\r', '\n']).filter(|line| !line.is_empty() && !line.starts_with(['#', ' ']));
    match lines.find(|line| !line.starts_with("version:")) {
        Some(first) if first.starts_with("dn:") => 90,
        _ if text.starts_with("# extended ldif") => 90,
        _ if has_extension(path, EXTENSIONS) => 60,
        _ => 0,
    }
}

fn build(node: &Node, context: &Context) -> Result<Box<dyn Source>> {
    let Options { path, encoding, object_class, columns } = node.parse()?;
    let table_options = TableOptions { key: context.key.clone(), columns, object_classes: object_class.0 };
    let feed = Feed { table_options, encoding, naming: Naming::Lines, findings: Vec::new(), shortfall: None };
    Ok(file_source(Location::new(context, &path, EXTENSIONS), |listing| feed.detect_schema(listing)))
}

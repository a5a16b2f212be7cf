//! The `xlsx` source as a plugin.

use std::path::Path;

use rosterflow_core::Result;
use rosterflow_core::config::Node;
use rosterflow_core::names::normalize;
use rosterflow_core::plugin::{Context, Plugin, Source, SourcePlugin, options_of};
use rosterflow_input::{DetectedSchema, Listing, Location, file_source, has_extension};

use super::options::Options;
use super::workbook::{COMPOUND, Workbook, ZIP};
use crate::table::{Wanted, check_options};

const EXTENSIONS: &[&str] = &["xlsx", "xlsm"];

pub(crate) const PLUGIN: SourcePlugin = SourcePlugin {
    about: Plugin { name: "xlsx", summary: "Reads one sheet of an Excel workbook.", options: options_of::<Options> },
    recognise: Some(recognise),
    build,
};

/// An old workbook is claimed too, to be refused with the remedy.
fn recognise(path: &Path, head: &[u8]) -> u8 {
    match head.get(..4) {
        Some(ZIP | COMPOUND) => 95,
        _ if has_extension(path, EXTENSIONS) => 25,
        _ => 0,
    }
}

fn build(node: &Node, context: &Context) -> Result<Box<dyn Source>> {
    let options: Options = node.parse()?;
    check_options(node, options.header, options.footer.as_deref())?;
    let (location, key) = (Location::new(context, &options.path, EXTENSIONS), normalize(&context.key));
    Ok(file_source(location, move |listing| detect_schema(listing.rewindable()?, options, key)))
}

fn detect_schema(listing: Listing, options: Options, key: String) -> Result<DetectedSchema> {
    let book = Workbook::open(listing.first(), &options, &key)?;
    let (schema, findings, mut opened) = (book.header.schema(), book.findings.clone(), Some(book));
    Ok(DetectedSchema::new(schema, findings, move |schema, outlet| {
        let wanted = Wanted { schema, key, footer: options.footer.clone(), rejects_empty_rows: false };
        listing.read_each(|input| match opened.take() {
            Some(book) => book.read(&wanted, &options, outlet),
            None => Workbook::open(input, &options, &wanted.key)?.read(&wanted, &options, outlet),
        })
    }))
}

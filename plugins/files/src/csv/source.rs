//! The `csv` source as a plugin.

use std::path::Path;

use rosterflow_core::Result;
use rosterflow_core::config::Node;
use rosterflow_core::names::normalize;
use rosterflow_core::plugin::{Context, Plugin, Source, SourcePlugin, options_of};
use rosterflow_input::{DetectedSchema, Listing, Location, file_source, has_extension, preview};

use super::options::{EmptyRows, Options};
use super::reader::CsvFile;
use crate::table::{Wanted, check_options};

const EXTENSIONS: &[&str] = &["csv", "tsv", "tab", "psv"];

pub(crate) const PLUGIN: SourcePlugin = SourcePlugin {
    about: Plugin {
        name: "csv",
        summary: "Reads delimited text, detecting its encoding, delimiter and header.",
        options: options_of::<Options>,
    },
    recognise: Some(recognise),
    build,
};

/// Any text could be CSV, so every format that has a signature outranks it.
fn recognise(path: &Path, head: &[u8]) -> u8 {
    let text = preview(head);
    match () {
        _ if has_extension(path, EXTENSIONS) => 60,
        _ if text.chars().filter(|c| c.is_control() && !c.is_whitespace()).count() * 50 > text.len() => 0,
        _ if text.contains([',', ';', '\t', '|']) => 30,
        _ => 10,
    }
}

fn build(node: &Node, context: &Context) -> Result<Box<dyn Source>> {
    let options: Options = node.parse()?;
    check_options(node, options.header, options.footer.as_deref())?;
    let key = normalize(&context.key);
    Ok(file_source(Location::new(context, &options.path, EXTENSIONS), move |listing| {
        detect_schema(listing, options, key)
    }))
}

/// Detects the schema of files for another source, with every option at its default.
pub(crate) fn detect_schema_with_defaults(listing: Listing, key: &str) -> Result<DetectedSchema> {
    detect_schema(listing, Options::default(), normalize(key))
}

/// The first file gives the columns. It stays open, since standard input cannot be read twice.
fn detect_schema(listing: Listing, options: Options, key: String) -> Result<DetectedSchema> {
    let file = CsvFile::open(listing.first(), &options, &key)?;
    let (schema, findings, mut first) = (file.header.schema(), file.findings.clone(), Some(file));
    Ok(DetectedSchema::new(schema, findings, move |schema, outlet| {
        let rejects_empty_rows = options.empty_rows == EmptyRows::Reject;
        let wanted = Wanted { schema, key, footer: options.footer.clone(), rejects_empty_rows };
        listing.read_each(|input| {
            let file = first.take().map_or_else(|| CsvFile::open(input, &options, &wanted.key), Ok)?;
            file.read(&wanted, &options, outlet)
        })
    }))
}

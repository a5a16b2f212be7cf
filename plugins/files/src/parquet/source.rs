//! The `parquet` source as a plugin.

use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use arrow::datatypes::Schema;
use rosterflow_core::config::Node;
use rosterflow_core::plugin::{Context, Finding, Plugin, Source, SourcePlugin, options_of};
use rosterflow_core::{Error, Result};
use rosterflow_input::{DetectedSchema, Listing, Location, file_source, has_extension};

use super::file::{MAGIC, ParquetFile};
use super::options::Options;
use super::schema::{merge, position};

pub(crate) const PLUGIN: SourcePlugin = SourcePlugin {
    about: Plugin {
        name: "parquet",
        summary: "Reads Parquet files and folders with Hive partitions.",
        options: options_of::<Options>,
    },
    recognise: Some(recognise),
    build,
};

/// Hive gives its files no extension.
const EXTENSIONS: &[&str] = &["parquet", "parq", "pq", ""];

fn recognise(path: &Path, head: &[u8]) -> u8 {
    match head.strip_prefix(MAGIC) {
        Some([0x15, ..]) => 100,
        _ if has_extension(path, &EXTENSIONS[..3]) => 25,
        _ => 0,
    }
}

fn build(node: &Node, context: &Context) -> Result<Box<dyn Source>> {
    let mut options: Options = node.parse()?;
    // Without a pipeline nobody's access is at stake, and the finding says which files lack what.
    options.allow_missing_columns |= context.key.is_empty();
    let key = context.key.clone();
    Ok(file_source(Location::new(context, &options.path, EXTENSIONS), move |listing| {
        if !is_csv(&listing, &options.path) {
            return detect_schema(listing, &options);
        }
        let name = listing.first().name();
        let note = Finding::note(format!("{name} is not Parquet and is read as CSV; `type: csv` has options for that"));
        Ok(crate::csv::detect_schema_with_defaults(listing, &key)?.with_finding(note))
    }))
}

/// Whether the path and the content both say CSV, as when `path` is a variable that takes either format.
fn is_csv(listing: &Listing, path: &Path) -> bool {
    let mut start = [0; MAGIC.len()];
    has_extension(path, &["csv"])
        && listing.first().open().is_ok_and(|file| file.read_exact_at(&mut start, 0).is_ok() && start != MAGIC)
}

fn detect_schema(listing: Listing, options: &Options) -> Result<DetectedSchema> {
    let listing = listing.rewindable()?;
    let files = listing.inputs().iter().map(|input| ParquetFile::open(input, options)).collect::<Result<Vec<_>>>()?;
    let schema =
        files.iter().try_fold(Arc::new(Schema::empty()), |all, file| merge(&all, &file.schema, file.name()))?;
    let mut findings: Vec<Finding> = files.iter().find_map(|file| file.finding.clone()).into_iter().collect();
    findings.extend(first_gap(&files, &schema).map(Finding::warning));
    let allows_gaps = options.allow_missing_columns;
    let rows = files.iter().fold(0, |rows: u64, file| rows.saturating_add(file.rows()));
    let detected = DetectedSchema::new(schema, findings, move |wanted, outlet| {
        if let Some(gap) = first_gap(&files, &wanted).filter(|_| !allows_gaps) {
            return Err(Error::stop(format!("{gap}; set `allow_missing_columns: true` to read it as null there")));
        }
        let mut files = files.iter();
        listing.read_each(|_| files.next().map_or(Ok(None), |file| file.read(&wanted, outlet)))
    });
    Ok(detected.with_expected_rows(rows))
}

/// Names a file with rows that lacks one of the columns.
fn first_gap(files: &[ParquetFile], columns: &Schema) -> Option<String> {
    files.iter().filter(|file| file.rows() > 0).find_map(|file| {
        let missing = columns.fields().iter().find(|field| position(&file.schema, field.name()).is_none())?;
        Some(format!("{} has no column `{}`, which other files have", file.name(), missing.name()))
    })
}

//! The `jsonl` source as a plugin. It reads its files twice: for their columns, and then for their rows.

use std::path::Path;

use arrow::datatypes::{DataType, Schema, SchemaRef};
use rosterflow_core::config::Node;
use rosterflow_core::convert::json::JsonRows;
use rosterflow_core::names::find_column;
use rosterflow_core::plugin::{Context, Finding, Plugin, Source, SourcePlugin, options_of};
use rosterflow_core::stream::{Fault, Origin, Presence};
use rosterflow_core::text::printable;
use rosterflow_core::{Error, Result};
use rosterflow_input::{
    DetectedSchema, Listing, Location, Outlet, Text, file_source, has_extension, limits, preview, with_declared,
};

use super::object::parse;
use super::options::Options;
use super::records::each_record;
use super::schema::Examples;

const EXTENSIONS: &[&str] = &["jsonl", "ndjson", "json"];
/// Parsed JSON takes many times the memory of its text.
const BATCH_TEXT: usize = limits::BATCH_BYTES / 8;

pub(crate) const PLUGIN: SourcePlugin = SourcePlugin {
    about: Plugin {
        name: "jsonl",
        summary: "Reads JSON Lines, or a JSON array of objects.",
        options: options_of::<Options>,
    },
    recognise: Some(recognise),
    build,
};

fn recognise(path: &Path, head: &[u8]) -> u8 {
    let start: String = preview(head).chars().filter(|c| !c.is_whitespace()).take(2).collect();
    match start.as_str() {
        "{\"" | "[{" | "[]" | "{}" => 90,
        _ if has_extension(path, EXTENSIONS) => 60,
        _ => 0,
    }
}

fn build(node: &Node, context: &Context) -> Result<Box<dyn Source>> {
    let options: Options = node.parse()?;
    let (location, key) = (Location::new(context, &options.path, EXTENSIONS), context.key.clone());
    Ok(file_source(location, move |listing| detect_schema(listing.rewindable()?, options, &key)))
}

fn detect_schema(listing: Listing, options: Options, key: &str) -> Result<DetectedSchema> {
    let (mut examples, mut stamps, mut findings) = (Examples::default(), Vec::new(), Vec::new());
    let (mut rows, mut first_trouble) = (0, None);
    for input in listing.inputs() {
        let text = Text::open(input, options.encoding)?;
        stamps.push(text.stamp());
        each_record(text, options.records.as_deref(), |record, text| {
            if rows == 0 {
                findings.push(Finding::note(format!("{}: JSON, {}", text.name(), text.describe())));
            }
            rows += 1;
            match parse(record.bytes, text, options.trim != Some(false)) {
                Ok(parsed) => examples.add(&parsed.object),
                Err(reason) => {
                    _ = first_trouble.get_or_insert_with(|| format!("{} line {}: {reason}", text.name(), record.number))
                }
            }
            if examples.variety() > 4 * limits::COLUMNS { Err(limits::refuse_columns(text.name())) } else { Ok(()) }
        })?;
    }
    let (found, name) = (examples.schema(), listing.first().name());
    if found.fields().len() > limits::COLUMNS {
        return Err(limits::refuse_columns(name));
    }
    findings.extend(wrapped_array(&found).filter(|_| rows == 1 && options.records.is_none()).map(|member| {
        Finding::warning(format!(
            "{name} is one object; if the people are in its array, set `records: {}`",
            printable(member)
        ))
    }));
    let schema = with_declared(&found, &options.columns, "record", &mut findings);
    if found.fields().is_empty() && (first_trouble.is_some() || find_column(&schema, key).is_err()) {
        let remedy = "check the export or, if a feed of changes has quiet days, list its keys under `columns`";
        return Err(Error::stop(
            first_trouble.unwrap_or_else(|| format!("{name} is empty: it has no records; {remedy}")),
        ));
    }
    let detected = DetectedSchema::new(schema, findings, move |schema, outlet| {
        let mut stamps = stamps.into_iter();
        listing.read_each(|input| {
            let text = Text::open(input, options.encoding)?.since(stamps.next().flatten().as_ref());
            read_file(text, &options, &schema, outlet)
        })
    });
    Ok(detected.with_expected_rows(rows))
}

fn wrapped_array(schema: &Schema) -> Option<&str> {
    let holds_objects =
        |kind: &DataType| matches!(kind, DataType::List(item) if matches!(item.data_type(), DataType::Struct(_)));
    schema.fields().iter().rfind(|field| holds_objects(field.data_type())).map(|field| field.name().as_str())
}

fn read_file(text: Text, options: &Options, schema: &SchemaRef, outlet: &Outlet) -> Result<Option<String>> {
    let name = text.name().clone();
    let mut pending = Pending { rows: JsonRows::new(schema.clone()), faults: Vec::new(), bytes: 0 };
    let mut doubt = (options.records.is_none() && !outlet.may_be_empty()).then(|| format!("{name} is empty"));
    let shortfall = each_record(text, options.records.as_deref(), |record, text| {
        let origin = Origin::Line { file: name.clone(), line: record.number };
        doubt = None;
        let parsed = match parse(record.bytes, text, options.trim != Some(false)) {
            Ok(parsed) => parsed,
            Err(reason) => {
                let is_cut = matches!(record.bytes.trim_ascii(), [b'{', .., last] if !record.is_finished || *last != b'}')
                    || record.bytes == b"{";
                doubt = is_cut.then(|| format!("{name} is cut off in the middle of line {}", record.number));
                return outlet.unreadable(origin, reason);
            }
        };
        let row = pending.rows.push(parsed.object, origin);
        let used =
            parsed.spoilt.into_iter().filter_map(|(key, reason)| Some((row, find_column(schema, &key).ok()?, reason)));
        pending.faults.extend(used);
        pending.bytes += record.bytes.len() + 8 * schema.fields().len();
        if pending.bytes >= BATCH_TEXT { pending.flush(schema, outlet) } else { Ok(()) }
    })?;
    pending.flush(schema, outlet)?;
    Ok(shortfall.or(doubt))
}

struct Pending {
    rows: JsonRows,
    /// By row and column.
    faults: Vec<(usize, usize, String)>,
    bytes: usize,
}

impl Pending {
    fn flush(&mut self, schema: &Schema, outlet: &Outlet) -> Result<()> {
        if self.rows.is_empty() {
            return Ok(());
        }
        let mut batch = self.rows.finish()?;
        for (row, column, reason) in self.faults.drain(..) {
            batch.reject(row, Fault::new(schema.field(column).name(), reason));
            batch.set_presence(row, column, Presence::Absent);
        }
        self.bytes = 0;
        outlet.rows(batch)
    }
}

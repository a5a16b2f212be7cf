//! The `file` sink as a plugin.

use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::{ArrayRef, StringArray, UInt32Array, new_null_array};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use async_trait::async_trait;
use jiff::tz::TimeZone;
use rosterflow_core::config::Node;
use rosterflow_core::convert::to_type;
use rosterflow_core::names::find_column;
use rosterflow_core::plugin::{Destination, Output, Plugin, Selection, Sink, SinkContext, SinkPlugin, options_of};
use rosterflow_core::stream::{Batch, Column, Fault, Origin, Presence};
use rosterflow_core::{Error, Result};

use super::growing::GrowingFile;
use super::options::{Format, Options, extension};
use super::text::TextFormat;
use super::whole::{WholeFile, is_device, is_standard_output};

pub(crate) const PLUGIN: SinkPlugin = SinkPlugin {
    about: Plugin { name: "file", summary: "Writes Parquet, CSV or JSON Lines.", options: options_of::<Options> },
    fields: &[],
    build,
};

#[derive(Clone)]
struct FileSink {
    path: PathBuf,
    /// `None` for Parquet.
    text: Option<TextFormat>,
    is_endless: bool,
    key: String,
    operation_column: Option<String>,
}

fn build(node: &Node, context: &SinkContext) -> Result<Box<dyn Sink>> {
    let Options { path, format, delimiter, bom, operation_column } = node.parse()?;
    let format = format.or_else(|| Format::of(&path)).ok_or_else(|| {
        node.error_at("path", "the extension does not tell the format; use .csv, .jsonl or .parquet, or set `format`")
    })?;
    if let Some(option) =
        ["delimiter", "bom"].into_iter().find(|option| format != Format::Csv && node.get(option).is_some())
    {
        return Err(node.error_at(option, format!("`{option}` is for CSV only")));
    }
    let delimiter = delimiter.map_or(if extension(&path) == "tsv" { b'\t' } else { b',' }, |delimiter| delimiter.0);
    let text = match format {
        Format::Csv => Some(TextFormat::Csv { delimiter, bom }),
        Format::Jsonl => Some(TextFormat::Jsonl),
        Format::Parquet => None,
    };
    let path = if is_standard_output(&path) { path } else { context.pipeline.path(path) };
    if context.endless && text.is_none() && is_standard_output(&path) {
        return Err(node.error_at("path", "a stream of Parquet needs a folder; give one, or use `format: jsonl`"));
    }
    let key = context.pipeline.key.clone();
    Ok(Box::new(FileSink { path, text, is_endless: context.endless, key, operation_column }))
}

impl Sink for FileSink {
    fn destination(&self) -> Result<Destination> {
        Ok(Destination::Output(Box::new(FileOutput { sink: self.clone(), writer: None })))
    }
}

struct FileOutput {
    sink: FileSink,
    writer: Option<Writer>,
}

impl FileOutput {
    /// Runs blocking work on the writer. A failure discards the round.
    async fn with_writer(&mut self, work: impl FnOnce(&mut Writer) -> Result<()> + Send + 'static) -> Result<()> {
        let stopped = || Error::stop(format!("writing {} was interrupted", self.sink.path.display()));
        let mut writer = self.writer.take().ok_or_else(stopped)?;
        let task = tokio::task::spawn_blocking(move || {
            let outcome = work(&mut writer).inspect_err(|_| writer.discard());
            (writer, outcome)
        });
        let (writer, outcome) = task.await.map_err(|_| stopped())?;
        self.writer = Some(writer);
        outcome
    }
}

#[async_trait]
impl Output for FileOutput {
    fn takes_leavers(&self) -> bool {
        self.sink.operation_column.is_some()
    }

    async fn start(&mut self, schema: SchemaRef) -> Result<()> {
        self.writer = Some(Writer::new(self.sink.clone(), &schema)?);
        Ok(())
    }

    async fn write(&mut self, rows: Selection) -> Result<()> {
        self.with_writer(move |writer| {
            rows.runs().try_for_each(|(keyed, picked)| writer.write(pick(&keyed.rows, &picked)?, "upsert"))
        })
        .await
    }

    async fn leave(&mut self, keys: Vec<String>) -> Result<()> {
        self.with_writer(move |writer| writer.write_leavers(keys)).await
    }

    async fn commit(&mut self) -> Result<Vec<(Origin, Fault)>> {
        self.with_writer(Writer::commit).await.map(|()| Vec::new())
    }
}

/// The columns of some rows, copied only if the rows are not consecutive.
fn pick(batch: &Batch, rows: &[usize]) -> Result<Vec<Column>> {
    let is_stretch = rows.windows(2).all(|pair| pair[0] + 1 == pair[1]);
    let indices = (!is_stretch).then(|| UInt32Array::from_iter_values(rows.iter().map(|&row| row as u32)));
    let columns = (0..batch.records().num_columns()).map(|index| {
        let Column { values, presence } = batch.column(index);
        let values = match &indices {
            Some(indices) => arrow::compute::take(&values, indices, None)?,
            None => values.slice(rows.first().copied().unwrap_or(0), rows.len()),
        };
        Ok(Column { values, presence: presence.map(|cells| Arc::new(rows.iter().map(|&row| cells[row]).collect())) })
    });
    columns.collect()
}

struct Writer {
    sink: FileSink,
    schema: SchemaRef,
    /// Where leavers' keys go, if they are written.
    key_column: Option<usize>,
    /// For a stream of text: the file, and the round's lines.
    growing: Option<(GrowingFile, Vec<u8>)>,
    /// Otherwise: the round's own file.
    whole: Option<WholeFile>,
}

impl Writer {
    fn new(sink: FileSink, mapped: &Schema) -> Result<Self> {
        let mut fields: Vec<Field> =
            mapped.fields().iter().map(|field| field.as_ref().clone().with_nullable(true)).collect();
        let mut key_column = None;
        if let Some(name) = &sink.operation_column {
            if find_column(mapped, name).is_ok() {
                return Err(Error::config(format!("`operation_column` is `{name}`, which is a field already")));
            }
            let no_key = |_| Error::config(format!("`operation_column` needs the key `{}` among the fields", sink.key));
            key_column = Some(find_column(mapped, &sink.key).map_err(no_key)?);
            fields.push(Field::new(name, DataType::Utf8, true));
        }
        let schema = Arc::new(Schema::new(fields));
        let appended = sink.text.filter(|_| sink.is_endless && !is_device(&sink.path));
        let growing =
            appended.map(|text| (GrowingFile::new(sink.path.clone(), text, text.header(&schema)), Vec::new()));
        Ok(Self { sink, schema, key_column, growing, whole: None })
    }

    fn write(&mut self, mut columns: Vec<Column>, operation: &str) -> Result<()> {
        if let Some(key) = self.key_column {
            let words = StringArray::from_iter_values(std::iter::repeat_n(operation, columns[key].values.len()));
            columns.push(Column::from(Arc::new(words) as ArrayRef));
        }
        if let Some(((_, lines), text)) = self.growing.as_mut().zip(self.sink.text) {
            text.encode(&self.schema, &columns, lines);
            return Ok(());
        }
        let file = self.whole.take().map_or_else(|| self.create(), Ok)?;
        self.whole.insert(file).write(&columns)
    }

    fn write_leavers(&mut self, keys: Vec<String>) -> Result<()> {
        let Some(key) = self.key_column else { return Ok(()) };
        let keys: ArrayRef = Arc::new(StringArray::from(keys));
        let absent = Some(Arc::new(vec![Presence::Absent; keys.len()]));
        let mapped = &self.schema.fields()[..self.schema.fields().len() - 1];
        let blank = |field: &Arc<Field>| Column {
            values: new_null_array(field.data_type(), keys.len()),
            presence: absent.clone(),
        };
        let mut columns: Vec<Column> = mapped.iter().map(blank).collect();
        let kind = mapped[key].data_type();
        columns[key] = arrow::compute::cast(&to_type(&keys, kind, &TimeZone::UTC).values, kind)?.into();
        self.write(columns, "delete")
    }

    /// A Parquet file cannot grow, so a stream adds one part per round, named to sort in the order of writing.
    fn create(&self) -> Result<WholeFile> {
        let FileSink { path, text, is_endless, .. } = &self.sink;
        let part = || format!("part-{:019}-{}.parquet", jiff::Timestamp::now().as_nanosecond(), std::process::id());
        WholeFile::create(
            &if *is_endless && text.is_none() { path.join(part()) } else { path.clone() },
            &self.schema,
            *text,
        )
    }

    fn commit(&mut self) -> Result<()> {
        match (&mut self.growing, self.whole.take()) {
            (Some((file, lines)), _) if !lines.is_empty() => file.add(lines).map(|()| lines.clear()),
            // A device has had the lines already, and must not get the header again.
            (_, Some(file)) if self.sink.is_endless && self.sink.text.is_some() => {
                self.whole = Some(file);
                Ok(())
            }
            (_, Some(file)) => file.commit(),
            _ if self.sink.is_endless => Ok(()),
            _ => self.create()?.commit(),
        }
    }

    fn discard(&mut self) {
        self.whole = None;
        self.growing.iter_mut().for_each(|(_, lines)| lines.clear());
    }
}

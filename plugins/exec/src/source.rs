//! The `exec` source: a program that writes the feed.

use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef, Schema, SchemaRef};
use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt, stream};
use jiff::tz::TimeZone;
use rosterflow_core::Result;
use rosterflow_core::config::Node;
use rosterflow_core::convert::Columns;
use rosterflow_core::convert::json::infer_schema;
use rosterflow_core::names::find_column;
use rosterflow_core::plugin::{Context, Plugin, Reading, Source, SourcePlugin, options_of};
use rosterflow_core::stream::{Completeness, Item, ItemStream};

use crate::decode::Chunk;
use crate::marks::{self, MARKS};
use crate::options::SourceOptions;
use crate::program::{Program, Running};
use crate::rows::RowReader;

const SAMPLE_LINES: usize = 1_000;

pub(crate) const PLUGIN: SourcePlugin = SourcePlugin {
    about: Plugin {
        name: "exec",
        summary: "Reads JSON Lines or Arrow IPC from a program.",
        options: options_of::<SourceOptions>,
    },
    recognise: None,
    build,
};

struct ExecSource {
    program: Program,
    columns: Columns,
    zone: TimeZone,
    started: Option<Started>,
}

/// A program whose first output has been read.
struct Started {
    fields: Vec<FieldRef>,
    sample: Vec<Chunk>,
    /// `None` if it has ended well already.
    running: Option<Running>,
}

fn build(node: &Node, context: &Context) -> Result<Box<dyn Source>> {
    let SourceOptions { program, columns } = SourceOptions::read(node)?;
    let program = Program::new(program, "source", context)?;
    Ok(Box::new(ExecSource { program, columns, zone: context.zone.clone(), started: None }))
}

impl ExecSource {
    async fn start(&mut self) -> Result<Started> {
        if let Some(started) = self.started.take() {
            return Ok(started);
        }
        let mut running = self.program.start(self.program.format)?;
        let (mut sample, mut lines, mut has_ended) = (Vec::new(), 0, false);
        while lines < SAMPLE_LINES && !has_ended {
            match running.next().await? {
                Some(chunk) => {
                    lines += if let Chunk::Lines(some) = &chunk { some.len() } else { SAMPLE_LINES };
                    sample.push(chunk);
                }
                None => has_ended = true,
            }
        }
        let mut fields = self.fields(&sample);
        fields.retain(|field| !MARKS.contains(&field.name().as_str()));
        if fields.is_empty() {
            return Err(self.program.error("wrote no rows in its `format`, so its columns are not known"));
        }
        Ok(Started { fields, sample, running: (!has_ended).then_some(running) })
    }

    fn fields(&self, sample: &[Chunk]) -> Vec<FieldRef> {
        if let Some(Chunk::Records(records)) = sample.first() {
            return records.schema().fields().to_vec();
        }
        let lines = sample.iter().flat_map(|chunk| if let Chunk::Lines(lines) = chunk { &lines[..] } else { &[] });
        let sampled = infer_schema(lines.take(SAMPLE_LINES).filter_map(|line| line.object.as_ref()));
        let mut fields = sampled.fields().to_vec();
        for (name, spec) in &self.columns {
            match find_column(&sampled, name) {
                Ok(index) if spec.kind.is_some() && !fields[index].data_type().is_nested() => {
                    fields[index] = Arc::new(Field::new(fields[index].name(), spec.data_type(), true));
                }
                Ok(_) => {}
                Err(_) => fields.push(Arc::new(Field::new(name, spec.data_type(), true))),
            }
        }
        fields
    }
}

#[async_trait]
impl Source for ExecSource {
    fn needs_connection(&self) -> bool {
        true
    }

    async fn schema(&mut self) -> Result<SchemaRef> {
        let started = self.start().await?;
        Ok(Arc::new(Schema::new(self.started.insert(started).fields.clone())))
    }

    async fn read(mut self: Box<Self>, reading: Reading) -> Result<ItemStream> {
        let Started { mut fields, sample, running } = self.start().await?;
        if let Some(wanted) = reading.columns {
            fields = wanted.iter().filter_map(|&column| fields.get(column).cloned()).collect();
        }
        let own: Vec<usize> = (0..fields.len()).collect();
        let mut reader = RowReader::new(marks::schema_with(fields, &MARKS), &self.program.name, self.zone);
        let rest = stream::try_unfold(running, |running| async {
            let Some(mut running) = running else { return Ok(None) };
            Ok(running.next().await?.map(|chunk| (chunk, Some(running))))
        });
        let chunks = stream::iter(sample).map(Ok).chain(rest);
        let items = chunks
            .map(move |chunk: Result<Chunk>| items(chunk?, &mut reader, &own).map(|items| stream::iter(items).map(Ok)));
        // Nothing follows an error, least of all the mark of a complete snapshot.
        let items = items.try_flatten().chain(stream::once(async { Ok(Item::End(Completeness::Complete)) }));
        let until_error = |has_failed: &mut bool, item: Result<Item>| {
            std::future::ready((!std::mem::replace(has_failed, item.is_err())).then_some(item))
        };
        Ok(items.scan(false, until_error).boxed())
    }
}

fn items(chunk: Chunk, reader: &mut RowReader, own_columns: &[usize]) -> Result<Vec<Item>> {
    let (said, unreadable) = reader.read(chunk)?;
    let mut rows = said.clone().project(own_columns)?;
    marks::obey(&said, &mut rows, 0..said.len());
    let unreadable = unreadable.into_iter().map(|origin| Item::Unreadable {
        origin,
        reason: "the line is not a JSON object; the program must write its messages to standard error".to_owned(),
    });
    Ok((!rows.is_empty()).then_some(Item::Rows(rows)).into_iter().chain(unreadable).collect())
}

//! The `exec` sink: a program that is given the rows.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, StringArray, new_null_array};
use arrow::datatypes::{Schema, SchemaRef};
use async_trait::async_trait;
use rosterflow_core::Result;
use rosterflow_core::config::Node;
use rosterflow_core::plugin::{
    Destination, Finding, Leavers, Output, Plugin, Selection, Sink, SinkContext, SinkPlugin, options_of,
};
use rosterflow_core::stream::{Column, Fault, Keys, Operation, Origin, Origins, Presence};
use serde_json::Value;

use crate::decode::Chunk;
use crate::encode::Encoder;
use crate::marks::{self, FIELD, KEY, OPERATION, REJECT};
use crate::options::{Format, ProgramOptions};
use crate::program::{Program, Running};

pub(crate) const PLUGIN: SinkPlugin = SinkPlugin {
    about: Plugin {
        name: "exec",
        summary: "Gives rows to a program, as JSON Lines or Arrow IPC.",
        options: options_of::<ProgramOptions>,
    },
    fields: &[],
    build,
};

#[derive(Clone)]
struct ExecSink {
    program: Program,
    takes_leavers: bool,
}

fn build(node: &Node, context: &SinkContext) -> Result<Box<dyn Sink>> {
    let program = Program::new(node.parse()?, "sink", &context.pipeline)?.shielded(context.endless);
    Ok(Box::new(ExecSink { program, takes_leavers: context.leavers != Leavers::Keep }))
}

impl Sink for ExecSink {
    fn destination(&self) -> Result<Destination> {
        Ok(Destination::Output(Box::new(ExecOutput {
            sink: self.clone(),
            fields: Arc::new(Schema::empty()),
            round: None,
        })))
    }
}

struct ExecOutput {
    sink: ExecSink,
    fields: SchemaRef,
    round: Option<Round>,
}

/// One run of the program, whose exit code confirms all that it was sent.
struct Round {
    running: Running,
    encoder: Encoder,
    sent: Vec<(Keys, Origins, Vec<usize>)>,
    refused: HashMap<String, Fault>,
}

impl ExecOutput {
    /// A failure drops the round, which kills the program.
    async fn send(&mut self, mut columns: Vec<Column>, keys: StringArray, operation: Operation) -> Result<&mut Round> {
        let program = &self.sink.program;
        let mut round = match self.round.take() {
            Some(round) => round,
            None => Round {
                running: program.start(Format::Jsonl)?,
                encoder: Encoder::new(
                    program.format,
                    marks::schema_with(self.fields.fields().to_vec(), &[KEY, OPERATION]),
                )?,
                sent: Vec::new(),
                refused: HashMap::new(),
            },
        };
        let operations = marks::operations(keys.iter().map(|_| operation));
        columns.extend([(Arc::new(keys) as ArrayRef).into(), operations]);
        round
            .running
            .send(&round.encoder.rows(&columns)?, |chunk| note_refusals(chunk, &mut round.refused, program))
            .await?;
        Ok(self.round.insert(round))
    }
}

/// Whatever else the program prints is its own affair.
fn note_refusals(chunk: Chunk, refused: &mut HashMap<String, Fault>, program: &Program) -> Result<()> {
    let Chunk::Lines(lines) = chunk else { return Ok(()) };
    for object in lines.into_iter().filter_map(|line| line.object) {
        let text = |name| match object.get(name)? {
            Value::Null => None,
            Value::String(text) => Some(text.clone()),
            other => Some(other.to_string()),
        };
        if let Some(reason) = text(REJECT) {
            let key = text(KEY).ok_or_else(|| program.error("rejected a row without giving its `_key`"))?;
            refused.insert(key, Fault::new(text(FIELD).unwrap_or_default(), reason));
        }
    }
    Ok(())
}

#[async_trait]
impl Output for ExecOutput {
    fn takes_leavers(&self) -> bool {
        self.sink.takes_leavers
    }

    async fn probe(&mut self) -> Result<Vec<Finding>> {
        self.sink.program.find().map(|()| vec![Finding::note("the program is there; it was not started")])
    }

    async fn start(&mut self, schema: SchemaRef) -> Result<()> {
        if let Some(name) = [KEY, OPERATION].into_iter().find(|name| schema.index_of(name).is_ok()) {
            return Err(self
                .sink
                .program
                .error(format!("cannot be sent a field `{name}`, which is reserved; rename it")));
        }
        self.fields = schema;
        Ok(())
    }

    async fn write(&mut self, rows: Selection) -> Result<()> {
        for (keyed, picked) in rows.runs() {
            let batch = keyed.rows.take(&picked)?;
            let columns = (0..self.fields.fields().len()).map(|index| batch.column(index)).collect();
            let keys = picked.iter().map(|&row| keyed.keys.get(row)).collect();
            let round = self.send(columns, keys, Operation::Upsert).await?;
            round.sent.push((keyed.keys.clone(), keyed.rows.origins().clone(), picked));
        }
        Ok(())
    }

    async fn leave(&mut self, keys: Vec<String>) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        let presence = Some(Arc::new(vec![Presence::Absent; keys.len()]));
        let absent = |kind| Column { values: new_null_array(kind, keys.len()), presence: presence.clone() };
        let columns = self.fields.fields().iter().map(|field| absent(field.data_type())).collect();
        self.send(columns, keys.into(), Operation::Delete).await.map(drop)
    }

    async fn commit(&mut self) -> Result<Vec<(Origin, Fault)>> {
        let Some(Round { mut running, encoder, sent, mut refused }) = self.round.take() else { return Ok(Vec::new()) };
        let program = &self.sink.program;
        running.send(&encoder.finish()?, |chunk| note_refusals(chunk, &mut refused, program)).await?;
        running.drain(|chunk| note_refusals(chunk, &mut refused, program)).await?;
        let rows = sent.iter().flat_map(|(keys, origins, rows)| rows.iter().map(move |&row| (keys, origins, row)));
        let mut rejects: Vec<_> = rows
            .rev()
            .filter_map(|(keys, origins, row)| refused.remove(&*keys.get(row)?).map(|fault| (origins.get(row), fault)))
            .collect();
        rejects.reverse();
        match refused.into_values().next() {
            // A leaver who was not removed must be sent again, which only a failure brings about.
            Some(fault) => {
                Err(program.error(format!("rejected a leaver, or a key that it was not sent: {}", fault.reason)))
            }
            None => Ok(rejects),
        }
    }
}

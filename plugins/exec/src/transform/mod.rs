//! The `exec` transform: a program that answers each row with a row.

mod layout;

use std::collections::VecDeque;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use rosterflow_core::Result;
use rosterflow_core::config::{Located, Node};
use rosterflow_core::plugin::{Context, Plugin, Scope, Stage, Transform, TransformPlugin, options_of};
use rosterflow_core::stream::Batch;

use crate::decode::Chunk;
use crate::encode::Encoder;
use crate::options::TransformOptions;
use crate::program::{Program, Running};
use crate::rows::RowReader;
use layout::Layout;

pub(crate) const PLUGIN: TransformPlugin = TransformPlugin {
    about: Plugin {
        name: "exec",
        summary: "Passes rows through a program, as JSON Lines or Arrow IPC.",
        options: options_of::<TransformOptions>,
    },
    build,
};

struct ExecTransform {
    program: Program,
    columns: Option<Node>,
    inputs: Option<Vec<Located<String>>>,
}

fn build(node: &Node, context: &Context) -> Result<Box<dyn Transform>> {
    let TransformOptions { program, columns, inputs } = TransformOptions::read(node)?;
    let program = Program::new(program, "transform", context)?.shielded(true);
    Ok(Box::new(ExecTransform { program, columns, inputs: inputs.map(|inputs| inputs.0) }))
}

#[async_trait]
impl Transform for ExecTransform {
    async fn bind(&self, scope: &Scope) -> Result<Box<dyn Stage>> {
        let layout = Layout::bind(self.columns.as_ref(), self.inputs.as_deref(), self.program.format, scope)?;
        Ok(Box::new(Exchanging { program: self.program.clone(), layout, round: None }))
    }

    fn new_columns(&self) -> Vec<String> {
        self.columns.iter().flat_map(Node::entries).map(|(name, _)| name.value.clone()).collect()
    }
}

struct Exchanging {
    program: Program,
    layout: Layout,
    round: Option<Round>,
}

/// One run of the program. Its input closes at each flush, so a program need not flush its own output.
struct Round {
    running: Running,
    encoder: Encoder,
    answers: Answers,
}

struct Answers {
    reader: RowReader,
    /// The batches that wait for answers, each with the rows that were sent.
    waiting: VecDeque<(Batch, Vec<usize>)>,
    received: VecDeque<Batch>,
    /// How many rows have been sent and not yet answered.
    owed: usize,
}

impl Answers {
    fn take(&mut self, chunk: Chunk, program: &Program) -> Result<()> {
        let (answers, unreadable) = self.reader.read(chunk)?;
        if let Some(origin) = unreadable.first() {
            return Err(program.error(format!("wrote no JSON object at {origin}; messages belong on standard error")));
        }
        self.owed =
            self.owed.checked_sub(answers.len()).ok_or_else(|| program.error("wrote more rows than it was sent"))?;
        self.received.push_back(answers);
        Ok(())
    }

    /// The batches whose answers have all come.
    fn ready(&mut self, layout: &Layout, program: &Program) -> Result<Vec<Batch>> {
        let mut ready = Vec::new();
        let mut available: usize = self.received.iter().map(Batch::len).sum();
        while let Some((batch, sent)) = self.waiting.pop_front_if(|(_, sent)| sent.len() <= available) {
            available -= sent.len();
            let answers = self.next(sent.len(), &layout.answer_schema)?;
            ready.push(layout.merge(batch, &sent, &answers, program)?);
        }
        Ok(ready)
    }

    fn next(&mut self, mut count: usize, schema: &SchemaRef) -> Result<Batch> {
        let mut pieces = Vec::new();
        while let Some(mut piece) = self.received.pop_front_if(|_| count > 0) {
            if piece.len() > count {
                self.received.push_front(piece.take(&Vec::from_iter(count..piece.len()))?);
                piece = piece.take(&Vec::from_iter(0..count))?;
            }
            count -= piece.len();
            pieces.push(piece);
        }
        Batch::concat(schema, &pieces)
    }
}

impl Exchanging {
    fn start(&self) -> Result<Round> {
        let Self { program, layout, .. } = self;
        let reader = RowReader::new(layout.answer_schema.clone(), &program.name, layout.zone.clone());
        Ok(Round {
            running: program.start(program.format)?,
            encoder: Encoder::new(program.format, layout.sent_schema.clone())?,
            answers: Answers { reader, waiting: VecDeque::new(), received: VecDeque::new(), owed: 0 },
        })
    }
}

#[async_trait]
impl Stage for Exchanging {
    fn schema(&self) -> SchemaRef {
        self.layout.schema()
    }

    async fn push(&mut self, batch: Batch) -> Result<Vec<Batch>> {
        let mut round = self.round.take().map_or_else(|| self.start(), Ok)?;
        let (sent, columns) = self.layout.question(&batch)?;
        let bytes = if sent.is_empty() { Vec::new() } else { round.encoder.rows(&columns)? };
        round.answers.owed += sent.len();
        round.answers.waiting.push_back((batch, sent));
        round.running.send(&bytes, |chunk| round.answers.take(chunk, &self.program)).await?;
        self.round.insert(round).answers.ready(&self.layout, &self.program)
    }

    async fn flush(&mut self) -> Result<Vec<Batch>> {
        let Some(Round { mut running, encoder, mut answers }) = self.round.take() else { return Ok(Vec::new()) };
        running.send(&encoder.finish()?, |chunk| answers.take(chunk, &self.program)).await?;
        running.drain(|chunk| answers.take(chunk, &self.program)).await?;
        if answers.owed > 0 {
            let remedy = "it must answer every row, with `\"_op\": \"filter\"` for one to leave out";
            return Err(self.program.error(format!("left {} of its rows unanswered; {remedy}", answers.owed)));
        }
        answers.ready(&self.layout, &self.program)
    }
}

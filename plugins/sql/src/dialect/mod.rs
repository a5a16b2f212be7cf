//! SQL expressions.
//!
//! DataFusion parses and plans an expression and supplies its operators and functions. It would fail a whole batch
//! for one row and has its own ideas about text, so its plan is run step by step, with rosterflow's conversions
//! between the steps.

mod arithmetic;
mod compare;
mod functions;
mod isolate;
mod kernel;
mod lower;
mod plan;
mod step;
mod syntax;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use jiff::tz::TimeZone;
use rosterflow_core::config::{ProblemKind, Sql};
use rosterflow_core::names::match_column;
use rosterflow_core::plugin::{Dialect, Evaluated, Expression};
use rosterflow_core::{Error, Result};

use lower::Lowering;
use step::{Rows, Step};

/// The parser and the planner recurse, with large frames. Only the pages that they touch are ever committed.
const PLANNING_STACK: usize = 128 << 20;

/// What is wrong with an expression, in words for its author.
type Mistake = String;

/// A [`Mistake`] from a step that looks up columns, since the engine must know when one is missing.
struct Refusal {
    kind: ProblemKind,
    mistake: Mistake,
}

impl Refusal {
    fn with_hint(self, hint: &str) -> Self {
        Self { mistake: self.mistake + hint, ..self }
    }
}

impl From<Mistake> for Refusal {
    fn from(mistake: Mistake) -> Self {
        Self { kind: ProblemKind::Other, mistake }
    }
}

fn column_index(schema: &Schema, name: &str) -> Result<usize, Refusal> {
    match_column(schema, name).map_err(|(kind, mistake)| Refusal { kind, mistake })
}

pub(crate) struct SqlDialect;

impl Dialect for SqlDialect {
    fn compile(&self, sql: &Sql, schema: &SchemaRef, zone: &TimeZone) -> Result<Arc<dyn Expression>> {
        let text = sql.value.trim();
        let compiled = if syntax::is_bare_name(text) {
            column(text, schema).map_err(|refusal| refusal.with_hint(&syntax::constant_hint(text)))
        } else {
            on_large_stack(|| planned(text, schema, zone))?
        };
        compiled
            .map(|compiled| Arc::new(compiled) as _)
            .map_err(|Refusal { kind, mistake }| sql.error_with_kind(kind, mistake))
    }
}

fn on_large_stack<T: Send>(work: impl FnOnce() -> Result<T, Refusal> + Send) -> Result<Result<T, Refusal>> {
    std::thread::scope(|scope| {
        let thread =
            std::thread::Builder::new().stack_size(PLANNING_STACK).spawn_scoped(scope, || isolate::quietly(work));
        let thread = thread.map_err(|error| Error::stop(format!("cannot start a thread to read SQL: {error}")))?;
        Ok(thread.join().ok().flatten().unwrap_or_else(|| Err("this expression is not supported".to_owned().into())))
    })
}

fn column(name: &str, schema: &SchemaRef) -> Result<Compiled, Refusal> {
    let index = column_index(schema, name)?;
    Ok(Compiled { inputs: vec![index], step: Step::column(0, schema.field(index)) })
}

fn planned(text: &str, schema: &SchemaRef, zone: &TimeZone) -> Result<Compiled, Refusal> {
    let (tree, inputs) = match syntax::read(text, schema) {
        Ok(read) => read,
        // YAML takes the quotes off `"First Name"`, which leaves a name that is no SQL.
        Err(refusal) => return column(text, schema).or(Err(refusal)),
    };
    let columns = schema.project(&inputs).map_err(|error| error.to_string())?;
    let lowering = Lowering { columns: &columns, zone };
    let step = lowering.step(&plan::plan(tree, &columns)?)?;
    Ok(Compiled { inputs, step: lowering.for_stream(step)? })
}

struct Compiled {
    inputs: Vec<usize>,
    step: Step,
}

impl Expression for Compiled {
    fn inputs(&self) -> &[usize] {
        &self.inputs
    }

    fn data_type(&self) -> &DataType {
        self.step.data_type()
    }

    fn evaluate(&self, records: &RecordBatch) -> Result<Evaluated> {
        let columns = self.inputs.iter().map(|&input| records.column(input).clone()).collect();
        Ok(self.step.run(&Rows { columns, len: records.num_rows() })?)
    }
}

//! `test`: the cases under `tests:`, run through the real transforms and mappings with no target.

mod compare;
mod input;

use console::style;
use rosterflow_core::config::{Content, Node};
use rosterflow_core::text::printable;
use rosterflow_core::{Error, Result};
use rosterflow_engine::report::Status;
use serde::Serialize;
use serde_json::json;

use self::input::Columns;
use super::App;
use crate::args::PipelineArgs;
use crate::config::{Case, Needs, PipelineFile};

#[derive(Serialize)]
struct Outcome {
    name: String,
    line: Option<usize>,
    passed: bool,
    differences: Vec<String>,
}

pub async fn test(app: &App, args: &PipelineArgs) -> Result<Status> {
    let file = app.open(&args.pipeline)?;
    let mut columns = Columns::find(&file, app.build(&file, Needs::Expressions).await?.pipeline).await;
    if file.cases().is_empty() {
        return Err(Error::config(
            "there are no cases; add `tests: [{ input: { COLUMN: VALUE }, expect: { SINK: { FIELD: VALUE } } }]`",
        ));
    }
    let mut outcomes = Vec::new();
    for (index, case) in file.cases().iter().enumerate() {
        let differences = run_case(app, &file, case, &mut columns).await?;
        let name = case.name.clone().unwrap_or_else(|| format!("case {}", index + 1));
        outcomes.push(Outcome {
            name,
            line: case.input.position.map(|at| at.line),
            passed: differences.is_empty(),
            differences,
        });
    }
    let failed = outcomes.iter().filter(|outcome| !outcome.passed).count();
    let (passed, status) = (outcomes.len() - failed, if failed > 0 { Status::Failed } else { Status::Done });
    if args.json {
        app.ui.print_json(&json!({ "status": status, "passed": passed, "failed": failed, "cases": outcomes }))?;
    } else {
        let lines: String = outcomes.iter().map(|outcome| text(outcome, args)).collect();
        app.ui.print(&format!("{lines}\n{passed} passed, {failed} failed\n"))?;
    }
    Ok(status)
}

async fn run_case(app: &App, file: &PipelineFile, case: &Case, columns: &mut Columns) -> Result<Vec<String>> {
    if case.expect.is_none() && case.rejects.is_none() {
        return Err(case.input.error("this case expects nothing; give it `expect` or `rejects`"));
    }
    loop {
        let mut pipeline = app.build(file, Needs::Expressions).await?.pipeline;
        let sinks: Vec<String> = pipeline.sinks.iter().map(|sink| sink.name.value.clone()).collect();
        pipeline.source.source = columns.source(&case.input)?;
        match rosterflow_engine::evaluate(pipeline).await {
            Ok(evaluation) => return compare::differences(case, &sinks, &evaluation),
            Err(error) if columns.add_missing(&error) => {}
            Err(error) => return Err(error),
        }
    }
}

/// A list's items, or a single item that stands for a list.
fn items(node: &Node) -> &[Node] {
    match &node.content {
        Content::List(items) => items,
        Content::Null => &[],
        _ => std::slice::from_ref(node),
    }
}

fn text(outcome: &Outcome, args: &PipelineArgs) -> String {
    if outcome.passed {
        return format!("{}  {}\n", style("ok    ").green(), printable(&outcome.name));
    }
    let place = style(format!("({}:{})", args.pipeline.display(), outcome.line.unwrap_or_default())).dim();
    let lines = outcome.differences.iter().flat_map(|difference| difference.lines());
    let differences: String = lines.map(|line| format!("          {}\n", printable(line))).collect();
    format!("{}  {}  {place}\n{differences}", style("FAILED").red().bold(), style(printable(&outcome.name)).bold())
}

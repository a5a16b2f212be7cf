//! `history`: past runs, newest first.

use console::style;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use rosterflow_core::Result;
use rosterflow_core::text::printable;
use rosterflow_engine::report::{Counts, Status};
use rosterflow_engine::{RunKind, RunRecord};
use serde_json::json;

use super::{App, state};
use crate::args::HistoryArgs;
use crate::render::table::Table;

const LISTED: usize = 20;

pub async fn history(app: &App, args: &HistoryArgs) -> Result<Status> {
    let file = app.open(&args.file.pipeline)?;
    file.check_own_keys()?;
    let mut runs = rosterflow_engine::history(file.name(), &state::open(&file.state())?).await?;
    let total = runs.len();
    runs.truncate(args.limit.unwrap_or(if args.file.json { total } else { LISTED }));
    if args.file.json {
        return app.ui.print_json(&json!({ "pipeline": file.name(), "runs": runs })).map(|()| Status::Done);
    }
    if total == 0 {
        return app.print(&format!("{} has no runs yet.\n", file.name()));
    }
    let zone = file.context(&app.registry).zone;
    let started = format!("Started ({})", zone.iana_name().unwrap_or("UTC"));
    let mut table =
        Table::new(["Run", &started, "Result", "Created", "Updated", "Disabled", "Deleted", "Rejected", ""]);
    for run in &runs {
        let mut sum = Counts::default();
        run.sinks.values().for_each(|counts| sum += *counts);
        let numbers =
            [sum.created, sum.updated, sum.disabled, sum.deleted, run.rejected].map(|number| number.to_string());
        let lead = [printable(&run.run).into_owned(), local(run.started, &zone), result(run)];
        table.push(lead.into_iter().chain(numbers).chain([remark(run, &runs)]));
    }
    let more = if total > runs.len() {
        format!("... and {} more; --limit lists them\n", total - runs.len())
    } else {
        String::new()
    };
    app.print(&(table.render_wrapped() + &more))
}

/// A time on the site's wall clock.
pub fn local(time: Timestamp, zone: &TimeZone) -> String {
    zone.to_datetime(time).strftime("%Y-%m-%d %H:%M").to_string()
}

fn result(run: &RunRecord) -> String {
    let word = match run.status {
        Some(Status::Done) => style("done").green(),
        Some(Status::Rejects) => style("rejects").yellow(),
        Some(Status::Failed) => style("failed").red(),
        Some(Status::Guarded) => style("guarded").red(),
        None => style("unfinished").yellow(),
    };
    word.to_string()
}

fn remark(run: &RunRecord, all: &[RunRecord]) -> String {
    let undone = all.iter().any(|other| other.undoes.as_ref() == Some(&run.run) && other.journalled > 0);
    let remarks = [
        (run.kind == RunKind::Stream).then(|| "stream".to_owned()),
        run.undoes.as_ref().map(|other| format!("undoes {}", printable(other))),
        undone.then(|| "undone".to_owned()),
    ];
    remarks.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

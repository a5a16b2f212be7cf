//! `explain`: one person, from their source row to every target.

use console::style;
use jiff::tz::TimeZone;
use rosterflow_core::Result;
use rosterflow_core::text::{excerpt, printable};
use rosterflow_engine::report::Status;
use rosterflow_engine::{Explanation, RowOutcome, RowTrace, TargetTrace};
use serde_json::{Map, Value};

use super::{App, history, state};
use crate::args::ExplainArgs;
use crate::config::Needs;
use crate::render::{cell, report};

type Cells = Map<String, Value>;

pub async fn explain(app: &App, args: &ExplainArgs) -> Result<Status> {
    let file = app.open(&args.pipeline)?;
    let job = app.build(&file, Needs::Targets).await?;
    let zone = job.pipeline.settings.zone.clone();
    let found = job.explain(&state::open(&file.state())?, &args.key).await?;
    if args.json {
        app.ui.print_json(&found)?
    } else {
        app.ui.print(&text(&found, &zone))?
    }
    found.findings.iter().for_each(|finding| app.ui.finding(finding));
    found.warnings.iter().for_each(|warning| app.ui.warning(warning));
    let failures = || found.targets.iter().filter_map(|target| Some((&target.sink, target.error.as_ref()?)));
    failures().for_each(|(sink, error)| app.ui.error(&format!("{sink}: {error}")));
    if found.rows.is_empty() && found.history.is_empty() && found.targets.iter().all(|target| target.id.is_none()) {
        app.ui.error(&format!("nobody has the key {} in the feed, at a target or in the history", excerpt(&found.key)));
        return Ok(Status::Failed);
    }
    Ok(if failures().next().is_some() { Status::Failed } else { Status::Done })
}

fn text(found: &Explanation, zone: &TimeZone) -> String {
    let mut parts: Vec<String> = found.rows.iter().flat_map(row).collect();
    if found.rows.is_empty() {
        parts.push(part("In the feed: no row found", String::new()));
    }
    if !found.rejects.is_empty() {
        parts.push(part("Rejected", found.rejects.iter().map(|reject| report::reject(reject) + "\n").collect()));
    }
    parts.extend(found.targets.iter().map(target));
    let past = found.history.iter().map(|past| {
        let doubt = if past.confirmed { "" } else { ", never confirmed" };
        let when = format!("  {} at {}, run {}{doubt}", history::local(past.at, zone), past.sink, past.run);
        format!("{}\n{}\n", style(printable(&when)).cyan(), report::person(&past.change))
    });
    parts
        .push(part(if found.history.is_empty() { "History: no changes on record" } else { "History" }, past.collect()));
    parts.join("\n")
}

fn row(row: &RowTrace) -> Vec<String> {
    let given = row.source.as_ref().unwrap_or(&row.transformed);
    let mut parts = vec![part(&format!("In the feed: {}", row.origin), listed(given))];
    let differing = row.transformed.iter().filter(|(name, value)| given.get(*name) != Some(value));
    let changed: Cells = differing.map(|(name, value)| (name.clone(), value.clone())).collect();
    if !changed.is_empty() || row.outcome != RowOutcome::Kept {
        parts.push(part(&format!("After the transforms{}", outcome(row.outcome)), listed(&changed)));
    }
    for (sink, there, fields) in
        row.sinks.iter().filter(|_| matches!(row.outcome, RowOutcome::Kept | RowOutcome::Rejected))
    {
        let fields = if *there == RowOutcome::Filtered { String::new() } else { listed(fields) };
        parts.push(part(&format!("As fields for {sink}{}", outcome(*there)), fields));
    }
    parts
}

fn outcome(outcome: RowOutcome) -> &'static str {
    match outcome {
        RowOutcome::Kept => "",
        RowOutcome::Deleted => ": deleted",
        RowOutcome::Filtered => ": filtered out",
        RowOutcome::Superseded => ": superseded by another row",
        RowOutcome::Rejected => ": rejected",
    }
}

fn target(target: &TargetTrace) -> String {
    let state = match (&target.error, &target.id) {
        (Some(_), _) => "cannot be read".into(),
        (None, Some(id)) => format!("record {id}"),
        (None, None) => "no record".into(),
    };
    let mut body = target.stored.as_ref().map(listed).unwrap_or_default();
    body.extend(
        target.suspensions.iter().map(|what| format!("  {} {}\n", style("Suspended:").yellow(), printable(what))),
    );
    match &target.changes[..] {
        _ if target.error.is_some() => {}
        [] => body += &format!("  {}\n", style("The next run would change nothing.").dim()),
        changes => {
            body += &format!("  {}\n", style("The next run would:").dim());
            body.extend(changes.iter().map(|change| report::person(change) + "\n"));
        }
    }
    part(&format!("At {}: {state}", target.sink), body)
}

fn part(title: &str, body: String) -> String {
    format!("{}\n{body}", style(printable(title)).bold())
}

fn listed(cells: &Cells) -> String {
    let width = cells.keys().map(|name| name.chars().count()).max().unwrap_or(0);
    cells
        .iter()
        .map(|(name, value)| format!("  {:width$}  {}", printable(name), cell(value)).trim_end().to_owned() + "\n")
        .collect()
}

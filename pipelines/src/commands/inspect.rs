//! `inspect` and `preview`: rows as they are read, and as the transforms leave them.

use std::collections::BTreeSet;

use futures::TryStreamExt;
use rosterflow_core::Result;
use rosterflow_core::names::normalize;
use rosterflow_core::plugin::Reading;
use rosterflow_core::stream::{Completeness, Item};
use rosterflow_engine::RowOutcome;
use rosterflow_engine::report::Status;

use super::App;
use crate::args::{InspectArgs, PreviewArgs};
use crate::config::Needs;
use crate::feed;
use crate::render::rows::Printer;

pub async fn inspect(app: &App, args: &InspectArgs) -> Result<Status> {
    let keys = feed::source_keys(&app.registry, &args.feed)?;
    let mut source = feed::open(&app.registry, &keys)?;
    let schema = source.schema().await?;
    if let Some((_, kind)) = keys.first().filter(|_| args.feed.kind.is_none()) {
        app.ui.note(&format!("reading {} as {kind}", args.feed.file.display()));
    }
    source.findings().iter().for_each(|finding| app.ui.finding(finding));
    let mut items = source.read(Reading { until_idle: true, dry_run: true, ..Reading::default() }).await?;
    let mut printer = Printer::new(&app.ui, &args.rows, &schema, BTreeSet::new());
    let mut incomplete = None;
    while printer.wants_more() {
        match items.try_next().await? {
            Some(Item::Rows(batch)) => {
                printer.batch(&batch, |row| batch.fault(row).is_some())?;
                batch
                    .faults()
                    .for_each(|(row, fault)| printer.reject(&batch.origin(row), fault.field.as_deref(), &fault.reason));
            }
            Some(Item::Unreadable { origin, reason }) => printer.reject(&origin, None, &reason),
            Some(Item::End(Completeness::Incomplete(reason))) => incomplete = Some(reason),
            Some(Item::End(Completeness::Complete) | Item::Checkpoint(_)) => {}
            None => break,
        }
    }
    printer.finish(0, incomplete.as_deref())
}

pub async fn preview(app: &App, args: &PreviewArgs) -> Result<Status> {
    let file = app.open(&args.pipeline)?;
    let mut preview = rosterflow_engine::preview(app.build(&file, Needs::Source).await?.pipeline).await?;
    let secret = preview.secret_columns.iter().map(|name| normalize(name)).collect();
    let mut printer = Printer::new(&app.ui, &args.rows, &preview.schema, secret);
    while printer.wants_more()
        && let Some(keyed) = preview.next().await?
    {
        printer.batch(&keyed.rows, |row| RowOutcome::of(&keyed, row) == RowOutcome::Rejected)?;
    }
    let report = preview.finish().await;
    report.findings.iter().for_each(|finding| app.ui.finding(finding));
    report.rejects.iter().for_each(|reject| printer.reject(&reject.origin, reject.field.as_deref(), &reject.reason));
    let incomplete = report.incomplete.as_deref().filter(|_| printer.wants_more());
    printer.finish(report.rejected.saturating_sub(report.rejects.len() as u64), incomplete)
}

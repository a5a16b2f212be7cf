//! `check`: the file, the expressions and the connections.

use console::style;
use rosterflow_core::Result;
use rosterflow_core::plugin::{Finding, Severity};
use rosterflow_core::text::{count, printable};
use rosterflow_engine::report::Status;
use serde_json::json;

use super::{App, state};
use crate::args::CheckArgs;
use crate::config::Needs;

pub async fn check(app: &App, args: &CheckArgs) -> Result<Status> {
    let file = app.open(&args.file.pipeline)?;
    let job = app.build(&file, Needs::Everything).await?;
    let store = state::open(&file.state())?;
    let checked = job.check(Some(&store).filter(|_| !args.offline)).await?;
    let failures = || checked.probes.iter().filter_map(|probe| Some((&probe.name, probe.error.as_ref()?)));
    let status = if failures().next().is_some() { Status::Failed } else { Status::Done };
    let columns: Option<Vec<&String>> =
        checked.columns.as_ref().map(|schema| schema.fields().iter().map(|field| field.name()).collect());
    if args.file.json {
        app.ui.print_json(&json!({
            "pipeline": file.name(), "status": status, "problems": [], "columns": columns,
            "findings": checked.findings, "probes": checked.probes,
        }))?;
    } else {
        let mut text = item(true, &args.file.pipeline.to_string_lossy(), &[]);
        let columns = columns.map(|names| format!(": {}", count(names.len() as u64, "column", "columns")));
        text += &item(true, &format!("source{}", columns.unwrap_or_default()), &checked.findings);
        text.extend(checked.probes.iter().map(|probe| item(probe.error.is_none(), &probe.name, &probe.findings)));
        if args.offline {
            text += "No connection was tried; leave out --offline for that.\n";
        }
        app.ui.print(&text)?;
    }
    failures().for_each(|(name, error)| app.ui.error(&format!("{name}: {error}")));
    Ok(status)
}

fn item(is_ok: bool, name: &str, findings: &[Finding]) -> String {
    let verdict = if is_ok { style("ok    ").green() } else { style("failed").red().bold() };
    let findings = findings.iter().map(|finding| match finding.severity {
        Severity::Note => format!("          {}\n", printable(&finding.message)),
        Severity::Warning => {
            format!("          {} {}\n", style("warning:").yellow().bold(), printable(&finding.message))
        }
    });
    format!("{verdict}  {}\n{}", style(printable(name)).bold(), findings.collect::<String>())
}

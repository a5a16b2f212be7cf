//! `audit`: the access review.

use std::io::Write;

use rosterflow_core::Result;
use rosterflow_core::private_file::{AtomicFile, write_error};
use rosterflow_engine::report::Status;

use super::run::Watchers;
use super::{App, state};
use crate::args::AuditArgs;
use crate::config::Needs;
use crate::render::audit;
use crate::render::html::Page;

pub async fn audit(app: &App, args: &AuditArgs) -> Result<Status> {
    let file = app.open(&args.file.pipeline)?;
    let job = app.build(&file, Needs::Everything).await?;
    file.check_flags(args.html.iter().chain(&args.csv))?;
    // Both are begun now, so that a wrong path shows before the targets are read.
    let page = args.html.as_deref().map(Page::create).transpose()?;
    let table = args.csv.as_deref().map(|path| AtomicFile::create(path).map(|draft| (path, draft))).transpose()?;
    let watchers = Watchers::new(app, &job.pipeline);
    let found = watchers.finish(job.audit(&state::open(&file.state())?, watchers.watching()).await)?;

    if args.file.json {
        app.ui.print_json(&found)?
    } else {
        app.ui.print(&audit::text(&found, args.all))?
    }
    found.notes.iter().for_each(|note| app.ui.note(note));
    found.warnings.iter().for_each(|warning| app.ui.warning(warning));
    found.errors.iter().for_each(|(sink, error)| app.ui.error(&format!("{sink}: {error}")));
    page.map_or(Ok(()), |page| page.write_audit(&found))?;
    if let Some((path, draft)) = table {
        draft.file().write_all(&audit::csv(&found)).map_err(|error| write_error(path, &error))?;
        draft.commit()?;
    }
    Ok(found.status)
}

//! `init`: a first pipeline for a feed.

use std::io::Write;
use std::path::Path;

use console::style;
use rosterflow_core::plugin::Reading;
use rosterflow_core::private_file::{AtomicFile, write_error};
use rosterflow_core::text::{count, printable};
use rosterflow_core::{Error, Result};
use rosterflow_engine::report::Status;

use super::App;
use crate::args::InitArgs;
use crate::feed;
use crate::init::{Draft, Sample};
use crate::render::table::{Table, wrap};

const FILE: &str = "pipeline.yaml";
const NEXT_STEPS: &str =
    "  rosterflow simulate protege                     a controller to practise on; put what it prints in the file
  rosterflow check pipeline.yaml
  rosterflow plan pipeline.yaml --html plan.html
  rosterflow run pipeline.yaml
";

pub async fn init(app: &App, args: &InitArgs) -> Result<Status> {
    let path = Path::new(FILE);
    if path.symlink_metadata().is_ok() {
        return Err(Error::config(format!(
            "{FILE} exists already, and init never overwrites; move it, or use another folder"
        )));
    }
    let keys = feed::source_keys(&app.registry, &args.feed)?;
    let mut source = feed::open(&app.registry, &keys)?;
    let schema = source.schema().await?;
    source.findings().iter().for_each(|finding| app.ui.finding(finding));
    let sample = Sample::read(schema, source.read(Reading::default()).await?).await?;
    if sample.columns.is_empty() {
        return Err(Error::stop(format!("{} has no columns to write a pipeline from", args.feed.file.display())));
    }
    let draft = Draft::new(&keys, &sample);
    let file = AtomicFile::create(path)?;
    file.file().write_all(draft.text.as_bytes()).map_err(|error| write_error(path, &error))?;
    file.commit_new()?;
    app.print(&summary(&draft, &sample))
}

fn summary(draft: &Draft, sample: &Sample) -> String {
    let mut table = Table::new(["  Field", "From the column"]);
    draft.mapped.iter().for_each(|(field, column)| table.push([format!("  {field}"), printable(column).into_owned()]));
    let open: String =
        draft.open.iter().map(|question| format!("  - {}\n", wrap(question, 100).join("\n    "))).collect();
    format!(
        "Wrote {} from {}.\n\n{}\n{}\n{open}\n{}\n{NEXT_STEPS}",
        style(FILE).bold(),
        count(sample.rows, "row", "rows"),
        table.render(),
        style("Yours to decide, marked TODO in the file").bold(),
        style("Next").bold(),
    )
}

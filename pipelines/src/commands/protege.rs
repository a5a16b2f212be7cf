//! `protege decode` and `protege selftest`.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use console::style;
use rosterflow_core::names::suggestion;
use rosterflow_core::text::printable;
use rosterflow_core::{Error, Result};
use rosterflow_engine::report::Status;
use rosterflow_protege::{Assumption, Pins, Verdict};
use serde_json::json;

use super::App;
use crate::args::SelftestArgs;
use crate::config::Needs;
use crate::render::json_line;

/// Far more than 350 users with every field filled.
const LONGEST_LINE: u64 = 256 << 20;

pub fn decode(app: &App, path: &Path, show_pins: bool) -> Result<Status> {
    let failed = |error| Error::stop(format!("cannot read {}: {error}", path.display()));
    let input: Box<dyn Read> = if path == Path::new("-") {
        Box::new(std::io::stdin())
    } else {
        Box::new(std::fs::File::open(path).map_err(failed)?)
    };
    let mut input = BufReader::new(input);
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        if input.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line).map_err(failed)? == 0 || app.ui.reader_left()
        {
            break;
        }
        // Hex is ASCII, so a byte-order mark and the zeros of UTF-16 are all that an editor can have added.
        if number == 1 {
            let mark = encoding_rs::Encoding::for_bom(&line).map_or(0, |(_, length)| length);
            line.drain(..mark);
        }
        line.retain(|byte| *byte != 0);
        let hex = String::from_utf8_lossy(line.trim_ascii());
        if !hex.is_empty() {
            let users = rosterflow_protege::decode_line(&hex, if show_pins { Pins::Shown } else { Pins::Masked });
            let users = users.map_err(|error| error.within(format_args!("{} line {number}", path.display())))?;
            app.ui.print(&users.iter().map(json_line).collect::<Result<String>>()?)?;
        }
    }
    Ok(Status::Done)
}

pub async fn selftest(app: &App, args: &SelftestArgs) -> Result<Status> {
    let file = app.open(&args.file.pipeline)?;
    let mut assembly = file.assemble(&app.registry, Needs::Targets).await;
    let controllers: Vec<_> =
        std::mem::take(&mut assembly.sinks).into_iter().filter(|sink| sink.kind == "protege").collect();
    assembly.finish()?;
    let names = || controllers.iter().map(|sink| sink.name.as_str());
    let controller = match (&args.sink, &controllers[..]) {
        (_, []) => return Err(Error::config("this pipeline has no sink of type `protege`")),
        (None, [only]) => only,
        (None, _) => return Err(Error::config(format!("say which controller with --sink{}", suggestion("", names())))),
        (Some(name), all) => all
            .iter()
            .find(|sink| sink.name == *name)
            .ok_or_else(|| Error::config(format!("there is no controller `{name}`{}", suggestion(name, names()))))?,
    };
    let what =
        format!("creates, changes and deletes a few disabled users in an unused span of IDs on `{}`", controller.name);
    if !args.yes && !app.ui.confirm(&format!("The self-test {what}.")).await {
        return Err(Error::config(format!("nothing was changed: the self-test {what}; give --yes to consent")));
    }
    // With a listener in place, a first signal lets the test remove its users.
    let _stop = crate::signals::stop_token(&app.ui)?;
    let found = rosterflow_protege::selftest(&controller.options, &controller.context).await?;
    let status =
        if found.iter().any(|found| matches!(found.verdict, Verdict::Failed)) { Status::Failed } else { Status::Done };
    match args.file.json {
        true => app.ui.print_json(&json!({ "status": status, "sink": controller.name, "assumptions": found }))?,
        false => app.ui.print(&found.iter().map(line).collect::<String>())?,
    }
    Ok(status)
}

fn line(found: &Assumption) -> String {
    let verdict = match found.verdict {
        Verdict::Held => style("holds  ").green(),
        Verdict::Failed => style("FAILS  ").red().bold(),
        Verdict::Unknown => style("unknown").yellow(),
    };
    let detail = Some(&found.detail).filter(|detail| !detail.is_empty());
    let detail = detail.map(|detail| format!("         {}\n", style(printable(detail)).dim())).unwrap_or_default();
    format!("{verdict}  {}\n{detail}", found.assumption)
}

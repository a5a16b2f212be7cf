//! The file of `plan --out`. It holds hashes and counts only: `run --plan` plans afresh and compares.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use rosterflow_core::private_file::{AtomicFile, write_error};
use rosterflow_core::{Error, Result};
use rosterflow_engine::report::{Counts, Fingerprint, Report};
use serde::{Deserialize, Serialize};

use crate::config::PipelineFile;

const FORMAT: &str = "rosterflow-plan";
const VERSION: u64 = 1;

#[derive(Deserialize, Serialize)]
struct SavedPlan {
    format: String,
    version: u64,
    made: jiff::Timestamp,
    pipeline: String,
    pipeline_digest: String,
    fingerprint: Fingerprint,
    /// For the reader; nothing is compared with it.
    sinks: BTreeMap<String, Counts>,
}

pub fn save(path: &Path, file: &PipelineFile, report: &Report) -> Result<()> {
    let plan = SavedPlan {
        format: FORMAT.into(),
        version: VERSION,
        made: jiff::Timestamp::now(),
        pipeline: report.pipeline.clone(),
        pipeline_digest: file.digest(),
        fingerprint: report.fingerprint.clone(),
        sinks: report.sinks.iter().map(|(name, sink)| (name.clone(), sink.counts)).collect(),
    };
    let draft = AtomicFile::create(path)?;
    let written =
        serde_json::to_writer_pretty(draft.file(), &plan).map_err(Into::into).and_then(|()| writeln!(draft.file()));
    written.map_err(|error| write_error(path, &error))?;
    draft.commit()
}

/// What the feed and the targets must still be like, if the pipeline is the one that was planned.
pub fn load(path: &Path, file: &PipelineFile) -> Result<Fingerprint> {
    let shown = path.display();
    let bytes = std::fs::read(path).map_err(|error| Error::stop(format!("cannot read the plan {shown}: {error}")))?;
    let not_a_plan = || Error::stop(format!("{shown} is not a saved plan; make one with `rosterflow plan --out`"));
    let json: serde_json::Value = serde_json::from_slice(&bytes).map_err(|_| not_a_plan())?;
    match json["version"].as_u64().filter(|_| json["format"] == FORMAT) {
        Some(VERSION) => {}
        Some(version) => {
            return Err(Error::stop(format!(
                "{shown} has format version {version}, and this rosterflow reads version {VERSION}; plan again"
            )));
        }
        None => return Err(not_a_plan()),
    }
    let plan: SavedPlan = serde_json::from_value(json).map_err(|_| not_a_plan())?;
    if plan.pipeline_digest != file.digest() {
        return Err(Error::stop(format!(
            "the pipeline has changed since {shown} was made, so nothing was written; plan and review again"
        )));
    }
    Ok(plan.fingerprint)
}

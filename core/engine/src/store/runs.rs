//! The list of runs, and forgetting what is past its retention.

use std::collections::BTreeMap;

use jiff::Timestamp;
use rosterflow_core::Result;
use rosterflow_core::database::Cell;
use serde::{Deserialize, Serialize};

use super::session::json_cell;
use super::{Session, schema};
use crate::report::{Counts, Status};

/// One run, as `history` lists it.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct RunRecord {
    pub run: String,
    pub kind: RunKind,
    /// For an undo, the run that it took back.
    pub undoes: Option<String>,
    pub started: Timestamp,
    /// `None` while the run goes on, and if it was killed.
    pub finished: Option<Timestamp>,
    pub status: Option<Status>,
    pub read: u64,
    pub rejected: u64,
    pub sinks: BTreeMap<String, Counts>,
    /// How many records the journal holds for it, which is what an undo would take back.
    pub journalled: u64,
    /// It applied only the people named with `--only`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub partial: bool,
}

/// What sort of run it was.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum RunKind {
    Load,
    Stream,
    Undo,
}

pub(crate) fn save(session: &mut Session, pipeline: &str, record: &RunRecord) -> Result<()> {
    let row =
        vec![pipeline.into(), record.run.as_str().into(), record.started.as_millisecond().into(), json_cell(record)?];
    let replace = "ON CONFLICT (run) DO UPDATE SET record = excluded.record";
    session.insert("rosterflow_runs (pipeline, run, started, record)", replace, &[row])
}

/// A pipeline's runs, newest first.
pub(crate) fn list(session: &mut Session, pipeline: &str) -> Result<Vec<RunRecord>> {
    let rows = session
        .query("SELECT record FROM rosterflow_runs WHERE pipeline = $1 ORDER BY seq DESC", &[pipeline.into()])?;
    rows.into_iter().map(|mut row| row.json()).collect()
}

/// Notes that the pipeline is running, and returns when it last was.
pub(crate) fn check_in(session: &mut Session, pipeline: &str, now: i64) -> Result<Option<i64>> {
    let name = format!("last_run:{pipeline}");
    let noted = schema::get(session, &name)?.and_then(|time| time.parse().ok());
    schema::set(session, &name, now.to_string())?;
    let sql = "SELECT started FROM rosterflow_runs WHERE pipeline = $1 ORDER BY seq DESC LIMIT 1";
    Ok(noted.or(session.query(sql, &[pipeline.into()])?.first_mut().map(|row| row.integer())))
}

/// Removes the journal entries, runs and departed people from before a time.
pub(crate) fn forget_before(session: &mut Session, pipeline: &str, time: i64) -> Result<()> {
    let parameters: [Cell; 2] = [pipeline.into(), time.into()];
    let statements = [
        "DELETE FROM rosterflow_outcomes WHERE (run, page) IN \
         (SELECT run, page FROM rosterflow_journal WHERE pipeline = $1 AND at < $2)",
        "DELETE FROM rosterflow_journal WHERE pipeline = $1 AND at < $2",
        "DELETE FROM rosterflow_people WHERE pipeline = $1 AND gone_since < $2",
        "DELETE FROM rosterflow_runs WHERE pipeline = $1 AND started < $2 \
         AND NOT EXISTS (SELECT 1 FROM rosterflow_journal j WHERE j.run = rosterflow_runs.run)",
    ];
    // Finding old entries means reading the journal, which is needless while every run is recent.
    if session.integer("SELECT COUNT(*) FROM rosterflow_runs WHERE pipeline = $1 AND started < $2", &parameters)? == 0 {
        return Ok(());
    }
    statements.iter().try_for_each(|sql| session.execute(sql, &parameters))
}

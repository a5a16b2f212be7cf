//! Each site's durable queue of events that it has not confirmed yet. It may hold secrets.

use rosterflow_core::Result;
use rosterflow_core::database::Cell;

use super::Session;
use super::people::LaneId;
use super::session::{json_cell, person_cell};
use crate::rules::event::Event;

/// An event in a queue.
pub(crate) struct Queued {
    pub seq: i64,
    pub key: String,
    pub event: Event,
}

/// Events made ready for [`push`].
#[derive(Clone, Default)]
pub(crate) struct QueueRows(Vec<Vec<Cell>>);

impl QueueRows {
    pub fn add(&mut self, lane: &LaneId, key: &str, identity: &str, event: &Event) -> Result<()> {
        let [pipeline, lane] = lane.cells();
        self.0.push(vec![pipeline, lane, person_cell(identity), json_cell(&(key, event))?]);
        Ok(())
    }
}

pub(crate) fn push(session: &mut Session, rows: QueueRows) -> Result<()> {
    session.insert("rosterflow_queue (pipeline, lane, person, event)", "", &rows.0)
}

/// The oldest events of a site, up to a limit.
pub(crate) fn peek(session: &mut Session, lane: &LaneId, limit: i64) -> Result<Vec<Queued>> {
    let [pipeline, lane] = lane.cells();
    let sql = "SELECT seq, event FROM rosterflow_queue WHERE pipeline = $1 AND lane = $2 ORDER BY seq LIMIT $3";
    let read = |mut row: super::session::Row| {
        let seq = row.integer();
        row.json().map(|(key, event)| Queued { seq, key, event })
    };
    session.query(sql, &[pipeline, lane, limit.into()])?.into_iter().map(read).collect()
}

/// Removes exactly these events: another worker may since have committed one with a lower number.
pub(crate) fn remove(session: &mut Session, events: &[i64]) -> Result<()> {
    let events: Vec<Cell> = events.iter().map(|&seq| seq.into()).collect();
    session.query_in("DELETE FROM rosterflow_queue WHERE seq IN", &[], &events).map(drop)
}

/// The length of each queue that is not empty, by lane.
pub(crate) fn lengths(session: &mut Session, pipeline: &str) -> Result<Vec<(String, u64)>> {
    let sql = "SELECT lane, COUNT(*) FROM rosterflow_queue WHERE pipeline = $1 GROUP BY lane";
    let rows = session.query(sql, &[pipeline.into()])?;
    Ok(rows.into_iter().map(|mut row| (row.text(), row.integer().unsigned_abs())).collect())
}

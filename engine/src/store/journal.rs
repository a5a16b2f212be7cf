//! The journal: each write, with the record as it was before, made durable before the write is sent.

use rosterflow_core::database::Cell;
use rosterflow_core::plugin::{Action, Stored};
use rosterflow_core::{Fields, Result};
use serde::{Deserialize, Serialize};

use super::Session;
use super::people::LaneId;
use super::session::{Row, json_cell, person_cell};
use crate::logic::guard::Alarms;
use crate::report::Kind;

/// One attempted write.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(crate) struct Entry {
    pub key: String,
    pub identity: String,
    pub id: Option<String>,
    pub action: Action,
    pub kind: Kind,
    /// The row behind the change, if there was one.
    pub origin: Option<String>,
    /// It holds secrets only if it has an image, which holds them anyway.
    pub before: Option<Stored>,
    /// Secrets are digests.
    pub set: Fields,
    /// Whether the person was remembered as a leaver.
    pub had_left: bool,
}

/// What came of an attempt. One that has no outcome may or may not have happened.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Outcome {
    /// The record's ID, and the hash of its image.
    Image {
        id: String,
        hash: String,
    },
    /// The record's ID, and its fields, for a target with no images.
    Fields {
        id: String,
        fields: Fields,
    },
    Deleted,
    Refused,
}

/// Which of the guard's counts an entry adds to within a stream's window.
#[derive(Clone, Copy)]
pub(crate) enum Alarm {
    None = 0,
    Losing = 1,
    Enabling = 2,
}

/// An entry as read back.
pub(crate) struct Recorded {
    pub run: String,
    pub lane: String,
    pub address: String,
    pub at: i64,
    pub entry: Entry,
    pub outcome: Option<Outcome>,
}

/// Entries and outcomes of one run at one target, made ready for [`save`].
pub(crate) struct JournalRows {
    lane: LaneId,
    run: String,
    address: String,
    entries: Vec<Vec<Cell>>,
    outcomes: Vec<Vec<Cell>>,
}

impl JournalRows {
    pub fn new(lane: LaneId, run: String, address: String) -> Self {
        Self { lane, run, address, entries: Vec::new(), outcomes: Vec::new() }
    }

    pub fn add_entry(&mut self, number: i64, entry: &Entry, alarm: Alarm, now: i64) -> Result<()> {
        let mut row = self.lane.cells().to_vec();
        row.extend([
            self.run.as_str().into(),
            number.into(),
            self.address.as_str().into(),
            person_cell(&entry.identity),
        ]);
        row.extend([entry.id.clone().into(), now.into(), (alarm as i64).into(), json_cell(entry)?]);
        self.entries.push(row);
        Ok(())
    }

    pub fn add_outcome(&mut self, number: i64, outcome: &Outcome) -> Result<()> {
        self.outcomes.push(vec![self.run.as_str().into(), number.into(), json_cell(outcome)?]);
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty() && self.outcomes.is_empty()
    }
}

pub(crate) fn save(session: &mut Session, rows: JournalRows) -> Result<()> {
    let journal = "rosterflow_journal (pipeline, lane, run, number, address, person, record_id, at, alarm, entry)";
    session.insert(journal, "", rows.entries)?;
    session.insert("rosterflow_outcomes (run, number, outcome)", "ON CONFLICT DO NOTHING", rows.outcomes)
}

const WITH_OUTCOMES: &str =
    "rosterflow_journal j LEFT JOIN rosterflow_outcomes o ON o.run = j.run AND o.number = j.number";
const NOT_REFUSED: &str = "(o.outcome IS NULL OR o.outcome <> '\"refused\"')";

/// The entries that match, oldest first, less those that the target refused.
fn select(session: &mut Session, condition: &str, parameters: &[Cell]) -> Result<Vec<Recorded>> {
    let columns = "j.run, j.lane, j.address, j.at, j.entry, o.outcome";
    let sql = format!("SELECT {columns} FROM {WITH_OUTCOMES} WHERE {condition} AND {NOT_REFUSED} ORDER BY j.seq");
    let read = |mut row: Row| {
        let (run, lane, address, at) = (row.text(), row.text(), row.text(), row.integer());
        Ok(Recorded { run, lane, address, at, entry: row.json()?, outcome: row.json()? })
    };
    session.query(&sql, parameters)?.into_iter().map(read).collect()
}

pub(crate) fn of_run(session: &mut Session, run: &str) -> Result<Vec<Recorded>> {
    select(session, "j.run = $1", &[run.into()])
}

pub(crate) fn of_person(session: &mut Session, pipeline: &str, identity: &str) -> Result<Vec<Recorded>> {
    select(session, "j.pipeline = $1 AND j.person = $2", &[pipeline.into(), person_cell(identity)])
}

/// How many people a run wrote, or began to write.
pub(crate) fn people_in_run(session: &mut Session, run: &str) -> Result<u64> {
    let people = format!("SELECT DISTINCT j.lane, j.person FROM {WITH_OUTCOMES} WHERE j.run = $1 AND {NOT_REFUSED}");
    Ok(session.integer(&format!("SELECT COUNT(*) FROM ({people}) people"), &[run.into()])?.unsigned_abs())
}

/// The run that last changed something.
pub(crate) fn last_run(session: &mut Session, pipeline: &str) -> Result<Option<String>> {
    let sql = format!(
        "SELECT j.run FROM {WITH_OUTCOMES} WHERE j.pipeline = $1 AND {NOT_REFUSED} ORDER BY j.seq DESC LIMIT 1"
    );
    Ok(session.query(&sql, &[pipeline.into()])?.first_mut().map(Row::text))
}

/// The people who have counted towards the guard since a given time.
pub(crate) fn alarms_since(session: &mut Session, lane: &LaneId, since: i64) -> Result<Alarms> {
    let sql = format!(
        "SELECT COUNT(DISTINCT j.person) FROM {WITH_OUTCOMES} \
         WHERE j.pipeline = $1 AND j.lane = $2 AND j.at > $3 AND j.alarm > 0 AND j.alarm = $4 AND {NOT_REFUSED}"
    );
    let mut count = |alarm: Alarm| {
        let [pipeline, lane] = lane.cells();
        session.integer(&sql, &[pipeline, lane, since.into(), (alarm as i64).into()]).map(i64::unsigned_abs)
    };
    Ok(Alarms { losing: count(Alarm::Losing)?, enabling: count(Alarm::Enabling)? })
}

/// The position of the newest entry for a target, whichever pipeline wrote it.
pub(crate) fn position(session: &mut Session, address: &str) -> Result<i64> {
    session.integer("SELECT MAX(seq) FROM rosterflow_journal WHERE address = $1", &[address.into()])
}

/// The IDs of the records that other runs have written to a target after a position.
pub(crate) fn written_elsewhere(session: &mut Session, address: &str, run: &str, after: i64) -> Result<Vec<String>> {
    let sql = "SELECT DISTINCT record_id FROM rosterflow_journal WHERE address = $1 AND seq > $2 AND run <> $3";
    let rows = session.query(sql, &[address.into(), after.into(), run.into()])?;
    Ok(rows.into_iter().filter_map(|mut row| row.optional_text()).collect())
}

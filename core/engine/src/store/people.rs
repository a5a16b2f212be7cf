//! What is remembered of each person at each target.

use std::collections::{BTreeMap, HashMap};

use rosterflow_core::database::Cell;
use rosterflow_core::stream::Version;
use rosterflow_core::{Fields, Result};
use serde::{Deserialize, Serialize};

use super::Session;
use super::session::{json_cell, person_cell};
use crate::rules::desired::DesiredState;

/// For a look-up by person. `|| ''` hides a column from its indexes: a planner that has no statistics yet would
/// otherwise choose the index by lane, and read a whole site for each event.
const OF_PIPELINE: &str = "pipeline || '' = $1";

/// Names one target's share of the store: a sink, or a fleet's site as `sink/site`.
#[derive(Clone, Debug)]
pub(crate) struct LaneId {
    pub pipeline: String,
    pub lane: String,
}

impl LaneId {
    pub fn cells(&self) -> [Cell; 2] {
        [self.pipeline.as_str().into(), self.lane.as_str().into()]
    }
}

/// One person at one target. It holds no secret, only digests.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default)]
pub(crate) struct PersonState {
    pub key: String,
    pub identity: String,
    pub id: Option<String>,
    /// The target holds no record. The entry stays a while for its `version`.
    #[serde(rename = "gone", skip_serializing_if = "std::ops::Not::not")]
    pub has_no_record: bool,
    /// The last confirmed values of the fields that the target cannot show.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub written: Option<Fields>,
    /// A write began and was not confirmed.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub in_doubt: bool,
    /// This pipeline turned the person off as a leaver, so it turns them on again if they return.
    #[serde(rename = "left", skip_serializing_if = "std::ops::Not::not")]
    pub disabled_as_leaver: bool,
    /// They left only by a filter, so passing it again is enough to return.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub filtered_out: bool,
    /// What a stream has asked for so far.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wanted: Option<DesiredState>,
    /// The newest message that was applied.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<Version>,
}

impl PersonState {
    /// Someone whom the target does not hold.
    pub fn blank(key: &str, identity: &str) -> Self {
        Self { key: key.to_owned(), identity: identity.to_owned(), has_no_record: true, ..Self::default() }
    }
}

/// States made ready for [`save`], so that the store's thread only has to write them.
#[derive(Default)]
pub(crate) struct StateRows(BTreeMap<String, Vec<Cell>>);

impl StateRows {
    pub fn add(&mut self, lane: &LaneId, state: &PersonState, now: i64) -> Result<()> {
        let [pipeline, lane] = lane.cells();
        let row = vec![
            pipeline,
            lane,
            person_cell(&state.identity),
            state.has_no_record.then_some(now).into(),
            json_cell(state)?,
        ];
        self.0.insert(state.identity.clone(), row);
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

pub(crate) fn save<'a>(session: &mut Session, saves: impl IntoIterator<Item = &'a StateRows>) -> Result<()> {
    session.insert(
        "rosterflow_people (pipeline, lane, person, gone_since, memory)",
        "ON CONFLICT (person, pipeline, lane) DO UPDATE SET gone_since = excluded.gone_since, memory = excluded.memory",
        saves.into_iter().flat_map(|rows| rows.0.values()),
    )
}

/// The memories of the given people, or of everyone, by identity.
pub(crate) fn load(
    session: &mut Session,
    lane: &LaneId,
    only: Option<&[String]>,
) -> Result<HashMap<String, PersonState>> {
    let rows = match only {
        None => {
            session.query("SELECT memory FROM rosterflow_people WHERE pipeline = $1 AND lane = $2", &lane.cells())?
        }
        Some(identities) => {
            let sql =
                format!("SELECT memory FROM rosterflow_people WHERE {OF_PIPELINE} AND lane || '' = $2 AND person IN");
            session.query_in(&sql, &lane.cells(), &cells_of(identities))?
        }
    };
    rows.into_iter().map(|mut row| row.json().map(|state: PersonState| (state.identity.clone(), state))).collect()
}

/// The lanes that hold each of these people, or are about to.
pub(crate) fn holders(
    session: &mut Session,
    pipeline: &str,
    identities: &[String],
) -> Result<HashMap<String, Vec<String>>> {
    let cells = cells_of(identities);
    let mut holders: HashMap<String, Vec<String>> = HashMap::new();
    // The queue goes first: an event leaves it only after its person has been remembered.
    for sql in [
        format!("SELECT DISTINCT person, lane FROM rosterflow_queue WHERE {OF_PIPELINE} AND person IN"),
        format!("SELECT person, lane FROM rosterflow_people WHERE {OF_PIPELINE} AND gone_since IS NULL AND person IN"),
    ] {
        for mut row in session.query_in(&sql, &[pipeline.into()], &cells)? {
            holders.entry(row.text()).or_default().push(row.text());
        }
    }
    let found = identities.iter().zip(cells).filter_map(|(identity, cell)| match cell {
        Cell::Text(person) => Some((identity.clone(), holders.remove(&person)?)),
        _ => None,
    });
    Ok(found.collect())
}

fn cells_of(identities: &[String]) -> Vec<Cell> {
    identities.iter().map(|identity| person_cell(identity)).collect()
}

//! What is remembered of each person at each target.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

use rosterflow_core::Result;
use rosterflow_core::database::Cell;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::Session;
use super::session::{damaged, json_cell, person_cell};
use crate::rules::state::PersonState;

/// For a look-up by person. `|| ''` hides a column from its indexes: a planner that has no statistics yet would
/// otherwise choose the index by lane, and read a whole site for each event.
const OF_PIPELINE: &str = "pipeline || '' = $1";
const OF_LANE: &str = "SELECT memory FROM rosterflow_people WHERE pipeline = $1 AND lane = $2";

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

/// States made ready for [`save`], so that the store's thread only has to write them.
#[derive(Default)]
pub(crate) struct StateRows {
    /// By identity.
    rows: BTreeMap<String, Vec<Cell>>,
    forgotten: BTreeMap<String, [Cell; 3]>,
}

impl StateRows {
    pub fn add(&mut self, lane: &LaneId, state: &PersonState, now: i64) -> Result<()> {
        if state.is_blank() {
            let ([pipeline, lane], identity) = (lane.cells(), &state.identity);
            self.rows.remove(identity);
            self.forgotten.insert(identity.clone(), [person_cell(identity), pipeline, lane]);
        } else {
            // A record that has lost its mark is named until that is settled, however long it takes.
            let is_gone = state.has_no_record && state.watch.unmarked.is_none();
            self.add_row(lane, state.identity.clone(), is_gone.then_some(now), json_cell(state)?);
        }
        Ok(())
    }

    /// Adds the state of someone who has a record, in its stored form.
    pub fn add_json(&mut self, lane: &LaneId, identity: String, state: String) {
        self.add_row(lane, identity, None, state.into());
    }

    fn add_row(&mut self, lane: &LaneId, identity: String, gone_since: Option<i64>, state: Cell) {
        let [pipeline, lane] = lane.cells();
        let row = vec![pipeline, lane, person_cell(&identity), gone_since.into(), state];
        self.forgotten.remove(&identity);
        self.rows.insert(identity, row);
    }

    pub fn len(&self) -> usize {
        self.rows.len() + self.forgotten.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

pub(crate) fn save<'a>(session: &mut Session, saves: impl Iterator<Item = &'a StateRows> + Clone) -> Result<()> {
    for person in saves.clone().flat_map(|rows| rows.forgotten.values()) {
        session.execute("DELETE FROM rosterflow_people WHERE person = $1 AND pipeline = $2 AND lane = $3", person)?;
    }
    session.insert(
        "rosterflow_people (pipeline, lane, person, gone_since, memory)",
        "ON CONFLICT (person, pipeline, lane) DO UPDATE SET gone_since = excluded.gone_since, memory = excluded.memory",
        saves.flat_map(|rows| rows.rows.values()),
    )
}

/// The states of the given people, or of everyone, by identity.
pub(crate) fn load(
    session: &mut Session,
    lane: &LaneId,
    only: Option<&[String]>,
) -> Result<HashMap<String, PersonState>> {
    let rows = match only {
        None => session.query(OF_LANE, &lane.cells())?,
        Some(identities) => {
            let sql =
                format!("SELECT memory FROM rosterflow_people WHERE {OF_PIPELINE} AND lane || '' = $2 AND person IN");
            session.query_in(&sql, &lane.cells(), &cells_of(identities))?
        }
    };
    rows.into_iter().map(|mut row| row.json().map(|state: PersonState| (state.identity.clone(), state))).collect()
}

pub(crate) fn in_all_lanes(session: &mut Session, pipeline: &str, identity: &str) -> Result<Vec<PersonState>> {
    let sql = format!("SELECT memory FROM rosterflow_people WHERE {OF_PIPELINE} AND person = $2");
    session.query(&sql, &[pipeline.into(), identity.into()])?.into_iter().map(|mut row| row.json()).collect()
}

/// A [`PersonState`] as [`scan`] shows it, with its larger parts left as text.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct StateOutline<'a> {
    #[serde(borrow)]
    pub key: Cow<'a, str>,
    #[serde(borrow)]
    pub identity: Cow<'a, str>,
    pub id: Option<&'a RawValue>,
    #[serde(rename = "gone")]
    pub has_no_record: bool,
    pub written: Option<&'a RawValue>,
    pub in_doubt: bool,
    #[serde(rename = "left")]
    pub disabled_as_leaver: bool,
    pub filtered_out: bool,
    pub version: Option<IgnoredAny>,
    #[serde(rename = "last")]
    pub last_written: Option<&'a RawValue>,
    pub suspensions: Option<IgnoredAny>,
    pub watch: Option<IgnoredAny>,
}

/// Shows everyone's state, one at a time.
pub(crate) fn scan(session: &mut Session, lane: &LaneId, mut visit: impl FnMut(StateOutline)) -> Result<()> {
    let mut is_damaged = false;
    session.scan(OF_LANE, &lane.cells(), &mut |text| match serde_json::from_str(text) {
        Ok(outline) => visit(outline),
        Err(_) => is_damaged = true,
    })?;
    if is_damaged { Err(damaged()) } else { Ok(()) }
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

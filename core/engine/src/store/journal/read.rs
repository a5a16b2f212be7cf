//! What the journal is asked. Only `undo` and `explain` read whole entries; the rest need only the headings.

use std::collections::{BTreeSet, HashMap, HashSet};

use rosterflow_core::Result;
use rosterflow_core::database::Cell;

use super::{Alarm, Created, Entry, Heading, Outcome};
use crate::rules::guard::Alarms;
use crate::store::Session;
use crate::store::people::LaneId;
use crate::store::session::{Row, damaged, from_json, json_cell};

/// Bounds the memory that counting a long stream's people takes.
const PAGES_PER_READ: usize = 2000;

const OUTCOMES_OF_PAGE: &str = "FROM rosterflow_outcomes o WHERE o.run = j.run AND o.page = j.page";

/// An entry as read back.
pub(crate) struct Recorded {
    pub run: String,
    pub lane: String,
    pub address: String,
    pub at: i64,
    pub entry: Entry,
    pub outcome: Option<Outcome>,
}

/// The headings of a page, less those of the writes that the target refused.
struct Summary {
    seq: i64,
    lane: String,
    at: i64,
    headings: Vec<Heading>,
}

/// A column with a page's rows of outcomes that meet a further condition, as the items of a JSON array.
fn outcomes_column(condition: &str) -> String {
    format!("'[' || (SELECT string_agg(o.outcomes, ',' ORDER BY o.seq) {OUTCOMES_OF_PAGE} {condition}) || ']'")
}

/// Reads an [`outcomes_column`], by line. An outcome is saved twice if a commit was in doubt, and the first counts.
fn read_outcomes(row: &mut Row) -> Result<HashMap<usize, Outcome>> {
    let saves: Option<Vec<Vec<(usize, Outcome)>>> = row.json()?;
    Ok(saves.into_iter().flatten().flatten().rev().collect())
}

/// Reads a page's headings and entries, in either of their forms.
fn read_entries(row: &mut Row) -> Result<Vec<Entry>> {
    let (headings, entries) = (row.text(), row.text());
    if entries.starts_with('[') {
        return from_json(&entries);
    }
    from_json::<Created>(&entries)?.into_entries(from_json(&headings)?).ok_or_else(damaged)
}

/// The wanted entries on the pages that match, oldest first, less those that the target refused.
fn entries(
    session: &mut Session,
    condition: &str,
    parameters: &[Cell],
    is_wanted: impl Fn(&Entry) -> bool,
) -> Result<Vec<Recorded>> {
    let columns = format!("j.run, j.lane, j.address, j.at, j.headings, j.entries, {}", outcomes_column(""));
    let sql = format!("SELECT {columns} FROM rosterflow_journal j WHERE {condition} ORDER BY j.seq");
    let mut found = Vec::new();
    for mut row in session.query(&sql, parameters)? {
        let (run, lane, address, at) = (row.text(), row.text(), row.text(), row.integer());
        let (entries, mut outcomes) = (read_entries(&mut row)?, read_outcomes(&mut row)?);
        for (line, entry) in entries.into_iter().enumerate().filter(|(_, entry)| is_wanted(entry)) {
            let outcome = outcomes.remove(&line);
            if !matches!(outcome, Some(Outcome::Refused)) {
                let (run, lane, address) = (run.clone(), lane.clone(), address.clone());
                found.push(Recorded { run, lane, address, at, entry, outcome });
            }
        }
    }
    Ok(found)
}

fn summaries(session: &mut Session, condition: &str, parameters: &[Cell]) -> Result<Vec<Summary>> {
    let refusals = outcomes_column("AND o.refusals > 0");
    let sql = format!("SELECT j.seq, j.lane, j.at, j.headings, {refusals} FROM rosterflow_journal j WHERE {condition}");
    let read = |mut row: Row| {
        let (seq, lane, at, headings) = (row.integer(), row.text(), row.integer(), row.json::<Vec<Heading>>()?);
        let outcomes = read_outcomes(&mut row)?;
        let stands = |(line, _): &(usize, Heading)| !matches!(outcomes.get(line), Some(Outcome::Refused));
        let headings = headings.into_iter().enumerate().filter(stands).map(|(_, heading)| heading).collect();
        Ok(Summary { seq, lane, at, headings })
    };
    session.query(&sql, parameters)?.into_iter().map(read).collect()
}

pub(crate) fn of_run(session: &mut Session, run: &str) -> Result<Vec<Recorded>> {
    entries(session, "j.run = $1", &[run.into()], |_| true)
}

/// It searches the headings of every page: an index by person would cost each load more than it saves here.
pub(crate) fn of_person(session: &mut Session, pipeline: &str, identity: &str) -> Result<Vec<Recorded>> {
    let Cell::Text(quoted) = json_cell(&identity)? else { return Ok(Vec::new()) };
    // The two databases share no other test for a literal substring.
    let condition = "j.pipeline = $1 AND replace(j.headings, $2, '') <> j.headings";
    entries(session, condition, &[pipeline.into(), format!("[{quoted},").into()], |entry| entry.identity == identity)
}

/// The entries of several people at one target, in one pass over its headings.
pub(crate) fn of_people(session: &mut Session, lane: &LaneId, identities: &HashSet<String>) -> Result<Vec<Recorded>> {
    const PAGES: usize = 200;
    let condition = format!("j.pipeline = $1 AND j.lane = $2 AND j.seq > $3 ORDER BY j.seq LIMIT {PAGES}");
    let (mut found, mut after) = (Vec::new(), 0);
    loop {
        let [pipeline, lane] = lane.cells();
        let pages = summaries(session, &condition, &[pipeline, lane, after.into()])?;
        for page in pages.iter().filter(|page| page.headings.iter().any(|heading| identities.contains(&heading.0))) {
            found.extend(entries(session, "j.seq = $1", &[page.seq.into()], |entry| {
                identities.contains(&entry.identity)
            })?);
        }
        let Some(last) = pages.get(PAGES - 1) else { return Ok(found) };
        after = last.seq;
    }
}

/// How many people a run wrote, or began to write.
pub(crate) fn people_in_run(session: &mut Session, run: &str) -> Result<u64> {
    let condition = format!("j.run = $1 AND j.seq > $2 ORDER BY j.seq LIMIT {PAGES_PER_READ}");
    let mut people: HashMap<String, HashSet<String>> = HashMap::new();
    let mut after = 0;
    loop {
        let pages = summaries(session, &condition, &[run.into(), after.into()])?;
        let is_last = pages.len() < PAGES_PER_READ;
        for Summary { seq, lane, headings, .. } in pages {
            people.entry(lane).or_default().extend(headings.into_iter().map(|Heading(identity, ..)| identity));
            after = seq;
        }
        if is_last {
            return Ok(people.values().map(|of_lane| of_lane.len() as u64).sum());
        }
    }
}

/// The run that last changed something.
pub(crate) fn last_run(session: &mut Session, pipeline: &str) -> Result<Option<String>> {
    let sql = format!(
        "SELECT j.run FROM rosterflow_journal j WHERE j.pipeline = $1 \
         AND j.lines > (SELECT COALESCE(SUM(o.refusals), 0) {OUTCOMES_OF_PAGE}) ORDER BY j.seq DESC LIMIT 1"
    );
    Ok(session.query(&sql, &[pipeline.into()])?.first_mut().map(Row::text))
}

/// The people who have counted towards a stream's guard. Each count reads only the pages since the one before.
#[derive(Default)]
pub(crate) struct AlarmWindow {
    position: i64,
    /// When each person last raised each alarm.
    raised: HashMap<(Alarm, String), i64>,
}

impl AlarmWindow {
    pub fn count_since(&mut self, session: &mut Session, lane: &LaneId, since: i64) -> Result<Alarms> {
        let [pipeline, lane] = lane.cells();
        let condition = "j.pipeline = $1 AND j.lane = $2 AND j.at > $3 AND j.alarms > 0 AND j.seq > $4";
        for Summary { seq, at, headings, .. } in
            summaries(session, condition, &[pipeline, lane, since.into(), self.position.into()])?
        {
            self.position = self.position.max(seq);
            for Heading(identity, _, alarm) in headings {
                let alarms = match alarm {
                    Alarm::None => &[][..],
                    Alarm::LosingAndChanging => &[Alarm::Losing, Alarm::Changing],
                    _ => std::slice::from_ref(&alarm),
                };
                for alarm in alarms {
                    let last = self.raised.entry((*alarm, identity.clone())).or_default();
                    *last = at.max(*last);
                }
            }
        }
        let mut alarms = Alarms::default();
        self.raised.retain(|(alarm, _), at| {
            *match alarm {
                Alarm::Losing => &mut alarms.losing,
                Alarm::Enabling => &mut alarms.enabling,
                _ => &mut alarms.changing,
            } += u64::from(*at > since);
            *at > since
        });
        Ok(alarms)
    }
}

/// The position of the newest page for a target, whichever pipeline wrote it.
pub(crate) fn position(session: &mut Session, address: &str) -> Result<i64> {
    session.integer("SELECT MAX(seq) FROM rosterflow_journal WHERE address = $1", &[address.into()])
}

/// The IDs of the records that other runs have written, or tried to write, to a target after a position.
pub(crate) fn written_elsewhere(session: &mut Session, address: &str, run: &str, after: i64) -> Result<Vec<String>> {
    let sql = "SELECT headings FROM rosterflow_journal WHERE address = $1 AND seq > $2 AND run <> $3";
    let mut ids = BTreeSet::new();
    for mut row in session.query(sql, &[address.into(), after.into(), run.into()])? {
        ids.extend(row.json::<Vec<Heading>>()?.into_iter().filter_map(|Heading(_, id, _)| id));
    }
    Ok(ids.into_iter().collect())
}

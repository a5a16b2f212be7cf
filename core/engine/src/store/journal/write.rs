//! Gathering entries and outcomes into pages, and saving them.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicI64, Ordering};

use rosterflow_core::Result;
use rosterflow_core::database::Cell;

use super::{Alarm, Created, Entry, Heading, Outcome, Place};
use crate::store::Session;
use crate::store::people::LaneId;
use crate::store::session::json_cell;

/// A table of 350 users fits on one page, and a file of a million does not become one huge row.
const LINES_PER_PAGE: usize = 500;

/// The entries and outcomes of one save, by one run at one target.
pub(crate) struct Pages<'a> {
    run: &'a str,
    /// The number of the run's next page.
    numbers: &'a AtomicI64,
    pages: Vec<Page>,
    /// Pages of columns, which are complete when they are added.
    created: Vec<(i64, Vec<Heading>, Cell)>,
    outcomes: BTreeMap<i64, Vec<(usize, &'a Outcome)>>,
}

struct Page {
    number: i64,
    headings: Vec<Heading>,
    entries: Vec<Entry>,
}

/// Pages made ready for [`save`], so that the store's thread only has to write them.
pub(crate) struct JournalRows {
    pages: Vec<Vec<Cell>>,
    outcomes: Vec<Vec<Cell>>,
}

impl<'a> Pages<'a> {
    pub fn new(run: &'a str, numbers: &'a AtomicI64) -> Self {
        Self { run, numbers, pages: Vec::new(), created: Vec::new(), outcomes: BTreeMap::new() }
    }

    pub fn add_entry(&mut self, entry: Entry, alarm: Alarm) -> Place {
        let mut page = self.pages.pop_if(|page| page.entries.len() < LINES_PER_PAGE).unwrap_or_else(|| Page {
            number: self.numbers.fetch_add(1, Ordering::Relaxed),
            headings: Vec::new(),
            entries: Vec::new(),
        });
        let place = Place { page: page.number, line: page.entries.len() };
        page.headings.push(Heading(entry.identity.clone(), entry.id.clone(), alarm));
        page.entries.push(entry);
        self.pages.push(page);
        place
    }

    /// Adds the creation of these people under these record IDs. `page` makes the columns for a stretch of them.
    pub fn add_created<'c>(
        &mut self,
        identities: &[String],
        numbers: &[u32],
        page: impl Fn(usize, &[String]) -> Created<'c>,
    ) -> Result<Vec<Place>> {
        let mut places = Vec::with_capacity(identities.len());
        for (identities, numbers) in identities.chunks(LINES_PER_PAGE).zip(numbers.chunks(LINES_PER_PAGE)) {
            let number = self.numbers.fetch_add(1, Ordering::Relaxed);
            let heading =
                |(identity, id): (&String, &u32)| Heading(identity.clone(), Some(id.to_string()), Alarm::None);
            let headings = identities.iter().zip(numbers).map(heading).collect();
            self.created.push((number, headings, json_cell(&page(places.len(), identities))?));
            places.extend((0..identities.len()).map(|line| Place { page: number, line }));
        }
        Ok(places)
    }

    pub fn add_outcome(&mut self, place: Place, outcome: &'a Outcome) {
        self.outcomes.entry(place.page).or_default().push((place.line, outcome));
    }

    pub fn is_empty(&self) -> bool {
        self.pages.is_empty() && self.created.is_empty() && self.outcomes.is_empty()
    }

    pub fn into_rows(self, lane: &LaneId, address: &str, now: i64) -> Result<JournalRows> {
        let run = self.run;
        let page_row = |(number, headings, entries): (i64, Vec<Heading>, Cell)| {
            let alarms = headings.iter().filter(|Heading(.., alarm)| *alarm != Alarm::None).count();
            let mut row = lane.cells().to_vec();
            row.extend([run.into(), number.into(), address.into(), now.into(), count_cell(headings.len())]);
            row.extend([count_cell(alarms), json_cell(&headings)?, entries]);
            Ok(row)
        };
        let outcome_row = |(page, outcomes): (i64, Vec<(usize, &Outcome)>)| {
            let refusals = outcomes.iter().filter(|(_, outcome)| matches!(outcome, Outcome::Refused)).count();
            Ok(vec![run.into(), page.into(), count_cell(refusals), json_cell(&outcomes)?])
        };
        let listed = self.pages.into_iter().map(|page| Ok((page.number, page.headings, json_cell(&page.entries)?)));
        Ok(JournalRows {
            pages: listed
                .chain(self.created.into_iter().map(Ok))
                .map(|page| page.and_then(page_row))
                .collect::<Result<_>>()?,
            outcomes: self.outcomes.into_iter().map(outcome_row).collect::<Result<_>>()?,
        })
    }
}

fn count_cell(count: usize) -> Cell {
    Cell::Integer(count as i64)
}

pub(crate) fn save<'a>(session: &mut Session, saves: impl Iterator<Item = &'a JournalRows> + Clone) -> Result<()> {
    let (pages, outcomes) = (saves.clone().flat_map(|rows| &rows.pages), saves.flat_map(|rows| &rows.outcomes));
    session.insert(&format!("rosterflow_journal ({})", super::PAGE_COLUMNS), "", pages)?;
    session.insert(&format!("rosterflow_outcomes ({})", super::OUTCOME_COLUMNS), "", outcomes)
}

//! Takes a sink's mapped batches while the feed is being read.

use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::ListArray;
use arrow::datatypes::UInt32Type;
use rosterflow_core::plugin::Sink;
use rosterflow_core::stream::{Keyed, Keys, Presence, Standing};
use rosterflow_core::{Error, Field, Result};

use super::index::IdentityIndex;
use super::{Rows, StagedBatch, StagedFeed};
use crate::dataflow::Mapped;
use crate::output::staging::{SortedRun, SpillFile};
use crate::rules::row::RowOutcome;
use crate::rules::triage::RowClass;

/// What comparing a row with a target costs beyond the row itself. It never spills, but counts towards the limit.
const COMPARING_BYTES_PER_ROW: u64 = 64;
/// However low the limit, a smaller window would only read the spill file more often.
const SMALLEST_WINDOW: usize = 32_768;

pub(crate) struct Stager {
    feed: StagedFeed,
    sink: Arc<dyn Sink>,
    memory_limit: u64,
    folder: PathBuf,
    bytes: u64,
    spill: Option<SpillFile>,
}

impl Stager {
    /// Past `memory_limit` bytes, all the rows go to a file in `folder`.
    pub fn new(
        sink: Arc<dyn Sink>,
        declared: &'static [Field],
        site_zones: Arc<[usize]>,
        memory_limit: u64,
        folder: PathBuf,
    ) -> Self {
        let feed = StagedFeed {
            declared,
            site_rows: vec![Vec::new(); site_zones.len()],
            site_zones,
            batches: Vec::new(),
            identities: IdentityIndex::default(),
            classes: Vec::new(),
            window_rows: usize::MAX,
        };
        Self { feed, sink, memory_limit, folder, bytes: 0, spill: None }
    }

    pub fn push(&mut self, Mapped { by_zone, routes }: Mapped) -> Result<()> {
        let Some(keyed) = by_zone.first().filter(|keyed| !keyed.rows.is_empty()) else { return Ok(()) };
        let (feed, rows) = (&mut self.feed, keyed.rows.len());
        let first = feed.classes.len() as u32;
        if first.checked_add(rows as u32).is_none_or(|end| end == u32::MAX) {
            return Err(Error::stop("the feed has more than four billion rows, which is more than one load takes"));
        }
        let is_plain = by_zone.iter().all(|zone| zone.rows.is_plain() && zone.keys.as_array().null_count() == 0);
        let mut digits = itoa::Buffer::new();
        for (row, serial) in (0..rows).zip(first..) {
            let class = if is_plain { Some(RowClass::Whole) } else { class_in_all(&by_zone, row) };
            feed.classes.push(class);
            feed.identities.push(&self.sink.identity(match &keyed.keys {
                Keys::Integer(keys) => digits.format(keys.value(row)),
                Keys::Text(keys) => keys.value(row),
            }));
            let sites = routes.as_ref().map_or(&[0][..], |routes| routes[row].as_deref().unwrap_or_default());
            sites.iter().filter(|_| class.is_some()).for_each(|&site| feed.site_rows[site].push(serial));
        }
        let size = |zone: &Keyed| (zone.rows.bytes() + zone.keys.as_array().get_array_memory_size()) as u64;
        self.bytes += by_zone.iter().map(size).sum::<u64>() + rows as u64 * COMPARING_BYTES_PER_ROW;
        let numbered = |sites: Vec<usize>| sites.into_iter().map(|site| Some(site as u32));
        let routes = routes.map(|routes| {
            ListArray::from_iter_primitive::<UInt32Type, _, _>(routes.into_iter().map(|sites| sites.map(numbered)))
        });
        feed.batches.push(StagedBatch {
            first,
            by_zone: by_zone.into_iter().map(|rows| Rows::Held(rows.into())).collect(),
            routes,
        });
        if self.bytes > self.memory_limit { self.spill_held() } else { Ok(()) }
    }

    fn spill_held(&mut self) -> Result<()> {
        let file = match &self.spill {
            Some(file) => file,
            None => self.spill.insert(SpillFile::create(&self.folder)?),
        };
        for rows in self.feed.batches.iter_mut().rev().flat_map(|batch| &mut batch.by_zone) {
            let Rows::Held(held) = rows else { break };
            *rows = Rows::Spilled(SortedRun::write_whole(held, file)?);
        }
        Ok(())
    }

    pub fn finish(self) -> StagedFeed {
        let mut feed = self.feed;
        feed.identities.seal((0..).zip(&feed.classes).filter(|(_, class)| class.is_some()).map(|(serial, _)| serial));
        feed.identities.repeated_rows().for_each(|serial| feed.classes[serial as usize] = Some(RowClass::Irregular));
        feed.site_rows.iter_mut().for_each(Vec::shrink_to_fit);
        if self.spill.is_some() {
            let bytes_per_row = self.bytes / feed.classes.len() as u64;
            feed.window_rows = ((self.memory_limit / 3 / bytes_per_row) as usize).max(SMALLEST_WINDOW);
        }
        feed
    }
}

/// A date may be valid in one of a fleet's zones and not in another.
fn class_in_all(by_zone: &[Keyed], row: usize) -> Option<RowClass> {
    let first = class(&by_zone[0], row)?;
    Some(if by_zone[1..].iter().all(|zone| class(zone, row) == Some(first)) { first } else { RowClass::Irregular })
}

fn class(keyed: &Keyed, row: usize) -> Option<RowClass> {
    let rows = &keyed.rows;
    let gives_all = || (0..rows.records().num_columns()).all(|column| rows.presence(row, column) == Presence::Given);
    Some(match RowOutcome::at_sink(keyed, row)? {
        RowOutcome::Kept if rows.standing(row) == Standing::Kept && gives_all() => RowClass::Whole,
        RowOutcome::Filtered => RowClass::Filtered,
        RowOutcome::Deleted => RowClass::Delete,
        _ => RowClass::Irregular,
    })
}

//! A load's rows for one target sink, kept as Arrow until they are needed, on disk if they pass `memory_limit`.
//!
//! A row is known by its serial number, which is its position in the feed. A fleet's sites share one staged feed.

mod index;
mod stager;
#[cfg(test)]
mod tests;
mod window;

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{Array, AsArray, ListArray};
use arrow::datatypes::UInt32Type;
use rosterflow_core::stream::Keyed;
use rosterflow_core::{Field, Result};

use self::index::IdentityIndex;
pub(crate) use self::stager::Stager;
pub(crate) use self::window::Window;
use super::{Grouping, Mapped, Routed};
use crate::output::staging::SortedRun;
use crate::rules::triage::RowClass;

pub(crate) struct StagedFeed {
    declared: &'static [Field],
    site_zones: Arc<[usize]>,
    batches: Vec<StagedBatch>,
    identities: IdentityIndex,
    /// By serial number. `None` for a row that no sink sees.
    classes: Vec<Option<RowClass>>,
    /// For each site, the serial numbers of the rows that are routed to it. A sink that is no fleet has one site.
    site_rows: Vec<Vec<u32>>,
    /// How many rows may be brought back from disk at once. All of them, if none was spilled.
    window_rows: usize,
}

struct StagedBatch {
    first: u32,
    by_zone: Vec<Rows>,
    /// For a fleet, each row's sites; null where they cannot be told.
    routes: Option<ListArray>,
}

enum Rows {
    Held(Box<Keyed>),
    Spilled(SortedRun),
}

impl Rows {
    fn load(&self) -> Result<Cow<'_, Keyed>> {
        match self {
            Self::Held(rows) => Ok(Cow::Borrowed(&**rows)),
            Self::Spilled(run) => run.read_whole().map(Cow::Owned),
        }
    }

    /// A copy of these rows, which ascend.
    fn take(&self, rows: &[usize]) -> Result<Keyed> {
        let all = self.load()?;
        if rows.len() == all.rows.len() { Ok(all.into_owned()) } else { all.take(rows) }
    }
}

impl StagedFeed {
    /// What stands for an identity in this feed. Rarely, two share one, which only sends both the slower way.
    pub fn hash(&self, identity: &str) -> u64 {
        self.identities.hash(identity)
    }

    pub fn hash_of_row(&self, serial: u32) -> u64 {
        self.identities.hash_of_row(serial)
    }

    /// The serial numbers of a person's rows, ascending.
    pub fn rows_of(&self, hash: u64) -> &[u32] {
        self.identities.rows_of(hash)
    }

    pub fn rows_at(&self, site: usize) -> &[u32] {
        &self.site_rows[site]
    }

    /// Where a row stands among [`rows_at`](Self::rows_at) a site, if it is routed there.
    pub fn position(&self, site: usize, serial: u32) -> Option<usize> {
        let rows = self.rows_at(site);
        if rows.len() == self.classes.len() { Some(serial as usize) } else { rows.binary_search(&serial).ok() }
    }

    /// A row's class at the sites to which it is routed.
    pub fn class(&self, serial: u32) -> RowClass {
        self.classes[serial as usize].unwrap_or(RowClass::Irregular)
    }

    /// Its class at the other sites.
    pub fn class_elsewhere(&self, serial: u32) -> RowClass {
        match self.class(serial) {
            RowClass::Whole => RowClass::Filtered,
            other => other,
        }
    }

    /// The rows with these ascending serial numbers as a site sees them, in pieces that follow each other.
    pub fn pieces<'a>(&'a self, site: usize, serials: &'a [u32]) -> impl Iterator<Item = Result<Keyed>> + Send + 'a {
        self.by_batch(serials).map(move |(batch, rows)| batch.by_zone[self.site_zones[site]].take(&rows))
    }

    /// The people with these hashes, each with all their rows, in feed order.
    pub fn people(&self, hashes: impl IntoIterator<Item = u64>) -> Result<Vec<Routed>> {
        let mut serials: Vec<u32> = hashes.into_iter().flat_map(|hash| self.rows_of(hash)).copied().collect();
        serials.sort_unstable();
        serials.dedup();
        let mut grouping = Grouping::new(self.declared, self.site_zones.clone());
        for (batch, rows) in self.by_batch(&serials) {
            let by_zone = batch.by_zone.iter().map(|zone| zone.take(&rows)).collect::<Result<_>>()?;
            let routes = batch.routes.as_ref().map(|routes| rows.iter().map(|&row| sites_of(routes, row)).collect());
            grouping.add(Mapped { by_zone, routes });
        }
        Ok(grouping.into_people())
    }

    fn batch_of(&self, serial: u32) -> usize {
        self.batches.partition_point(|batch| batch.first <= serial) - 1
    }

    /// Splits ascending serial numbers into each batch and its rows.
    fn by_batch<'a>(
        &'a self,
        mut serials: &'a [u32],
    ) -> impl Iterator<Item = (&'a StagedBatch, Vec<usize>)> + Send + 'a {
        std::iter::from_fn(move || {
            let index = self.batch_of(*serials.first()?);
            let end = self.batches.get(index + 1).map_or(u32::MAX, |next| next.first);
            let (batch, own) =
                (&self.batches[index], serials.split_off(..serials.partition_point(|&serial| serial < end))?);
            Some((batch, own.iter().map(|serial| (serial - batch.first) as usize).collect()))
        })
    }
}

fn sites_of(routes: &ListArray, row: usize) -> Option<Vec<usize>> {
    let sites = routes.is_valid(row).then(|| routes.value(row))?;
    Some(sites.as_primitive::<UInt32Type>().values().iter().map(|&site| site as usize).collect())
}

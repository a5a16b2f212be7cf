//! The people of a load who are still rows of Arrow columns.
//!
//! `screen` compares them with the target, a page at a time. Whoever is unchanged stays a row, and so do the
//! `newcomers`. The others are *enlisted*: they become a `Person`, and are decided one by one.

mod comparison;
mod doubts;
mod newcomers;
mod row_states;
mod screen;
mod stale;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use rosterflow_core::Result;
use rosterflow_core::plugin::Feed;

use super::{Goal, Person, Reconciler};
use crate::RunKind;
use crate::dataflow::StagedFeed;
use crate::report::{Kind, RowCounts};
use crate::rules::duplicates::settle_duplicates;
use crate::rules::triage::RowClass;
use crate::store::journal::Place;

/// The rows of a staged feed that are routed to one target. They are known by their position among these.
pub(super) struct FeedShare {
    feed: Arc<StagedFeed>,
    site: usize,
    stages: Vec<Stage>,
    /// The record number and the position of each newcomer in the current plan.
    newcomers: Vec<(u32, u32)>,
    /// The position and the record number of each row that is [`Stage::Stale`].
    stale: Vec<(u32, u32)>,
    /// The newcomers who were sent and not confirmed, by position, with their place in the journal.
    in_doubt: HashMap<u32, Place>,
}

/// How far a row has got. The first five hold for the current plan only.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
enum Stage {
    Open,
    /// It is to be enlisted.
    Differs,
    /// Nothing is to be written.
    Quiet,
    /// Only the state store is to be written.
    Stale,
    New,
    Enlisted,
    /// The guard, or `--only`, keeps it out of this round.
    Held,
    Unchanged,
    Created,
}

impl Stage {
    fn is_pending(self) -> bool {
        !matches!(self, Self::Enlisted | Self::Held | Self::Unchanged | Self::Created)
    }
}

/// Whether the rows of someone whom the feed routes only to other sites count at this one.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Elsewhere {
    Counts,
    CountedThere,
}

impl FeedShare {
    fn serial(&self, position: usize) -> u32 {
        self.feed.rows_at(self.site)[position]
    }

    /// The positions of the rows whose stage and class pass a test.
    fn positions(&self, test: impl Fn(Stage, RowClass) -> bool) -> Vec<u32> {
        let rows = (0..).zip(self.stages.iter().zip(self.feed.rows_at(self.site)));
        rows.filter(|(_, (stage, serial))| test(**stage, self.feed.class(**serial)))
            .map(|(position, _)| position)
            .collect()
    }

    fn serials(&self, positions: impl IntoIterator<Item = u32>) -> Vec<u32> {
        positions.into_iter().map(|position| self.serial(position as usize)).collect()
    }

    fn advance(&mut self, from: Stage, to: Stage) {
        self.stages.iter_mut().filter(|stage| **stage == from).for_each(|stage| *stage = to);
    }

    pub fn pending_count(&self) -> usize {
        self.stages.iter().filter(|stage| stage.is_pending()).count()
    }

    pub fn settled_count(&self) -> usize {
        self.stages.iter().filter(|stage| matches!(stage, Stage::Unchanged | Stage::Created)).count()
    }

    /// Whether the feed has a row for this person, for any site.
    pub fn lists(&self, identity: &str) -> bool {
        !self.feed.rows_of(self.feed.hash(identity)).is_empty()
    }

    /// How many rows are to be created from their columns.
    pub fn new_count(&self) -> usize {
        self.stages.iter().filter(|stage| **stage == Stage::New).count()
    }

    /// Keeps every row that is still pending out of the round.
    pub fn hold_back(&mut self) {
        self.stages.iter_mut().filter(|stage| stage.is_pending()).for_each(|stage| *stage = Stage::Held);
        (self.newcomers, self.stale) = Default::default();
    }

    pub fn newcomer_count(&self) -> usize {
        self.newcomers.len()
    }

    /// The plan is being applied, which settles the rows that it leaves alone.
    pub fn settle_unchanged(&mut self) {
        self.advance(Stage::Quiet, Stage::Unchanged);
    }

    /// Settles the rows as planned, with no write. A plan that is only shown has no newcomers.
    pub fn pretend(&mut self) {
        self.settle_unchanged();
        self.advance(Stage::Stale, Stage::Unchanged);
    }

    /// The rows that were never enlisted, by outcome. Each is one person.
    pub fn row_counts(&self) -> RowCounts {
        let mut counts = RowCounts::default();
        for (stage, serial) in self.stages.iter().zip(self.feed.rows_at(self.site)) {
            *match stage {
                Stage::Enlisted => continue,
                _ if self.feed.class(*serial) == RowClass::Filtered => &mut counts.filtered,
                Stage::Unchanged => &mut counts.unchanged,
                Stage::Created => &mut counts.applied,
                _ => &mut counts.pending,
            } += 1;
        }
        counts
    }
}

impl Reconciler {
    /// Gives the round a load's rows. For a target that cannot work on columns, all are enlisted at once.
    pub fn take_feed(&mut self, feed: Arc<StagedFeed>) -> Result<()> {
        let site = self.site_index();
        let stages = vec![Stage::Open; feed.rows_at(site).len()];
        let (newcomers, stale, in_doubt) = Default::default();
        self.round.share = Some(FeedShare { feed, site, stages, newcomers, stale, in_doubt });
        if !self.run.overrides.is_for_everyone() {
            let named: Vec<String> = self.run.overrides.only.iter().map(|key| self.identity(key)).collect();
            self.enlist(named.iter().map(String::as_str), Elsewhere::CountedThere)?;
            self.round.share.iter_mut().for_each(FeedShare::hold_back);
            return Ok(());
        }
        let enlists_all = !self.compares_columns();
        self.enlist_where(|_, class| enlists_all || class == RowClass::Irregular)
    }

    pub(super) fn compares_columns(&mut self) -> bool {
        let abilities = self.rules.abilities;
        let is_readable = !abilities.relies_on_state && !abilities.writes_file && !abilities.needs_whole_feed;
        let is_load = self.run.kind == RunKind::Load && !self.run.is_audit;
        is_load && self.round.share.is_some() && is_readable && self.target.columnar().is_some()
    }

    pub fn enlist_pending_rows(&mut self) -> Result<()> {
        self.enlist_where(|stage, _| stage.is_pending())
    }

    fn enlist_where(&mut self, test: impl Fn(Stage, RowClass) -> bool) -> Result<()> {
        let Some(share) = &self.round.share else { return Ok(()) };
        let hashes = share.serials(share.positions(test)).into_iter().map(|serial| share.feed.hash_of_row(serial));
        self.enlist_hashes(hashes.collect(), Elsewhere::CountedThere)
    }

    /// Brings those of these people into the round whom the feed lists, unless they are in it.
    pub(super) fn enlist<'a>(&mut self, identities: impl Iterator<Item = &'a str>, elsewhere: Elsewhere) -> Result<()> {
        let Some(share) = &self.round.share else { return Ok(()) };
        let present: HashSet<&str> = self.round.people.iter().map(|person| person.identity.as_str()).collect();
        let hashes =
            identities.filter(|identity| !present.contains(identity)).map(|identity| share.feed.hash(identity));
        self.enlist_hashes(hashes.collect(), elsewhere)
    }

    fn enlist_hashes(&mut self, mut hashes: Vec<u64>, elsewhere: Elsewhere) -> Result<()> {
        hashes.sort_unstable();
        hashes.dedup();
        let access = self.access();
        let Some(FeedShare { feed, site, stages, in_doubt, .. }) = &mut self.round.share else { return Ok(()) };
        let positions = |hash: u64| feed.rows_of(hash).iter().filter_map(|serial| feed.position(*site, *serial));
        let is_new = |hash: &u64| positions(*hash).all(|position| stages[position] != Stage::Enlisted);
        let people = feed.people(hashes.into_iter().filter(is_new))?;
        self.round.people.reserve(people.len());
        for routed in people {
            let (key, mut events) =
                if self.site.is_some() { (routed.key.clone(), routed.events_at(*site)) } else { routed.into_events() };
            let identity = self.configured.identity(&key);
            let hash = feed.hash(&identity);
            let own = positions(hash).next();
            positions(hash).for_each(|position| stages[position] = Stage::Enlisted);
            if own.is_some() && self.run.settings.feed == Feed::Snapshot && events.len() > 1 {
                for (origin, fault) in settle_duplicates(&mut events, access) {
                    self.run.reject(origin, Some(&key), Some(&self.id.lane), fault);
                }
            }
            let earlier = if own.is_some() || elsewhere == Elsewhere::Counts { 0 } else { events.len() };
            self.round.people.push(Person {
                serial: own.and(feed.rows_of(hash).first().copied()),
                in_flight: own
                    .and_then(|position| in_doubt.remove(&(position as u32)))
                    .map(|place| (Kind::Create, place)),
                ..Person::new(key, identity, Goal::Rows { events, earlier })
            });
        }
        Ok(())
    }
}

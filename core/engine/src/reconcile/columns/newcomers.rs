//! The engine's side of creating newcomers: their rows go to the journal a chunk ahead of the writes.
//!
//! The store commits one chunk while the target writes the one before. Whatever is never sent is withdrawn, so only a
//! crash leaves more in doubt than the write in flight.

use std::time::{Duration, Instant};

use async_trait::async_trait;
use futures::FutureExt;
use futures::future::BoxFuture;
use rosterflow_core::plugin::{Change, Columnar, Newcomers, Sink};
use rosterflow_core::stream::Keyed;
use rosterflow_core::{Error, Result};

use super::row_states::RowStates;
use super::{FeedShare, Stage};
use crate::dataflow::Window;
use crate::reconcile::journal_writer::{JournalWriter, LOCK_PROOF_LASTS};
use crate::rules::diff::checksum;
use crate::rules::state::PersonState;
use crate::run::now;
use crate::store::Save;
use crate::store::journal::{Created, Outcome, Pages, Place};
use crate::store::people::StateRows;

/// A chunk is sized to take about this long to write, so that a slow target has little journalled ahead of it.
const CHUNK_TIME: Duration = Duration::from_millis(200);
const SMALLEST_CHUNK: usize = 350;
const LARGEST_CHUNK: usize = 16_000;

type Resolve<'a> = &'a (dyn Fn(Keyed) -> Result<Keyed> + Sync);

impl FeedShare {
    /// `ranks` gives the serial number of each change's person.
    pub(in crate::reconcile) fn number_newcomers(
        &mut self,
        columnar: &mut dyn Columnar,
        changes: &mut [Change],
        ranks: impl Iterator<Item = u32>,
    ) {
        let positions = self.positions(|stage, _| stage == Stage::New);
        if !positions.is_empty() {
            let ahead = ranks.map(|rank| positions.partition_point(|position| self.serial(*position as usize) < rank));
            let numbers = columnar.number_newcomers(changes, &ahead.collect::<Vec<_>>());
            self.newcomers = numbers.into_iter().zip(positions).collect();
            self.newcomers.sort_unstable();
        }
    }

    pub(in crate::reconcile) async fn create_newcomers(
        &mut self,
        columnar: &mut dyn Columnar,
        writer: &JournalWriter<'_>,
        sink: &dyn Sink,
    ) -> Result<()> {
        let mut log = NewcomerLog {
            share: self,
            writer,
            sink,
            window: Window::default(),
            taken: 0,
            chunk_rows: SMALLEST_CHUNK,
            handed_out_at: None,
            ahead: None,
            flights: Vec::new(),
            last_flight: 0,
            unsaved: Unsaved::default(),
            saved_at: Instant::now(),
        };
        let created = columnar.create(&mut log).await;
        created.and(log.finish().await)
    }
}

/// A newcomer who is in the journal.
struct Flight {
    number: u32,
    position: u32,
    place: Place,
    is_sent: bool,
    /// Their identity and the state that they are to have. `None` once they are confirmed.
    person: Option<(String, String)>,
}

/// What goes into the next commit.
#[derive(Default)]
struct Unsaved {
    outcomes: Vec<(Place, Outcome)>,
    states: StateRows,
    confirmed: Vec<(u32, Place)>,
}

/// A commit that is under way, and the newcomers whom it confirms.
struct Commit {
    saving: BoxFuture<'static, Result<()>>,
    started: Instant,
    confirmed: Vec<(u32, Place)>,
}

struct NewcomerLog<'a> {
    share: &'a mut FeedShare,
    writer: &'a JournalWriter<'a>,
    sink: &'a dyn Sink,
    window: Window,
    /// How many of the share's newcomers have gone into chunks.
    taken: usize,
    chunk_rows: usize,
    handed_out_at: Option<Instant>,
    ahead: Option<(Keyed, Vec<u32>, Commit)>,
    /// By record number.
    flights: Vec<Flight>,
    last_flight: usize,
    unsaved: Unsaved,
    saved_at: Instant,
}

impl NewcomerLog<'_> {
    /// Starts journalling the next chunk, if there is one.
    fn journal_chunk(&mut self, resolve: Resolve) -> Result<Option<(Keyed, Vec<u32>, Commit)>> {
        let (share, rules) = (&*self.share, self.writer.builder.rules);
        let rest = &share.newcomers[self.taken..];
        if rest.is_empty() {
            return Ok(None);
        }
        if self.window.is_empty() {
            // The last one's rows go before the next are read.
            self.window = Window::default();
            self.window =
                share.feed.window(share.site, rest.iter().map(|(_, position)| share.serial(*position as usize)))?;
        }
        let keyed = resolve(self.window.take(self.chunk_rows)?)?;
        if keyed.rows.faults().next().is_some() {
            return Err(Error::stop("the sink accepted a row, and then refused the same row"));
        }
        let chunk = &rest[..keyed.rows.len()];
        self.taken += chunk.len();
        let numbers: Vec<u32> = chunk.iter().map(|(number, _)| *number).collect();
        let key = |row| keyed.keys.get(row).unwrap_or_default();
        let identities: Vec<String> = (0..chunk.len()).map(|row| self.sink.identity(&key(row))).collect();

        let mut pages = self.writer.builder.run.new_journal_pages();
        let page = |first, identities: &[String]| Created::of(&keyed, first, identities, rules.declared, &rules.salt);
        let places = pages.add_created(&identities, &numbers, page)?;
        let (mut states, time) = (RowStates::new(&keyed, rules), now());
        self.flights.retain(|flight| flight.person.is_some());
        for (row, ((&(number, position), identity), place)) in chunk.iter().zip(identities).zip(places).enumerate() {
            // A fleet's stream sends a delete only to the sites whose state says that they may hold the person.
            if self.writer.is_site {
                let claim = PersonState::blank(&key(row), &identity).claim(Some(number.to_string()), false, None);
                self.unsaved.states.add(self.writer.lane, &claim, time)?;
            }
            let state = states.created(row, &identity, number);
            self.flights.push(Flight { number, position, place, is_sent: false, person: Some((identity, state)) });
        }
        let commit = self.commit(pages)?;
        Ok(Some((keyed, numbers, commit)))
    }

    fn commit(&mut self, pages: Pages) -> Result<Commit> {
        let Unsaved { outcomes, states, confirmed } = std::mem::take(&mut self.unsaved);
        let (mut pages, JournalWriter { builder, lane, address, .. }) = (pages, self.writer);
        outcomes.iter().for_each(|(place, outcome)| pages.add_outcome(*place, outcome));
        let save = Save { address: (*address).to_owned(), journal: pages.into_rows(lane, address, now())?, states };
        Ok(Commit { saving: builder.run.store.save(save).boxed(), started: Instant::now(), confirmed })
    }

    /// A newcomer counts as created only once the store has it.
    async fn wait_for(&mut self, Commit { saving, started, confirmed }: Commit) -> Result<()> {
        let saved = saving.await;
        match saved {
            Ok(()) => {
                self.saved_at = self.saved_at.max(started);
                confirmed.into_iter().for_each(|(position, _)| self.share.stages[position as usize] = Stage::Created);
            }
            Err(_) => self.share.in_doubt.extend(confirmed),
        }
        saved
    }

    async fn save(&mut self) -> Result<()> {
        let commit = self.commit(self.writer.builder.run.new_journal_pages())?;
        self.wait_for(commit).await
    }

    fn flight(&mut self, number: u32) -> Option<&mut Flight> {
        // They are nearly always asked for in order.
        let next = Some(self.last_flight + 1)
            .filter(|&next| self.flights.get(next).is_some_and(|flight| flight.number == number));
        self.last_flight = next.or_else(|| self.flights.binary_search_by_key(&number, |flight| flight.number).ok())?;
        self.flights.get_mut(self.last_flight)
    }

    fn resize_chunks(&mut self) {
        if let Some(took) = self.handed_out_at.replace(Instant::now()).map(|then| then.elapsed()) {
            let fitting = self.chunk_rows as f64 * CHUNK_TIME.div_duration_f64(took).min(2.0);
            self.chunk_rows = (fitting as usize).clamp(SMALLEST_CHUNK, LARGEST_CHUNK);
        }
    }

    /// Saves the last results, and withdraws whoever was not sent.
    async fn finish(mut self) -> Result<()> {
        let ahead = match self.ahead.take() {
            Some((.., commit)) => self.wait_for(commit).await,
            None => Ok(()),
        };
        for Flight { position, place, is_sent, person, .. } in std::mem::take(&mut self.flights) {
            match person {
                None => {}
                Some(_) if is_sent => drop(self.share.in_doubt.insert(position, place)),
                Some((identity, _)) => {
                    self.unsaved.outcomes.push((place, Outcome::Refused));
                    if self.writer.is_site {
                        self.unsaved.states.add(self.writer.lane, &PersonState::blank(&identity, &identity), now())?;
                    }
                }
            }
        }
        ahead.and(self.save().await)
    }
}

#[async_trait]
impl Newcomers for NewcomerLog<'_> {
    async fn next(&mut self, resolve: &(dyn Fn(Keyed) -> Result<Keyed> + Sync)) -> Result<Option<(Keyed, Vec<u32>)>> {
        self.resize_chunks();
        let current = match self.ahead.take() {
            None => self.journal_chunk(resolve)?,
            ahead => ahead,
        };
        let Some((rows, numbers, commit)) = current else { return Ok(None) };
        let ahead = self.journal_chunk(resolve);
        let saved = self.wait_for(commit).await;
        self.ahead = ahead?;
        saved.map(|()| Some((rows, numbers)))
    }

    async fn may_write(&mut self) -> Result<()> {
        if self.saved_at.elapsed() >= LOCK_PROOF_LASTS {
            self.save().await?;
        }
        self.writer.builder.run.check_may_write(self.writer.is_site)
    }

    fn sending(&mut self, numbers: &[u32]) {
        numbers.iter().for_each(|&number| self.flight(number).into_iter().for_each(|flight| flight.is_sent = true));
    }

    fn done(&mut self, number: u32, image: &str) {
        let confirm = |flight: &mut Flight| Some((flight.position, flight.place, flight.person.take()?));
        let Some((position, place, (identity, state))) = self.flight(number).and_then(confirm) else { return };
        self.unsaved.outcomes.push((place, Outcome::Checksum(checksum(image))));
        self.unsaved.states.add_json(self.writer.lane, identity, state);
        self.unsaved.confirmed.push((position, place));
        let mut results = self.writer.results.lock();
        results.done_count += 1;
        self.writer.builder.run.observer().writing(&self.writer.lane.lane, results.done_count, self.writer.total);
    }
}

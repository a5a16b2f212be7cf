//! Holds a snapshot for a plain output until it is whole: finds its duplicates, sorts it, and spills past a limit.
//!
//! Rows are known by their serial number, which is their position among all that were pushed. Everything here blocks.

mod claims;
mod conflicts;
mod fingerprints;
mod merge;
mod order;
mod sorted_run;
mod spill_file;
#[cfg(test)]
mod tests;
mod tournament;

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use rosterflow_core::plugin::{RowRef, Selection};
use rosterflow_core::stream::{Keyed, Reject};
use rosterflow_core::{Error, Field, Result};

use self::claims::Rules;
use self::fingerprints::Fingerprints;
use self::merge::Merge;
pub(crate) use self::sorted_run::{SortedRun, gather};
pub(crate) use self::spill_file::SpillFile;

const SELECTION_ROWS: usize = 16_384;
/// What sorting a row costs beyond the row itself.
const SORT_BYTES_PER_ROW: u64 = 32;
/// Larger runs leave the processor's cache, and are slower to put in order.
const LARGEST_RUN: u64 = 16 << 20;
const RUNS_IN_FLIGHT: usize = 2;

/// A snapshot that is still being read.
pub struct Staging {
    rules: Rules,
    order_by: Option<&'static str>,
    memory_limit: u64,
    folder: PathBuf,
    fingerprints: Fingerprints,
    held: VecDeque<Keyed>,
    held_bytes: u64,
    pushed: u64,
    left_out: RowSet,
    spill: Option<Spill>,
}

/// The rows that have left memory, or are leaving it.
struct Spill {
    file: SpillFile,
    rows: u64,
    runs: Vec<SortedRun>,
    in_flight: VecDeque<JoinHandle<Result<SortedRun>>>,
}

/// A whole snapshot, ready to be written any number of times.
pub struct Staged {
    /// How many rows [`selections`](Self::selections) gives.
    pub rows: u64,
    /// Rows that only repeated another.
    pub superseded: u64,
    /// Rows that conflict with another, in feed order. Their `sink` is `None`.
    pub rejected: Vec<Reject>,
    store: Store,
    order_by: Option<&'static str>,
    /// The order of the rows, if they are held.
    order: Vec<RowRef>,
    left_out: RowSet,
}

enum Store {
    Held { batches: Arc<[Keyed]>, firsts: Vec<u64> },
    Spilled(Vec<SortedRun>),
}

impl Staging {
    /// Stages rows for a sink with the `declared` fields. Past `memory_limit` bytes they go to a file in `folder`.
    pub fn new(declared: &'static [Field], order_by: Option<&'static str>, memory_limit: u64, folder: PathBuf) -> Self {
        Self {
            rules: Rules::new(declared, order_by),
            order_by,
            memory_limit,
            folder,
            fingerprints: Fingerprints::default(),
            held: VecDeque::new(),
            held_bytes: 0,
            pushed: 0,
            left_out: RowSet::default(),
            spill: None,
        }
    }

    /// Takes a mapped batch. Rows that are not live or have no key are ignored. A faulty row is neither written nor
    /// reported, but conflicts with the other rows that have its key.
    pub fn push(&mut self, rows: Keyed) -> Result<()> {
        if rows.rows.is_empty() {
            return Ok(());
        }
        if !claims::is_plain(&rows) {
            let unsound =
                (0..rows.rows.len()).filter(|&row| !claims::takes_part(&rows, row) || rows.rows.fault(row).is_some());
            unsound.for_each(|row| self.left_out.insert(self.pushed + row as u64));
        }
        for rule in 0..self.rules.list.len() {
            self.rules.claims(rule, &rows)?.for_each(|claim| self.fingerprints.add(claim.fingerprint));
        }
        self.pushed += rows.rows.len() as u64;
        self.held_bytes += cost(&rows);
        self.held.push_back(rows);

        if self.spill.is_none() && self.held_bytes + self.fingerprints.held_bytes() > self.memory_limit {
            let file = SpillFile::create(&self.folder)?;
            self.spill = Some(Spill { file, rows: 0, runs: Vec::new(), in_flight: VecDeque::new() });
        }
        self.spill_while_holding(self.run_bytes())
    }

    fn run_bytes(&self) -> u64 {
        (self.memory_limit / 8).clamp(1, LARGEST_RUN)
    }

    /// Once the limit has been passed, makes runs of the oldest batches until less than `bytes` is held.
    fn spill_while_holding(&mut self, bytes: u64) -> Result<()> {
        let run_bytes = self.run_bytes();
        let Some(spill) = &mut self.spill else { return Ok(()) };
        self.fingerprints.spill(&spill.file)?;
        while self.held_bytes >= bytes {
            let (mut batches, mut taken) = (Vec::new(), 0);
            while taken < run_bytes
                && let Some(batch) = self.held.pop_front()
            {
                taken += cost(&batch);
                batches.push(batch);
            }
            self.held_bytes -= taken;
            spill.start_run(batches, self.order_by)?;
        }
        Ok(())
    }

    /// Settles the duplicates and the order.
    pub fn finish(mut self) -> Result<Staged> {
        self.fingerprints.seal();
        self.spill_while_holding(1)?;
        let Self { rules, order_by, fingerprints, mut left_out, .. } = self;
        let store = match self.spill {
            Some(mut spill) => spill.wait_until_in_flight(0).map(|()| Store::Spilled(spill.runs))?,
            None => {
                let batches: Arc<[Keyed]> = Vec::from(self.held).into();
                Store::Held { firsts: first_serials(&batches, 0), batches }
            }
        };

        let judge = || conflicts::judge(&rules, &fingerprints, &store, self.memory_limit / 2);
        let (verdicts, order) = match &store {
            Store::Spilled(_) => (judge()?, Vec::new()),
            Store::Held { batches, .. } => thread::scope(|scope| {
                let verdicts = thread::Builder::new().spawn_scoped(scope, judge).map_err(no_thread)?;
                let order = order::sorted(batches, order_by);
                Ok::<_, Error>((verdicts.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?, order))
            })?,
        };
        left_out.add_all(&verdicts.superseded);
        verdicts.rejected.keys().for_each(|&serial| left_out.insert(serial));
        Ok(Staged {
            rows: self.pushed - left_out.len(),
            superseded: verdicts.superseded.len(),
            rejected: verdicts.rejected.into_values().map(|(_, reject)| reject).collect(),
            store,
            order_by,
            order,
            left_out,
        })
    }
}

fn cost(rows: &Keyed) -> u64 {
    (rows.rows.bytes() + rows.keys.as_array().get_array_memory_size()) as u64
        + rows.rows.len() as u64 * SORT_BYTES_PER_ROW
}

/// The serial number of each batch's first row.
fn first_serials(batches: &[Keyed], mut next: u64) -> Vec<u64> {
    let first_of = |batch: &Keyed| {
        next += batch.rows.len() as u64;
        next - batch.rows.len() as u64
    };
    batches.iter().map(first_of).collect()
}

fn no_thread(error: std::io::Error) -> Error {
    Error::stop(format!("cannot start a thread to sort the feed: {error}"))
}

impl Spill {
    /// Sorts and writes on another thread, so that reading goes on meanwhile.
    fn start_run(&mut self, batches: Vec<Keyed>, order_by: Option<&'static str>) -> Result<()> {
        self.wait_until_in_flight(RUNS_IN_FLIGHT - 1)?;
        let (first, file) = (self.rows, self.file.clone());
        self.rows += batches.iter().map(|batch| batch.rows.len() as u64).sum::<u64>();
        let writer = thread::Builder::new()
            .name("spill".into())
            .spawn(move || SortedRun::write(&batches, first, order_by, &file));
        self.in_flight.push_back(writer.map_err(no_thread)?);
        Ok(())
    }

    fn wait_until_in_flight(&mut self, most: usize) -> Result<()> {
        while self.in_flight.len() > most
            && let Some(writer) = self.in_flight.pop_front()
        {
            self.runs.push(writer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        }
        Ok(())
    }
}

impl Staged {
    /// The sound rows, ascending by `order_by` or else in feed order. No selection is empty.
    pub fn selections(&self) -> impl Iterator<Item = Result<Selection>> + Send + '_ {
        let selections: Box<dyn Iterator<Item = Result<Selection>> + Send> = match &self.store {
            Store::Held { batches, firsts } => Box::new(self.order.chunks(SELECTION_ROWS).filter_map(|rows| {
                let is_sound = |at: &RowRef| !self.left_out.contains(firsts[at.batch as usize] + u64::from(at.row));
                let rows: Vec<RowRef> = rows.iter().copied().filter(is_sound).collect();
                (!rows.is_empty()).then(|| Ok(Selection { batches: batches.clone(), rows }))
            })),
            Store::Spilled(runs) => match Merge::new(runs, self.order_by, &self.left_out) {
                Ok(merge) => Box::new(merge),
                Err(error) => Box::new(std::iter::once(Err(error))),
            },
        };
        selections
    }
}

impl Store {
    /// Shows every batch, with a function from its rows to their serial numbers.
    fn scan(&self, mut visit: impl FnMut(&Keyed, &dyn Fn(usize) -> u64) -> Result<()>) -> Result<()> {
        match self {
            Self::Held { batches, firsts } => {
                batches.iter().zip(firsts).try_for_each(|(rows, first)| visit(rows, &|row| first + row as u64))
            }
            Self::Spilled(runs) => runs.iter().flat_map(SortedRun::blocks).try_for_each(|block| {
                let block = block?;
                visit(&block.rows, &|row| block.serials[row])
            }),
        }
    }
}

/// Serial numbers, at a bit each.
#[derive(Default)]
struct RowSet(Vec<u64>);

impl RowSet {
    fn insert(&mut self, serial: u64) {
        let word = (serial / 64) as usize;
        self.0.resize(self.0.len().max(word + 1), 0);
        self.0[word] |= 1 << (serial % 64);
    }

    fn add_all(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), 0);
        self.0.iter_mut().zip(&other.0).for_each(|(word, more)| *word |= more);
    }

    fn contains(&self, serial: u64) -> bool {
        self.0.get((serial / 64) as usize).is_some_and(|word| word >> (serial % 64) & 1 == 1)
    }

    fn len(&self) -> u64 {
        self.0.iter().map(|word| u64::from(word.count_ones())).sum()
    }
}

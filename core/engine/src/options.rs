//! How a caller steers a run and watches it.

use std::sync::Arc;
use std::time::Duration;

use rosterflow_core::plugin::Meter;
use tokio_util::sync::CancellationToken;

use crate::report::{Fingerprint, RowCounts, Warning};

/// What the command line adds to a pipeline file.
#[derive(Clone, Default)]
pub struct RunOptions {
    /// Goes on where the guard would stop.
    pub allow_mass_change: bool,
    /// A stream ends once it has caught up.
    pub until_idle: bool,
    /// Lists who changed and how in the report of a run. A plan always does; a stream never.
    pub list_changes: bool,
    /// Works out the report's fingerprint, which costs a pass over every value.
    pub fingerprint: bool,
    /// The fingerprint of a reviewed plan. The run writes nothing unless its own is the same.
    pub reviewed: Option<Fingerprint>,
    /// Ends the run after the write in flight.
    pub stop: CancellationToken,
    pub observer: Option<Arc<dyn Observer>>,
    /// Given to an endless source.
    pub meter: Option<Arc<dyn Meter>>,
}

/// Hears how a run is going, for progress bars and metrics. A fleet's site is named `sink/site`.
pub trait Observer: Send + Sync {
    /// `rows` have been read so far.
    fn reading(&self, _rows: u64, _expected: Option<u64>) {}

    /// A target is being read and compared.
    fn planning(&self, _sink: &str) {}

    /// `done` of this round's `total` writes are confirmed.
    fn writing(&self, _sink: &str, _done: u64, _total: u64) {}

    /// These further rows have reached their outcome.
    fn rows(&self, _sink: &str, _rows: RowCounts) {}

    /// One round's writes took this long.
    fn wrote(&self, _sink: &str, _time: Duration) {}

    /// A message took this long from being produced to being confirmed.
    fn delivered(&self, _sink: &str, _delay: Duration) {}

    fn guard(&self, _sink: &str, _tripped: bool) {}

    fn warning(&self, _warning: &Warning) {}

    /// Whether the last try to reach a sink worked.
    fn reachable(&self, _sink: &str, _reachable: bool) {}
}

/// The observer of a run that nobody watches.
pub(crate) struct Unwatched;

impl Observer for Unwatched {}

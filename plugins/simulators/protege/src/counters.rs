//! What the controller has been asked to do.

use std::collections::BTreeMap;
use std::time::UNIX_EPOCH;

use serde::Serialize;

use crate::call::Kind;

/// Counts since the start or the last reset. The serde form is what `/_sim/counters` serves.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Counters {
    /// Calls that got past the session check, whether or not a fault then struck.
    pub calls: BTreeMap<Kind, u64>,
    pub bytes_received: u64,
    pub bytes_sent: u64,
    /// The record IDs in each well-formed table that the controller began to store.
    pub tables: Vec<Vec<u32>>,
    /// When that was for each of `tables`, in seconds since 1970, so that a benchmark can time a write from outside.
    pub table_times: Vec<f64>,
    /// The users that text calls wrote.
    pub text_writes: Vec<u32>,
    /// The users that Delete calls removed.
    pub deleted: Vec<u32>,
    /// The users that were deleted because they lay inside a table's span.
    pub lost_in_spans: Vec<u32>,
    pub logins: u64,
    pub failed_logins: u64,
    /// Right now, half-open ones included.
    pub open_sessions: usize,
    pub most_calls_at_once: u64,
    /// What a careful client never does, such as sending a faulty table or writing a masked PIN back.
    pub violations: Vec<String>,
}

impl Counters {
    pub(crate) fn note_table(&mut self, ids: Vec<u32>) {
        self.tables.push(ids);
        self.table_times.push(UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64());
    }

    pub fn count(&self, kind: Kind) -> u64 {
        self.calls.get(&kind).copied().unwrap_or_default()
    }

    /// Bulk writes, text writes and deletes.
    pub fn writes(&self) -> u64 {
        self.calls.iter().filter(|(kind, _)| kind.writes()).map(|(_, count)| count).sum()
    }
}

//! The decisions of a run. Nothing here does I/O or reads a clock, and each rule has a table of examples as its test.

pub(crate) mod absence;
pub(crate) mod access;
pub(crate) mod audit;
pub(crate) mod backoff;
pub(crate) mod decision;
pub(crate) mod desired;
pub(crate) mod diff;
pub(crate) mod duplicates;
pub(crate) mod entries;
pub(crate) mod event;
#[cfg(test)]
pub(crate) mod examples;
pub(crate) mod guard;
pub(crate) mod hand_edits;
pub(crate) mod identity;
pub(crate) mod last_written;
pub(crate) mod narrowing;
pub(crate) mod row;
pub(crate) mod state;
pub(crate) mod target;
pub(crate) mod triage;
pub(crate) mod version;

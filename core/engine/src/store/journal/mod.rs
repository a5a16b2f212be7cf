//! The journal: each write, with the record as it was before, made durable before the write is sent.
//!
//! The writes that are journalled together share one row, a page, since a row for each person would cost the
//! database several times as much. Their outcomes follow in rows of their own, so a page is never rewritten.
//! A page holds a list of entries or, for newcomers, their fields as columns.

mod created;
mod read;
#[cfg(test)]
mod tests;
mod write;

pub(crate) use created::Created;
pub(crate) use read::{
    AlarmWindow, Recorded, last_run, of_people, of_person, of_run, people_in_run, position, written_elsewhere,
};
use rosterflow_core::Fields;
use rosterflow_core::plugin::{Action, Stored};
use serde::{Deserialize, Serialize};
pub(crate) use write::{JournalRows, Pages, save};

use crate::report::Kind;
use crate::rules::state::Authorship;

pub(super) const PAGE_COLUMNS: &str = "pipeline, lane, run, page, address, at, lines, alarms, headings, entries";
pub(super) const OUTCOME_COLUMNS: &str = "run, page, refusals, outcomes";

/// Where an entry stands among those of its run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    page: i64,
    line: usize,
}

/// What is searched of an entry: the person's identity, the record's ID and the alarm.
#[derive(Deserialize, Serialize)]
struct Heading(String, Option<String>, Alarm);

/// One attempted write.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(crate) struct Entry {
    pub key: String,
    pub identity: String,
    pub id: Option<String>,
    pub action: Action,
    pub kind: Kind,
    /// The row behind the change, if there was one.
    pub origin: Option<String>,
    /// It holds secrets only if it has an image, which holds them anyway.
    pub before: Option<Stored>,
    /// Secrets are digests.
    pub set: Fields,
    /// Whether the person was remembered as a leaver.
    pub had_left: bool,
    /// What was known of the record as it was. Version 1 of the store has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub authorship: Option<Authorship>,
}

/// What came of an attempt. One that has no outcome may or may not have happened.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Outcome {
    /// The record's ID, and the hash of its image.
    Image {
        id: String,
        hash: String,
    },
    /// The checksum of the image of a record that has the entry's ID.
    Checksum(u64),
    /// The record's ID, and its fields, for a target with no images.
    Fields {
        id: String,
        fields: Fields,
    },
    Deleted,
    Refused,
}

/// Which of the guard's counts an entry adds to within a stream's window.
#[derive(Clone, Copy, Deserialize, Eq, Hash, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Alarm {
    None,
    Losing,
    Enabling,
    Changing,
    /// Both, as when a person's only card is replaced.
    LosingAndChanging,
}

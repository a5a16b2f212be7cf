//! What a run did or a plan would do. The serde form is the `--json` output, and holds no secret.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rosterflow_core::Value;
use rosterflow_core::plugin::Finding;
use rosterflow_core::stream::Reject;
use serde::{Serialize, Serializer};

pub use crate::warning::{Warning, WarningCode};

/// The outcome of `run`, `plan` or `undo`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The run's ID. A plan has one too, though it is not recorded.
    pub run: String,
    pub pipeline: String,
    pub status: Status,
    /// Nothing was written: the counts say what would be.
    pub planned: bool,
    /// For an undo, the run that it takes back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub undoes: Option<String>,
    pub read: u64,
    /// Rows that were rejected anywhere, each counted once.
    pub rejected: u64,
    /// Rows that a `filter` left out.
    pub filtered: u64,
    /// Rows that `dedupe` or `collect` folded into another.
    pub superseded: u64,
    /// Why the snapshot may lack people, if it may.
    pub incomplete: Option<String>,
    /// Why the whole run stopped, if it did.
    pub error: Option<String>,
    pub sinks: BTreeMap<String, SinkReport>,
    pub findings: Vec<Finding>,
    /// Every warning of the run, those among the findings included.
    pub warnings: Vec<Warning>,
    /// The first rejects. A run writes all of them to `rejects_file`.
    pub rejects: Vec<Reject>,
    pub rejects_file: Option<PathBuf>,
    /// What `run --plan` compares.
    #[serde(skip)]
    pub fingerprint: Fingerprint,
}

impl Report {
    /// Says why the whole run stopped.
    pub(crate) fn fail(&mut self, status: Status, reason: &str) {
        self.status = self.status.max(status);
        self.error.get_or_insert_with(|| reason.to_owned());
    }
}

/// How a run ended. A later value outweighs an earlier one.
#[derive(Clone, Copy, Debug, Default, serde::Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    #[default]
    Done,
    /// Done, but rows were rejected, the snapshot was incomplete, or something else needs a look.
    Rejects,
    Failed,
    Guarded,
}

impl Status {
    pub fn exit_code(self) -> u8 {
        match self {
            Self::Done => 0,
            Self::Failed => 1,
            Self::Rejects => 3,
            Self::Guarded => 4,
        }
    }
}

/// Hashes of what a plan was made from.
#[derive(Clone, Debug, Default, serde::Deserialize, Eq, PartialEq, Serialize)]
pub struct Fingerprint {
    /// The rows, after the transforms.
    pub feed: String,
    /// For each target, its owned records and the changes planned for it.
    pub targets: BTreeMap<String, String>,
}

/// People by what happened to them. Each is counted once.
#[derive(Clone, Copy, Debug, Default, serde::Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Counts {
    pub created: u64,
    pub updated: u64,
    /// Turned off, as a leaver or by their row.
    pub disabled: u64,
    pub deleted: u64,
    pub unchanged: u64,
    /// Rows that were rejected at this sink or before it.
    pub rejected: u64,
}

impl Counts {
    /// How many records were written.
    pub fn changed(&self) -> u64 {
        self.created + self.updated + self.disabled + self.deleted
    }
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.created += other.created;
        self.updated += other.updated;
        self.disabled += other.disabled;
        self.deleted += other.deleted;
        self.unchanged += other.unchanged;
        self.rejected += other.rejected;
    }
}

/// Rows by their outcome at one target. They add up to the rows read; for a fleet, at each site.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RowCounts {
    pub applied: u64,
    pub unchanged: u64,
    pub filtered: u64,
    pub superseded: u64,
    pub rejected: u64,
    /// Not finished, because the sink failed or the run stopped.
    pub pending: u64,
}

impl std::ops::AddAssign for RowCounts {
    fn add_assign(&mut self, other: Self) {
        self.applied += other.applied;
        self.unchanged += other.unchanged;
        self.filtered += other.filtered;
        self.superseded += other.superseded;
        self.rejected += other.rejected;
        self.pending += other.pending;
    }
}

/// The people whose access differs from the feed for a reason that is known. `audit` names them.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Differences {
    /// They, or a card of theirs, stay off.
    pub suspended: u64,
    /// They hold entries that `keep_added` keeps.
    pub added_by_hand: u64,
    /// A record that no pipeline owns may be theirs too.
    pub namesakes: u64,
    /// They have left, and `leavers: keep` leaves them on.
    pub leavers_kept: u64,
}

impl std::ops::AddAssign for Differences {
    fn add_assign(&mut self, other: Self) {
        self.suspended += other.suspended;
        self.added_by_hand += other.added_by_hand;
        self.namesakes += other.namesakes;
        self.leavers_kept += other.leavers_kept;
    }
}

/// The outcome at one sink, or at one site of a fleet.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct SinkReport {
    #[serde(flatten)]
    pub counts: Counts,
    pub status: SinkStatus,
    /// Why it failed, or why the guard stopped it and how to go on.
    pub error: Option<String>,
    pub rows: RowCounts,
    /// A plain output, which has no diff: every row counts as created.
    pub plain: bool,
    /// The owned, active people beforehand, which is what the guard measures against.
    pub active: u64,
    pub losing_access: u64,
    pub enabled_again: u64,
    #[serde(flatten)]
    pub differences: Differences,
    /// The records that the pipeline does not own, less the built-in ones. `None` if they cannot be listed.
    pub unowned: Option<u64>,
    /// The keys of people who are missing from the feed, but were not treated as leavers.
    pub withheld: Vec<String>,
    /// Why they were not, and the setting that lets them through.
    pub withheld_reason: Option<String>,
    /// In an undo: the people who are left as they are, and why.
    pub skipped: Vec<Skipped>,
    /// How many events wait in this site's durable queue.
    pub queued: u64,
    pub findings: Vec<Finding>,
    /// Who changes and how, those who lose access first. A plan always lists them; a run does on request.
    pub changes: Vec<PersonChange>,
    /// In a run that does not list its changes, the first people who lost access or were enabled again.
    #[serde(skip)]
    pub highlights: Vec<PersonChange>,
    /// A fleet's sites. The sink's own counts are their sums, and its changes are listed with the sites.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub sites: BTreeMap<String, SinkReport>,
}

impl SinkReport {
    /// Names people who are missing from the feed, and are not treated as leavers for this reason.
    pub(crate) fn withhold(&mut self, keys: Vec<String>, reason: &str) {
        self.withheld.extend(keys);
        self.withheld_reason = Some(reason.to_owned());
    }

    /// Adds a site to its fleet. The rows that never reached the site count as filtered there.
    pub(crate) fn add_site(&mut self, name: String, mut site: SinkReport, read: u64) {
        let RowCounts { applied, unchanged, filtered, superseded, rejected, pending } = site.rows;
        site.rows.filtered += read.saturating_sub(applied + unchanged + filtered + superseded + rejected + pending);
        self.counts += site.counts;
        self.rows += site.rows;
        self.active += site.active;
        self.losing_access += site.losing_access;
        self.enabled_again += site.enabled_again;
        self.queued += site.queued;
        self.differences += site.differences;
        self.unowned = site.unowned.map(|unowned| unowned + self.unowned.unwrap_or(0)).or(self.unowned);
        if site.status > self.status {
            self.status = site.status;
            self.error = site.error.as_ref().map(|error| format!("site {name}: {error}"));
        }
        self.sites.insert(name, site);
    }
}

/// How far a sink got.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SinkStatus {
    /// Nothing was sent: the counts are a plan.
    #[default]
    Planned,
    /// The target has confirmed the changes.
    Applied,
    /// A file or topic was written; nothing says that it has been loaded.
    Written,
    Failed,
    Guarded,
}

/// A person whom an undo leaves alone.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Skipped {
    pub key: String,
    pub reason: String,
}

/// Which count a change falls under.
#[derive(Clone, Copy, Debug, serde::Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Delete,
    Disable,
    Update,
    Create,
}

/// One person's change, for people to read. Its text comes from the feed, so escape it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PersonChange {
    pub key: String,
    /// The person's name, if the sink has one.
    pub name: Option<String>,
    /// The target's ID for the record.
    pub id: Option<String>,
    pub action: Kind,
    /// Why the guard counts this as losing access, if it does.
    pub loses_access: Option<String>,
    pub enabled_again: bool,
    /// An existing record is taken over.
    pub adopted: bool,
    pub fields: Vec<FieldChange>,
    pub notes: Vec<String>,
}

/// One field's change.
#[derive(Clone, Debug, Serialize)]
pub struct FieldChange {
    pub field: String,
    #[serde(serialize_with = "masked")]
    pub before: Value,
    #[serde(serialize_with = "masked")]
    pub after: Value,
    /// Before and after with names beside their IDs, where the target knows any.
    #[serde(skip)]
    pub(crate) named: Option<Box<[Value; 2]>>,
}

impl FieldChange {
    /// Before and after, as people should read them.
    pub fn shown(&self) -> [&Value; 2] {
        self.named.as_deref().map_or([&self.before, &self.after], <[Value; 2]>::each_ref)
    }
}

fn masked<S: Serializer>(value: &Value, serializer: S) -> Result<S::Ok, S::Error> {
    value.to_json().serialize(serializer)
}

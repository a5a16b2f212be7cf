//! A pipeline whose file has been read and whose plugins have been built.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;
use rosterflow_core::Field;
use rosterflow_core::config::{Interval, Located, Node, Sql};
use rosterflow_core::names::normalize;
use rosterflow_core::plugin::{Dialect, Feed, Leavers, Sink, Source, Transform};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Everything that one run needs.
pub struct Pipeline {
    pub settings: Settings,
    pub source: SourceSpec,
    pub transforms: Vec<Box<dyn Transform>>,
    pub sinks: Vec<SinkSpec>,
    pub dialect: Arc<dyn Dialect>,
}

/// The pipeline's own keys.
#[derive(Clone, Debug)]
pub struct Settings {
    pub name: String,
    pub key: Located<String>,
    pub zone: TimeZone,
    pub feed: Feed,
    pub guard: GuardLimits,
    pub retry: RetryPolicy,
    pub unreadable_keys: UnreadableKeys,
    /// The folder for spill files and the default rejects files.
    pub work_folder: PathBuf,
    /// The rejects file; `None` for one per run in the work folder.
    pub rejects: Option<PathBuf>,
    /// How much of a load's rows each sink may hold in memory before it spills.
    pub memory_limit: u64,
    /// How long the journal and the default rejects files are kept.
    pub retention: Duration,
    /// How often a stream reads its targets whole and repairs drift.
    pub refresh: Duration,
    /// The normal names of the columns that feed a secret field, or are computed from one that does.
    pub secret_columns: BTreeSet<String>,
}

impl Settings {
    /// The defaults of a pipeline file.
    pub fn new(name: impl Into<String>, key: Located<String>) -> Self {
        Self {
            name: name.into(),
            key,
            zone: TimeZone::UTC,
            feed: Feed::Snapshot,
            guard: GuardLimits::default(),
            retry: RetryPolicy::default(),
            unreadable_keys: UnreadableKeys::default(),
            work_folder: PathBuf::from(".rosterflow"),
            rejects: None,
            memory_limit: 1 << 30,
            retention: Duration::from_secs(90 * 86_400),
            refresh: Duration::from_secs(15 * 60),
            secret_columns: BTreeSet::new(),
        }
    }

    /// Whether a column's values must not be shown: it feeds a secret field, or is named like one.
    pub fn is_secret(&self, column: &str) -> bool {
        let name = normalize(column);
        let sounds_secret =
            |word| matches!(word, "pin" | "pincode" | "password" | "passwd" | "passwort" | "userpassword");
        self.secret_columns.contains(&name) || name.split('_').any(sounds_secret)
    }
}

/// When the guard stops a run. Both limits must be passed.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct GuardLimits {
    /// The share of a sink's owned, active people who may lose access, or be enabled again, in one run.
    pub max_percent: f64,
    /// This many people may always change, whatever their share.
    pub min_people: u64,
    /// The time over which a stream adds them up.
    pub window: Interval,
}

impl Default for GuardLimits {
    fn default() -> Self {
        Self { max_percent: 10.0, min_people: 5, window: Interval(Duration::from_secs(3600)) }
    }
}

/// How a failure that may pass is tried again.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct RetryPolicy {
    /// Tries in a row without progress before a sink has failed. A stream never gives up.
    pub attempts: u32,
    /// The first wait. Each further one is up to twice as long.
    pub first_wait: Interval,
    /// The longest wait.
    pub max_wait: Interval,
    /// How long a run waits for another that is writing to the same target.
    pub lock_wait: Interval,
}

impl Default for RetryPolicy {
    fn default() -> Self {
        Self {
            attempts: 5,
            first_wait: Interval(Duration::from_millis(250)),
            max_wait: Interval(Duration::from_secs(15)),
            lock_wait: Interval(Duration::from_secs(5)),
        }
    }
}

/// What a rejected row with no readable key does to a snapshot's leavers.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum UnreadableKeys {
    /// The row could be anyone, so nobody is a leaver by absence.
    #[default]
    WithholdLeavers,
    /// The row is nobody, such as a footer, so leavers go through.
    Ignore,
}

/// The source and the options that the engine applies to it.
pub struct SourceSpec {
    pub source: Box<dyn Source>,
    /// The `columns:` node.
    pub columns: Option<Node>,
    /// Rows for which this is true are deletes.
    pub delete_when: Option<Sql>,
}

/// One entry under `sinks:`.
pub struct SinkSpec {
    pub name: Located<String>,
    /// The fields that the plugin declares.
    pub declared: &'static [Field],
    /// The `fields:` node.
    pub fields: Option<Node>,
    /// The `where:` expression.
    pub filter: Option<Sql>,
    pub leavers: Leavers,
    /// For a fleet: gives the name, or the list of names, of each person's sites.
    pub route: Option<Sql>,
    /// How many sites are written at once.
    pub parallel: usize,
    /// Exactly one, unless there is a `route`.
    pub sites: Vec<Site>,
}

/// One system that a sink writes to.
pub struct Site {
    /// `None` unless the sink is a fleet.
    pub name: Option<String>,
    pub zone: TimeZone,
    pub sink: Arc<dyn Sink>,
}

//! The keys of a pipeline file that belong to no plugin. Their doc comments are the operators' reference.

use std::borrow::Cow;
use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use jiff::tz::TimeZone;
use rosterflow_core::config::{ByteSize, Interval, Located, Node, OneOrMany, Secret, Sql};
use rosterflow_core::convert::Columns;
use rosterflow_core::names::nearest;
use rosterflow_core::plugin::{Feed, Leavers};
use rosterflow_engine::{GuardLimits, RetryPolicy, Safeguards, Suspensions, UnreadableKeys};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};

/// A rosterflow pipeline.
// Every key is optional here, so that the others are still read when one is missing or wrong.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Keys {
    /// `2` keeps suspensions, and stops or rejects where a file with no `version` only warns.
    pub version: Option<Located<u32>>,
    /// Marks the records that this pipeline owns, so keep it once the pipeline has run.
    pub name: Option<Name>,
    /// The column that identifies a person.
    pub key: Option<Located<String>>,
    /// Names that the pipeline has had. Their records and state are carried over.
    pub previous_names: Option<OneOrMany<Name>>,
    /// An SQL expression that gives the key which a row's person had before. Their record and state are carried over.
    pub previous_key: Option<Sql>,
    /// The site's time zone, such as `Pacific/Auckland`.
    #[schemars(extend("default" = "UTC"))]
    pub timezone: Option<Zone>,
    /// What absence from the feed means. The default is `changes` for a stream and `snapshot` for anything else.
    pub feed: Option<Located<Feed>>,
    /// What happens to a person who has left.
    #[schemars(extend("default" = "disable"))]
    pub leavers: Option<Leavers>,
    /// When a run is stopped because the access of too many people would change.
    pub guard: Option<Guard>,
    /// Where history is kept: the path of a SQLite file, or a `postgres://` URL.
    #[schemars(extend("default" = ".rosterflow/state.db"))]
    pub state: Option<State>,
    /// The file that gets the rejected rows. The default is one file per run under `.rosterflow/`.
    pub rejects: Option<PathBuf>,
    /// What a rejected row with no readable key does to a snapshot's leavers.
    #[schemars(extend("default" = "withhold_leavers"))]
    pub unreadable_keys: Option<UnreadableKeys>,
    /// How a failure that may pass is tried again.
    pub retry: Option<RetryPolicy>,
    /// How much of a load's rows each sink holds in memory. Past that they go to disk.
    #[schemars(extend("default" = "1GiB"))]
    pub memory_limit: Option<ByteSize>,
    /// How long history and the default rejects files are kept.
    #[schemars(extend("default" = "90d"))]
    pub retention: Option<Interval>,
    /// How often a stream reads its targets whole and repairs drift.
    #[schemars(extend("default" = "15m"))]
    pub refresh: Option<Located<Interval>>,
    /// Serves `/metrics`, `/healthz` and `/readyz` during a run.
    pub metrics: Option<Metrics>,
    /// Where the people come from.
    pub source: Option<Node>,
    /// What happens to the rows, in order.
    #[serde(default)]
    #[schemars(!default)]
    pub transforms: Vec<Node>,
    /// Where the people go, under names that you choose.
    pub sinks: Option<Node>,
    /// The cases that `rosterflow test` runs.
    #[serde(default)]
    #[schemars(!default)]
    pub tests: Vec<Case>,
}

/// When the guard stops a run.
#[derive(Clone, Copy, Deserialize, JsonSchema, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Guard {
    /// The share of a sink's owned, active people who may lose access, or be enabled again, in one run.
    pub max_percent: f64,
    /// The share of them whose access may change in any way: cards, levels, secrets, dates or privileges.
    pub max_changed_percent: f64,
    /// This many people may always change, whatever their share.
    pub min_people: u64,
    /// The time over which a stream adds them up.
    pub window: Interval,
}

impl Default for Guard {
    fn default() -> Self {
        let GuardLimits { max_percent, min_people, window } = GuardLimits::default();
        Self { max_percent, max_changed_percent: Safeguards::default().max_changed_percent, min_people, window }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Metrics {
    /// The address to listen on, such as `127.0.0.1:9598`.
    pub listen: Address,
}

/// The keys that every source has.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SourceKeys {
    /// The kind of source.
    #[serde(rename = "type")]
    _kind: Option<String>,
    /// Types for the columns, by name.
    #[schemars(with = "Option<Columns>")]
    pub columns: Option<Node>,
    /// An SQL expression. A row for which it is true says that the person has left.
    pub delete_when: Option<Sql>,
}

impl SourceKeys {
    pub const NAMES: &[&str] = &["type", "columns", "delete_when"];
}

/// The keys that every sink has.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SinkKeys {
    /// The kind of sink.
    #[serde(rename = "type")]
    _kind: Option<String>,
    /// The sink's fields, each with an SQL expression over the columns.
    pub fields: Option<Node>,
    /// An SQL expression that picks this sink's people. A person who stops matching is a leaver here.
    #[serde(rename = "where")]
    pub filter: Option<Sql>,
    /// What happens to a person who has left, if it differs from the pipeline's setting.
    pub leavers: Option<Leavers>,
    /// What happens to a person or a card that an operator has turned off. By default `keep` with `version: 2`, and
    /// otherwise `overwrite`.
    pub suspensions: Option<Suspensions>,
    /// The list fields, such as `cards`, in which entries that rosterflow did not write stay.
    pub keep_added: Option<OneOrMany<Located<String>>>,
    /// The sink's time zone, if it differs from the pipeline's.
    pub timezone: Option<Zone>,
    /// Makes the sink a fleet: a map or list of named sites, or a file source that gives a table of them.
    pub sites: Option<Node>,
    /// For a fleet: an SQL expression that gives the name of each person's site, or a list of names.
    pub route: Option<Sql>,
    /// For a fleet: how many sites are written at once.
    #[schemars(extend("default" = SinkKeys::PARALLEL))]
    pub parallel: Option<NonZeroUsize>,
}

impl SinkKeys {
    pub const NAMES: &[&str] =
        &["type", "fields", "where", "leavers", "suspensions", "keep_added", "timezone", "sites", "route", "parallel"];
    pub const PARALLEL: usize = 32;
}

/// One case for `rosterflow test`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Case {
    /// What the case shows.
    pub name: Option<String>,
    /// A row, or a list of rows, as the source would give it. A column that is left out is null.
    #[serde(alias = "rows")]
    pub input: Node,
    /// By sink name: the fields expected, for one row or as a list with one entry for each row that arrives.
    #[serde(alias = "expected", alias = "output")]
    pub expect: Option<Node>,
    /// The rejects expected, each with any of `key`, `sink`, `field` and a part of the `reason`. The default is none.
    #[serde(alias = "rejected", alias = "reject")]
    pub rejects: Option<Node>,
}

/// A pipeline's name, which is safe inside an ownership mark and a file name.
pub struct Name(pub String);

/// A time zone from the IANA database.
#[derive(Clone)]
pub struct Zone(pub TimeZone);

/// An address to listen on.
pub struct Address(pub SocketAddr);

/// Where history is kept.
#[derive(Clone)]
pub enum State {
    File(PathBuf),
    Postgres(Secret),
}

impl std::str::FromStr for Name {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let is_safe = name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.'));
        if is_safe && name.starts_with(|c: char| c.is_ascii_alphanumeric()) && name.len() <= 64 {
            return Ok(Self(name.to_owned()));
        }
        Err("the name is written on each record, so it must start with a letter or digit and hold only letters, \
             digits, `-`, `_` and `.`, at most 64 of them"
            .into())
    }
}

impl std::str::FromStr for Zone {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        TimeZone::get(name.trim()).map(Self).map_err(|_| {
            let known: Vec<String> = jiff::tz::db().available().map(|zone| zone.to_string()).collect();
            match nearest(name, known.iter().map(String::as_str)) {
                Some(near) => format!("there is no such time zone; did you mean `{near}`?"),
                None => "there is no such time zone; write a name such as Pacific/Auckland or UTC".into(),
            }
        })
    }
}

impl std::str::FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let local = text.parse::<u16>().ok().map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
        let found = local.or_else(|| text.parse().ok());
        let found = found.or_else(|| text.starts_with("localhost:").then(|| text.to_socket_addrs().ok()?.min())?);
        found.map(Self).ok_or_else(|| "expected an address and a port, such as 127.0.0.1:9598".into())
    }
}

impl std::str::FromStr for State {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once("://") {
            Some(("postgres" | "postgresql", _)) => Ok(Self::Postgres(Secret::new(text))),
            None if !text.trim().is_empty() => Ok(Self::File(text.into())),
            _ => Err("expected the path of a file or a postgres:// URL".into()),
        }
    }
}

macro_rules! written_as_text {
    ($($name:ident),*) => {$(
        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
            }
        }

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({ "type": "string" })
            }
        }
    )*};
}

written_as_text!(Name, Zone, Address, State);

//! The options of the `kafka` source and sink, as a pipeline file writes them.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use rosterflow_core::Result;
use rosterflow_core::config::{Content, Interval, Located, Node, OneOrMany, Secret};
use rosterflow_core::convert::Columns;
use rosterflow_http::Endpoint;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};

/// Reads a Kafka topic as a member of a consumer group.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SourceOptions {
    /// One or more brokers, as `host:port`.
    pub brokers: OneOrMany<String>,
    /// The topic to read.
    pub topic: Located<String>,
    /// The consumer group, by default the pipeline's name. A new group starts at the earliest offset.
    pub group: Option<Located<String>>,
    /// How values are written: `json`, or `avro` in Confluent framing. The default is `avro` if there is a
    /// `schema_registry`, and otherwise `json`.
    pub format: Option<Format>,
    /// `debezium` unwraps change events.
    pub envelope: Option<Envelope>,
    /// How message keys are written: `auto` (the default) for text, JSON or Avro; `text` to take them as they are;
    /// `integer` for the 4 or 8 bytes that Java's integer serializers write.
    pub key_format: Option<KeyFormat>,
    /// The schema registry, for Avro: its URL, or a map.
    #[serde(alias = "registry", alias = "schema_registry_url")]
    pub schema_registry: Option<ShortOr<Endpoint, RegistryOptions>>,
    /// Columns and their types. Others are taken from the registry and from a sample of the topic.
    #[serde(default)]
    pub columns: Columns,
    /// A topic that is given a copy of each rejected message, with the reason in its headers.
    #[serde(alias = "dead_letter")]
    pub dead_letter_topic: Option<Located<String>>,
    /// What Debezium sends in place of a value that did not change, if not `__debezium_unavailable_value`.
    pub unavailable_value: Option<String>,
    /// `true` to connect with TLS, or a map that names the certificates.
    pub tls: Option<ShortOr<bool, TlsOptions>>,
    /// How to log in to the brokers.
    pub sasl: Option<SaslOptions>,
    /// How long to wait for the brokers and the registry at the start.
    #[serde(default = "seconds::<15>")]
    pub timeout: Interval,
    /// Settings that are passed to librdkafka. Those that could lose an event are refused.
    #[schemars(with = "Option<BTreeMap<String, Node>>")]
    pub properties: Option<Node>,
}

/// Writes each person to a Kafka topic as JSON, under their key, and each leaver as a tombstone.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SinkOptions {
    /// One or more brokers, as `host:port`.
    pub brokers: OneOrMany<String>,
    /// The topic to write to.
    pub topic: Located<String>,
    /// How values are written. Only `json`, the default, can be.
    pub format: Option<Format>,
    /// `true` to connect with TLS, or a map that names the certificates.
    pub tls: Option<ShortOr<bool, TlsOptions>>,
    /// How to log in to the brokers.
    pub sasl: Option<SaslOptions>,
    /// How long the brokers may take to confirm a message before the round is tried again.
    #[serde(default = "seconds::<15>")]
    pub timeout: Interval,
    /// Settings that are passed to librdkafka. Those that could lose or reorder a message are refused.
    #[schemars(with = "Option<BTreeMap<String, Node>>")]
    pub properties: Option<Node>,
}

fn seconds<const N: u64>() -> Interval {
    Interval(Duration::from_secs(N))
}

#[derive(Clone, Copy, Deserialize, Eq, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Format {
    Json,
    Avro,
}

#[derive(Clone, Copy, Deserialize, Eq, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Envelope {
    None,
    Debezium,
}

#[derive(Clone, Copy, Default, Deserialize, Eq, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum KeyFormat {
    #[default]
    Auto,
    Text,
    Integer,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RegistryOptions {
    /// The registry's URL.
    #[serde(alias = "endpoint")]
    pub url: Endpoint,
    /// The user, for basic authentication.
    pub username: Option<String>,
    /// That user's password.
    pub password: Option<Secret>,
    /// How to recognise the registry, if the system's authorities have not signed its certificate.
    pub tls: Option<rosterflow_http::Tls>,
    /// The subject whose latest version gives the columns. The default is the topic's name with `-value`.
    pub subject: Option<String>,
}

impl From<Endpoint> for RegistryOptions {
    fn from(url: Endpoint) -> Self {
        Self { url, username: None, password: None, tls: None, subject: None }
    }
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct TlsOptions {
    /// A PEM file of the authorities to trust, in place of the system's.
    pub ca_file: Option<PathBuf>,
    /// This client's certificate as PEM, if the brokers ask for one.
    pub cert_file: Option<PathBuf>,
    /// That certificate's private key as PEM.
    pub key_file: Option<PathBuf>,
    /// The private key's password.
    pub key_password: Option<Secret>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SaslOptions {
    /// `PLAIN` (the default), `SCRAM-SHA-256` or `SCRAM-SHA-512`.
    pub mechanism: Option<Located<String>>,
    /// The user to log in as.
    pub username: String,
    /// That user's password.
    pub password: Secret,
}

/// An option that is either one value or a map. It is read in a second step, which keeps every position.
pub(crate) struct ShortOr<S, M>(Node, std::marker::PhantomData<(S, M)>);

/// The two forms of a [`ShortOr`].
pub(crate) enum Form<S, M> {
    Short(S),
    Map(M),
}

impl<S: DeserializeOwned, M: DeserializeOwned> ShortOr<S, M> {
    pub fn read(&self) -> Result<Form<S, M>> {
        match self.0.content {
            Content::Map(_) => self.0.parse().map(Form::Map),
            _ => self.0.parse().map(Form::Short),
        }
    }
}

impl<'de, S, M> Deserialize<'de> for ShortOr<S, M> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Node::deserialize(deserializer).map(|node| Self(node, std::marker::PhantomData))
    }
}

impl<S: JsonSchema, M: JsonSchema> JsonSchema for ShortOr<S, M> {
    fn schema_name() -> Cow<'static, str> {
        M::schema_name()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [S::json_schema(generator), M::json_schema(generator)] })
    }
}

/// Refuses a name that Kafka would. One that starts with `^` would be taken for a pattern.
pub(crate) fn check_topic(topic: &Located<String>) -> Result<()> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-');
    if (1..=249).contains(&topic.value.len()) && topic.value.chars().all(allowed) {
        return Ok(());
    }
    Err(topic.error("a topic's name has 1 to 249 letters, digits, dots, underscores and hyphens"))
}

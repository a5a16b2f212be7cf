//! The options of the `protege` sink and source.

use std::path::PathBuf;

use rosterflow_core::Result;
use rosterflow_core::config::{Interval, Located, Node, OneOrMany, Secret};
use rosterflow_core::plugin::Context;
use rosterflow_http::{Endpoint, Settings, Tls};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::client::Connection;
use crate::mark::MarkField;
use crate::rules::{IdRange, LongNames, NAME_UNITS};

/// A backup is the longest reply.
const LONGEST_REPLY: usize = 512 << 20;

/// Keeps the users of a Protege WX controller equal to the feed.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SinkOptions {
    /// The controller's address, such as `https://wx.example.invalid`. Over `http://` calls are encrypted with AES.
    pub endpoint: Endpoint,
    /// How to recognise the controller, whose certificate is self-signed unless its owner has replaced it.
    pub tls: Option<Tls>,
    /// The name of an operator who may edit users.
    pub username: String,
    /// The operator's password.
    pub password: Secret,
    /// The first and last record ID that this pipeline may create.
    #[serde(default)]
    #[schemars(with = "[u32; 2]")]
    pub id_range: IdRange,
    /// Takes over the unmarked user with the same `card`, `record_id` or `name`, instead of making a second one. A
    /// list is tried in order.
    pub adopt: Option<OneOrMany<Located<Adopt>>>,
    /// The names of other pipelines whose disabled users may be taken over, when they have a new person's card or
    /// match by `adopt`, and their name agrees.
    pub adopt_from: Option<OneOrMany<String>>,
    /// What to do with a name or text that is too long: `reject` the row, or `truncate` the text.
    #[serde(default)]
    pub long_names: LongNames,
    /// The field that holds the ownership mark, `NAME:KEY`. It cannot also be mapped. By default `custom_field_5`.
    pub mark_field: Option<Located<MarkField>>,
    /// A folder in which the controller's database is saved before a run's first write.
    pub backup: Option<PathBuf>,
    /// Lets one table of a snapshot span unused record IDs inside `id_range`, which saves calls.
    #[serde(default = "yes")]
    pub span_gaps: bool,
    /// Where PINs do not read back, asks the controller about each mapped PIN, at two calls a person. If false, a
    /// PIN is compared with the one last written, and an edit by hand goes unnoticed.
    #[serde(default = "yes")]
    pub compare_hidden_pins: bool,
    /// The most characters in a company name, a custom field or a credential. Names always have at most 32.
    #[serde(default = "default_text_length")]
    pub max_text_length: u16,
    /// The most users in one table, from 1 to 350, which is the default.
    pub batch_size: Option<Located<usize>>,
    /// The longest that any call may take. By default 5 minutes for a table or a backup, and 30 seconds for the rest.
    pub timeout: Option<Interval>,
}

/// How a person is matched with a user who is already stored.
#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Adopt {
    /// The user holds one of the person's cards.
    Card,
    /// The user has the person's mapped `record_id`.
    RecordId,
    /// The user has the same first and last name, ignoring case and spacing.
    Name,
}

/// Reads the users of a Protege WX controller.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SourceOptions {
    /// The controller's address, such as `https://wx.example.invalid`. Over `http://` calls are encrypted with AES.
    pub endpoint: Endpoint,
    /// How to recognise the controller, whose certificate is self-signed unless its owner has replaced it.
    pub tls: Option<Tls>,
    /// The name of an operator who may read users.
    pub username: String,
    /// The operator's password.
    pub password: Secret,
    /// Adds a `pin` column. Whatever shows rows, such as `preview`, then shows PINs.
    #[serde(default)]
    pub include_pins: bool,
    /// The field from which the `mark_pipeline` and `mark_key` columns are taken.
    #[serde(default)]
    pub mark_field: MarkField,
    /// The longest that any call may take. By default 5 minutes for a table, and 30 seconds for the rest.
    pub timeout: Option<Interval>,
}

fn yes() -> bool {
    true
}

fn default_text_length() -> u16 {
    NAME_UNITS as u16
}

impl SinkOptions {
    pub fn connection(&self, node: &Node, context: &Context) -> Result<Connection> {
        connection(node, context, (&self.endpoint, &self.tls), (&self.username, &self.password), self.timeout)
    }
}

impl SourceOptions {
    pub fn connection(&self, node: &Node, context: &Context) -> Result<Connection> {
        connection(node, context, (&self.endpoint, &self.tls), (&self.username, &self.password), self.timeout)
    }
}

fn connection(
    node: &Node,
    context: &Context,
    (endpoint, tls): (&Endpoint, &Option<Tls>),
    (username, password): (&str, &Secret),
    timeout: Option<Interval>,
) -> Result<Connection> {
    let settings = Settings { tls: tls.clone(), max_reply: LONGEST_REPLY, ..Settings::new(context) };
    settings.check(endpoint).map_err(|error| node.error_at("tls", error.message()))?;
    if username.is_empty() {
        return Err(node.error_at("username", "the operator's name is empty"));
    }
    if timeout.is_some_and(|timeout| timeout.0.is_zero()) {
        return Err(node.error_at("timeout", "no call can be made in no time; give a length such as 30s"));
    }
    let timeout = timeout.map(|timeout| timeout.0);
    Ok(Connection {
        endpoint: endpoint.clone(),
        settings,
        username: username.into(),
        password: password.clone(),
        timeout,
        is_lasting: false,
    })
}

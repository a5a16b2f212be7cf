//! The options of the `websydian` sink.

use std::collections::BTreeMap;
use std::num::NonZeroU8;
use std::path::PathBuf;
use std::time::Duration;

use rosterflow_core::config::{Interval, OneOrMany, Secret};
use rosterflow_http::{Endpoint, Tls};
use rosterflow_sink_kit::password::SetPassword;
use schemars::JsonSchema;
use serde::Deserialize;

/// Keeps users in a WebsydianExpress site. The call format is rosterflow's own, and needs a handler that you write.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Options {
    /// The address of the handler.
    pub endpoint: Option<Endpoint>,
    /// In place of `endpoint`: a folder. Each run that changes something adds a numbered file of calls to it.
    pub path: Option<PathBuf>,
    /// The key of the site.
    pub site: String,
    /// How to recognise the server's certificate.
    pub tls: Option<Tls>,
    /// The login for Basic authentication at the handler.
    pub username: Option<String>,
    /// Its password.
    pub password: Option<Secret>,
    /// A bearer token, in place of `username` and `password`.
    pub token: Option<Secret>,
    /// The custom field of users that holds the ownership mark. An administrator must define it.
    #[serde(default = "rosterflow")]
    pub mark_field: String,
    /// Takes over an unmarked user who has the same login.
    pub adopt: Option<OneOrMany<Adopt>>,
    /// The names of other pipelines whose inactive users may be taken over, when they have a new person's login and
    /// their name agrees.
    pub adopt_from: Option<OneOrMany<String>>,
    /// With `path`: earlier names to try for users whose mark the state store does not know. By default the pipeline's.
    pub previous_names: Option<OneOrMany<String>>,
    /// Logins that are never created, adopted or changed: the administrators' and the site's anonymous user's.
    #[serde(default = "built_in")]
    pub protected: Vec<String>,
    /// Roles, by name, to create when a user first needs one that does not exist. Of an existing role only
    /// `intranet_only` is set.
    #[serde(default)]
    pub create_roles: BTreeMap<String, Role>,
    /// When a mapped password is sent.
    #[serde(default)]
    pub set_password: SetPassword,
    /// The most characters in `login`, `full_name`, `email`, `password` or `custom_fields`. More is rejected, never
    /// cut.
    #[serde(default)]
    pub max_lengths: BTreeMap<String, usize>,
    /// How many calls may be in flight.
    #[serde(default = "two")]
    pub concurrency: NonZeroU8,
    /// The longest that one call may take.
    #[serde(default = "thirty_seconds")]
    pub timeout: Interval,
}

impl Options {
    pub fn adopts(&self) -> bool {
        self.adopt.as_ref().is_some_and(|ways| !ways.0.is_empty())
    }

    pub fn adopt_from(&self) -> &[String] {
        self.adopt_from.as_ref().map_or(&[], |names| &names.0)
    }
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Role {
    /// The name of the role's folder list.
    pub folder_list: String,
    /// Of a user's roles, the one with the largest number gives the folder list.
    pub priority: Option<i32>,
    /// What the role is for.
    pub description: Option<String>,
    /// A remark for administrators.
    pub comment: Option<String>,
    /// Its holders have it only when they connect from the intranet.
    #[serde(default)]
    pub intranet_only: bool,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Adopt {
    Login,
}

fn rosterflow() -> String {
    "rosterflow".into()
}

fn built_in() -> Vec<String> {
    ["ADMIN", "ADMINISTRATOR", "ANONYMOUS"].map(String::from).into()
}

fn two() -> NonZeroU8 {
    const { NonZeroU8::new(2).unwrap() }
}

fn thirty_seconds() -> Interval {
    Interval(Duration::from_secs(30))
}

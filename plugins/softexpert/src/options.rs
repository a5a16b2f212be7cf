//! The options of the `softexpert` sink.

use std::num::{NonZeroU8, NonZeroU32};
use std::time::Duration;

use rosterflow_core::config::{Interval, OneOrMany, Secret};
use rosterflow_http::{Endpoint, Tls};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Keeps users in SoftExpert Suite, through its SOAP administration service.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Options {
    /// The service's address. With no path it gets `/apigateway/se/ws/adm_ws.php`.
    pub endpoint: Endpoint,
    /// How to recognise the server's certificate.
    pub tls: Option<Tls>,
    /// An API key, in place of `username` and `password`.
    pub api_key: Option<Secret>,
    /// The login for Basic authentication.
    pub username: Option<String>,
    /// That account's password.
    pub password: Option<Secret>,
    /// Required: what to do about a change that needs `importUserV2`, which may reset the user's password.
    pub password_on_edit: Option<PasswordOnEdit>,
    /// The password to send when the row has none. With `password_on_edit: reset`, an undo needs it.
    pub default_password: Option<Secret>,
    /// Whether access groups, departments and teams that leave the feed are taken away.
    #[serde(default)]
    pub lists: Lists,
    /// The access group IDs that rows may use. If there are none, any ID is sent.
    #[serde(default)]
    pub known_access_groups: Vec<String>,
    /// The team IDs that rows may use. If there are none, any ID is sent.
    #[serde(default)]
    pub known_teams: Vec<String>,
    /// Takes over an existing user who has the same user ID.
    pub adopt: Option<OneOrMany<Adopt>>,
    /// Reads every user back on every run, at one request each, to repair changed names, logins, addresses and teams.
    #[serde(default)]
    pub read_back: bool,
    /// The most requests in a second.
    #[serde(default = "ten")]
    pub requests_per_second: NonZeroU32,
    /// How many requests may be in flight.
    #[serde(default = "two")]
    pub concurrency: NonZeroU8,
    /// The longest that one request may take.
    #[serde(default = "one_minute")]
    pub timeout: Interval,
}

impl Options {
    pub fn adopts(&self) -> bool {
        self.adopt.as_ref().is_some_and(|ways| !ways.0.is_empty())
    }
}

#[derive(Clone, Copy, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum PasswordOnEdit {
    /// Send the password again, so that it becomes the feed's.
    Reset,
    /// Send no password. Try this on a throw-away user first: it may fail, or clear the password.
    Omit,
    /// Never edit. The row is rejected, unless only status and lists change.
    Reject,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Lists {
    /// A mapped list follows the feed.
    #[default]
    Replace,
    /// A mapped list only grows.
    Add,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Adopt {
    UserId,
}

fn ten() -> NonZeroU32 {
    const { NonZeroU32::new(10).unwrap() }
}

fn two() -> NonZeroU8 {
    const { NonZeroU8::new(2).unwrap() }
}

fn one_minute() -> Interval {
    Interval(Duration::from_secs(60))
}

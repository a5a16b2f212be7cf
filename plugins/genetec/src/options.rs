//! The options of the `genetec` sink.

use std::num::{NonZeroU8, NonZeroU16};
use std::time::Duration;

use rosterflow_core::config::{Interval, OneOrMany, Secret};
use rosterflow_http::{Endpoint, Tls};
use rosterflow_sink_kit::password::SetPassword;
use schemars::JsonSchema;
use serde::Deserialize;

/// Keeps users and user groups in Genetec Security Center, through its Web SDK.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Options {
    /// The Web SDK role's address, such as `https://sc.example.invalid:4590/WebSdk/`. With no path it gets `/WebSdk/`.
    pub endpoint: Endpoint,
    /// How to recognise the server's certificate.
    pub tls: Option<Tls>,
    /// An account with the privilege "Log on using the SDK".
    pub username: String,
    /// That account's password.
    pub password: Secret,
    /// The application ID that Genetec issued, which the licence must include.
    pub application_id: Secret,
    /// Where the ownership mark goes: `external_id`, `description`, or the name of a custom text field. The default
    /// is the first of those two that is not mapped; with `version: 2`, `description` comes first.
    pub mark_field: Option<String>,
    /// Takes over an unmarked user or group that has the same name.
    pub adopt: Option<OneOrMany<Adopt>>,
    /// The names of other pipelines whose deactivated users may be taken over, when they have a new person's login and
    /// their name agrees.
    pub adopt_from: Option<OneOrMany<String>>,
    /// When a mapped password is sent.
    #[serde(default)]
    pub set_password: SetPassword,
    /// Over HTTPS, gives a random password to a new user who has none, so that nobody can log on without one.
    #[serde(default = "yes")]
    pub random_password: bool,
    /// How many requests may be in flight.
    #[serde(default = "five")]
    pub concurrency: NonZeroU8,
    /// The rows in one page of a listing.
    #[serde(default = "hundred")]
    pub page_size: NonZeroU16,
    /// The longest that one request may take.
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

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Adopt {
    Name,
}

fn yes() -> bool {
    true
}

fn five() -> NonZeroU8 {
    const { NonZeroU8::new(5).unwrap() }
}

fn hundred() -> NonZeroU16 {
    const { NonZeroU16::new(100).unwrap() }
}

fn thirty_seconds() -> Interval {
    Interval(Duration::from_secs(30))
}

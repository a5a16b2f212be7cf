//! What kind of controller to simulate.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use rosterflow_sim_server::Listen;

use crate::faults::Injection;

/// The flags of `rosterflow simulate protege`. [`Default`] gives the same as no flags.
#[derive(Args, Clone, Debug)]
pub struct Options {
    #[command(flatten)]
    pub listen: Listen,

    /// Which login the controller speaks.
    #[arg(long, value_enum, default_value_t)]
    pub firmware: Firmware,

    /// The operator's name.
    #[arg(long, default_value = "admin")]
    pub username: String,

    /// The operator's password.
    #[arg(long, default_value = "admin")]
    pub password: String,

    /// How many users the licence allows, the three built-in ones included. By default there is no limit.
    #[arg(long, visible_alias = "licence-limit", aliases = ["license", "license-limit"], value_name = "USERS")]
    pub licence: Option<u32>,

    /// How long each call takes, such as 20ms.
    #[arg(long, default_value = "0ms", value_parser = humantime::parse_duration, value_name = "TIME")]
    pub latency: Duration,

    /// How a bulk read shows PINs.
    #[arg(long, value_enum, default_value_t)]
    pub pins: PinReadBack,

    /// Access levels beside the built-in 14 to 16, such as `20=Lab,21=Stores` or `17-47`.
    #[arg(long, alias = "access-level", value_delimiter = ',', value_name = "LEVELS")]
    pub access_levels: Vec<AccessLevels>,

    /// Start with the users in this file, which has one hex table on each line.
    #[arg(long, value_name = "FILE")]
    pub users: Option<PathBuf>,

    /// Start with invented users, whom no pipeline owns, at these record IDs.
    #[arg(long, value_delimiter = ',', value_name = "IDS")]
    pub strangers: Vec<u32>,

    /// Go wrong once, as FAULT[@CALL[:N]], by default at the first write. May be repeated.
    ///
    /// FAULT is drop-request, drop-reply, partial-write, lost-write, expire-session, busy, outage, operator-adds or
    /// operator-edits. CALL is write, read, list, text-write, text-read, delete, duplicate-check, login or any. For
    /// example, drop-reply@write:3 stores the third table and then closes the connection.
    #[arg(long = "fault", value_name = "FAULT")]
    pub faults: Vec<Injection>,

    /// End a session that has been idle for this long.
    #[arg(long, value_parser = humantime::parse_duration, value_name = "TIME")]
    pub session_timeout: Option<Duration>,

    /// What a bulk read past the last user answers.
    #[arg(long, value_enum, default_value_t)]
    pub past_the_end: PastTheEnd,

    /// Store each user with every field, in the controller's own order and with Protege GX's leftovers.
    #[arg(long)]
    pub fill_records: bool,

    /// Answer bulk reads in clear, even in an AES session.
    #[arg(long)]
    pub clear_tables: bool,

    /// In an AES session, encrypt errors too.
    #[arg(long)]
    pub encrypt_errors: bool,

    /// Behave like firmware that has no bulk API.
    #[arg(long)]
    pub no_bulk_api: bool,
}

impl Default for Options {
    fn default() -> Self {
        let matches = Self::augment_args(clap::Command::new("protege")).get_matches_from(["protege"]);
        clap::FromArgMatches::from_arg_matches(&matches).expect("every flag has a default")
    }
}

/// The two generations of login.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq, ValueEnum)]
pub enum Firmware {
    /// 4.00.1676 and later: the controller creates the session.
    #[default]
    New,
    /// Earlier: the client creates the session and numbers its calls.
    Old,
}

/// How a bulk read shows PINs.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq, ValueEnum)]
pub enum PinReadBack {
    /// As they are.
    #[default]
    Clear,
    /// As asterisks.
    Masked,
    /// As if there were none.
    Empty,
}

/// What a bulk read past the last user answers.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq, ValueEnum)]
pub enum PastTheEnd {
    /// An empty body.
    #[default]
    Nothing,
    /// The text `<no response>`.
    NoResponse,
    /// A table with no users.
    EmptyTable,
}

/// Access levels by record ID and name. Parses from `20`, `20=Lab` or `17-47`.
#[derive(Clone, Debug)]
pub struct AccessLevels(pub Vec<(u32, String)>);

impl std::str::FromStr for AccessLevels {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let id = |text: &str| match text.trim().parse::<u16>() {
            Ok(id) => Ok(u32::from(id)),
            Err(_) => Err("expected ID, ID=NAME or FIRST-LAST, with IDs up to 65535".to_owned()),
        };
        if let Some((number, name)) = text.split_once('=') {
            return Ok(Self(vec![(id(number)?, name.to_owned())]));
        }
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        Ok(Self((id(first)?..=id(last)?).map(|id| (id, format!("Level {id}"))).collect()))
    }
}

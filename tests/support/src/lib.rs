//! Runs the `rosterflow` binary and its servers for the end-to-end tests.
//!
//! Everything here panics on failure, with a message that shows what the program printed.

mod background;
mod fixture;
mod gate;
mod kafka;
mod outcome;
mod paths;
mod postgres;
mod roster;
mod scratch;
mod slapd;
mod wait;

pub use background::{Background, Signal};
pub use fixture::Fixture;
pub use gate::Gate;
pub use kafka::Topic;
pub use outcome::{Outcome, assert_includes, json_lines, run};
pub use paths::{binary, python, repository, venv};
pub use postgres::Postgres;
pub use roster::{Roster, door_sink, employee, owned_users};
pub use scratch::Scratch;
pub use slapd::Slapd;
pub use wait::{DEADLINE, free_port, wait_for, wait_for_port, wait_until};

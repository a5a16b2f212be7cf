//! Runs the `rosterflow` binary and its servers for the end-to-end tests.
//!
//! Everything here panics on failure, with a message that shows what the program printed.

mod background;
mod outcome;
mod paths;
mod scratch;
mod wait;

pub use background::{Background, Signal};
pub use outcome::{Outcome, assert_includes, json_lines, run};
pub use paths::{binary, python, repository, venv};
pub use scratch::Scratch;
pub use wait::{DEADLINE, free_port, wait_for, wait_for_port, wait_until};

//! The command line, through the real binary.

mod commands;
mod demo;
mod docs;
mod examples;
mod fixture;
mod fleets;
mod html;
mod init;
mod metrics;
mod mistakes;
mod output;
mod saved_plans;
mod test_cases;

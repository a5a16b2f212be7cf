//! The command line, through the real binary.

mod commands;
mod demo;
mod docs;
mod examples;
mod fleets;
mod html;
mod init;
mod metrics;
mod mistakes;
mod output;
mod saved_plans;
mod site;
mod test_cases;

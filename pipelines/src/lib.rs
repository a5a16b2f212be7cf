//! rosterflow keeps the people in door controllers and business systems equal to an HR feed.
//!
//! This library is the whole command line. A program that adds its own plugins to the built-in ones gets every
//! command for them, with the plan, the guard and undo:
//!
//! ```no_run
//! # fn register(_: &mut rosterflow::Registry) {}
//! fn main() -> std::process::ExitCode {
//!     let mut registry = rosterflow::registry();
//!     register(&mut registry);
//!     rosterflow::main(registry)
//! }
//! ```
//!
//! The traits that a plugin implements are in [`rosterflow_core::plugin`].

mod args;
mod commands;
mod config;
mod feed;
mod init;
mod logging;
mod metrics;
mod plan_file;
mod reference;
mod render;
mod signals;

use std::process::ExitCode;

use clap::Parser;
pub use rosterflow_core;
pub use rosterflow_core::plugin::Registry;

/// The built-in plugins.
pub fn registry() -> Registry {
    let mut registry = Registry::default();
    rosterflow_files::register(&mut registry);
    rosterflow_ldap::register(&mut registry);
    rosterflow_sql::register(&mut registry);
    rosterflow_protege::register(&mut registry);
    rosterflow_genetec::register(&mut registry);
    rosterflow_softexpert::register(&mut registry);
    rosterflow_lansa::register(&mut registry);
    rosterflow_websydian::register(&mut registry);
    rosterflow_kafka::register(&mut registry);
    rosterflow_exec::register(&mut registry);
    registry
}

/// Runs the command that the process's arguments give, with these plugins. Call it outside any async runtime.
pub fn main(registry: Registry) -> ExitCode {
    ExitCode::from(match args::Cli::try_parse() {
        Ok(cli) => commands::execute(cli, registry),
        Err(mistake) => commands::wrong_usage(&mistake),
    })
}

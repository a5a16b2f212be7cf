//! The real binary between a Kafka broker and a simulated controller.

mod commands;
mod delivery;
mod field_faults;
mod fixture;
mod formats;
mod registry;
mod sink;
mod site;

//! The real binary against a simulated Protege WX controller.

mod adoption;
mod changes;
mod columns;
mod commands;
mod connection;
mod crashes;
mod decoding;
mod faults;
mod fields;
mod fixture;
mod guard;
mod handover;
mod journal;
mod leavers;
mod load;
mod model;
mod pins;
mod records;
mod rejects;
mod secrets;
mod site;
mod tables;
mod year;

//! The real binary against a simulated Protege WX controller.

mod adoption;
mod commands;
mod connection;
mod crashes;
mod faults;
mod guard;
mod journal;
mod leavers;
mod load;
mod model;
mod pins;
mod records;
mod reference;
mod rejects;
mod secrets;
mod site;
mod tables;

//! Parts that several sinks share. Planning, the guard and the journal are not among them: those are the engine's.

pub mod adoption;
pub mod fields;
pub mod known_people;
pub mod login;
pub mod numbered;
pub mod order;
pub mod password;
pub mod review;
pub mod write;
pub mod xml;

/// The names of release 0.1.0.
#[doc(hidden)]
pub mod memory {
    pub use crate::known_people::{KnownPeople as Memory, assumed, disowns, recall, unreadable};
}

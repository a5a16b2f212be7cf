//! Parts that several sinks share. Planning, the guard and the journal are not among them: those are the engine's.

pub mod fields;
pub mod memory;
pub mod numbered;
pub mod order;
pub mod password;
pub mod review;
pub mod write;
pub mod xml;

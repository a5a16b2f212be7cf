//! What rosterflow and its plugins agree on: the stream of people, the plugin traits and configuration.
//!
//! A plugin depends on this crate alone. Planning, the guard and the journal are in `rosterflow-engine`.

pub mod config;
pub mod convert;
pub mod database;
mod error;
mod field;
mod fields;
pub mod names;
pub mod plugin;
pub mod private_file;
pub mod stream;
pub mod text;
pub mod tls;
mod value;

pub use error::{Error, ErrorKind, Result};
pub use field::{Field, FieldType, Role};
pub use fields::Fields;
pub use value::Value;

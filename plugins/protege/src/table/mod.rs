//! The controller's binary user table: its tags, a strict decoder and the plain encoder.

pub mod element;
mod json;
mod page;
mod patch;
mod read;
pub mod tags;
#[cfg(test)]
pub(crate) mod tests;
mod user;
mod validate;

pub use element::Malformed;
pub use json::{Pins, decode_line};
pub(crate) use page::{Page, UserRef};
pub(crate) use user::join;
pub use user::{User, decode, encode};
pub use validate::{Span, validate};

/// What stands for a PIN that exists and cannot be read.
pub const MASK: &str = "********";

/// The most users that one table may hold.
pub const MAX_USERS: usize = 350;

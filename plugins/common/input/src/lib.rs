//! What every source that reads files needs: finding them, unpacking and decoding them, limits, and a thread.

mod bytes;
mod encoding;
mod files;
pub mod limits;
mod lines;
mod source;
mod text;
mod thread;

pub use bytes::{Stamp, has_extension, preview};
pub use encoding::{Encoding, compose};
pub use files::{Input, Listing, Location};
pub use lines::{Line, Lines};
pub use source::{DetectedSchema, file_source, with_declared};
pub use text::Text;
pub use thread::Outlet;

/// The name of release 0.1.0.
#[doc(hidden)]
pub use source::DetectedSchema as Survey;

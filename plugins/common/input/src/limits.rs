//! The most that a feed may hold. Each is far above any real feed, and keeps a wrong file from exhausting memory.

use std::fmt::Display;

use rosterflow_core::Error;

const MIB: usize = 1 << 20;

/// Bytes in one cell or text value. A larger one costs its row.
pub const FIELD: usize = MIB;
/// Bytes in one line, CSV row or JSON record.
pub const LINE: usize = 16 * MIB;
/// Bytes in one directory entry.
pub const ENTRY: usize = 64 * MIB;
/// Columns in one feed.
pub const COLUMNS: usize = 16_384;
/// Lists and objects inside one another.
pub const NESTING: usize = 32;

/// The rows at which a reader ends a batch.
pub const BATCH_ROWS: usize = 32_768;
/// The bytes at which a reader ends a batch.
pub const BATCH_BYTES: usize = 8 * MIB;

const ALWAYS_UNPACKED: u64 = 64 << 20;
const EXPANSION: u64 = 200;

/// How far `packed` compressed bytes may expand.
pub fn unpacked(packed: u64) -> u64 {
    ALWAYS_UNPACKED.max(packed.saturating_mul(EXPANSION))
}

/// The refusal of a file that expands beyond [`unpacked`].
pub fn expands_too_far(file: &str) -> Error {
    Error::stop(format!(
        "{file} expands past the limit on decompressed size, which is {} MiB or {EXPANSION} times the file, \
         whichever is more; if it really is a feed, store it uncompressed",
        ALWAYS_UNPACKED >> 20
    ))
}

/// Says that `what` is larger than a limit in bytes.
pub fn too_large(what: &str, limit: usize) -> String {
    format!("{what} is larger than the limit of {} MiB", limit / MIB)
}

/// The refusal of a file in which `what` is larger than a limit in bytes.
pub fn refuse_size(place: impl Display, what: &str, limit: usize) -> Error {
    Error::stop(format!("{place}: {}; check that this is the right file and format", too_large(what, limit)))
}

/// The refusal of a file with more than [`COLUMNS`] columns.
pub fn refuse_columns(place: impl Display) -> Error {
    Error::stop(format!(
        "{place}: there are more columns than the limit of {COLUMNS}; check that this is the right file"
    ))
}

/// Says that values nest deeper than [`NESTING`].
pub fn too_deep() -> String {
    format!("values are nested deeper than the limit of {NESTING} levels")
}

//! Where each row came from.

use std::fmt;
use std::sync::Arc;

use arrow::buffer::ScalarBuffer;
use serde::{Deserialize, Serialize};

/// Where one row came from. It is shown, and written to the rejects, as text.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub enum Origin {
    /// The line of a text file on which the row starts, counted from 1.
    Line {
        file: Arc<str>,
        line: u64,
    },
    /// The row of a file that has no lines, counted from 1.
    Row {
        file: Arc<str>,
        row: u64,
    },
    Message(Message),
    /// Anything else, such as a DN.
    Named(Arc<str>),
}

/// The place of a message in a partitioned log.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Message {
    pub group: Arc<str>,
    pub topic: Arc<str>,
    pub partition: i32,
    pub offset: i64,
    /// The message's own time in milliseconds since 1970, or 0 if it has none.
    pub timestamp: i64,
}

/// Tells whether one message about a person is older than another, whichever worker read them.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
pub struct Version {
    log: String,
    offset: i64,
    timestamp: i64,
}

impl Version {
    /// A topic that was made anew counts from 0 again, so a lower offset alone proves nothing.
    pub fn is_older_than(&self, other: &Version) -> bool {
        self.log == other.log && self.offset < other.offset && self.timestamp <= other.timestamp
    }
}

impl Origin {
    pub fn version(&self) -> Option<Version> {
        let Self::Message(Message { group, topic, partition, offset, timestamp }) = self else { return None };
        Some(Version { log: format!("{group}/{topic}/{partition}"), offset: *offset, timestamp: *timestamp })
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line { file, line } => write!(f, "{file} line {line}"),
            Self::Row { file, row } => write!(f, "{file} row {row}"),
            Self::Message(at) => write!(f, "{} partition {} offset {}", at.topic, at.partition, at.offset),
            Self::Named(name) => f.write_str(name),
        }
    }
}

impl Serialize for Origin {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The origins of a batch's rows, in the most compact form that fits.
#[derive(Clone, Debug)]
pub enum Origins {
    Lines {
        file: Arc<str>,
        lines: ScalarBuffer<u64>,
    },
    /// Consecutive rows, starting at `first`.
    Rows {
        file: Arc<str>,
        first: u64,
    },
    /// Any rows of a file that has no lines.
    SomeRows {
        file: Arc<str>,
        rows: ScalarBuffer<u64>,
    },
    Each(Arc<[Origin]>),
}

impl Origins {
    pub fn get(&self, row: usize) -> Origin {
        match self {
            Self::Lines { file, lines } => Origin::Line { file: file.clone(), line: lines[row] },
            Self::Rows { file, first } => Origin::Row { file: file.clone(), row: first + row as u64 },
            Self::SomeRows { file, rows } => Origin::Row { file: file.clone(), row: rows[row] },
            Self::Each(origins) => origins[row].clone(),
        }
    }

    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Lines { lines: numbers, .. } | Self::SomeRows { rows: numbers, .. } => size_of_val(&numbers[..]),
            Self::Rows { .. } => 0,
            Self::Each(origins) => size_of_val(&origins[..]),
        }
    }
}

impl FromIterator<Origin> for Origins {
    fn from_iter<I: IntoIterator<Item = Origin>>(origins: I) -> Self {
        Self::Each(origins.into_iter().collect())
    }
}

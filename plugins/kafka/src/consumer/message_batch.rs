//! Messages as they came from the broker, copied into one buffer.

use std::ops::Range;

use rdkafka::message::{BorrowedMessage, Message as _, OwnedHeaders};

/// Some messages, in the order in which they were read.
#[derive(Default)]
pub(crate) struct MessageBatch {
    buffer: Vec<u8>,
    entries: Vec<Entry>,
}

struct Entry {
    partition: i32,
    offset: i64,
    timestamp: i64,
    key: Option<Range<usize>>,
    value: Option<Range<usize>>,
    headers: Option<OwnedHeaders>,
}

/// One message of a [`MessageBatch`].
#[derive(Clone, Copy)]
pub(crate) struct Raw<'a> {
    pub partition: i32,
    pub offset: i64,
    /// Milliseconds since 1970, or 0.
    pub timestamp: i64,
    pub key: Option<&'a [u8]>,
    /// `None` for a tombstone.
    pub value: Option<&'a [u8]>,
    pub headers: Option<&'a OwnedHeaders>,
}

impl<'a> Raw<'a> {
    pub fn without_headers(message: &'a BorrowedMessage<'_>) -> Self {
        Self {
            partition: message.partition(),
            offset: message.offset(),
            timestamp: message.timestamp().to_millis().unwrap_or(0),
            key: message.key(),
            value: message.payload(),
            headers: None,
        }
    }
}

impl MessageBatch {
    pub fn push(&mut self, message: Raw<'_>) {
        let mut keep = |bytes: &[u8]| {
            self.buffer.extend_from_slice(bytes);
            self.buffer.len() - bytes.len()..self.buffer.len()
        };
        let (key, value) = (message.key.map(&mut keep), message.value.map(&mut keep));
        let Raw { partition, offset, timestamp, headers, .. } = message;
        self.entries.push(Entry { partition, offset, timestamp, key, value, headers: headers.cloned() });
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Roughly how much memory it holds.
    pub fn bytes(&self) -> usize {
        const BOOKKEEPING: usize = 512;
        BOOKKEEPING + self.buffer.capacity() + self.entries.capacity() * size_of::<Entry>()
    }

    pub fn iter(&self) -> impl Iterator<Item = Raw<'_>> {
        self.entries.iter().map(|entry| Raw {
            partition: entry.partition,
            offset: entry.offset,
            timestamp: entry.timestamp,
            key: entry.key.clone().map(|range| &self.buffer[range]),
            value: entry.value.clone().map(|range| &self.buffer[range]),
            headers: entry.headers.as_ref(),
        })
    }
}

//! Finds the fingerprints that occur more than once, a bucket at a time, so that the search stays in the cache and
//! needs little memory however many there are.

use arrow::buffer::ScalarBuffer;
use rosterflow_core::Result;

use super::spill_file::{Extent, SpillFile};

pub(super) const BUCKETS: usize = 256;
const SEGMENT_LENGTH: usize = 1 << 17;
const WIDTH: usize = size_of::<u64>();

/// Every fingerprint so far.
#[derive(Default)]
pub(super) struct Fingerprints {
    recent: Vec<u64>,
    segments: Vec<Segment>,
    spilled_segments: usize,
}

/// Fingerprints grouped by bucket.
struct Segment {
    starts: [usize; BUCKETS + 1],
    content: Content,
}

enum Content {
    Held(ScalarBuffer<u64>),
    Spilled(Extent),
}

/// The lowest bit is given up so that 0 can mark an empty slot.
pub(super) fn stored_form(fingerprint: u64) -> u64 {
    fingerprint | 1
}

fn bucket_of(fingerprint: u64) -> usize {
    (fingerprint >> 56) as usize
}

impl Fingerprints {
    pub fn add(&mut self, fingerprint: u64) {
        self.recent.push(stored_form(fingerprint));
        if self.recent.len() == SEGMENT_LENGTH {
            self.seal();
        }
    }

    /// Sorts the recent fingerprints into their buckets, where [`repeated`](Self::repeated) finds them.
    pub fn seal(&mut self) {
        let mut starts = [0; BUCKETS + 1];
        self.recent.iter().for_each(|&fingerprint| starts[bucket_of(fingerprint) + 1] += 1);
        (0..BUCKETS).for_each(|bucket| starts[bucket + 1] += starts[bucket]);
        let (mut next, mut grouped) = (starts, vec![0; self.recent.len()]);
        for fingerprint in self.recent.drain(..) {
            let slot = &mut next[bucket_of(fingerprint)];
            grouped[*slot] = fingerprint;
            *slot += 1;
        }
        self.segments.push(Segment { starts, content: Content::Held(grouped.into()) });
    }

    pub fn held_bytes(&self) -> u64 {
        (((self.segments.len() - self.spilled_segments) * SEGMENT_LENGTH + self.recent.len()) * WIDTH) as u64
    }

    pub fn spill(&mut self, file: &SpillFile) -> Result<()> {
        for segment in &mut self.segments[self.spilled_segments..] {
            if let Content::Held(fingerprints) = &segment.content {
                segment.content = Content::Spilled(file.append(fingerprints.inner())?);
            }
        }
        self.spilled_segments = self.segments.len();
        Ok(())
    }

    /// Each fingerprint of a bucket, once for every time it occurs after the first.
    pub fn repeated(&self, bucket: usize, slots: &mut Vec<u64>) -> Result<Vec<u64>> {
        let count: usize =
            self.segments.iter().map(|segment| segment.starts[bucket + 1] - segment.starts[bucket]).sum();
        slots.clear();
        // A sparse table makes the first probe nearly always the last, which the processor can predict.
        slots.resize((count * if count < 1 << 15 { 4 } else { 2 }).next_power_of_two(), 0);
        let mask = slots.len() - 1;
        let mut repeated = Vec::new();
        for segment in &self.segments {
            for &fingerprint in &segment.bucket(bucket)? {
                let mut slot = (fingerprint >> 1) as usize & mask;
                while slots[slot] != 0 && slots[slot] != fingerprint {
                    slot = (slot + 1) & mask;
                }
                if std::mem::replace(&mut slots[slot], fingerprint) != 0 {
                    repeated.push(fingerprint);
                }
            }
        }
        Ok(repeated)
    }
}

impl Segment {
    fn bucket(&self, bucket: usize) -> Result<ScalarBuffer<u64>> {
        let (start, end) = (self.starts[bucket], self.starts[bucket + 1]);
        match &self.content {
            Content::Held(fingerprints) => Ok(fingerprints.slice(start, end - start)),
            Content::Spilled(extent) => Ok(extent.read_part(start * WIDTH..end * WIDTH)?.into()),
        }
    }
}

//! Filling memory in place, with copies of a fixed size wherever they fit.

/// Room past the end of the content, for [`put`] to overshoot into.
pub(super) const SLACK: usize = 64;

/// Bytes that grow at the end. Unlike a `Vec`, it is not cleared to zeros each time it is used again.
#[derive(Default)]
pub struct Buffer {
    bytes: Vec<u8>,
    filled: usize,
}

impl Buffer {
    /// Adds `length` bytes and returns them to be filled, followed by some slack that is not kept.
    pub fn extend(&mut self, length: usize) -> &mut [u8] {
        let start = self.filled;
        self.filled += length;
        if self.bytes.len() < self.filled + SLACK {
            self.bytes.resize(self.filled + SLACK, 0);
        }
        &mut self.bytes[start..self.filled + SLACK]
    }

    pub fn clear(&mut self) {
        self.filled = 0;
    }
}

impl std::ops::Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.filled]
    }
}

impl std::ops::DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.filled]
    }
}

/// Copies the first `length` bytes of `source` to `out[at..]`, and returns where they end.
///
/// It copies `N` bytes if it can, which needs no call and no branch on the length. So it may overwrite what follows.
#[inline(always)]
pub(super) fn put<const N: usize>(out: &mut [u8], at: usize, source: &[u8], length: usize) -> usize {
    match (out[at..].first_chunk_mut::<N>(), source.first_chunk()) {
        (Some(to), Some(from)) if length <= N => *to = *from,
        _ => put_exactly(&mut out[at..], &source[..length]),
    }
    at + length
}

#[cold]
#[inline(never)]
fn put_exactly(out: &mut [u8], source: &[u8]) {
    out[..source.len()].copy_from_slice(source);
}

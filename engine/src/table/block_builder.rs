//! Writes a block: prefix-compressed entries, then the offsets of those that share nothing.

use crate::coding::put_varint;
use crate::entry::Trailer;
use crate::key::common_prefix_len;

/// A search decodes at most this many entries after its binary search.
const RESTART_INTERVAL: usize = 16;

#[derive(Default)]
pub(crate) struct BlockBuilder {
    bytes: Vec<u8>,
    restarts: Vec<u32>,
    entries: usize,
    last_key: Vec<u8>,
}

impl BlockBuilder {
    #[inline]
    pub(crate) fn add(&mut self, key: &[u8], trailer: Trailer, value: &[u8]) {
        let shared = if self.entries.is_multiple_of(RESTART_INTERVAL) {
            self.restarts.push(self.bytes.len() as u32);
            0
        } else {
            common_prefix_len(&self.last_key, key)
        };
        put_varint(&mut self.bytes, shared as u64);
        put_varint(&mut self.bytes, (key.len() - shared) as u64);
        put_varint(&mut self.bytes, value.len() as u64);
        put_varint(&mut self.bytes, trailer.0);
        self.bytes.extend_from_slice(&key[shared..]);
        self.bytes.extend_from_slice(value);
        self.last_key.clear();
        self.last_key.extend_from_slice(key);
        self.entries += 1;
    }

    pub(crate) fn entries(&self) -> usize {
        self.entries
    }

    /// The finished block's length.
    pub(crate) fn len(&self) -> usize {
        self.bytes.len() + (self.restarts.len() + 1) * size_of::<u32>()
    }

    /// The last key added, to this block or the one before.
    pub(crate) fn last_key(&self) -> &[u8] {
        &self.last_key
    }

    /// Hands the finished block to `consume`, and starts the next.
    pub(crate) fn finish<T>(&mut self, consume: impl FnOnce(&[u8]) -> T) -> T {
        let count = self.restarts.len() as u32;
        self.bytes.extend(self.restarts.drain(..).chain([count]).flat_map(u32::to_le_bytes));
        let consumed = consume(&self.bytes);
        self.bytes.clear();
        self.entries = 0;
        consumed
    }
}

//! Writes a block: prefix-compressed entries, then the offsets of the restarts, which are the
//! entries whose key is stored whole.

use crate::coding::put_varint;
use crate::entry::Trailer;
use crate::key::common_prefix_len;

/// A search decodes at most this many entries after its binary search.
pub(super) const RESTART_INTERVAL: usize = 16;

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
        self.add_key(key, trailer, value.len());
        self.bytes.extend_from_slice(value);
    }

    /// Lends `consume` a block of this entry alone, in pieces, so that the value is not copied.
    /// The builder must be empty, and stays so.
    pub(crate) fn lone_entry<T>(
        &mut self,
        key: &[u8],
        trailer: Trailer,
        value: &[u8],
        consume: impl FnOnce(&[&[u8]]) -> T,
    ) -> T {
        debug_assert_eq!(self.entries, 0);
        self.add_key(key, trailer, value.len());
        let value_at = self.bytes.len();
        self.finish(|frame| consume(&[&frame[..value_at], value, &frame[value_at..]]))
    }

    #[inline]
    fn add_key(&mut self, key: &[u8], trailer: Trailer, value_len: usize) {
        let shared = if self.entries.is_multiple_of(RESTART_INTERVAL) {
            self.restarts.push(self.bytes.len() as u32);
            0
        } else {
            common_prefix_len(&self.last_key, key)
        };
        put_varint(&mut self.bytes, shared as u64);
        put_varint(&mut self.bytes, (key.len() - shared) as u64);
        put_varint(&mut self.bytes, value_len as u64);
        put_varint(&mut self.bytes, trailer.0);
        self.bytes.extend_from_slice(&key[shared..]);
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

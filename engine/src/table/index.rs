//! The index: a small top level that stays in memory, over partitions that are cached.
//!
//! On disk both are ordinary blocks. In memory each is one allocation, searched in place:
//!
//! ```text
//! heads | prefix | tails | marks | offsets
//! ```
//!
//! A separator is the *prefix* that all share, then a *head* of up to four bytes, then a *tail*.
//! A search compares heads as numbers, and looks at tails only where heads are equal. Most
//! separators of random keys have no tail. In a run of equal heads, each later tail is stored as
//! the length that it shares with the run's first, and the rest.

use std::cmp::Ordering;

use bytes::Bytes;

use super::block::{Block, BlockCursor, Malformed};
use super::block_builder::BlockBuilder;
use super::format::BlockHandle;
use super::packed::{MAX_PACKED, PADDING_BYTES, PackedArray};
use crate::coding::{Decoder, put_varint};
use crate::entry::Trailer;
use crate::key::common_prefix_len;

const HEAD_BYTES: usize = size_of::<u32>();
/// A mark is where a separator's tail ends, above the length of its head in this many bits.
const HEAD_LEN_BITS: u32 = 3;
/// Bounds the memory that a block of long, much-shared keys can expand to.
const MAX_EXPANSION: usize = 32;

/// Adjacent blocks, each with a separator: a key at or after its last, and before the next
/// block's first unless the versions of one key span both.
#[derive(Default)]
pub(crate) struct Index {
    bytes: Box<[u8]>,
    len: u32,
    prefix_len: u32,
    /// Where the first tail starts, then a mark for each separator.
    marks: PackedArray,
    /// Where each block starts, and where the last one ends.
    offsets: PackedArray,
}

impl Index {
    /// Loads a stored index block in one pass.
    pub(crate) fn parse(bytes: Bytes) -> Result<Self, Malformed> {
        let block = Block::parse(bytes)?;
        let (tail_room, expected) = (block.len() * MAX_EXPANSION, block.most_entries());
        let mut cursor = BlockCursor::default();
        cursor.reset(block.clone());
        cursor.last_in_place()?;
        let mut builder = IndexBuilder::new(cursor.key(), expected);
        let (mut key, mut offset) = (Vec::new(), 0);
        while let Some(entry) = block.entry_from(offset)? {
            let replaced = key.get(entry.shared..).ok_or(Malformed)?;
            let is_in_order = entry.suffix.first() > replaced.first() || entry.suffix >= replaced;
            if !is_in_order || builder.tails.len() > tail_room {
                return Err(Malformed);
            }
            key.truncate(entry.shared);
            key.extend_from_slice(entry.suffix);
            offset = entry.value.end;
            builder.add(&key, decode_handle(block.slice(entry.value))?)?;
        }
        builder.finish(&key)
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len as usize
    }

    #[inline]
    pub(crate) fn handle(&self, position: usize) -> BlockHandle {
        debug_assert!(position < self.len());
        let (offset, end) = self.offsets.pair(&self.bytes, position);
        BlockHandle { offset, len: end - offset }
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.bytes.len()
    }

    pub(crate) fn separator(&self, position: usize) -> Vec<u8> {
        let head = u32::from_le_bytes(self.heads()[position]);
        let first = self.first_with_head(head);
        let (head_len, stored) = self.stored_tail(position);
        let (shared, rest) = if position == first { (0, stored) } else { split_tail(stored) };
        let shared = &self.stored_tail(first).1[..shared];
        [self.prefix(), &head.to_be_bytes()[..head_len], shared, rest].concat()
    }

    /// The position of the first separator at or after `key`, and whether it is `key` itself.
    #[inline]
    pub(crate) fn search(&self, key: &[u8]) -> (usize, bool) {
        let mut suffix = key;
        if self.prefix_len > 0 {
            let prefix = self.prefix();
            let shared = common_prefix_len(key, prefix);
            if shared < prefix.len() {
                return (if key.get(shared) < prefix.get(shared) { 0 } else { self.len() }, false);
            }
            suffix = &key[shared..];
        }
        let head = head_of(suffix);
        let first = self.first_with_head(head);
        if self.heads().get(first) != Some(&head.to_le_bytes()) {
            return (first, false);
        }
        self.search_equal_heads(first, suffix)
    }

    /// The block that may hold `key`, and whether its separator is `key` itself.
    #[inline]
    pub(crate) fn locate(&self, key: &[u8]) -> Option<(BlockHandle, bool)> {
        let (position, is_exact) = self.search(key);
        (position < self.len()).then(|| (self.handle(position), is_exact))
    }

    /// As [`locate`](Self::locate), on a stored block that is not worth loading.
    pub(crate) fn locate_in_stored(
        bytes: Bytes,
        key: &[u8],
    ) -> Result<Option<(BlockHandle, bool)>, Malformed> {
        let mut cursor = BlockCursor::default();
        cursor.reset(Block::parse(bytes)?);
        if !cursor.seek(key)? {
            return Ok(None);
        }
        Ok(Some((decode_handle(cursor.value())?, cursor.key() == key)))
    }

    fn search_equal_heads(&self, first: usize, suffix: &[u8]) -> (usize, bool) {
        let (head, tail) = suffix.split_at(suffix.len().min(HEAD_BYTES));
        let (first_head_len, first_tail) = self.stored_tail(first);
        let matched = common_prefix_len(first_tail, tail);
        // Equal heads differ only in trailing zeros, so the shorter sorts first.
        let first_order =
            (first_head_len, first_tail.get(matched)).cmp(&(head.len(), tail.get(matched)));
        if first_order.is_ge() {
            return (first, first_order.is_eq());
        }
        let heads = &self.heads()[first..];
        if heads.get(1) != heads.first() {
            return (first + 1, false);
        }
        let (mut low, mut is_exact) = (first + 1, false);
        let mut high = first + heads.partition_point(|other| *other == heads[0]);
        while low < high {
            let middle = low.midpoint(high);
            let (head_len, stored) = self.stored_tail(middle);
            let (shared, rest) = split_tail(stored);
            // A tail that follows the first further than the key does sorts as the first did.
            let order = head_len.cmp(&head.len()).then_with(|| match shared > matched {
                true => Ordering::Less,
                false => rest.cmp(&tail[shared..]),
            });
            if order.is_lt() {
                low = middle + 1;
            } else {
                (high, is_exact) = (middle, order.is_eq());
            }
        }
        (low, is_exact)
    }

    #[inline]
    fn heads(&self) -> &[[u8; HEAD_BYTES]] {
        self.bytes[..self.len() * HEAD_BYTES].as_chunks().0
    }

    #[inline]
    fn first_with_head(&self, head: u32) -> usize {
        self.heads().partition_point(|other| u32::from_le_bytes(*other) < head)
    }

    #[inline]
    fn prefix(&self) -> &[u8] {
        &self.bytes[self.len() * HEAD_BYTES..][..self.prefix_len as usize]
    }

    /// The length of a separator's head, and its tail as it is stored.
    #[inline]
    fn stored_tail(&self, position: usize) -> (usize, &[u8]) {
        let (before, mark) = self.marks.pair(&self.bytes, position);
        let tails = &self.bytes[self.len() * HEAD_BYTES + self.prefix_len as usize..];
        let tail = &tails[(before >> HEAD_LEN_BITS) as usize..(mark >> HEAD_LEN_BITS) as usize];
        (mark as usize % (1 << HEAD_LEN_BITS), tail)
    }
}

/// The first four bytes as a number that sorts as they do, padded with zeros.
#[inline]
fn head_of(suffix: &[u8]) -> u32 {
    u32::from_be_bytes(match *suffix {
        [a, b, c, d, ..] => [a, b, c, d],
        [a, b, c] => [a, b, c, 0],
        [a, b] => [a, b, 0, 0],
        [a] => [a, 0, 0, 0],
        [] => [0; 4],
    })
}

/// How much a later tail of a run shares with the first, and its rest.
#[inline]
fn split_tail(stored: &[u8]) -> (usize, &[u8]) {
    let mut decoder = Decoder(stored);
    (decoder.number().unwrap_or(0), decoder.0)
}

/// Collects ascending separators for an [`Index`].
struct IndexBuilder<'a> {
    /// What the last separator starts with, cut to what the first shares with it.
    prefix: &'a [u8],
    heads: Vec<[u8; HEAD_BYTES]>,
    tails: Vec<u8>,
    /// Where the first tail of the current run of equal heads lies in `tails`.
    first_tail: std::ops::Range<usize>,
    marks: Vec<u64>,
    offsets: Vec<u64>,
}

impl<'a> IndexBuilder<'a> {
    fn new(last_separator: &'a [u8], expected: usize) -> Self {
        Self {
            prefix: last_separator,
            heads: Vec::with_capacity(expected),
            tails: Vec::new(),
            first_tail: 0..0,
            marks: Vec::with_capacity(expected + 1),
            offsets: Vec::with_capacity(expected + 1),
        }
    }

    #[inline]
    fn add(&mut self, separator: &[u8], handle: BlockHandle) -> Result<(), Malformed> {
        if self.heads.is_empty() {
            self.prefix = &self.prefix[..common_prefix_len(self.prefix, separator)];
            self.marks.push(0);
            self.offsets.push(handle.offset);
        }
        if self.offsets.last() != Some(&handle.offset) || handle.end() > MAX_PACKED {
            return Err(Malformed);
        }
        self.offsets.push(handle.end());
        let suffix = separator.get(self.prefix.len()..).ok_or(Malformed)?;
        let (head, mut tail) = suffix.split_at(suffix.len().min(HEAD_BYTES));
        let number = head_of(suffix).to_le_bytes();
        if self.heads.last() == Some(&number) {
            let shared = common_prefix_len(&self.tails[self.first_tail.clone()], tail);
            put_varint(&mut self.tails, shared as u64);
            tail = &tail[shared..];
        } else {
            self.first_tail = self.tails.len()..self.tails.len() + tail.len();
        }
        if !tail.is_empty() {
            self.tails.extend_from_slice(tail);
        }
        self.heads.push(number);
        self.marks.push((self.tails.len() as u64) << HEAD_LEN_BITS | head.len() as u64);
        Ok(())
    }

    /// The separators ascend, so if the first and the last have the prefix, all do.
    fn finish(self, last_separator: &[u8]) -> Result<Index, Malformed> {
        if !last_separator.starts_with(self.prefix) {
            return Err(Malformed);
        }
        let narrow = |count: usize| u32::try_from(count).map_err(|_| Malformed);
        let keys = [self.heads.as_flattened(), self.prefix, &self.tails];
        let marks = PackedArray::fit(&self.marks, narrow(keys.iter().map(|it| it.len()).sum())?);
        let offsets = PackedArray::fit(&self.offsets, narrow(marks.end(self.marks.len()))?);
        let mut bytes = Vec::with_capacity(offsets.end(self.offsets.len()) + PADDING_BYTES);
        keys.iter().for_each(|part| bytes.extend_from_slice(part));
        marks.write(&self.marks, &mut bytes);
        offsets.write(&self.offsets, &mut bytes);
        bytes.extend([0; PADDING_BYTES]);
        let (len, prefix_len) = (narrow(self.heads.len())?, narrow(self.prefix.len())?);
        Ok(Index { bytes: bytes.into(), len, prefix_len, marks, offsets })
    }
}

#[inline(always)]
fn decode_handle(value: &[u8]) -> Result<BlockHandle, Malformed> {
    let mut value = Decoder(value);
    let (offset, len) = value.varint().zip(value.varint()).ok_or(Malformed)?;
    Ok(BlockHandle { offset, len })
}

pub(crate) fn add_index_entry(block: &mut BlockBuilder, separator: &[u8], handle: BlockHandle) {
    let mut value = Vec::with_capacity(16);
    put_varint(&mut value, handle.offset);
    put_varint(&mut value, handle.len);
    block.add(separator, Trailer::default(), &value);
}

/// A shortest key at or after `last`, and before `next` if the two differ.
pub(crate) fn separator(last: &[u8], next: &[u8]) -> Vec<u8> {
    let shared = common_prefix_len(last, next);
    if shared == last.len() {
        return last.to_vec();
    }
    if shared + 1 < next.len() {
        // A proper prefix of `next` sorts before it.
        return next[..=shared].to_vec();
    }
    // Cut `last` after the first byte that can be raised without reaching `next`.
    let limit = |at: usize| if at == shared { next[at] - 1 } else { u8::MAX };
    match (shared..last.len() - 1).find(|&at| last[at] < limit(at)) {
        Some(at) => [&last[..at], &[last[at] + 1]].concat(),
        None => last.to_vec(),
    }
}

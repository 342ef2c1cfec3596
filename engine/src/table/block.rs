//! Reads a block. Bytes that do not parse give [`Malformed`], never a panic.

use std::cmp::Ordering;
use std::ops::Range;

use bytes::Bytes;

use super::block_builder::RESTART_INTERVAL;
use crate::coding::Decoder;
use crate::entry::{Sequence, Trailer};
use crate::key::{common_prefix_len, compare};
use crate::limits::MAX_KEY_BYTES;
use crate::stamp::Stamp;

/// A block that passed its checksum and does not parse.
#[derive(Debug)]
pub(crate) struct Malformed;

/// Entries by ascending key, and the versions of one key newest first.
#[derive(Clone, Default)]
pub(crate) struct Block {
    bytes: Bytes,
    /// Where the entries end and the restart offsets begin.
    entries_end: usize,
    restarts: usize,
}

/// What a block holds for one key.
pub(crate) enum Found {
    Entry(Trailer, Range<usize>),
    /// Only versions newer than the reader.
    Newer,
    Nothing,
}

/// An entry whose key is the first `shared` bytes of the previous key, then `suffix`.
pub(super) struct StoredEntry<'a> {
    pub(super) shared: usize,
    pub(super) suffix: &'a [u8],
    trailer: Trailer,
    pub(super) value: Range<usize>,
}

impl Block {
    pub(crate) fn parse(bytes: Bytes) -> Result<Self, Malformed> {
        let (rest, count) = bytes.split_last_chunk().ok_or(Malformed)?;
        let restarts = u32::from_le_bytes(*count) as usize;
        let entries_end = rest.len().checked_sub(restarts.saturating_mul(4)).ok_or(Malformed)?;
        if restarts == 0 || entries_end == 0 {
            return Err(Malformed);
        }
        Ok(Self { bytes, entries_end, restarts })
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    /// How many entries a sound block of this size and these restarts can hold.
    pub(super) fn most_entries(&self) -> usize {
        (self.restarts * RESTART_INTERVAL).min(self.entries_end / 4)
    }

    #[inline]
    pub(super) fn slice(&self, range: Range<usize>) -> &[u8] {
        &self.bytes[range]
    }

    /// A value that may outlive the block. Small ones are copied, so that they do not pin it.
    pub(crate) fn value(&self, range: Range<usize>) -> Bytes {
        if range.len() * 2 > self.bytes.len() {
            self.bytes.slice(range)
        } else {
            Bytes::copy_from_slice(&self.bytes[range])
        }
    }

    /// The newest version of `key` at or before `read_at`. Rebuilds no key on the way.
    pub(crate) fn find(&self, key: &[u8], read_at: Sequence) -> Result<Found, Malformed> {
        let mut offset = self.restart_before(key)?;
        let mut found = Found::Nothing;
        // How much of `key` the previous entry matched. An entry that shares more than that with
        // the previous one differs from `key` at the same byte, so it sorts before `key` too.
        let mut matched = 0;
        while offset < self.entries_end {
            let entry = self.entry_at(offset).ok_or(Malformed)?;
            offset = entry.value.end;
            if entry.shared > matched {
                continue;
            }
            let wanted = &key[entry.shared..];
            let common = common_prefix_len(entry.suffix, wanted);
            matched = entry.shared + common;
            match entry.suffix.get(common).cmp(&wanted.get(common)) {
                Ordering::Less => {}
                Ordering::Greater => break,
                Ordering::Equal if entry.trailer.sequence() > read_at => found = Found::Newer,
                Ordering::Equal => return Ok(Found::Entry(entry.trailer, entry.value)),
            }
        }
        Ok(found)
    }

    /// The entry at `offset`, or `None` past the last.
    #[inline(always)]
    pub(super) fn entry_from(&self, offset: usize) -> Result<Option<StoredEntry<'_>>, Malformed> {
        if offset >= self.entries_end {
            return Ok(None);
        }
        let entry = self.entry_at(offset).ok_or(Malformed)?;
        let is_too_long = entry.shared.saturating_add(entry.suffix.len()) > MAX_KEY_BYTES;
        if is_too_long { Err(Malformed) } else { Ok(Some(entry)) }
    }

    #[inline(always)]
    fn entry_at(&self, offset: usize) -> Option<StoredEntry<'_>> {
        let mut decoder = Decoder(self.bytes.get(offset..self.entries_end)?);
        let shared = decoder.number()?;
        let suffix_len = decoder.number()?;
        let value_len: usize = decoder.number()?;
        let trailer = Trailer::parse(decoder.varint()?)?;
        let suffix = decoder.take(suffix_len)?;
        let start = self.entries_end - decoder.0.len();
        let value = decoder.0.get(..value_len)?;
        (!trailer.kind().is_stamped() || has_stamp(trailer, value)).then(|| StoredEntry {
            shared,
            suffix,
            trailer,
            value: start..start + value_len,
        })
    }

    #[inline]
    fn restart(&self, index: usize) -> usize {
        let offsets = self.bytes[self.entries_end..].as_chunks().0;
        u32::from_le_bytes(offsets[index]) as usize
    }

    /// The offset of the last restart for which `is_before` holds, or else of the first entry.
    #[inline]
    fn last_restart(&self, is_before: impl Fn(usize) -> Option<bool>) -> Result<usize, Malformed> {
        let (mut low, mut high, mut offset) = (1, self.restarts, 0);
        while low < high {
            let middle = low.midpoint(high);
            if is_before(self.restart(middle)).ok_or(Malformed)? {
                (low, offset) = (middle + 1, self.restart(middle));
            } else {
                high = middle;
            }
        }
        Ok(offset)
    }

    #[inline]
    fn restart_before(&self, key: &[u8]) -> Result<usize, Malformed> {
        self.last_restart(|offset| Some(compare(self.entry_at(offset)?.suffix, key).is_lt()))
    }
}

#[inline(never)]
fn has_stamp(trailer: Trailer, value: &[u8]) -> bool {
    Stamp::parse(trailer.kind(), value).is_some()
}

/// A position in a block. Each move returns whether it ended on an entry.
#[derive(Default)]
pub(crate) struct BlockCursor {
    block: Block,
    offset: usize,
    key: Vec<u8>,
    trailer: Trailer,
    value: Range<usize>,
    /// Allocated by the first step back, which most cursors never take.
    passed: Option<Box<Passed>>,
}

/// Entries can only be decoded forwards from a restart. A step back decodes them once, and keeps
/// those that it passed for the steps that follow.
#[derive(Default)]
struct Passed {
    entries: Vec<PassedEntry>,
    /// Their keys, end to end.
    keys: Vec<u8>,
}

struct PassedEntry {
    offset: usize,
    key_start: usize,
    trailer: Trailer,
    value: Range<usize>,
}

impl BlockCursor {
    /// Moves to just before the first entry of `block`.
    pub(crate) fn reset(&mut self, block: Block) {
        self.block = block;
        self.rewind();
    }

    /// Another cursor in the same block, just before its first entry.
    pub(super) fn fork(&self) -> Self {
        Self { block: self.block.clone(), ..Self::default() }
    }

    /// Moves to just before the first entry.
    pub(crate) fn rewind(&mut self) {
        self.jump(0);
    }

    #[inline]
    pub(crate) fn key(&self) -> &[u8] {
        &self.key
    }

    #[inline]
    pub(crate) fn trailer(&self) -> Trailer {
        self.trailer
    }

    #[inline]
    pub(crate) fn value(&self) -> &[u8] {
        self.block.slice(self.value.clone())
    }

    /// See [`Block::value`].
    pub(super) fn shared_value(&self) -> Bytes {
        self.block.value(self.value.clone())
    }

    #[inline]
    pub(crate) fn advance(&mut self) -> Result<bool, Malformed> {
        self.offset = self.value.end;
        let Some(entry) = self.block.entry_from(self.offset)? else { return Ok(false) };
        if entry.shared > self.key.len() {
            return Err(Malformed);
        }
        self.key.truncate(entry.shared);
        self.key.extend_from_slice(entry.suffix);
        (self.trailer, self.value) = (entry.trailer, entry.value);
        Ok(true)
    }

    /// From past the last entry, this moves to the last entry.
    pub(crate) fn retreat(&mut self) -> Result<bool, Malformed> {
        let end = self.offset;
        if let Some(passed) = &mut self.passed
            && let Some(entry) = passed.entries.pop_if(|entry| entry.value.end == end)
        {
            passed.keys[entry.key_start..].clone_into(&mut self.key);
            passed.keys.truncate(entry.key_start);
            (self.offset, self.trailer, self.value) = (entry.offset, entry.trailer, entry.value);
            return Ok(true);
        }
        self.move_before(end, RESTART_INTERVAL)
    }

    /// Moves to the first entry at or after `key`, or past the last.
    pub(crate) fn seek(&mut self, key: &[u8]) -> Result<bool, Malformed> {
        self.jump(self.block.restart_before(key)?);
        while self.advance()? {
            if compare(&self.key, key).is_ge() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) fn last(&mut self) -> Result<bool, Malformed> {
        self.move_before(self.block.entries_end, RESTART_INTERVAL)
    }

    /// As [`last`](Self::last), for a caller that will not step back.
    pub(super) fn last_in_place(&mut self) -> Result<bool, Malformed> {
        self.move_before(self.block.entries_end, 0)
    }

    /// Moves to the entry that ends at `end`, and keeps up to `most_kept` of those before it.
    fn move_before(&mut self, end: usize, most_kept: usize) -> Result<bool, Malformed> {
        if end == 0 {
            return Ok(false);
        }
        self.jump(self.block.last_restart(|offset| Some(offset < end))?);
        for kept in 0.. {
            if !self.advance()? {
                break;
            }
            if self.value.end >= end {
                return Ok(true);
            }
            if kept < most_kept {
                let (offset, trailer, value) = (self.offset, self.trailer, self.value.clone());
                let Passed { entries, keys } = &mut **self.passed.get_or_insert_default();
                entries.push(PassedEntry { offset, key_start: keys.len(), trailer, value });
                keys.extend_from_slice(&self.key);
            }
        }
        Err(Malformed)
    }

    fn jump(&mut self, restart: usize) {
        self.key.clear();
        if let Some(passed) = &mut self.passed {
            passed.entries.clear();
            passed.keys.clear();
        }
        self.offset = restart;
        self.value = restart..restart;
    }
}

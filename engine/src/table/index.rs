//! The index: a small top level that stays in memory, over partitions that are cached.

use bytes::Bytes;

use super::block::{Block, BlockCursor, Malformed};
use super::block_builder::BlockBuilder;
use super::format::BlockHandle;
use crate::coding::{Decoder, put_varint};
use crate::entry::Trailer;
use crate::key::{SortedKeys, common_prefix_len};

/// Bounds the memory that a block of long, much-shared keys can expand to.
const MAX_EXPANSION: usize = 32;

/// Adjacent blocks, each with a separator: a key at or after its last, and before the next
/// block's first unless the versions of one key span both.
#[derive(Default)]
pub(crate) struct Index {
    pub(crate) separators: SortedKeys,
    /// Where each block starts, and where the last one ends.
    offsets: Box<[u64]>,
}

impl Index {
    pub(crate) fn parse(bytes: Bytes) -> Result<Self, Malformed> {
        let mut key_room = bytes.len() * MAX_EXPANSION;
        let mut cursor = BlockCursor::default();
        cursor.reset(Block::parse(bytes)?);
        let (mut keys, mut offsets) = (Vec::<Vec<u8>>::new(), Vec::new());
        while cursor.advance()? {
            let mut value = Decoder(cursor.value());
            let (offset, len) = value.varint().zip(value.varint()).ok_or(Malformed)?;
            if offsets.is_empty() {
                offsets.push(offset);
            }
            if offsets.last() != Some(&offset)
                || keys.last().is_some_and(|last| **last > *cursor.key())
            {
                return Err(Malformed);
            }
            key_room = key_room.checked_sub(cursor.key().len()).ok_or(Malformed)?;
            offsets.push(offset.checked_add(len).ok_or(Malformed)?);
            keys.push(cursor.key().to_vec());
        }
        Ok(Self { separators: SortedKeys::new(&keys), offsets: offsets.into() })
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.separators.len()
    }

    #[inline]
    pub(crate) fn handle(&self, index: usize) -> BlockHandle {
        let offset = self.offsets[index];
        BlockHandle { offset, len: self.offsets[index + 1] - offset }
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.separators.memory_bytes() + size_of_val(&*self.offsets)
    }
}

pub(crate) fn add_index_entry(block: &mut BlockBuilder, separator: &[u8], handle: BlockHandle) {
    let mut value = Vec::with_capacity(16);
    put_varint(&mut value, handle.offset);
    put_varint(&mut value, handle.len);
    block.add(separator, Trailer::default(), &value);
}

/// A short key at or after `last`, and before `next` if the two differ.
pub(crate) fn separator(last: &[u8], next: &[u8]) -> Vec<u8> {
    let shared = common_prefix_len(last, next);
    if shared + 1 < next.len() && shared < last.len() {
        // A proper prefix of `next` sorts before it.
        next[..=shared].to_vec()
    } else {
        last.to_vec()
    }
}

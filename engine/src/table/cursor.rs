//! A position in a table that moves both ways, and reads ahead when it keeps to one.

use std::sync::Arc;

use bytes::Bytes;

use super::block::{BlockCursor, Malformed};
use super::file::{CacheUse, Table};
use super::format::BlockHandle;
use super::index::Index;
use super::readahead::{LARGE_BLOCK_BYTES, Readahead};
use crate::counters::{Counters, LevelCounters};
use crate::entry::{Sequence, Trailer};
use crate::error::Result;
use crate::read_counts::Cause;

/// How a cursor uses the cache, and where it counts its reads.
#[derive(Clone)]
pub(crate) struct ScanContext {
    pub(crate) cache_use: CacheUse,
    /// The keyspace's counters and the table's level.
    pub(crate) counters: Option<(Arc<Counters>, usize)>,
}

impl ScanContext {
    /// For the store's own passes over whole tables.
    pub(crate) const UNCOUNTED: Self = Self { cache_use: CacheUse::Bypass, counters: None };

    fn cause(&self) -> Cause {
        if self.cache_use == CacheUse::Bypass { Cause::Compaction } else { Cause::Scan }
    }

    fn count<T>(&self, work: impl FnOnce(&LevelCounters) -> T) -> T {
        match &self.counters {
            Some((counters, level)) => work(&counters.local().levels[*level]),
            None => work(&LevelCounters::default()),
        }
    }
}

/// Each move returns whether it ended on an entry. After `false` or an error, only a seek may follow.
pub(crate) struct TableCursor {
    table: Arc<Table>,
    context: ScanContext,
    /// The current index partition, with its number.
    partition: Option<(usize, Arc<Index>)>,
    /// The current block's place in the partition.
    position: usize,
    /// The current block. Empty until one is loaded.
    handle: BlockHandle,
    block: BlockCursor,
    readahead: Readahead,
}

impl TableCursor {
    pub(crate) fn new(table: Arc<Table>, context: ScanContext) -> Self {
        Self {
            table,
            context,
            partition: None,
            position: 0,
            handle: BlockHandle::default(),
            block: BlockCursor::default(),
            readahead: Readahead::default(),
        }
    }

    #[inline]
    pub(crate) fn key(&self) -> &[u8] {
        self.block.key()
    }

    #[inline]
    pub(crate) fn trailer(&self) -> Trailer {
        self.table.effective_trailer(self.block.trailer())
    }

    #[inline]
    pub(crate) fn value(&self) -> &[u8] {
        self.block.value()
    }

    /// The value, to outlive the cursor. A large one is not copied.
    pub(crate) fn value_bytes(&self) -> Bytes {
        // A smaller block may be a slice of the readahead buffer, which it would keep alive.
        match self.value() {
            value if (value.len() as u64) < LARGE_BLOCK_BYTES => Bytes::copy_from_slice(value),
            _ => self.block.shared_value(),
        }
    }

    pub(crate) fn max_sequence(&self) -> Sequence {
        self.table.max_sequence()
    }

    /// The last key before `key` and the first from it on, cut to `most_bytes`. The cursor must be on
    /// one of them, which also stands in for the other if that lies in another block.
    pub(crate) fn keys_around(&self, key: &[u8], most_bytes: usize) -> [Vec<u8>; 2] {
        let mut other = self.block.fork();
        let is_after = self.key() >= key;
        let found =
            other.seek(key).and_then(|found| if is_after { other.retreat() } else { Ok(found) });
        let other = if matches!(found, Ok(true)) { other.key() } else { self.key() };
        let keys = if is_after { [other, self.key()] } else { [self.key(), other] };
        keys.map(|key| key[..key.len().min(most_bytes)].to_vec())
    }

    /// Leaves this table for another. A seek must follow.
    pub(crate) fn switch_to(&mut self, table: Arc<Table>) {
        self.readahead.leave(&self.table);
        (self.table, self.partition) = (table, None);
        self.handle = BlockHandle::default();
    }

    /// Moves to the first entry at or after `key`.
    pub(crate) fn seek(&mut self, key: &[u8]) -> Result<bool> {
        Ok(self.load_block_for(key)? && self.seek_in_block(key)?)
    }

    /// The first half of a seek. Returns whether there is a block for `key`.
    pub(crate) fn load_block_for(&mut self, key: &[u8]) -> Result<bool> {
        let number = self.table.top_index.search(key).0;
        self.load_block(number, |index| index.search(key).0)
    }

    /// The second half.
    pub(crate) fn seek_in_block(&mut self, key: &[u8]) -> Result<bool> {
        Ok(self.step(|block| block.seek(key))? || self.next_block()?)
    }

    /// Moves to the last entry before `key`, or to the last of all.
    pub(crate) fn seek_before(&mut self, key: Option<&[u8]>) -> Result<bool> {
        if let Some(key) = key
            && self.load_block_for(key)?
        {
            self.step(|block| block.seek(key))?;
            return self.retreat();
        }
        self.last_before_partition(self.table.top_index.len())
    }

    #[inline]
    pub(crate) fn advance(&mut self) -> Result<bool> {
        Ok(self.step(BlockCursor::advance)? || self.next_block()?)
    }

    pub(crate) fn retreat(&mut self) -> Result<bool> {
        if self.step(BlockCursor::retreat)? {
            return Ok(true);
        }
        let Some((number, _)) = self.partition else { return Ok(false) };
        if self.position == 0 {
            return self.last_before_partition(number);
        }
        let position = self.position - 1;
        Ok(self.load_block(number, |_| position)? && self.step(BlockCursor::last)?)
    }

    #[inline]
    fn step(
        &mut self,
        step: impl FnOnce(&mut BlockCursor) -> Result<bool, Malformed>,
    ) -> Result<bool> {
        step(&mut self.block).map_err(|Malformed| self.table.malformed(self.handle))
    }

    fn next_block(&mut self) -> Result<bool> {
        let Some((number, _)) = self.partition else { return Ok(false) };
        let position = self.position + 1;
        let loaded =
            self.load_block(number, |_| position)? || self.load_block(number + 1, |_| 0)?;
        Ok(loaded && self.step(BlockCursor::advance)?)
    }

    fn last_before_partition(&mut self, number: usize) -> Result<bool> {
        let loaded =
            number > 0 && self.load_block(number - 1, |index| index.len().saturating_sub(1))?;
        Ok(loaded && self.step(BlockCursor::last)?)
    }

    /// Loads the block that `choose` picks in partition `number`, if both exist. The current
    /// partition and the current block are not read again.
    fn load_block(&mut self, number: usize, choose: impl FnOnce(&Index) -> usize) -> Result<bool> {
        let table = &self.table;
        if number >= table.top_index.len() {
            return Ok(false);
        }
        self.context.count(|counters| {
            let index = match &mut self.partition {
                Some((current, index)) if *current == number => index,
                other => {
                    let cache_use = self.context.cache_use;
                    let index = table.with_partition(number, cache_use, counters, Arc::clone)?;
                    &other.insert((number, index)).1
                }
            };
            let position = choose(index);
            if position >= index.len() {
                return Ok(false);
            }
            let handle = index.handle(position);
            if handle == self.handle && handle.len > 0 {
                self.block.rewind();
            } else {
                let read = || self.readahead.read(table, handle, self.context.cause());
                self.block.reset(table.data_block(
                    handle,
                    self.context.cache_use,
                    counters,
                    read,
                )?);
            }
            (self.position, self.handle) = (position, handle);
            Ok(true)
        })
    }
}

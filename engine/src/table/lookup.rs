//! A point read in one table, after its filter has said "maybe".

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::block::{Block, Found, Malformed};
use super::file::{CacheUse, Table};
use super::format::BlockHandle;
use crate::cache::{MAX_SHARED_BLOCK_BYTES, SampledBlock};
use crate::counters::LevelCounters;
use crate::entry::{Sequence, Trailer};
use crate::error::Result;
use crate::key::successor;
use crate::read_counts::{Cause, ReadCount};

pub(crate) enum Lookup {
    Entry(Trailer, Bytes),
    /// The table has the key, but only in versions newer than the reader.
    Newer,
    Absent,
}

/// The block of the previous lookup in the same table, so that neighbours share one read.
#[derive(Default)]
pub(crate) struct LastBlock {
    /// After its offset.
    block: Option<(u64, Block)>,
    /// The reads of data that the previous lookup made.
    reads: ReadCount,
    /// The next lookup's place, if the index has been asked already.
    place: Option<Place>,
    /// The stored bytes of that place's block, if they have been read already.
    fetched: Option<Bytes>,
}

/// The first block that may hold a key.
#[derive(Clone, Copy)]
pub(super) struct Place {
    partition: usize,
    pub(super) handle: BlockHandle,
    ends_with_key: bool,
}

impl LastBlock {
    pub(super) fn expect(&mut self, place: Option<Place>, fetched: Option<Bytes>) {
        (self.place, self.fetched) = (place, fetched);
    }

    pub(crate) fn reads(&self) -> u32 {
        self.reads.calls as u32
    }

    #[inline]
    pub(crate) fn sampled(&self, table: &Table) -> Option<SampledBlock> {
        self.block.as_ref().and_then(|(offset, block)| table.sampled(*offset, block))
    }
}

impl Table {
    /// The newest version of `key` at or before `read_at`.
    pub(crate) fn lookup(
        &self,
        key: &[u8],
        read_at: Sequence,
        cache_use: CacheUse,
        counters: &LevelCounters,
        last: &mut LastBlock,
    ) -> Result<Lookup> {
        last.reads = ReadCount::default();
        if self.min_sequence() > read_at {
            return Ok(Lookup::Newer);
        }
        let place = last
            .place
            .take()
            .map_or_else(|| self.place_of(key, cache_use, counters), |it| Ok(Some(it)))?;
        let Some(Place { partition, handle, ends_with_key }) = place else {
            return Ok(Lookup::Absent);
        };
        let mut search = Search { table: self, key, read_at, cache_use, counters, last };
        let outcome = match search.in_block(handle) {
            Ok(Lookup::Newer) if ends_with_key => search.in_later_blocks(partition),
            outcome => outcome,
        };
        if last.reads.calls > 0 {
            let cause = match outcome {
                _ if cache_use == CacheUse::Bypass => Cause::Compaction,
                Ok(Lookup::Absent) => Cause::FalsePositive,
                _ => Cause::Found,
            };
            self.count(cause, last.reads);
        }
        outcome
    }

    #[inline]
    pub(super) fn place_of(
        &self,
        key: &[u8],
        cache_use: CacheUse,
        counters: &LevelCounters,
    ) -> Result<Option<Place>> {
        let partition = self.top_index.search(key).0;
        if partition == self.top_index.len() {
            return Ok(None);
        }
        let found = self.locate(partition, key, cache_use, counters)?;
        Ok(found.map(|(handle, ends_with_key)| Place { partition, handle, ends_with_key }))
    }
}

struct Search<'a> {
    table: &'a Table,
    key: &'a [u8],
    read_at: Sequence,
    cache_use: CacheUse,
    counters: &'a LevelCounters,
    last: &'a mut LastBlock,
}

impl Search<'_> {
    #[inline]
    fn in_block(&mut self, handle: BlockHandle) -> Result<Lookup> {
        let table = self.table;
        let LastBlock { block, reads, fetched, .. } = &mut *self.last;
        let fetched = fetched.take();
        let block = match block {
            Some((offset, block)) if *offset == handle.offset => block,
            other => {
                let read = || {
                    *reads = reads.plus(ReadCount::one(handle.len));
                    fetched.map_or_else(|| Ok(table.read_uncounted(handle)?.into()), Ok)
                };
                let block = table.data_block(handle, self.cache_use, self.counters, read)?;
                &other.insert((handle.offset, block)).1
            }
        };
        Ok(
            match block.find(self.key, self.read_at).map_err(|Malformed| table.malformed(handle))? {
                Found::Entry(trailer, value) => {
                    // A small block from the cache lies in one allocation with others.
                    let is_alone = reads.calls > 0 || block.len() > MAX_SHARED_BLOCK_BYTES;
                    let value = match is_alone {
                        true => block.value(value),
                        false => Bytes::copy_from_slice(block.slice(value)),
                    };
                    Lookup::Entry(table.effective_trailer(trailer), value)
                }
                Found::Newer => Lookup::Newer,
                Found::Nothing => Lookup::Absent,
            },
        )
    }

    /// The key's versions go on past its first block, which lies in partition `first`. The index
    /// has no sequence numbers, so this bisects the key's partitions and then its blocks.
    #[cold]
    fn in_later_blocks(&mut self, first: usize) -> Result<Lookup> {
        let (table, after_key) = (self.table, successor(self.key));
        let (cache_use, counters) = (self.cache_use, self.counters);
        let load = |number| table.with_partition(number, cache_use, counters, Arc::clone);
        let last = table.top_index.search(&after_key).0.min(table.top_index.len() - 1);
        let partition = load(bisect(first..last, |number| {
            let partition = load(number)?;
            self.has_only_newer(partition.handle(partition.len() - 1))
        })?)?;
        let last = partition.search(&after_key).0.min(partition.len() - 1);
        let blocks = partition.search(self.key).0.min(last)..last;
        let position = bisect(blocks, |position| self.has_only_newer(partition.handle(position)))?;
        Ok(match self.in_block(partition.handle(position))? {
            Lookup::Absent => Lookup::Newer,
            outcome => outcome,
        })
    }

    fn has_only_newer(&mut self, block: BlockHandle) -> Result<bool> {
        Ok(matches!(self.in_block(block)?, Lookup::Newer))
    }
}

/// The first number in `range` for which `is_before` fails, or else the range's end.
pub(super) fn bisect(
    mut range: Range<usize>,
    mut is_before: impl FnMut(usize) -> Result<bool>,
) -> Result<usize> {
    while !range.is_empty() {
        let middle = range.start.midpoint(range.end);
        range = if is_before(middle)? { middle + 1..range.end } else { range.start..middle };
    }
    Ok(range.start)
}

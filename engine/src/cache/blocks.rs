//! The cache of data blocks, checked and decompressed.

use std::sync::Arc;

use bytes::Bytes;
use fusekv_filter::internals::prefetch;

use super::fifo::{Fifo, MAX_SEGMENT_BYTES, MIN_RECORDS_PER_SEGMENT, Shared};
use super::mix;
use super::reuse::{Reuse, ReuseSampler};

/// What a block takes in the cache beside its bytes, with its share of a segment's unused end.
const OVERHEAD_BYTES: usize = 200;
/// A larger block has an allocation of its own.
pub(crate) const MAX_SHARED_BLOCK_BYTES: usize = MAX_SEGMENT_BYTES / MIN_RECORDS_PER_SEGMENT;
const SAMPLED_BLOCKS: usize = 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct BlockId {
    /// Unique among the tables that share the cache.
    pub(crate) table: u64,
    pub(crate) offset: u64,
}

impl BlockId {
    #[inline]
    fn hash(self) -> u64 {
        mix(self.table.rotate_left(40) ^ self.offset)
    }

    #[inline]
    fn to_bytes(self) -> [u8; 16] {
        (u128::from(self.table) << 64 | u128::from(self.offset)).to_le_bytes()
    }
}

/// One of the blocks whose reuse is followed. A cached entry names the one that it came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct SampledBlock {
    pub(super) hash: u32,
    pub(super) bytes: u32,
}

pub(crate) struct BlockCache {
    fifo: Fifo<Shared>,
    is_enabled: bool,
    /// Of the accesses that reach this cache.
    reuse: ReuseSampler,
    /// Of those that would reach it if no entry were cached.
    reuse_without_entries: ReuseSampler,
}

impl BlockCache {
    /// A cache with no capacity yet, which may be given up to `max_bytes`. It follows reuse up to
    /// `sampled_bytes`.
    pub(crate) fn new(max_bytes: usize, sampled_bytes: usize) -> Arc<Self> {
        let sampler = || ReuseSampler::new(sampled_bytes, SAMPLED_BLOCKS);
        Arc::new(Self {
            fifo: Fifo::new(max_bytes),
            is_enabled: max_bytes > 0,
            reuse: sampler(),
            reuse_without_entries: sampler(),
        })
    }

    /// False if it will never have any capacity.
    #[inline]
    pub(crate) fn is_enabled(&self) -> bool {
        self.is_enabled
    }

    /// The block shares its memory with others, so it must not be kept for long.
    #[inline]
    pub(crate) fn get(&self, id: BlockId) -> Option<Bytes> {
        let block = self.find(id, true)?;
        self.record(id, block.len(), None);
        Some(block)
    }

    /// As [`get`](Self::get), for a read that is to leave no trace.
    #[inline]
    pub(crate) fn peek(&self, id: BlockId) -> Option<Bytes> {
        self.find(id, false)
    }

    /// Copies in a block that `get` did not find.
    #[inline]
    pub(crate) fn insert(&self, id: BlockId, block: &[u8]) {
        let hash = id.hash();
        self.fifo.shard(hash).write().insert(hash, &[&id.to_bytes(), block]);
        self.record(id, block.len(), Some(1));
    }

    /// `Some` if the reuse of this block, of `len` bytes, is followed.
    #[inline]
    pub(crate) fn sampled(&self, id: BlockId, len: usize) -> Option<SampledBlock> {
        let (hash, bytes) = ((id.hash() >> 8) as u32, len + OVERHEAD_BYTES);
        self.reuse.samples(hash, bytes).then_some(SampledBlock { hash, bytes: bytes as u32 })
    }

    pub(crate) fn capacity(&self) -> usize {
        self.fifo.capacity()
    }

    /// At most the capacity.
    pub(crate) fn memory_bytes(&self) -> usize {
        self.fifo.memory_bytes()
    }

    /// What following reuse takes, beside the capacity.
    pub(crate) fn sampler_bytes(&self) -> usize {
        self.reuse.memory_bytes() + self.reuse_without_entries.memory_bytes()
    }

    /// What it has given back to the allocator since the last call.
    pub(crate) fn take_freed_bytes(&self) -> usize {
        self.fifo.take_freed_bytes()
    }

    /// Returns once the cache fits, and tells on the way of the bytes that it has `freed`.
    pub(crate) fn set_capacity(&self, bytes: usize, freed: &dyn Fn(usize)) {
        self.fifo.set_capacity(bytes, freed);
    }

    /// Notes that a cached entry answered in place of `block`.
    #[inline]
    pub(super) fn record_spared(&self, block: SampledBlock) {
        self.reuse_without_entries.record(block.hash, block.bytes as usize, None);
    }

    /// The reuse of blocks as it is, and as it would be with no entry cache.
    pub(super) fn observe(&self, operations: u64) -> [Reuse; 2] {
        [&self.reuse, &self.reuse_without_entries].map(|sampler| sampler.observe(operations))
    }

    #[inline]
    fn find(&self, id: BlockId, is_use: bool) -> Option<Bytes> {
        let (hash, name) = (id.hash(), id.to_bytes());
        let read = |record: &Bytes| {
            prefetch_lines(record);
            record.starts_with(&name).then(|| record.slice(name.len()..))
        };
        self.fifo.shard(hash).read().get(hash, is_use, read)
    }

    #[inline]
    fn record(&self, id: BlockId, len: usize, miss: Option<u32>) {
        if let Some(block) = self.sampled(id, len) {
            self.reuse.record(block.hash, block.bytes as usize, miss);
            self.record_spared(block);
        }
    }
}

/// A search of a block would wait for one cache line after another.
#[inline]
fn prefetch_lines(block: &[u8]) {
    const LINE_BYTES: usize = 64;
    if block.len() <= MAX_SHARED_BLOCK_BYTES {
        prefetch(block, block.len().wrapping_sub(1));
        (0..block.len()).step_by(LINE_BYTES).for_each(|line| prefetch(block, line));
    }
}

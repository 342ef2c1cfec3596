//! The cache of single entries. It goes by keyspace and key, so compaction leaves it alone.
//!
//! Its contract: an entry is a key's plain value as *all* the keyspace's tables give it, to a reader
//! who sees all their writes. Memtables shadow it. Nothing else may be filled in: no tombstone, no
//! value that lies under a newer entry of the tables, and none that changes with time.
//!
//! Whatever changes what the tables give for a key runs an [`Update`], and publishes the
//! [`CacheView`] that this returns together with the new tables.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use fusekv_filter::HashedKey;

use super::blocks::{BlockCache, SampledBlock};
use super::curve::Curve;
use super::epoch::{Epoch, Epochs};
use super::fifo::{Fifo, Packed};
use super::mix;
use super::record::{Header, Record};
use super::reuse::ReuseSampler;
use super::stale::StaleRanges;
use crate::key::KeyRange;

/// What an entry takes in the cache beside its key and value.
const OVERHEAD_BYTES: usize = 24;
/// A larger value has a block to itself, which serves as well.
const MAX_VALUE_BYTES: usize = 16 << 10;
const SAMPLED_ENTRIES: usize = 8192;
/// Entries make way for blocks if blocks alone would leave at most this multiple of the reads. Blocks
/// win a tie: they fill sooner, and serve scans too.
const BLOCKS_ALONE_RATIO: f64 = 1.02;

pub(crate) struct EntryCache {
    fifo: Fifo<Packed>,
    reuse: ReuseSampler,
    /// The cache behind this one.
    blocks: Arc<BlockCache>,
    next_keyspace: AtomicU64,
}

/// One keyspace's part of the cache. Its entries are out of reach once it is dropped.
struct Keyspace {
    cache: Arc<EntryCache>,
    /// Never used twice.
    number: u64,
    epochs: Epochs,
}

/// A keyspace's cached entries, as readers of one set of its tables may use them.
#[derive(Clone)]
pub(crate) struct CacheView {
    keyspace: Arc<Keyspace>,
    epoch: Epoch,
    stale: Arc<StaleRanges>,
}

/// A value that a get found in the tables.
pub(crate) struct Fill<'a> {
    pub(crate) value: &'a [u8],
    pub(crate) block: Option<SampledBlock>,
    /// The reads of files that it took.
    pub(crate) reads: u32,
}

impl EntryCache {
    /// A cache with no capacity yet, which may be given up to `max_bytes`. It follows reuse up to
    /// `sampled_bytes`.
    pub(crate) fn new(
        max_bytes: usize,
        sampled_bytes: usize,
        blocks: Arc<BlockCache>,
    ) -> Arc<Self> {
        let reuse = ReuseSampler::new(sampled_bytes, SAMPLED_ENTRIES);
        Arc::new(Self { fifo: Fifo::new(max_bytes), reuse, blocks, next_keyspace: 0.into() })
    }

    /// The view of a keyspace that has no entry yet.
    pub(crate) fn add_keyspace(self: &Arc<Self>) -> CacheView {
        let number = self.next_keyspace.fetch_add(1, Relaxed);
        let keyspace = Keyspace { cache: self.clone(), number, epochs: Epochs::default() };
        CacheView { keyspace: Arc::new(keyspace), epoch: Epoch::default(), stale: Arc::default() }
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.fifo.capacity()
    }

    /// At most the capacity.
    pub(crate) fn memory_bytes(&self) -> usize {
        self.fifo.memory_bytes()
    }

    /// What following reuse takes, beside the capacity.
    pub(crate) fn sampler_bytes(&self) -> usize {
        self.reuse.memory_bytes()
    }

    /// What it has given back to the allocator since the last call.
    pub(crate) fn take_freed_bytes(&self) -> usize {
        self.fifo.take_freed_bytes()
    }

    /// Returns once the cache fits, and tells on the way of the bytes that it has `freed`.
    pub(crate) fn set_capacity(&self, bytes: usize, freed: &dyn Fn(usize)) {
        self.fifo.set_capacity(bytes, freed);
    }

    /// Takes in the last `operations`, and returns the curves of entries and of blocks.
    ///
    /// Each curve holds while the other cache keeps its size. That hides one gain: where hot keys
    /// are neighbours, their entries absorb the accesses that would show how good their blocks are.
    /// So blocks are also judged alone, and if they win, entries are worth nothing.
    pub(crate) fn observe(&self, operations: u64) -> [Curve; 2] {
        let reuse = self.reuse.observe(operations);
        let [blocks, blocks_alone] = self.blocks.observe(operations).map(|reuse| reuse.curve());
        let (entries, entry_bytes, block_bytes) =
            (reuse.curve(), self.capacity(), self.blocks.capacity());
        // The curves model LRU, so add the entry cache's modelled reads less its observed ones.
        let together = blocks.reads(block_bytes) + entries.reads(entry_bytes) - reuse.reads();
        let alone = blocks_alone.reads(block_bytes + entry_bytes);
        // A small entry cache hides little, and the curves are too coarse to judge it by.
        if entry_bytes > block_bytes / 4 && alone < BLOCKS_ALONE_RATIO * together {
            return [Curve::default(), blocks_alone];
        }
        [entries, blocks]
    }

    #[inline]
    fn record(&self, hash: u64, key: &[u8], value: &[u8], miss: Option<u32>) {
        self.reuse.record((hash >> 8) as u32, key.len() + value.len() + OVERHEAD_BYTES, miss);
    }
}

impl CacheView {
    /// The key's value in this view's tables. Without `is_use`, the lookup leaves no trace.
    #[inline]
    pub(crate) fn get(&self, key: HashedKey<'_>, is_use: bool) -> Option<Bytes> {
        let (Keyspace { cache, number, .. }, hash) = (&*self.keyspace, self.hash(key));
        let (value, block) = cache.fifo.shard(hash).read().get(hash, is_use, |record| {
            let Record { header, key: cached, value } = Record::parse(record)?;
            let is_valid = header.keyspace == *number
                && cached == key.bytes()
                && self.epoch.can_use(header.epoch)
                && !self.stale.is_stale(cached, header.epoch);
            is_valid.then(|| (Bytes::copy_from_slice(value), header.block))
        })?;
        if is_use {
            cache.record(hash, key.bytes(), &value, None);
            block.inspect(|&block| cache.blocks.record_spared(block));
        }
        Some(value)
    }

    /// Caches what this view's tables gave, unless they have changed since.
    #[inline]
    pub(crate) fn fill(&self, key: HashedKey<'_>, Fill { value, block, reads }: Fill<'_>) {
        if value.len() > MAX_VALUE_BYTES {
            return;
        }
        let (Keyspace { cache, number, epochs }, hash) = (&*self.keyspace, self.hash(key));
        cache.record(hash, key.bytes(), value, Some(reads));
        let header = Header { keyspace: *number, epoch: self.epoch, block }.encode(key.bytes());
        let mut shard = cache.fifo.shard(hash).write();
        if epochs.allows_fill(self.epoch) {
            shard.insert(hash, &[header.as_ref(), key.bytes(), value]);
        }
    }

    /// Starts an update of the keyspace's latest view. One runs at a time in each keyspace.
    pub(crate) fn update(&self) -> Update {
        Update { is_empty: !self.keyspace.epochs.begin_update(), view: self.clone() }
    }

    #[inline]
    fn hash(&self, key: HashedKey<'_>) -> u64 {
        key.hash() ^ mix(self.keyspace.number)
    }
}

/// Brings a keyspace's entries in line with a change to its tables. Fills are dropped meanwhile.
#[must_use]
pub(crate) struct Update {
    view: CacheView,
    is_empty: bool,
}

impl Update {
    /// Whether the keyspace has no cached entry, so that there is nothing to tell.
    pub(crate) fn is_empty(&self) -> bool {
        self.is_empty
    }

    /// Gives the key's entry, if it has one, its new value.
    pub(crate) fn replace(&self, key: HashedKey<'_>, value: &[u8]) {
        if value.len() > MAX_VALUE_BYTES {
            return self.invalidate(key);
        }
        let (Keyspace { cache, number, .. }, hash) = (&*self.view.keyspace, self.view.hash(key));
        let mut shard = cache.fifo.shard(hash).write();
        // The block's name is kept: the new table's is not known, and neighbours stay neighbours.
        if let Some(block) = shard.get(hash, false, |old| Some(Record::parse(old)?.header.block)) {
            let header =
                Header { keyspace: *number, epoch: self.view.epoch.during_update(), block };
            shard.replace(hash, &[header.encode(key.bytes()).as_ref(), key.bytes(), value]);
        }
    }

    /// For a key that is deleted, or whose new value is not plain or not known.
    pub(crate) fn invalidate(&self, key: HashedKey<'_>) {
        let hash = self.view.hash(key);
        self.view.keyspace.cache.fifo.shard(hash).write().remove(hash);
    }

    /// Invalidates all in `ranges`, replaced entries too, at a cost that the cache's size does not set.
    pub(crate) fn invalidate_ranges(&mut self, ranges: Vec<KeyRange>) {
        if !self.is_empty && !ranges.is_empty() {
            self.view.stale =
                Arc::new(self.view.stale.with(ranges, self.view.epoch.after_update()));
        }
    }

    /// The view to publish with the changed tables.
    pub(crate) fn finish(self) -> CacheView {
        CacheView { epoch: self.view.epoch.after_update(), ..self.view }
    }
}

#[cfg(test)]
mod tests;

//! What the tables of one store share: open files, three caches, and counts.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::index::Index;
use crate::cache::{BlockCache, CacheView, EntryCache, IndexCache};
use crate::counters::CounterPool;
use crate::fs::{FilePool, FileSystem};
use crate::pacer::Pacer;
use crate::read_counts::ReadCounts;
use crate::reservation::{Account, Reservation};

/// What the caches are laid out for. They start with no capacity. The default caches no data.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct CacheLayout {
    pub(crate) max_entry_bytes: usize,
    pub(crate) max_block_bytes: usize,
    /// Up to these sizes, the caches learn what more or less memory would do.
    pub(crate) sampled_data_bytes: usize,
    pub(crate) sampled_index_bytes: usize,
    /// The reads between two divisions of memory.
    pub(crate) period: Option<u64>,
    pub(crate) counter_bytes: usize,
    pub(crate) deep_readahead: DeepReadahead,
    pub(crate) has_threads: bool,
}

/// How far scans read ahead past the page cache.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct DeepReadahead {
    /// The most that one reads at once.
    pub(crate) buffer_bytes: u64,
    /// For the buffers of all.
    pub(crate) quota_bytes: usize,
}

pub(crate) struct TableCaches {
    pub(crate) files: FilePool,
    pub(crate) indexes: Arc<IndexCache<Index>>,
    pub(crate) entries: Arc<EntryCache>,
    pub(crate) blocks: Arc<BlockCache>,
    /// What open tables take beside their partitions and filters.
    pub(crate) open_tables: Account,
    pub(crate) reads: ReadCounts,
    pub(crate) counters: Arc<CounterPool>,
    /// Once the store's lock is given up, its file names may come to mean other files.
    pub(crate) closed: AtomicBool,
    /// For a secondary, whose writer may remove a table or use its name again.
    pub(crate) is_following: AtomicBool,
    pub(crate) deep_readahead: DeepReadahead,
    /// What it takes now.
    pub(crate) readahead: Account,
    /// Whether the store may start threads.
    pub(crate) has_threads: bool,
    caches_entries: bool,
}

impl TableCaches {
    pub(crate) fn new(files: FilePool, layout: CacheLayout) -> Arc<Self> {
        let CacheLayout { max_entry_bytes, max_block_bytes, sampled_data_bytes, .. } = layout;
        let blocks = BlockCache::new(max_block_bytes, sampled_data_bytes);
        let (pacer, quota_bytes) = (Pacer::new(layout.period), layout.counter_bytes);
        Arc::new(Self {
            files,
            indexes: IndexCache::new(layout.sampled_index_bytes),
            entries: EntryCache::new(max_entry_bytes, sampled_data_bytes, blocks.clone()),
            blocks,
            open_tables: Account::default(),
            reads: ReadCounts::default(),
            counters: Arc::new(CounterPool { pacer, memory: Account::default(), quota_bytes }),
            closed: AtomicBool::new(false),
            is_following: AtomicBool::new(false),
            deep_readahead: layout.deep_readahead,
            readahead: Account::default(),
            has_threads: layout.has_threads,
            caches_entries: max_entry_bytes > 0,
        })
    }

    /// For one table outside a store: its file stays open and its index stays in memory.
    pub(crate) fn standalone(fs: Arc<dyn FileSystem>) -> Arc<Self> {
        let caches = Self::new(FilePool::single(fs), CacheLayout::default());
        caches.indexes.set_capacity(usize::MAX);
        caches
    }

    /// `None` if the store caches no entries.
    pub(crate) fn entries_of_new_keyspace(&self) -> Option<CacheView> {
        self.caches_entries.then(|| self.entries.add_keyspace())
    }

    /// `None` if the quota has no room for so many more buffers.
    pub(super) fn reserve_readahead(&self, buffers: usize) -> Option<Reservation> {
        let DeepReadahead { buffer_bytes, quota_bytes } = self.deep_readahead;
        let reservation = self.readahead.reserve(buffers * buffer_bytes as usize);
        (self.readahead.bytes() <= quota_bytes).then_some(reservation)
    }

    /// Of the index, the entries and the blocks.
    pub(crate) fn capacities(&self) -> [usize; 3] {
        [self.indexes.capacity(), self.entries.capacity(), self.blocks.capacity()]
    }

    /// Returns once each cache fits, and tells on the way of the segments that they have `freed`.
    pub(crate) fn set_capacities(
        &self,
        [index, entries, blocks]: [usize; 3],
        freed: &dyn Fn(usize),
    ) {
        self.indexes.set_capacity(index);
        self.entries.set_capacity(entries, freed);
        self.blocks.set_capacity(blocks, freed);
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        self.indexes.memory_bytes() + self.entries.memory_bytes() + self.blocks.memory_bytes()
    }

    /// What the caches take to follow reuse, beside their capacities.
    pub(crate) fn sampler_bytes(&self) -> usize {
        self.indexes.sampler_bytes() + self.entries.sampler_bytes() + self.blocks.sampler_bytes()
    }
}

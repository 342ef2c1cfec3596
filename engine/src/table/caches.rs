//! What the tables of one store share: open files, and two caches.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use foldhash::fast::FixedState;
use quick_cache::sync::Cache;
use quick_cache::{OptionsBuilder, Weighter};

use super::block::Block;
use super::index::Index;
use crate::fs::{FilePool, FileSystem, ReadMode};
use crate::pool::Pool;

/// What the allocator and the cache's own tables spend on each entry.
pub(super) const ENTRY_OVERHEAD_BYTES: usize = 192;
const TYPICAL_BLOCK_BYTES: usize = 4096;
const MAX_ESTIMATED_BLOCKS: usize = 1 << 24;
const SHARDS: usize = 32;

/// A table's number and a block's offset.
type BlockId = (u64, u64);

pub(crate) struct TableCaches {
    pub(crate) files: FilePool,
    pub(crate) indexes: Pool<Index>,
    pub(crate) blocks: Option<Cache<BlockId, Block, BlockWeight, FixedState>>,
    /// Once the store's lock is given up, its file names may come to mean other files.
    pub(crate) closed: AtomicBool,
}

#[derive(Clone)]
pub(crate) struct BlockWeight;

impl Weighter<BlockId, Block> for BlockWeight {
    fn weight(&self, _: &BlockId, block: &Block) -> u64 {
        (block.len() + ENTRY_OVERHEAD_BYTES) as u64
    }
}

impl TableCaches {
    pub(crate) fn new(
        fs: Arc<dyn FileSystem>,
        read_mode: ReadMode,
        open_files: usize,
        index_bytes: usize,
        block_bytes: usize,
    ) -> Arc<Self> {
        Self::with_files(FilePool::new(fs, read_mode, open_files), index_bytes, block_bytes)
    }

    fn with_files(files: FilePool, index_bytes: usize, block_bytes: usize) -> Arc<Self> {
        // Neither the shards nor the hash vary, so a simulation reads the same blocks everywhere.
        let options = OptionsBuilder::new()
            .shards(SHARDS)
            .estimated_items_capacity(
                (block_bytes / TYPICAL_BLOCK_BYTES).clamp(1, MAX_ESTIMATED_BLOCKS),
            )
            .weight_capacity(block_bytes as u64)
            .build();
        let blocks = (options.ok().filter(|_| block_bytes > 0)).map(|options| {
            Cache::with_options(options, BlockWeight, FixedState::default(), Default::default())
        });
        Arc::new(Self {
            files,
            indexes: Pool::new(index_bytes),
            blocks,
            closed: AtomicBool::new(false),
        })
    }

    pub(crate) fn set_capacities(&self, index_bytes: usize, block_bytes: usize) {
        self.indexes.set_capacity(index_bytes);
        self.blocks.iter().for_each(|blocks| blocks.set_capacity(block_bytes as u64));
    }

    /// For one table outside a store: its file stays open and its index stays in memory.
    pub(crate) fn standalone(fs: Arc<dyn FileSystem>) -> Arc<Self> {
        Self::with_files(FilePool::single(fs), usize::MAX, 0)
    }
}

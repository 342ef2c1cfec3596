//! The engines behind one interface, each through its fastest calls.

mod files;
mod fjall;
mod fusekv;
mod rocksdb;

use std::path::Path;

use anyhow::Result;
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

pub use self::files::copy_store;
pub use self::fjall::Fjall;
pub use self::fusekv::Fusekv;
pub use self::rocksdb::Rocks;
use crate::data::{Id, Key, Loaded};
use crate::random::mix;

/// The size of a data block.
pub const BLOCK_BYTES: usize = 4096;
/// The filters' memory under [`Tuning::Speed`].
pub const FILTER_BITS_PER_KEY: f64 = 10.0;
/// One to flush and one to compact, as fusekv has.
pub const BACKGROUND_THREADS: usize = 2;
/// The relative sizes of the settled tree's runs, oldest first.
pub const SETTLED_RUNS: [u64; 3] = [100, 10, 1];

/// An engine, and RocksDB's filter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[expect(missing_docs, reason = "the names say it")]
pub enum Side {
    Fusekv,
    RocksdbBloom,
    RocksdbRibbon,
    Fjall,
}

/// What is equal in all engines.
#[derive(Debug, Clone, Copy, clap::Args, Serialize, Deserialize)]
pub struct Settings {
    /// The size of a memtable
    #[arg(long, value_name = "MIB", default_value_t = 8, value_parser = clap::value_parser!(u16).range(1..))]
    pub memtable_mib: u16,
    /// The size of a table
    #[arg(long, value_name = "MIB", default_value_t = 8, value_parser = clap::value_parser!(u16).range(1..))]
    pub table_mib: u16,
    /// The block cache for YCSB, dedup and reads during writes; other rows have none
    #[arg(long, value_name = "MIB", default_value_t = 32)]
    pub cache_mib: u16,
    /// Compress data blocks with LZ4
    #[arg(long)]
    pub compress: bool,
}

/// How to open one store.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Config {
    /// The engine.
    pub side: Side,
    /// The size of a memtable.
    pub memtable_bytes: usize,
    /// The size of a table.
    pub table_bytes: u64,
    /// The block cache; 0 turns it off.
    pub cache_bytes: usize,
    /// LZ4, or no compression.
    pub compress: bool,
    /// All other settings.
    pub tuning: Tuning,
    /// No compaction: the tree stays as it was ingested.
    pub fixed_tree: bool,
}

/// What an engine is set up for.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Tuning {
    /// The fastest calls, with all indexes and filters in memory.
    Speed,
    /// The fewest reads in little memory.
    Reads(Division),
    /// fusekv with this `memory_limit`, in place of the sizes of its memtable and cache.
    MemoryLimit(usize),
}

/// What takes memory beside the memtables and the block cache.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Division {
    /// RocksDB's row cache, or fusekv's entry cache.
    pub entry_cache_bytes: usize,
    /// The filters' setting. Ribbon's is in Bloom-equivalent bits.
    pub bits_per_key: f64,
    /// Off is RocksDB's `optimize_filters_for_hits`.
    pub last_level_filters: bool,
    /// A peer's indexes and filters go through the block cache in partitions, rather than stay
    /// whole beside it.
    pub partitioned: bool,
}

/// A store's tree, as its engine reports it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Shape {
    /// The entries in each level that has any, newest first.
    pub level_entries: Vec<u64>,
    /// The sorted runs.
    pub runs: usize,
    /// The size of all tables.
    pub table_bytes: u64,
    /// The size of all filters.
    pub filter_bytes: u64,
}

/// Where an engine's memory is, and why it has read.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Account {
    /// Each part, and its bytes.
    pub memory: Vec<(String, usize)>,
    /// Each cause, and its read calls.
    pub reads: Vec<(String, u64)>,
}

/// A store that logs each write without syncing it.
pub trait Engine: Sized + Sync {
    /// What this side sets for [`Tuning::Speed`].
    fn describe(side: Side) -> String;

    /// Opens or creates a store.
    fn open(folder: &Path, config: Config) -> Result<Self>;

    /// Called on each thread before it is timed.
    fn prepare_thread() {}

    /// Sets a key's value.
    fn put(&self, key: &Key, value: &[u8]) -> Result<()>;

    /// Calls `check` with the key's value.
    fn get(&self, key: &Key, check: impl FnOnce(Option<&[u8]>) -> Result<()>) -> Result<()>;

    /// Calls `check` for each key, in order.
    fn multi_get(&self, keys: &[Key], check: impl FnMut(Option<&[u8]>) -> Result<()>)
    -> Result<()>;

    /// Visits the entries at or after `from` until `visit` returns `false`.
    fn scan(&self, from: &[u8], visit: impl FnMut(&[u8], &[u8]) -> Result<bool>) -> Result<()>;

    /// Adds sorted entries as one run, newer than all others.
    fn ingest(
        &self,
        entries: impl Iterator<Item = (Key, impl AsRef<[u8]>)>,
        scratch: &Path,
    ) -> Result<()>;

    /// Deals the `loaded` keys into runs of these relative sizes, and ingests them oldest first.
    fn ingest_runs<V: AsRef<[u8]>>(
        &self,
        loaded: Loaded,
        weights: &[u64],
        value: impl Fn(Id) -> V,
        scratch_parent: &Path,
    ) -> Result<()> {
        let total: u64 = weights.iter().sum();
        let mut start = 0;
        for weight in weights {
            let share = start..start + weight;
            start = share.end;
            let entries = (0..loaded.count)
                .filter(|&rank| share.contains(&(mix(!rank) % total)))
                .map(|rank| loaded.id(rank))
                .map(|id| (id.key(), value(id)));
            self.ingest(entries, tempfile::tempdir_in(scratch_parent)?.path())?;
        }
        Ok(())
    }

    /// Writes the memtable as a table.
    fn flush(&self) -> Result<()>;

    /// Waits until no flush or compaction is due.
    fn settle(&self) -> Result<()>;

    /// The engine's own account of its memory and reads, where it has one.
    fn account(&self) -> Option<Account> {
        None
    }

    /// The tree as it is now.
    fn shape(&self) -> Result<Shape>;

    /// The filters that `work` asks on this thread, if the engine counts them.
    fn count_probes(&self, work: impl FnOnce() -> Result<()>) -> Result<Option<u64>>;
}

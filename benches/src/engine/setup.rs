//! What a benchmark asks of an engine.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// An engine, and RocksDB's filter if it has one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[expect(missing_docs, reason = "the names say it")]
pub enum Side {
    Fusekv,
    Rocksdb,
    RocksdbBloom,
    RocksdbRibbon,
    Fjall,
    Lmdb,
    Redb,
}

/// A [`Setup`] with every size given.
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

impl From<Config> for Setup {
    fn from(config: Config) -> Self {
        let is_sized = !matches!(config.tuning, Tuning::MemoryLimit(_));
        Self {
            memtable_bytes: is_sized.then_some(config.memtable_bytes),
            cache_bytes: is_sized.then_some(config.cache_bytes),
            table_bytes: Some(config.table_bytes),
            compress: Some(config.compress),
            fixed_tree: config.fixed_tree,
            ..Self::new(config.side, config.tuning)
        }
    }
}

/// How to open one store. `None` leaves a setting at the engine's default.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    /// The engine.
    pub side: Side,
    /// The settings that have no field here.
    pub tuning: Tuning,
    /// The size of a memtable.
    pub memtable_bytes: Option<usize>,
    /// The size of a table.
    pub table_bytes: Option<u64>,
    /// The block cache; 0 turns it off.
    pub cache_bytes: Option<usize>,
    /// LZ4, or no compression.
    pub compress: Option<bool>,
    /// The tables that may be open at once.
    pub open_files: Option<usize>,
    /// No compaction: the tree stays as it was ingested.
    pub fixed_tree: bool,
    /// Tables are read past the page cache.
    pub direct_io: bool,
    /// A peer keeps large values in files of their own.
    pub separate_values: bool,
    /// RocksDB has our filter in place of its own, through the adapter.
    pub fuse_widths: Option<Widths>,
    /// The keyspaces beside the default one, numbered from 0.
    pub keyspaces: u64,
    /// What a merge does.
    pub operator: Option<Operator>,
    /// How many ticks an entry lives. Its key must be the tick of its write, as a big-endian `u64`.
    pub ttl_ticks: Option<u64>,
    /// What the handle may do.
    pub access: Access,
}

impl Setup {
    /// Nothing set but `tuning`.
    pub fn new(side: Side, tuning: Tuning) -> Self {
        Self {
            side,
            tuning,
            memtable_bytes: None,
            table_bytes: None,
            cache_bytes: None,
            compress: None,
            open_files: None,
            fixed_tree: false,
            direct_io: false,
            separate_values: false,
            fuse_widths: None,
            keyspaces: 0,
            operator: None,
            ttl_ticks: None,
            access: Access::Write,
        }
    }

    /// A fixed tree with no cache and no compression, whose filters have this setting.
    pub fn counting(side: Side, bits_per_key: f64) -> Self {
        let setup = Self::new(side, Tuning::Counting(bits_per_key));
        Self { cache_bytes: Some(0), compress: Some(false), fixed_tree: true, ..setup }
    }
}

/// What an engine is set up for.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Tuning {
    /// Nothing: it is as a new user gets it.
    Defaults,
    /// The fastest calls, with all indexes and filters in memory.
    Speed,
    /// Counts of wasted reads, at these bits per key. Ribbon's are Bloom-equivalent.
    Counting(f64),
    /// The fewest reads in little memory.
    Reads(Division),
    /// One limit for all memory. RocksDB charges its memtables, indexes and filters to one cache.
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

/// How the adapter spreads its bits per key over RocksDB's tables.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Widths {
    /// The same for all.
    Equal,
    /// More for the upper levels.
    ByLevel,
}

/// A merge operator that the engine has built in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Operator {
    /// Adds little-endian `u64`s.
    Counter,
    /// Appends, with no delimiter.
    Append,
}

/// What a handle may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Access {
    /// Reads and writes.
    Write,
    /// Transactions too, for which RocksDB has another type of store.
    Transact,
    /// Reads of a closed store.
    ReadOnly,
    /// Reads beside a writer.
    Secondary,
}

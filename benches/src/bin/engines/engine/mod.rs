//! The engines behind one interface, each through its fastest calls.

mod fjall;
mod fusekv;
mod rocksdb;

use std::path::Path;

use anyhow::Result;
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

pub(crate) use self::fjall::Fjall;
pub(crate) use self::fusekv::Fusekv;
pub(crate) use self::rocksdb::Rocks;
use crate::data::{Key, Value};

pub(crate) const BLOCK_BYTES: usize = 4096;
pub(crate) const FILTER_BITS_PER_KEY: f64 = 10.0;
/// One to flush and one to compact, as fusekv has.
pub(crate) const BACKGROUND_THREADS: usize = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Side {
    Fusekv,
    RocksdbBloom,
    RocksdbRibbon,
    Fjall,
}

/// What is equal in all engines.
#[derive(Debug, Clone, Copy, clap::Args, Serialize, Deserialize)]
pub(crate) struct Settings {
    /// The size of a memtable
    #[arg(long, value_name = "MIB", default_value_t = 8, value_parser = clap::value_parser!(u16).range(1..))]
    pub(crate) memtable_mib: u16,
    /// The size of a table
    #[arg(long, value_name = "MIB", default_value_t = 8, value_parser = clap::value_parser!(u16).range(1..))]
    pub(crate) table_mib: u16,
    /// The block cache for YCSB, dedup and reads during writes; other rows have none
    #[arg(long, value_name = "MIB", default_value_t = 32)]
    pub(crate) cache_mib: u16,
    /// Compress data blocks with LZ4
    #[arg(long)]
    pub(crate) compress: bool,
}

/// How to open one store.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Config {
    pub(crate) side: Side,
    pub(crate) memtable_bytes: usize,
    pub(crate) table_bytes: u64,
    pub(crate) cache_bytes: usize,
    pub(crate) compress: bool,
    /// No compaction: the tree stays as it was ingested.
    pub(crate) fixed_tree: bool,
}

/// A store's tree, as its engine reports it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Shape {
    /// The entries in each level that has any, newest first.
    pub(crate) level_entries: Vec<u64>,
    pub(crate) runs: usize,
    pub(crate) table_bytes: u64,
    pub(crate) filter_bytes: u64,
}

/// A store that logs each write without syncing it, and holds its indexes and filters in memory.
pub(crate) trait Engine: Sized + Sync {
    /// What this side sets beyond the shared settings.
    fn describe(side: Side) -> String;

    fn open(folder: &Path, config: Config) -> Result<Self>;

    /// Called on each thread before it is timed.
    fn prepare_thread() {}

    fn put(&self, key: &Key, value: &Value) -> Result<()>;

    fn get(&self, key: &Key, check: impl FnOnce(Option<&[u8]>) -> Result<()>) -> Result<()>;

    /// Calls `check` for each key, in order.
    fn multi_get(&self, keys: &[Key], check: impl FnMut(Option<&[u8]>) -> Result<()>)
    -> Result<()>;

    /// Visits the entries at or after `from` until `visit` returns `false`.
    fn scan(&self, from: &[u8], visit: impl FnMut(&[u8], &[u8]) -> Result<bool>) -> Result<()>;

    /// Adds sorted entries as one run, newer than all others.
    fn ingest(&self, entries: impl Iterator<Item = (Key, Value)>, scratch: &Path) -> Result<()>;

    fn flush(&self) -> Result<()>;

    /// Waits until no flush or compaction is due.
    fn settle(&self) -> Result<()>;

    fn shape(&self) -> Result<Shape>;

    /// The filters that `work` asks on this thread, if the engine counts them.
    fn count_probes(&self, work: impl FnOnce() -> Result<()>) -> Result<Option<u64>>;
}

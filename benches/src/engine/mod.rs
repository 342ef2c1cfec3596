//! The engines behind one interface, each through its fastest calls.

mod features;
mod files;
mod fjall;
mod fusekv;
mod lmdb;
mod redb;
mod rocksdb;
mod setup;

use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::{Result, bail};
use fusekv_readamp::parts::{Workload, value_of};
use serde::{Deserialize, Serialize};

pub use self::features::{Cursor, Features, Move, Transaction};
pub use self::files::{copy_store, files_in, warm_page_cache};
pub use self::fjall::Fjall;
pub use self::fusekv::Fusekv;
pub use self::lmdb::Lmdb;
pub use self::redb::Redb;
pub use self::rocksdb::Rocks;
pub use self::setup::{Access, Config, Division, Operator, Setup, Side, Tuning, Widths};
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
const WRITES_PER_BATCH: usize = 1_000;

/// Evaluates an expression with a type named for the [`Engine`] of a [`Side`].
#[macro_export]
macro_rules! with_engine {
    ($side:expr, $name:ident => $body:expr) => {
        $crate::with_engine!($side, $name => $body;
            Fusekv => Fusekv, Rocksdb | RocksdbBloom | RocksdbRibbon => Rocks, Fjall => Fjall,
            Lmdb => Lmdb, Redb => Redb)
    };
    ($side:expr, $name:ident => $body:expr; $($($variant:ident)|+ => $engine:ident),+) => {
        match $side {
            $($($crate::engine::Side::$variant)|+ => {
                type $name = $crate::engine::$engine;
                $body
            })+
        }
    };
}

/// A store's tree, as its engine reports it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Shape {
    /// The entries in each level that has any, newest first.
    pub level_entries: Vec<u64>,
    /// The same for each run, where a table of level 0 counts as one.
    #[serde(skip)]
    pub run_entries: Vec<u64>,
    /// The sorted runs.
    pub runs: usize,
    /// The size of all tables and separated values, or of a B-tree's file.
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

/// The reads of a store.
pub trait Reader {
    /// Calls `look` with the key's value.
    fn get<T>(&self, key: &[u8], look: impl FnOnce(Option<&[u8]>) -> Result<T>) -> Result<T>;

    /// Calls `check` for each key, in order.
    fn multi_get(
        &self,
        keys: &[Key],
        mut check: impl FnMut(Option<&[u8]>) -> Result<()>,
    ) -> Result<()> {
        keys.iter().try_for_each(|key| self.get(key, &mut check))
    }

    /// Visits the entries at or after `from` until `visit` returns `false`.
    fn scan(&self, from: &[u8], visit: impl FnMut(&[u8], &[u8]) -> Result<bool>) -> Result<()>;
}

impl<R: Reader> Reader for &R {
    fn get<T>(&self, key: &[u8], look: impl FnOnce(Option<&[u8]>) -> Result<T>) -> Result<T> {
        R::get(self, key, look)
    }

    fn multi_get(
        &self,
        keys: &[Key],
        check: impl FnMut(Option<&[u8]>) -> Result<()>,
    ) -> Result<()> {
        R::multi_get(self, keys, check)
    }

    fn scan(&self, from: &[u8], visit: impl FnMut(&[u8], &[u8]) -> Result<bool>) -> Result<()> {
        R::scan(self, from, visit)
    }
}

/// A store whose writes are not synced, unless the call says so.
pub trait Engine: Reader + Sized + Sync {
    /// What this side sets for [`Tuning::Speed`].
    fn describe(side: Side) -> String;

    /// Opens or creates a store.
    fn open(folder: &Path, setup: impl Into<Setup>) -> Result<Self>;

    /// Called on each thread before it is timed.
    fn prepare_thread() {}

    /// The fastest way to make many reads while nothing is written: a B-tree's read transaction.
    fn reader(&self) -> Result<impl Reader> {
        Ok(self)
    }

    /// Sets a key's value.
    fn put(&self, key: &[u8], value: &[u8]) -> Result<()>;

    /// The same, and returns once that would survive a loss of power.
    fn put_synced(&self, key: &[u8], value: &[u8]) -> Result<()>;

    /// Applies the store's [operator](Setup::operator).
    fn merge(&self, _key: &[u8], _operand: &[u8]) -> Result<()> {
        bail!("this engine is not compared in merges")
    }

    /// Replaces a key's value in an optimistic transaction, which is repeated after a conflict.
    fn update<V: AsRef<[u8]>>(
        &self,
        _key: &[u8],
        _change: impl Fn(Option<&[u8]>) -> Result<V>,
    ) -> Result<()> {
        bail!("this engine is not compared in transactions")
    }

    /// Sets the values of all keys in one write.
    fn put_batch(&self, entries: impl Entries) -> Result<()>;

    /// Removes a key.
    fn delete(&self, key: &[u8]) -> Result<()>;

    /// Adds sorted entries as one run, newer than all others. Each of `parts` starts a table, and
    /// so does a table that has reached the [size](Setup::table_bytes), if one is set.
    fn ingest(&self, parts: impl IntoIterator<Item: Entries>, _scratch: &Path) -> Result<()> {
        self.put_batch(parts.into_iter().flatten())
    }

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
            self.ingest([entries], tempfile::tempdir_in(scratch_parent)?.path())?;
        }
        Ok(())
    }

    /// Writes the keys in random order, and waits until compaction rests.
    fn grow(&self, workload: &Workload) -> Result<()> {
        for keys in workload.sample(usize::MAX).chunks(WRITES_PER_BATCH) {
            self.put_batch(keys.iter().map(|key| (key, value_of(key))))?;
        }
        self.flush()?;
        self.settle()?;
        // fjall can only be watched, and may just have paused between two compactions.
        thread::sleep(Duration::from_millis(500));
        self.settle()
    }

    /// Writes every memtable as a table.
    fn flush(&self) -> Result<()>;

    /// Waits until no flush or compaction is due.
    fn settle(&self) -> Result<()> {
        Ok(())
    }

    /// The engine's own account of its memory and reads, where it has one.
    fn account(&self) -> Option<Account> {
        None
    }

    /// The tree as it is now.
    fn shape(&self) -> Result<Shape>;

    /// The filters that this thread has asked since the first call, if the engine counts them.
    fn filter_probes(&self) -> Option<u64> {
        None
    }

    /// The same for the blocks that it has read, where a peer counts them.
    fn block_reads(&self) -> Option<u64> {
        None
    }
}

/// [`Shape::run_entries`], given each table's level and entries.
fn run_entries(tables: impl Iterator<Item = (usize, u64)>) -> Vec<u64> {
    let mut tables: Vec<(usize, u64)> = tables.collect();
    tables.sort_by_key(|&(level, _)| level);
    let runs = tables.chunk_by(|a, b| a.0 == b.0 && a.0 > 0);
    runs.map(|run| run.iter().map(|&(_, entries)| entries).sum()).collect()
}

/// Keys and their values.
pub trait Entries: Iterator<Item: Entry> {}

impl<I: Iterator<Item: Entry>> Entries for I {}

/// A key and its value.
pub trait Entry {
    /// Both, as bytes.
    fn parts(&self) -> (&[u8], &[u8]);
}

impl<K: AsRef<[u8]>, V: AsRef<[u8]>> Entry for (K, V) {
    fn parts(&self) -> (&[u8], &[u8]) {
        (self.0.as_ref(), self.1.as_ref())
    }
}

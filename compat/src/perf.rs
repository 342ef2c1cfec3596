//! How much memory databases and caches take.

use crate::column_family::ThreadMode;
use crate::db::{DB, DBCommon, DBInner};
use crate::error::Error;
use crate::options::Cache;
use crate::store::Store;

/// Bytes of memory, by use.
#[derive(Debug, Default)]
pub struct MemoryUsageStats {
    /// Memtables, at their full size.
    pub mem_table_total: u64,
    /// The writes that they hold.
    pub mem_table_unflushed: u64,
    /// Filters and indexes.
    pub mem_table_readers_total: u64,
    /// Cached data.
    pub cache_total: u64,
}

/// The same, behind methods.
#[derive(Debug)]
pub struct MemoryUsage(MemoryUsageStats);

impl MemoryUsage {
    /// Memtables, at their full size.
    pub fn approximate_mem_table_total(&self) -> u64 {
        self.0.mem_table_total
    }

    /// The writes that they hold.
    pub fn approximate_mem_table_unflushed(&self) -> u64 {
        self.0.mem_table_unflushed
    }

    /// Filters and indexes.
    pub fn approximate_mem_table_readers_total(&self) -> u64 {
        self.0.mem_table_readers_total
    }

    /// Cached data.
    pub fn approximate_cache_total(&self) -> u64 {
        self.0.cache_total
    }
}

/// The databases and caches to sum over.
#[derive(Debug)]
pub struct MemoryUsageBuilder<'a> {
    stores: Vec<&'a Store>,
    caches: Vec<&'a Cache>,
}

impl<'a> MemoryUsageBuilder<'a> {
    /// None yet.
    pub fn new() -> Result<Self, Error> {
        Ok(Self { stores: Vec::new(), caches: Vec::new() })
    }

    /// Counts the memtables, filters and indexes of `db`.
    pub fn add_db<T: ThreadMode, D: DBInner>(&mut self, db: &'a DBCommon<T, D>) {
        self.stores.push(db.store());
    }

    /// Counts `cache`.
    pub fn add_cache(&mut self, cache: &'a Cache) {
        self.caches.push(cache);
    }

    /// What they take now.
    pub fn build(&self) -> Result<MemoryUsage, Error> {
        let cache_total = self.caches.iter().map(|cache| cache.get_usage() as u64).sum();
        let mut usage = MemoryUsageStats { cache_total, ..MemoryUsageStats::default() };
        for stats in self.stores.iter().map(|store| store.db().stats()) {
            usage.mem_table_total += stats.memory.memtables as u64;
            usage.mem_table_unflushed += stats.memtable_bytes as u64;
            usage.mem_table_readers_total += (stats.memory.filters + stats.memory.index) as u64;
        }
        Ok(MemoryUsage(usage))
    }
}

/// What `dbs` and `caches` take now.
pub fn get_memory_usage_stats(
    dbs: Option<&[&DB]>,
    caches: Option<&[&Cache]>,
) -> Result<MemoryUsageStats, Error> {
    let stores = dbs.unwrap_or_default().iter().map(|db| db.store()).collect();
    Ok(MemoryUsageBuilder { stores, caches: caches.unwrap_or_default().to_vec() }.build()?.0)
}

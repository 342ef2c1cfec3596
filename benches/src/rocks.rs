//! RocksDB as the comparisons set it up.

use anyhow::{Context, Result};
use rocksdb::{BlockBasedOptions, Cache, DB, DBCompressionType, Options};
use serde::Serialize;

/// The filter in RocksDB's tables.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub enum RocksFilter {
    /// No filter, RocksDB's default.
    None,
    /// Its cache-local Bloom filter, at this many bits per key.
    Bloom(f64),
    /// Ribbon on every level, at this many *Bloom-equivalent* bits: 10 takes about 7 real bits per
    /// key, and 15 about 10.1.
    Ribbon(f64),
}

/// The settings that a comparison holds equal between engines.
#[derive(Debug, Clone, Serialize)]
pub struct RocksSetup {
    /// The filter.
    pub filter: RocksFilter,
    /// The size of a data block.
    pub block_bytes: usize,
    /// The size of a memtable.
    pub memtable_bytes: usize,
    /// The size of a table written by compaction.
    pub table_bytes: u64,
    /// The cache for data blocks; 0 turns it off. Indexes and filters stay in memory beside it.
    pub cache_bytes: usize,
    /// LZ4, or no compression.
    pub compress: bool,
}

impl RocksSetup {
    /// 4 KiB blocks, 8 MiB memtables and tables, no cache and no compression.
    pub fn new(filter: RocksFilter) -> Self {
        Self {
            filter,
            block_bytes: 4096,
            memtable_bytes: 8 << 20,
            table_bytes: 8 << 20,
            cache_bytes: 0,
            compress: false,
        }
    }

    /// Options that create a database with these settings. Statistics are off.
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        options.create_if_missing(true);
        options.set_write_buffer_size(self.memtable_bytes);
        options.set_target_file_size_base(self.table_bytes);
        // RocksDB's advice: level 1 as large as level 0 at its trigger of four memtables.
        options.set_max_bytes_for_level_base(4 * self.memtable_bytes as u64);
        options.set_compression_type(if self.compress {
            DBCompressionType::Lz4
        } else {
            DBCompressionType::None
        });
        options.set_block_based_table_factory(&self.table_options());
        options
    }

    /// The table options inside [`options`](Self::options), for a caller that adds to them.
    pub fn table_options(&self) -> BlockBasedOptions {
        let mut table = BlockBasedOptions::default();
        table.set_block_size(self.block_bytes);
        if self.cache_bytes == 0 {
            table.disable_cache();
        } else {
            table.set_block_cache(&Cache::new_hyper_clock_cache(self.cache_bytes, 0));
        }
        match self.filter {
            RocksFilter::None => {}
            RocksFilter::Bloom(bits) => table.set_bloom_filter(bits, false),
            // `set_ribbon_filter` would give flushed tables a Bloom filter.
            RocksFilter::Ribbon(bits) => table.set_hybrid_ribbon_filter(bits, -1),
        }
        table
    }
}

/// The bytes of all filter blocks in the default column family.
pub fn filter_bytes(db: &DB) -> Result<u64> {
    table_property(db, "filter block size")
}

/// One of RocksDB's table properties, such as `# entries`, summed over the default column family.
pub fn table_property(db: &DB, name: &str) -> Result<u64> {
    db.property_value("rocksdb.aggregated-table-properties")?
        .unwrap_or_default()
        .split(';')
        .find_map(|pair| pair.trim().strip_prefix(name)?.strip_prefix('=')?.parse().ok())
        .with_context(|| format!("RocksDB does not report the table property {name:?}"))
}

//! RocksDB databases that differ in nothing but their filters.

use fusekv_rocksdb::{FuseConfig, FuseOptionsExt};
use rocksdb::{
    BlockBasedOptions, DB, DBCompressionType, Options, WaitForCompactOptions, WriteBatch,
    WriteOptions,
};
use tempfile::TempDir;

use crate::tables::{compact_level_0_into, filter_bytes};
use crate::workload::{Key, Keys, Result, Shape, value};

pub(crate) const SETTINGS: &str = "16-byte keys, 100-byte values, 4 KiB blocks, no compression, no \
    block cache, filters and indexes in memory, no log, statistics off, 2 background jobs";
/// The three oldest runs go to these levels, and the rest stay in level 0.
const LEVELS: [i32; 3] = [6, 5, 4];

#[derive(Clone, Copy)]
pub(crate) enum Filter {
    Bloom(f64),
    /// On every level, at so many "Bloom-equivalent" bits per key.
    Ribbon(f64),
    Fuse(FuseConfig),
}

impl Filter {
    /// The Ribbon filter that really takes `bits` per key in a table of `table_keys` keys.
    pub(crate) fn ribbon_of(bits: f64, table_keys: u64) -> Result<Self> {
        const ONE_RUN: Shape = Shape { name: "sample", runs: &[1] };
        let keys = Keys(table_keys);
        let mut setting = 1.5 * bits;
        for _ in 0..3 {
            let sample = Tree::with_shape(keys, ONE_RUN, 1 << 40, |_| Self::Ribbon(setting))?;
            setting *= bits / keys.bits_each(filter_bytes(&sample.db)?);
        }
        Ok(Self::Ribbon(setting))
    }

    fn options(self, table_bytes: u64) -> Result<Options> {
        let mut table = BlockBasedOptions::default();
        table.disable_cache();
        match self {
            Self::Bloom(bits) => table.set_bloom_filter(bits, false),
            Self::Ribbon(bits) => table.set_hybrid_ribbon_filter(bits, -1),
            Self::Fuse(_) => {}
        }
        let mut options = Options::default();
        options.create_if_missing(true);
        options.set_compression_type(DBCompressionType::None);
        options.set_target_file_size_base(table_bytes);
        options.set_block_based_table_factory(&table);
        if let Self::Fuse(config) = self {
            options.set_fuse_filter(config)?;
        }
        Ok(options)
    }
}

pub(crate) struct Tree {
    pub(crate) db: DB,
    /// Declared after the database, so that it is removed after that has closed.
    _folder: TempDir,
    /// For a tree of a given shape, the keys and the filter bytes of each run.
    pub(crate) runs: Vec<(Keys, u64)>,
}

impl Tree {
    /// Compaction is paused. `filter` chooses by the index of the run.
    pub(crate) fn with_shape(
        keys: Keys,
        shape: Shape,
        table_bytes: u64,
        filter: impl Fn(usize) -> Filter,
    ) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let open = |run| -> Result<DB> {
            let mut options = filter(run).options(table_bytes)?;
            options.set_disable_auto_compactions(true);
            Ok(DB::open(&options, &folder)?)
        };
        let mut runs = Vec::new();
        let mut bytes_before = 0;
        for run in 0..shape.runs.len() {
            let db = open(run)?;
            let written = write(&db, keys.in_run(shape, run))?;
            if let Some(level) = LEVELS.get(run) {
                compact_level_0_into(&db, *level, table_bytes)?;
            }
            let bytes = filter_bytes(&db)?;
            runs.push((written, bytes - bytes_before));
            bytes_before = bytes;
        }
        Ok(Self { db: open(0)?, _folder: folder, runs })
    }

    /// The tree that RocksDB grows from keys in random order, with memtables the size of a table
    /// and a first level of four tables, as in its defaults. Returns when compaction is done.
    pub(crate) fn grown(shuffled: &[Key], table_bytes: u64, filter: Filter) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let mut options = filter.options(table_bytes)?;
        options.set_write_buffer_size(usize::try_from(table_bytes)?);
        options.set_max_bytes_for_level_base(4 * table_bytes);
        let db = DB::open(&options, &folder)?;
        write(&db, shuffled.iter().copied())?;
        db.wait_for_compact(&WaitForCompactOptions::default())?;
        Ok(Self { db, _folder: folder, runs: Vec::new() })
    }

    /// Otherwise a wasted read may go to the disk, and the disk decides the time.
    pub(crate) fn warm_page_cache(&self) -> Result<()> {
        for table in self.db.live_files()? {
            std::fs::read(self.db.path().join(table.name.trim_start_matches('/')))?;
        }
        Ok(())
    }

    pub(crate) fn sorted_runs(&self) -> Result<usize> {
        let mut levels: Vec<i32> = self.db.live_files()?.iter().map(|f| f.level).collect();
        levels.sort_unstable();
        levels.dedup_by(|a, b| a == b && *a > 0);
        Ok(levels.len())
    }
}

/// Writes and flushes; returns how many keys there were.
fn write(db: &DB, mut keys: impl Iterator<Item = Key>) -> Result<Keys> {
    let mut unlogged = WriteOptions::default();
    unlogged.disable_wal(true);
    let mut written = 0;
    loop {
        let mut batch = WriteBatch::default();
        for key in keys.by_ref().take(1000) {
            batch.put(key, value(&key));
        }
        if batch.is_empty() {
            db.flush()?;
            return Ok(Keys(written));
        }
        written += batch.len() as u64;
        db.write_opt(batch, &unlogged)?;
    }
}

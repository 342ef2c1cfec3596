//! RocksDB, tuned for point reads.

use std::collections::BTreeMap;
use std::path::Path;

use crate::rocks::{self, RocksFilter, RocksSetup};
use anyhow::{Context, Result, bail};
use rocksdb::perf::{PerfContext, PerfMetric, PerfStatsLevel, set_perf_stats};
use rocksdb::{
    BlockBasedIndexType, Cache, ColumnFamilyDescriptor, DB, DEFAULT_COLUMN_FAMILY_NAME,
    DataBlockIndexType, IngestExternalFileOptions, LruCacheOptions, Options, ReadOptions,
    SstFileWriter, WaitForCompactOptions, WriteOptions,
};

use super::{
    BACKGROUND_THREADS, BLOCK_BYTES, Config, Division, Engine, FILTER_BITS_PER_KEY, Shape, Side,
    Tuning,
};
use crate::data::Key;

/// The Bloom-equivalent setting at which Ribbon takes a little over 10 real bits per key.
const RIBBON_SETTING: f64 = 15.0;
const MEMTABLE_BLOOM_SHARE: f64 = 0.02;

/// RocksDB.
#[expect(missing_debug_implementations, reason = "RocksDB's options have none")]
pub struct Rocks {
    db: DB,
    options: Options,
    /// For the first run to be ingested, which lands in the last level.
    last_level_options: Options,
    // The crate's calls without options allocate fresh ones each time.
    read: ReadOptions,
    write: WriteOptions,
    table_bytes: u64,
}

fn filter(side: Side) -> RocksFilter {
    match side {
        Side::RocksdbRibbon => RocksFilter::Ribbon(RIBBON_SETTING),
        _ => RocksFilter::Bloom(FILTER_BITS_PER_KEY),
    }
}

fn setup(config: Config, filter: RocksFilter) -> RocksSetup {
    RocksSetup {
        filter,
        block_bytes: BLOCK_BYTES,
        memtable_bytes: config.memtable_bytes,
        table_bytes: config.table_bytes,
        cache_bytes: config.cache_bytes,
        compress: config.compress,
    }
}

fn options_for_speed(config: Config) -> Options {
    let setup = setup(config, filter(config.side));
    let mut table = setup.table_options();
    table.set_data_block_index_type(DataBlockIndexType::BinaryAndHash);
    let mut options = setup.options();
    options.set_block_based_table_factory(&table);
    options.set_memtable_whole_key_filtering(true);
    options.set_memtable_prefix_bloom_ratio(MEMTABLE_BLOOM_SHARE);
    // With the default of two, writers would stop whenever a flush is a little late.
    options.set_max_write_buffer_number(4);
    options
}

fn options_for_reads(config: Config, filter: RocksFilter, division: Division) -> Options {
    let setup = setup(config, filter);
    let mut table = setup.table_options();
    table.set_block_cache(&lru_cache(config.cache_bytes));
    // Delta encoding, which about halves the index.
    table.set_index_block_restart_interval(16);
    if division.partitioned {
        table.set_index_type(BlockBasedIndexType::TwoLevelIndexSearch);
        table.set_partition_filters(true);
        table.set_cache_index_and_filter_blocks(true);
        table.set_cache_index_and_filter_blocks_with_high_priority(true);
        table.set_pin_top_level_index_and_filter(true);
    }
    let mut options = setup.options();
    options.set_block_based_table_factory(&table);
    options.set_optimize_filters_for_hits(!division.last_level_filters);
    if division.entry_cache_bytes > 0 {
        options.set_row_cache(&lru_cache(division.entry_cache_bytes));
    }
    // Each of the default sixteen would leave a malloc arena behind.
    options.set_max_file_opening_threads(1);
    options
}

/// One shard wastes the least memory. Entries that are hit once are evicted first.
fn lru_cache(bytes: usize) -> Cache {
    let mut options = LruCacheOptions::default();
    options.set_capacity(bytes);
    options.set_num_shard_bits(0);
    Cache::new_lru_cache_opts(&options)
}

impl Engine for Rocks {
    fn describe(side: Side) -> String {
        format!(
            "{:?} on every level; hash index in data blocks; whole-key memtable Bloom filter \
             ({MEMTABLE_BLOOM_SHARE} of the memtable); HyperClockCache; level 1 of four memtables; \
             statistics and perf counters off; get_pinned, batched_multi_get_cf, raw iterators",
            filter(side)
        )
    }

    fn open(folder: &Path, config: Config) -> Result<Self> {
        let mut options = match config.tuning {
            Tuning::Speed => options_for_speed(config),
            Tuning::Reads(division) => {
                options_for_reads(config, RocksFilter::Ribbon(division.bits_per_key), division)
            }
            Tuning::MemoryLimit(_) => bail!("RocksDB has no memory limit"),
        };
        options.set_max_background_jobs(BACKGROUND_THREADS as i32);
        if config.fixed_tree {
            options.set_disable_auto_compactions(true);
            // Dynamic sizes would keep ingested runs out of the upper levels.
            options.set_level_compaction_dynamic_level_bytes(false);
        }
        let family = ColumnFamilyDescriptor::new(DEFAULT_COLUMN_FAMILY_NAME, options.clone());
        let last_level_options = match config.tuning {
            Tuning::Reads(division) if !division.last_level_filters => {
                options_for_reads(config, RocksFilter::None, division)
            }
            _ => options.clone(),
        };
        Ok(Self {
            last_level_options,
            db: DB::open_cf_descriptors(&options, folder, [family])?,
            options,
            read: ReadOptions::default(),
            write: WriteOptions::default(),
            table_bytes: config.table_bytes,
        })
    }

    fn prepare_thread() {
        set_perf_stats(PerfStatsLevel::Disable);
    }

    fn put(&self, key: &Key, value: &[u8]) -> Result<()> {
        Ok(self.db.put_opt(key, value, &self.write)?)
    }

    fn get(&self, key: &Key, check: impl FnOnce(Option<&[u8]>) -> Result<()>) -> Result<()> {
        check(self.db.get_pinned_opt(key, &self.read)?.as_deref())
    }

    fn multi_get(
        &self,
        keys: &[Key],
        mut check: impl FnMut(Option<&[u8]>) -> Result<()>,
    ) -> Result<()> {
        let family = self.db.cf_handle(DEFAULT_COLUMN_FAMILY_NAME);
        let family = family.context("the default column family is not open")?;
        let values = (self.db).batched_multi_get_cf_opt(family, keys, false, &self.read);
        (values.into_iter()).try_for_each(|value| check(value?.as_deref()))
    }

    fn scan(&self, from: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> Result<bool>) -> Result<()> {
        let mut entries = self.db.raw_iterator();
        entries.seek(from);
        while let Some((key, value)) = entries.item()
            && visit(key, value)?
        {
            entries.next();
        }
        Ok(entries.status()?)
    }

    fn ingest(
        &self,
        entries: impl Iterator<Item = (Key, impl AsRef<[u8]>)>,
        scratch: &Path,
    ) -> Result<()> {
        let is_first = self.db.live_files()?.is_empty();
        let options = if is_first { &self.last_level_options } else { &self.options };
        let mut paths = Vec::new();
        let mut open: Option<SstFileWriter<'_>> = None;
        for (key, value) in entries {
            let writer = match &mut open {
                Some(writer) => writer,
                None => {
                    let path = scratch.join(format!("{}.sst", paths.len()));
                    let writer = SstFileWriter::create(options);
                    writer.open(&path)?;
                    paths.push(path);
                    open.insert(writer)
                }
            };
            writer.put(key, value)?;
            if let Some(mut full) = open.take_if(|writer| writer.file_size() >= self.table_bytes) {
                full.finish()?;
            }
        }
        if let Some(mut last) = open {
            last.finish()?;
        }
        let mut options = IngestExternalFileOptions::default();
        options.set_move_files(true);
        Ok(self.db.ingest_external_file_opts(&options, paths)?)
    }

    fn flush(&self) -> Result<()> {
        Ok(self.db.flush()?)
    }

    fn settle(&self) -> Result<()> {
        Ok(self.db.wait_for_compact(&WaitForCompactOptions::default())?)
    }

    fn shape(&self) -> Result<Shape> {
        let files = self.db.live_files()?;
        let mut levels = BTreeMap::new();
        for file in &files {
            *levels.entry(file.level).or_default() += file.num_entries;
        }
        // Level 0 has as many runs as it has tables over one key.
        let top = || files.iter().filter(|file| file.level == 0);
        let depth_at =
            |key| top().filter(|file| &file.start_key <= key && key <= &file.end_key).count();
        let top_runs = top().map(|file| depth_at(&file.start_key)).max();
        Ok(Shape {
            runs: top_runs.unwrap_or(0) + levels.range(1..).count(),
            level_entries: levels.into_values().collect(),
            table_bytes: files.iter().map(|file| file.size as u64).sum(),
            filter_bytes: rocks::filter_bytes(&self.db)?,
        })
    }

    fn count_probes(&self, work: impl FnOnce() -> Result<()>) -> Result<Option<u64>> {
        set_perf_stats(PerfStatsLevel::EnableCount);
        let mut counters = PerfContext::default();
        counters.reset();
        work()?;
        let answers = [PerfMetric::BloomSstHitCount, PerfMetric::BloomSstMissCount];
        Ok(Some(answers.map(|metric| counters.metric(metric)).iter().sum()))
    }
}

//! RocksDB's options for each [`Tuning`].

use anyhow::Result;
use fusekv_rocksdb::{FuseConfig, FuseOptionsExt};
use rocksdb::{
    BlockBasedIndexType, BlockBasedOptions, Cache, DBCompressionType, DataBlockIndexType,
    LruCacheOptions, Options, WriteBufferManager,
};

use crate::engine::{
    BACKGROUND_THREADS, Division, FILTER_BITS_PER_KEY, Operator, Setup, Side, Tuning, Widths,
};

/// The Bloom-equivalent setting at which Ribbon takes a little over 10 real bits per key.
const RIBBON_SETTING: f64 = 15.0;
const MEMTABLE_BLOOM_SHARE: f64 = 0.02;
/// Without a bound, a get of a hot counter adds up all of its operands in the memtable.
const SUCCESSIVE_MERGES: usize = 16;

#[derive(Debug, Clone, Copy)]
pub(super) enum RocksFilter {
    None,
    Bloom(f64),
    /// On every level, at this many *Bloom-equivalent* bits per key.
    Ribbon(f64),
    Fuse(f64, Widths),
}

pub(super) fn describe(side: Side) -> String {
    format!(
        "{:?} on every level; hash index in data blocks; whole-key memtable Bloom filter \
         ({MEMTABLE_BLOOM_SHARE} of the memtable); HyperClockCache; level 1 of four memtables; \
         statistics and perf counters off; get_pinned, batched_multi_get_cf, raw iterators",
        filter(Setup::new(side, Tuning::Speed))
    )
}

pub(super) fn filter(setup: Setup) -> RocksFilter {
    if let (Tuning::Counting(bits), Some(widths)) = (setup.tuning, setup.fuse_widths) {
        return RocksFilter::Fuse(bits, widths);
    }
    match (setup.tuning, setup.side) {
        (Tuning::Defaults | Tuning::MemoryLimit(_), _) | (_, Side::Rocksdb) => RocksFilter::None,
        (Tuning::Counting(0.0), _) => RocksFilter::None,
        (Tuning::Counting(setting), Side::RocksdbRibbon) => RocksFilter::Ribbon(setting),
        (Tuning::Counting(setting), _) => RocksFilter::Bloom(setting),
        (Tuning::Reads(division), _) => RocksFilter::Ribbon(division.bits_per_key),
        (Tuning::Speed, Side::RocksdbRibbon) => RocksFilter::Ribbon(RIBBON_SETTING),
        (Tuning::Speed, _) => RocksFilter::Bloom(FILTER_BITS_PER_KEY),
    }
}

/// `adjust` has the last word.
pub(super) fn options(
    setup: Setup,
    filter: RocksFilter,
    adjust: impl FnOnce(&mut Options, &mut BlockBasedOptions),
) -> Result<Options> {
    // RocksDB's own operators, which the crate can name in no other way.
    let mut options = Options::default().get_options_from_string(match setup.operator {
        Some(Operator::Counter) => "merge_operator=uint64add",
        Some(Operator::Append) => "merge_operator={id=stringappend;delimiter=}",
        None => "",
    })?;
    let mut table = BlockBasedOptions::default();
    set_sizes(setup, &mut options, &mut table);
    match filter {
        RocksFilter::None | RocksFilter::Fuse(..) => {}
        RocksFilter::Bloom(bits) => table.set_bloom_filter(bits, false),
        // `set_ribbon_filter` would give flushed tables a Bloom filter.
        RocksFilter::Ribbon(bits) => table.set_hybrid_ribbon_filter(bits, -1),
    }
    match setup.tuning {
        Tuning::Defaults => {}
        Tuning::Speed => tune_for_speed(&mut options, &mut table),
        // It fits filters to the allocator's size classes, which makes their size a matter of luck.
        Tuning::Counting(_) => table.set_optimize_filters_for_memory(false),
        Tuning::Reads(division) => tune_for_reads(setup, division, &mut options, &mut table),
        Tuning::MemoryLimit(bytes) => {
            let cache = Cache::new_lru_cache(bytes);
            table.set_block_cache(&cache);
            table.set_cache_index_and_filter_blocks(true);
            let memtables =
                WriteBufferManager::new_write_buffer_manager_with_cache(bytes / 2, false, cache);
            options.set_write_buffer_manager(&memtables);
            // With the default of 1 MiB, a few empty memtables would use up a small limit.
            options.set_arena_block_size(64 << 10);
        }
    }
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options.set_max_background_jobs(BACKGROUND_THREADS as i32);
    options.set_use_direct_reads(setup.direct_io);
    options.set_enable_blob_files(setup.separate_values);
    if setup.fixed_tree {
        options.set_disable_auto_compactions(true);
        // Dynamic sizes would keep ingested runs out of the upper levels. Level widths assume them.
        options.set_level_compaction_dynamic_level_bytes(setup.fuse_widths.is_some());
    }
    adjust(&mut options, &mut table);
    options.set_block_based_table_factory(&table);
    if let RocksFilter::Fuse(bits, widths) = filter {
        let config = FuseConfig::default().bits_per_key(bits);
        options.set_fuse_filter(config.level_widths(widths == Widths::ByLevel))?;
    }
    Ok(options)
}

fn set_sizes(setup: Setup, options: &mut Options, table: &mut BlockBasedOptions) {
    if let Some(bytes) = setup.memtable_bytes {
        options.set_write_buffer_size(bytes);
        // RocksDB's advice: level 1 as large as level 0 at its trigger of four memtables.
        options.set_max_bytes_for_level_base(4 * bytes as u64);
    }
    if let Some(bytes) = setup.table_bytes {
        options.set_target_file_size_base(bytes);
    }
    if let Some(count) = setup.open_files {
        options.set_max_open_files(count as i32);
    }
    match setup.compress {
        Some(true) => options.set_compression_type(DBCompressionType::Lz4),
        Some(false) => options.set_compression_type(DBCompressionType::None),
        None => {}
    }
    match setup.cache_bytes {
        Some(0) => table.disable_cache(),
        Some(bytes) => table.set_block_cache(&Cache::new_hyper_clock_cache(bytes, 0)),
        None => {}
    }
}

fn tune_for_speed(options: &mut Options, table: &mut BlockBasedOptions) {
    table.set_data_block_index_type(DataBlockIndexType::BinaryAndHash);
    options.set_memtable_whole_key_filtering(true);
    options.set_memtable_prefix_bloom_ratio(MEMTABLE_BLOOM_SHARE);
    // With the default of two, writers would stop whenever a flush is a little late.
    options.set_max_write_buffer_number(4);
    options.set_max_successive_merges(SUCCESSIVE_MERGES);
}

fn tune_for_reads(
    setup: Setup,
    division: Division,
    options: &mut Options,
    table: &mut BlockBasedOptions,
) {
    table.set_block_cache(&lru_cache(setup.cache_bytes.unwrap_or(0)));
    // Delta encoding, which about halves the index.
    table.set_index_block_restart_interval(16);
    if division.partitioned {
        table.set_index_type(BlockBasedIndexType::TwoLevelIndexSearch);
        table.set_partition_filters(true);
        table.set_cache_index_and_filter_blocks(true);
        table.set_cache_index_and_filter_blocks_with_high_priority(true);
        table.set_pin_top_level_index_and_filter(true);
    }
    options.set_optimize_filters_for_hits(!division.last_level_filters);
    if division.entry_cache_bytes > 0 {
        options.set_row_cache(&lru_cache(division.entry_cache_bytes));
    }
    // Each of the default sixteen would leave a malloc arena behind.
    options.set_max_file_opening_threads(1);
}

/// One shard wastes the least memory. Entries that are hit once are evicted first.
fn lru_cache(bytes: usize) -> Cache {
    let mut options = LruCacheOptions::default();
    options.set_capacity(bytes);
    options.set_num_shard_bits(0);
    Cache::new_lru_cache_opts(&options)
}

//! Tuning knobs that have no counterpart in the engine. None weakens durability. Some decide when
//! RocksDB compacts, and so when a filter runs, and the recovery mode whether it opens a damaged log.
//! The README lists them, and a test keeps that list true.

use std::path::Path;

use super::calls::{
    CompactOptions, IngestExternalFileOptions, WaitForCompactOptions, WriteOptions,
};
use super::database::{BlockBasedOptions, Options};
use super::kinds::*;
use super::memory::{Cache, LruCacheOptions, WriteBufferManager};
use super::read::ReadOptions;
use crate::error::Error;
use crate::statistics::StatsLevel;

macro_rules! without_effect {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, Default)]
        #[non_exhaustive]
        pub struct $name;
    )*};
}

without_effect! {
    /// Has no effect: the engine has one kind of table.
    CuckooTableOptions;
    /// Has no effect: each database has threads of its own, and lives on the real file system.
    Env;
    /// Has no effect: a flush always waits.
    FlushOptions;
    /// Has no effect: the engine has one style of compaction.
    UniversalCompactOptions;
}

impl Env {
    /// The operating system's.
    pub fn new() -> Result<Self, Error> {
        Ok(Self)
    }
}

impl FlushOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self
    }
}

macro_rules! remembered {
    ($($field:ident = $default:literal: $setter:ident, $getter:ident;)*) => {$(
        /// Has no effect.
        pub fn $setter(&mut self, value: bool) {
            self.remembered.$field = Some(value);
        }

        /// What was set, or RocksDB's default.
        pub fn $getter(&self) -> bool {
            self.remembered.$field.unwrap_or($default)
        }
    )*};
}

impl Options {
    remembered! {
        use_fsync = false: set_use_fsync, get_use_fsync;
        track_and_verify_wals_in_manifest = false:
            set_track_and_verify_wals_in_manifest, get_track_and_verify_wals_in_manifest;
        write_dbid_to_manifest = true: set_write_dbid_to_manifest, get_write_dbid_to_manifest;
    }

    /// Has no effect: the engine's events go to `tracing`.
    pub fn set_db_log_dir<P: AsRef<Path>>(&mut self, _path: P) {}

    /// Has no effect: damage in a synced part of the log fails the open, even with `PointInTime`.
    pub fn set_wal_recovery_mode(&mut self, _mode: DBRecoveryMode) {}

    /// Has no effect.
    pub fn set_statistics_level(&self, _level: StatsLevel) {}
}

impl WriteBufferManager {
    /// Has no effect.
    pub fn set_allow_stall(&self, _allow_stall: bool) {}
}

macro_rules! ignored {
    ($($type:ident { $($name:ident($($argument:ty),*);)* })*) => {$(
        impl $type {$(
            /// Has no effect.
            pub fn $name(&mut self $(, _: $argument)*) {}
        )*}
    )*};
}

ignored! {
    BlockBasedOptions {
        set_block_restart_interval(i32);
        set_cache_index_and_filter_blocks(bool);
        set_cache_index_and_filter_blocks_with_high_priority(bool);
        set_checksum_type(ChecksumType);
        set_data_block_hash_ratio(f64);
        set_data_block_index_type(DataBlockIndexType);
        set_format_version(i32);
        set_index_block_restart_interval(i32);
        set_index_type(BlockBasedIndexType);
        set_metadata_block_size(usize);
        set_optimize_filters_for_memory(bool);
        set_partition_filters(bool);
        set_partition_pinning_tier(BlockBasedTablePinningTier);
        set_pin_l0_filter_and_index_blocks_in_cache(bool);
        set_pin_top_level_index_and_filter(bool);
        set_top_level_index_pinning_tier(BlockBasedTablePinningTier);
        set_unpartitioned_pinning_tier(BlockBasedTablePinningTier);
        set_whole_key_filtering(bool);
    }
    CuckooTableOptions {
        set_cuckoo_block_size(u32);
        set_hash_ratio(f64);
        set_identity_as_first_hash(bool);
        set_max_search_depth(u32);
        set_use_module_hash(bool);
    }
    Options {
        add_compact_on_deletion_collector_factory(usize, usize, f64);
        set_advise_random_on_open(bool);
        set_allow_concurrent_memtable_write(bool);
        set_allow_mmap_reads(bool);
        set_allow_mmap_writes(bool);
        set_allow_os_buffer(bool);
        set_arena_block_size(usize);
        set_auto_tuned_ratelimiter(i64, i64, i32);
        set_avoid_unnecessary_blocking_io(bool);
        set_blob_cache(&Cache);
        set_blob_compaction_readahead_size(u64);
        set_blob_compression_type(DBCompressionType);
        set_blob_file_size(u64);
        set_blob_gc_age_cutoff(f64);
        set_blob_gc_force_threshold(f64);
        set_bloom_locality(u32);
        set_bottommost_compression_options(i32, i32, i32, i32, bool);
        set_bottommost_zstd_max_train_bytes(i32, bool);
        set_bytes_per_sync(u64);
        set_compaction_pri(CompactionPri);
        set_compaction_readahead_size(usize);
        set_compaction_style(DBCompactionStyle);
        set_compression_options_parallel_threads(i32);
        set_cuckoo_table_factory(&CuckooTableOptions);
        set_delete_obsolete_files_period_micros(u64);
        set_dump_malloc_stats(bool);
        set_enable_blob_files(bool);
        set_enable_blob_gc(bool);
        set_enable_pipelined_write(bool);
        set_enable_write_thread_adaptive_yield(bool);
        set_env(&Env);
        set_experimental_mempurge_threshold(f64);
        set_hard_pending_compaction_bytes_limit(usize);
        set_inplace_update_locks(usize);
        set_inplace_update_support(bool);
        set_keep_log_file_num(usize);
        set_level_compaction_dynamic_level_bytes(bool);
        set_level_zero_file_num_compaction_trigger(i32);
        set_level_zero_slowdown_writes_trigger(i32);
        set_level_zero_stop_writes_trigger(i32);
        set_log_file_time_to_roll(usize);
        set_log_level(LogLevel);
        set_manifest_preallocation_size(usize);
        set_manual_wal_flush(bool);
        set_max_background_compactions(i32);
        set_max_background_flushes(i32);
        set_max_bytes_for_level_base(u64);
        set_max_bytes_for_level_multiplier(f64);
        set_max_bytes_for_level_multiplier_additional(&[i32]);
        set_max_compaction_bytes(u64);
        set_max_file_opening_threads(i32);
        set_max_log_file_size(usize);
        set_max_manifest_file_size(usize);
        set_max_sequential_skip_in_iterations(u64);
        set_max_subcompactions(u32);
        set_max_successive_merges(usize);
        set_max_total_wal_size(u64);
        set_max_write_buffer_number(i32);
        set_max_write_buffer_size_to_maintain(i64);
        set_memtable_factory(MemtableFactory);
        set_memtable_huge_page_size(usize);
        set_memtable_prefix_bloom_ratio(f64);
        set_memtable_whole_key_filtering(bool);
        set_min_blob_size(u64);
        set_min_level_to_compress(i32);
        set_min_write_buffer_number(i32);
        set_min_write_buffer_number_to_merge(i32);
        set_optimize_filters_for_hits(bool);
        set_paranoid_checks(bool);
        set_plain_table_factory(&PlainTableFactoryOptions);
        set_ratelimiter(i64, i64, i32);
        set_recycle_log_file_num(usize);
        set_report_bg_io_stats(bool);
        set_skip_stats_update_on_db_open(bool);
        set_soft_pending_compaction_bytes_limit(usize);
        set_stats_dump_period_sec(u32);
        set_stats_persist_period_sec(u32);
        set_table_cache_num_shard_bits(i32);
        set_target_file_size_multiplier(i32);
        set_ttl(u64);
        set_universal_compaction_options(&UniversalCompactOptions);
        set_unordered_write(bool);
        set_use_adaptive_mutex(bool);
        set_use_direct_io_for_flush_and_compaction(bool);
        set_wal_bytes_per_sync(u64);
        set_wal_compression_type(DBCompressionType);
        set_wal_size_limit_mb(u64);
        set_wal_ttl_seconds(u64);
        set_writable_file_max_buffer_size(u64);
        set_zstd_max_train_bytes(i32);
    }
    FlushOptions {
        set_wait(bool);
    }
    WriteOptions {
        set_low_pri(bool);
        set_memtable_insert_hint_per_batch(bool);
    }
    LruCacheOptions {
        set_num_shard_bits(i32);
    }
    ReadOptions {
        set_async_io(bool);
        set_auto_readahead_size(bool);
        set_background_purge_on_iterator_cleanup(bool);
        set_deadline(u64);
        set_io_timeout(u64);
        set_pin_data(bool);
        set_readahead_size(usize);
        set_total_order_seek(bool);
        set_verify_checksums(bool);
    }
    IngestExternalFileOptions {
        set_snapshot_consistency(bool);
    }
    UniversalCompactOptions {
        set_compression_size_percent(i32);
        set_max_merge_width(i32);
        set_max_size_amplification_percent(i32);
        set_min_merge_width(i32);
        set_size_ratio(i32);
        set_stop_style(UniversalCompactionStopStyle);
    }
    CompactOptions {
        set_change_level(bool);
        set_exclusive_manual_compaction(bool);
        set_target_level(i32);
    }
    WaitForCompactOptions {
        set_abort_on_pause(bool);
    }
    Env {
        join_all_threads();
        lower_high_priority_thread_pool_cpu_priority();
        lower_high_priority_thread_pool_io_priority();
        lower_thread_pool_cpu_priority();
        lower_thread_pool_io_priority();
        set_background_threads(i32);
        set_bottom_priority_background_threads(i32);
        set_high_priority_background_threads(i32);
        set_low_priority_background_threads(i32);
    }
}

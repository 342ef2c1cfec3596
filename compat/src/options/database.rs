//! The options of a database and its column families that have an effect.

use std::panic::{RefUnwindSafe, UnwindSafe};

use fusekv::table::TableOptions;
use fusekv::{Compression, KeyspaceOptions};

use super::kinds::DBCompressionType;
use super::memory::{Cache, WriteBufferManager};
use super::observer::Observer;
use crate::c_str::CStrLike;
use crate::compaction_filter::CompactionFilterFn;
use crate::compaction_filter_factory::CompactionFilterFactory;
use crate::filtering::UserFilter;
use crate::merge_operator::{MergeFn, MergeFns};
use crate::request::LAST_LEVEL;
use crate::slice_transform::{SliceTransform, Transform};
use crate::statistics::Ticker;

const MAX_BLOCK_BYTES: usize = 4 << 20;
/// A Ribbon filter's memory, as a share of the Bloom filter that it is sized by.
const RIBBON_SHARE: f64 = 0.7;

/// The options of a database, of a column family, or of both.
#[derive(Debug, Clone, Default)]
pub struct Options {
    pub(crate) create_if_missing: bool,
    pub(crate) create_missing_column_families: bool,
    pub(crate) error_if_exists: bool,
    pub(crate) merge: Option<MergeFns>,
    pub(crate) filter: UserFilter,
    pub(crate) transform: Option<Transform>,
    pub(crate) disable_auto_compactions: bool,
    pub(crate) period_seconds: Option<u64>,
    pub(super) atomic_flush: bool,
    pub(super) direct_reads: bool,
    /// `None` for no limit.
    pub(super) max_open_files: Option<usize>,
    pub(super) compaction_threads: Option<usize>,
    pub(super) write_buffer_size: Option<usize>,
    pub(super) db_write_buffer_size: usize,
    pub(super) write_buffer_manager: Option<WriteBufferManager>,
    pub(super) row_cache: Option<Cache>,
    pub(super) table: BlockBasedOptions,
    pub(super) statistics: Option<Observer>,
    pub(super) remembered: Remembered,
    levels: Option<usize>,
    table_size: Option<u64>,
    compression: Option<DBCompressionType>,
    bottommost_compression: Option<DBCompressionType>,
    compression_level: Option<i32>,
}

// Only the engine calls the functions that they hold, and it catches their panics.
impl UnwindSafe for Options {}
impl RefUnwindSafe for Options {}

/// Knobs that have no effect, and a getter.
#[derive(Debug, Clone, Default)]
pub(super) struct Remembered {
    pub(super) use_fsync: Option<bool>,
    pub(super) track_and_verify_wals_in_manifest: Option<bool>,
    pub(super) write_dbid_to_manifest: Option<bool>,
}

impl Options {
    /// Whether a missing database is created. The default is no.
    pub fn create_if_missing(&mut self, create_if_missing: bool) {
        self.create_if_missing = create_if_missing;
    }

    /// Whether the missing column families of an open are created. The default is no.
    pub fn create_missing_column_families(&mut self, create_missing_cfs: bool) {
        self.create_missing_column_families = create_missing_cfs;
    }

    /// Whether a database that exists is refused. The default is no.
    pub fn set_error_if_exists(&mut self, enabled: bool) {
        self.error_if_exists = enabled;
    }

    /// Flushes all column families together, so that a crash keeps or loses an unlogged batch whole.
    pub fn set_atomic_flush(&mut self, atomic_flush: bool) {
        self.atomic_flush = atomic_flush;
    }

    /// A merge operator whose results are operands too, so that one function does all the work.
    pub fn set_merge_operator_associative<F: MergeFn + Clone>(
        &mut self,
        name: impl CStrLike,
        full_merge_fn: F,
    ) {
        self.set_merge_operator(name, full_merge_fn.clone(), full_merge_fn);
    }

    /// `full_merge_fn` folds operands into a value. `partial_merge_fn` gets no value, and may
    /// combine operands into one. Any later open may give another operator, under any name.
    pub fn set_merge_operator<F: MergeFn, PF: MergeFn>(
        &mut self,
        _name: impl CStrLike,
        full_merge_fn: F,
        partial_merge_fn: PF,
    ) {
        self.merge = Some(MergeFns::new(full_merge_fn, partial_merge_fn));
    }

    /// The old name of [`set_merge_operator_associative`](Self::set_merge_operator_associative).
    #[deprecated = "use set_merge_operator_associative"]
    pub fn add_merge_operator<F: MergeFn + Clone>(&mut self, name: &str, merge_fn: F) {
        self.set_merge_operator_associative(name, merge_fn);
    }

    /// Keeps, drops or changes values in compactions. Snapshots do not hold it back.
    pub fn set_compaction_filter<F>(&mut self, _name: impl CStrLike, filter_fn: F)
    where
        F: CompactionFilterFn + Send + 'static,
    {
        self.filter.set_function(filter_fn);
    }

    /// Makes a filter for each compaction, unless there is [one for all](Self::set_compaction_filter).
    /// Other threads use the factory and its filters, so both must be `Send`.
    pub fn set_compaction_filter_factory<F>(&mut self, factory: F)
    where
        F: CompactionFilterFactory<Filter: Send> + Send + 'static,
    {
        self.filter.set_factory(factory);
    }

    /// With a TTL or a compaction filter, compacts each table once it is so old. The default is 30
    /// days, and 0 is never.
    pub fn set_periodic_compaction_seconds(&mut self, secs: u64) {
        self.period_seconds = Some(secs);
    }

    /// The engine has seven levels. With fewer here, the compaction filter,
    /// [`live_files`](crate::DBCommon::live_files) and the counts of files give the deeper ones as
    /// level `n - 1`.
    pub fn set_num_levels(&mut self, n: i32) {
        self.levels = Some(n.try_into().unwrap_or(0));
    }

    /// Keeps the TTL and the compaction filter to `compact_range`. Other compactions stop only if
    /// every column family says so.
    pub fn set_disable_auto_compactions(&mut self, disable: bool) {
        self.disable_auto_compactions = disable;
    }

    /// [Disables](Self::set_disable_auto_compactions) automatic compactions.
    pub fn prepare_for_bulk_load(&mut self) {
        self.disable_auto_compactions = true;
    }

    /// Says where [prefix iterators](crate::DBCommon::prefix_iterator) end.
    pub fn set_prefix_extractor(&mut self, prefix_extractor: SliceTransform) {
        self.transform = Some(prefix_extractor.into_inner());
    }

    /// The size at which a memtable is full. All column families take the largest that any asks for.
    pub fn set_write_buffer_size(&mut self, size: usize) {
        self.write_buffer_size = Some(size);
    }

    /// A limit on all memtables together, or none for 0.
    pub fn set_db_write_buffer_size(&mut self, size: usize) {
        self.db_write_buffer_size = size;
    }

    /// The same limit, from a manager.
    pub fn set_write_buffer_manager(&mut self, write_buffer_manager: &WriteBufferManager) {
        self.write_buffer_manager = Some(write_buffer_manager.clone());
    }

    /// Adds to the cache, which the engine divides between blocks and entries.
    pub fn set_row_cache(&mut self, cache: &Cache) {
        self.row_cache = Some(cache.clone());
    }

    /// Sets the cache, the filters' memory and the block size.
    pub fn set_block_based_table_factory(&mut self, factory: &BlockBasedOptions) {
        self.table = factory.clone();
    }

    /// Memtables of a quarter of the budget, and tables of an eighth.
    pub fn optimize_level_style_compaction(&mut self, memtable_memory_budget: usize) {
        self.set_write_buffer_size(memtable_memory_budget / 4);
        self.set_target_file_size_base(memtable_memory_budget as u64 / 8);
    }

    /// Memtables of a quarter of the budget.
    pub fn optimize_universal_style_compaction(&mut self, memtable_memory_budget: usize) {
        self.set_write_buffer_size(memtable_memory_budget / 4);
    }

    /// A cache of so many MiB.
    pub fn optimize_for_point_lookup(&mut self, block_cache_size_mb: u64) {
        let bytes = block_cache_size_mb.saturating_mul(1 << 20).try_into().unwrap_or(usize::MAX);
        self.table = BlockBasedOptions::default();
        self.table.set_block_cache(&Cache::new_lru_cache(bytes));
    }

    /// How many tables stay open. With -1, the default, a writer keeps 512 and a reader all.
    pub fn set_max_open_files(&mut self, nfiles: i32) {
        self.max_open_files = nfiles.try_into().ok();
    }

    /// Reads tables past the operating system's page cache.
    pub fn set_use_direct_reads(&mut self, enabled: bool) {
        self.direct_reads = enabled;
    }

    /// Lets three quarters of so many threads compact, and at least one.
    pub fn set_max_background_jobs(&mut self, jobs: i32) {
        let jobs = usize::try_from(jobs).unwrap_or(0);
        self.compaction_threads = Some(jobs.saturating_sub(1.max(jobs / 4)).clamp(1, 64));
    }

    /// The same as [`set_max_background_jobs`](Self::set_max_background_jobs).
    pub fn increase_parallelism(&mut self, parallelism: i32) {
        self.set_max_background_jobs(parallelism);
    }

    /// The size that compaction aims for in a table.
    pub fn set_target_file_size_base(&mut self, size: u64) {
        self.table_size = Some(size).filter(|&size| size > 0);
    }

    /// Compresses with LZ4 for every type but `None`, and but `Zstd` with the feature `native-zstd`.
    pub fn set_compression_type(&mut self, t: DBCompressionType) {
        self.compression = Some(t);
    }

    /// Sets the compression of all levels, since the last holds most of the data.
    pub fn set_bottommost_compression_type(&mut self, t: DBCompressionType) {
        self.bottommost_compression = Some(t);
    }

    /// Sets the compression of all levels to that of the last.
    pub fn set_compression_per_level(&mut self, level_types: &[DBCompressionType]) {
        self.compression = level_types.last().copied().or(self.compression);
    }

    /// Of these, only Zstandard's `level` counts.
    pub fn set_compression_options(
        &mut self,
        _window_bits: i32,
        level: i32,
        _strategy: i32,
        _max_dict_bytes: i32,
    ) {
        // RocksDB's way to ask for the default.
        const DEFAULT: i32 = 32_767;
        self.compression_level = (level != DEFAULT && level != 0).then(|| level.clamp(-7, 22));
    }

    /// Collects the counters of the databases that are opened with these options or their clones.
    pub fn enable_statistics(&mut self) {
        self.statistics = Some(Observer::default());
    }

    /// A line for each [`Ticker`] in RocksDB's layout, if statistics are enabled.
    pub fn get_statistics(&self) -> Option<String> {
        Some(self.statistics.as_ref()?.counts().to_string())
    }

    /// One counter, or 0 unless statistics are enabled.
    pub fn get_ticker_count(&self, ticker: Ticker) -> u64 {
        self.statistics.as_ref().map_or(0, |observer| observer.counts().get(ticker))
    }

    pub(crate) fn last_level(&self) -> usize {
        self.levels.map_or(LAST_LEVEL, |levels| levels.saturating_sub(1).min(LAST_LEVEL))
    }

    /// How the column family's tables are written.
    pub(crate) fn for_keyspace(&self) -> KeyspaceOptions {
        let options = KeyspaceOptions::default().compression(self.engine_compression());
        let options = self.compression_level.into_iter().fold(options, KeyspaceOptions::zstd_level);
        let options = self.table.block_size.into_iter().fold(options, KeyspaceOptions::block_size);
        self.table_size.into_iter().fold(options, KeyspaceOptions::table_size)
    }

    /// How a file for ingestion is written.
    pub(crate) fn for_table(&self) -> TableOptions {
        let options = TableOptions::default().compression(self.engine_compression());
        let options = self.compression_level.into_iter().fold(options, TableOptions::zstd_level);
        self.table.block_size.into_iter().fold(options, TableOptions::block_size)
    }

    fn engine_compression(&self) -> Compression {
        match self.bottommost_compression.or(self.compression) {
            Some(DBCompressionType::None) => Compression::None,
            Some(DBCompressionType::Zstd) if cfg!(feature = "native-zstd") => Compression::Zstd,
            _ => Compression::Lz4,
        }
    }
}

/// How a column family's tables are written and cached.
#[derive(Debug, Clone, Default)]
pub struct BlockBasedOptions {
    pub(super) cache: Option<Cache>,
    pub(super) is_cache_disabled: bool,
    pub(super) bits_per_key: Option<f64>,
    block_size: Option<usize>,
}

impl BlockBasedOptions {
    /// The size of a data block before compression, up to 4 MiB.
    pub fn set_block_size(&mut self, size: usize) {
        self.block_size = Some(size.clamp(1, MAX_BLOCK_BYTES));
    }

    /// Adds `cache` to the database's, once however many column families name it.
    pub fn set_block_cache(&mut self, cache: &Cache) {
        self.cache = Some(cache.clone());
    }

    /// Adds nothing to the database's cache.
    pub fn disable_cache(&mut self) {
        self.is_cache_disabled = true;
    }

    /// Gives that memory to binary fuse filters. The database takes the most that any column family
    /// asks for, and 10 bits per key if none does.
    pub fn set_bloom_filter(&mut self, bits_per_key: f64, _block_based: bool) {
        self.bits_per_key = Some(bits_per_key);
    }

    /// The same, with the memory that the Ribbon filter would take.
    pub fn set_ribbon_filter(&mut self, bloom_equivalent_bits_per_key: f64) {
        self.bits_per_key = Some(RIBBON_SHARE * bloom_equivalent_bits_per_key);
    }

    /// The same as [`set_ribbon_filter`](Self::set_ribbon_filter).
    pub fn set_hybrid_ribbon_filter(
        &mut self,
        bloom_equivalent_bits_per_key: f64,
        _bloom_before_level: i32,
    ) {
        self.set_ribbon_filter(bloom_equivalent_bits_per_key);
    }
}

//! Options for each feature of RocksDB that touches filters, and a way to see filters at work.

use fusekv_rocksdb::{FuseConfig, FuseOptionsExt};
use rocksdb::perf::set_perf_stats;
use rocksdb::{
    BlockBasedIndexType, BlockBasedOptions, DB, DBCompactionStyle, DBCompressionType, Options,
    PerfContext, PerfMetric, PerfStatsLevel, SliceTransform,
};

pub(crate) const PREFIX_LEN: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Feature {
    Prefixes,
    NoWholeKeys,
    Partitions,
    /// Filter partitions that end where index partitions do.
    CoupledPartitions,
    Mmap,
    CachedFilters,
    Universal,
    ParallelCompression,
    Verification,
}

/// Small tables and levels, so that a few thousand writes make a tree. No filter policy is set,
/// and compaction waits to be asked.
pub(crate) fn stock_options(features: &[Feature], mut table: BlockBasedOptions) -> Options {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options.set_disable_auto_compactions(true);
    options.set_target_file_size_base(32 << 10);
    options.set_max_bytes_for_level_base(64 << 10);
    table.set_block_size(512);
    let mut extra = String::new();
    for feature in features {
        match feature {
            Feature::Prefixes => {
                options.set_prefix_extractor(SliceTransform::create_fixed_prefix(PREFIX_LEN));
            }
            Feature::NoWholeKeys => table.set_whole_key_filtering(false),
            Feature::Partitions => {
                table.set_index_type(BlockBasedIndexType::TwoLevelIndexSearch);
                table.set_partition_filters(true);
                table.set_metadata_block_size(256);
            }
            Feature::CoupledPartitions => extra += "decouple_partitioned_filters=false;",
            Feature::Mmap => options.set_allow_mmap_reads(true),
            Feature::CachedFilters => table.set_cache_index_and_filter_blocks(true),
            Feature::Universal => options.set_compaction_style(DBCompactionStyle::Universal),
            Feature::ParallelCompression => compress_in_parallel(&mut options),
            Feature::Verification => extra += "detect_filter_construct_corruption=true;",
        }
    }
    options.set_block_based_table_factory(&table);
    let extra = format!("block_based_table_factory={{{extra}}}");
    options.get_options_from_string(extra).unwrap()
}

/// RocksDB ignores the thread count with LZ4, Snappy or no compression, so this asks for zstd. A
/// build from source may lack it, and then writes its tables on one thread.
fn compress_in_parallel(options: &mut Options) {
    options.set_compression_options_parallel_threads(3);
    let mut with_zstd = options.clone();
    with_zstd.set_compression_type(DBCompressionType::Zstd);
    let folder = tempfile::tempdir().unwrap();
    match DB::open(&with_zstd, &folder).map(drop) {
        Ok(()) => *options = with_zstd,
        Err(error) if error.as_ref().contains("not linked") => println!("one thread: {error}"),
        Err(error) => panic!("{error}"),
    }
}

pub(crate) fn fuse_options(features: &[Feature], config: FuseConfig) -> Options {
    let mut options = stock_options(features, BlockBasedOptions::default());
    options.set_fuse_filter(config).unwrap();
    options
}

/// Keys of one group share a prefix. Tests write even groups, and miss in odd ones.
pub(crate) fn key(group: u32, member: u32) -> String {
    format!("{group:04}/{member}")
}

/// Writes one table of ten keys in every even group below 1,000. Their values are the keys.
pub(crate) fn write_table(db: &DB, table: u32) {
    for key in table_keys(table) {
        db.put(&key, &key).unwrap();
    }
    db.flush().unwrap();
}

pub(crate) fn table_keys(table: u32) -> impl Iterator<Item = String> {
    let members = move |group| (0..10).map(move |i| key(group, 10 * table + i));
    (0..1000).step_by(2).flat_map(members)
}

/// What the filters of tables said on this thread, by RocksDB's own counters.
#[derive(Debug)]
pub(crate) struct Answers {
    pub(crate) absent: u64,
    pub(crate) maybe: u64,
}

impl Answers {
    pub(crate) fn during(work: impl FnOnce()) -> Self {
        set_perf_stats(PerfStatsLevel::EnableCount);
        let mut context = PerfContext::default();
        context.reset();
        work();
        Self {
            absent: context.metric(PerfMetric::BloomSstMissCount),
            maybe: context.metric(PerfMetric::BloomSstHitCount),
        }
    }

    /// For one absent key in each of 499 absent groups, all inside the range of [`table_keys`].
    pub(crate) fn to_misses(db: &DB) -> Self {
        Self::during(|| {
            for group in (1..999).step_by(2) {
                assert_eq!(db.get(key(group, 0)).unwrap(), None);
            }
        })
    }

    /// Fails unless filters were asked at least `probes` times and nearly always said "absent".
    #[track_caller]
    pub(crate) fn assert_filtered(&self, probes: u64) {
        let asked = self.absent + self.maybe;
        assert!(asked >= probes && self.maybe * 20 < asked, "{self:?}");
    }
}

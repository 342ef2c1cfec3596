//! Options picked at random. Sizes are tiny, so that a few dozen writes build a whole tree.

use std::sync::Arc;

use fusekv::filter::{POLICY_NAMES, ScanShape, policy_by_name};
use fusekv::fs::sim::SimFileSystem;
use fusekv::{
    Append, CompactionFilter, Compression, Decision, FilterAllocation, FilterBudget, FilterKeys,
    FixedPrefix, KeyspaceOptions, Options,
};
use rand::RngExt;

use crate::support::{Rng, options_on, pick};

pub(crate) fn store_options(rng: &mut Rng, fs: &SimFileSystem) -> Options {
    let cache_bytes = pick(rng, &[0, 6 << 10, 1 << 20]);
    let options = options_on(fs)
        .memtable_size(pick(rng, &[1 << 10, 4 << 10, 16 << 10, 256 << 10]))
        .cache_size(cache_bytes)
        .entry_cache_size(cache_bytes / 2)
        .max_open_files(pick(rng, &[2, 16, 500]))
        .filter_budget(budget(rng))
        .filter_allocation(allocation(rng))
        .scan_filters(rng.random_bool(0.9))
        .direct_io(rng.random())
        .compaction_paused(rng.random_bool(0.1));
    options.default_keyspace(if rng.random() { keyspace_options(rng) } else { appending() })
}

fn appending() -> KeyspaceOptions {
    KeyspaceOptions::default().merge_operator(Arc::new(Append))
}

/// Keeps every value, so that it changes which paths compactions take and no answer.
#[derive(Debug)]
struct KeepAll;

impl CompactionFilter for KeepAll {
    fn decide(&self, _: &fusekv::CompactionContext, key: &[u8], value: &[u8]) -> Decision {
        if key.len().is_multiple_of(2) { Decision::Keep } else { Decision::Change(value.to_vec()) }
    }
}

/// Each option is either set or left as it is stored.
pub(crate) fn keyspace_options(rng: &mut Rng) -> KeyspaceOptions {
    const COMPRESSIONS: &[Compression] = &[
        Compression::None,
        Compression::Lz4,
        #[cfg(feature = "zstd")]
        Compression::Zstd,
    ];
    const FILTER_KEYS: &[FilterKeys] = &[FilterKeys::Whole, FilterKeys::Prefixes, FilterKeys::Both];
    const SHAPES: &[ScanShape] = &[
        ScanShape::bytes(1),
        ScanShape::bytes(2),
        ScanShape::bytes(3),
        ScanShape::bits(22),
        ScanShape::delimiter(b'1', 1),
    ];

    let mut options = appending().table_size(pick(rng, &[1 << 10, 8 << 10]));
    if rng.random_bool(0.3) {
        options = options.compaction_filter(Arc::new(KeepAll));
    }
    if rng.random() {
        options = options.filter_policy(policy_by_name(pick(rng, POLICY_NAMES)).unwrap());
    }
    if rng.random() {
        let extractor = Arc::new(FixedPrefix::new(rng.random_range(1..=2)));
        options = options.prefix_extractor(extractor);
        options = options.filter_holds(pick(rng, FILTER_KEYS));
    }
    if rng.random() {
        options = options.compression(pick(rng, COMPRESSIONS));
    }
    if rng.random() {
        options = options.block_size(pick(rng, &[256, 1024, 4096]));
    }
    if rng.random() {
        let shapes = (0..rng.random_range(0..3)).map(|_| pick(rng, SHAPES)).collect::<Vec<_>>();
        options = options.scan_shapes(shapes).learn_scan_shapes(rng.random_bool(0.8));
    }
    options
}

pub(crate) fn budget(rng: &mut Rng) -> FilterBudget {
    match rng.random() {
        true => FilterBudget::BitsPerKey(pick(rng, &[0.0, 2.5, 10.0, 20.0])),
        false => FilterBudget::Bytes(pick(rng, &[0, 600, 1 << 20])),
    }
}

pub(crate) fn allocation(rng: &mut Rng) -> FilterAllocation {
    use FilterAllocation::{Equal, Shape, Traffic};
    pick(rng, &[Traffic, Shape, Equal])
}

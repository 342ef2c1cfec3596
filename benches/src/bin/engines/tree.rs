//! The stores that workloads run on, and how each engine is set up for them.

use std::path::PathBuf;

use clap::{ValueEnum, value_parser};
use fusekv_benches::data::ENTRY_BYTES;
use fusekv_benches::engine::{Access, Division, Operator, SETTLED_RUNS, Setup, Side, Tuning};
use fusekv_benches::name;
use serde::{Deserialize, Serialize};

use crate::model::Values;
use crate::workload::{Phase, Workload};

/// The Bloom-equivalent bits of RocksDB's filters above the last level, where all gets find a key.
const RIBBON_SETTING_FOR_HITS: f64 = 14.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Tree {
    /// Three ingested runs near 1 : 10 : 100, the same in every engine
    Settled,
    /// Seven ingested runs near 1 : 1 : 1 : 1 : 4 : 40 : 400, the same in every engine
    Busy,
    /// What the engine makes of the sorted load
    Sorted,
    /// What the engine makes of the random load
    Grown,
    /// As grown, with LZ4
    Compressed,
    /// As grown, with 10 KB values and a hundredth of the keys
    LargeValues,
    /// A fifth of the keys, as counters with a merge operator
    Counters,
    /// A fifth of the keys, open for transactions
    Transactional,
    /// Two fifths of the keys, in a cache that holds them all; B-trees too
    Cached,
    /// Two fifths of the keys, with every engine at its defaults; B-trees too
    Defaults,
    /// As settled, read past the page cache and beside fio
    Direct,
}

impl Tree {
    /// In the order of a run. A load comes first, and `Delete` last.
    pub(crate) fn workloads(self) -> &'static [Workload] {
        use Workload::*;
        match self {
            Self::Settled => &[Miss, Hit, MultiGet, MultiMiss, ShortScan, LongScan],
            Self::Busy => &[Miss, Hit, MultiGet, ShortScan],
            Self::Sorted => &[SortedLoad],
            #[rustfmt::skip]
            Self::Grown => &[
                RandomLoad, Miss, Hit, MultiGet, ShortScan, YcsbA, YcsbB, YcsbC, YcsbCMisses, YcsbF,
                YcsbD, YcsbE, Dedup, ReadsDuringWrites, Delete,
            ],
            Self::Compressed => &[RandomLoad, Hit, ShortScan],
            Self::LargeValues => &[RandomLoad, Hit, TenScan],
            Self::Counters => &[Merge],
            Self::Transactional => &[Transaction],
            Self::Cached => &[BatchLoad, Hit, TenScan, SyncedPut, SyncedAfterLoad],
            Self::Defaults => &[BatchLoad, Miss, Hit, ShortScan, YcsbA, YcsbB, Delete],
            Self::Direct => &[Hit, MultiHit, LongScan, FullScan, YcsbC],
        }
    }

    pub(crate) fn admits(self, side: Side) -> bool {
        match side {
            Side::Fusekv => true,
            Side::RocksdbBloom | Side::RocksdbRibbon => self != Self::Defaults,
            // Without a filter, as is its default.
            Side::Rocksdb => self == Self::Defaults,
            Side::Fjall => !matches!(self, Self::Counters | Self::Transactional | Self::Direct),
            Side::Lmdb | Side::Redb => matches!(self, Self::Cached | Self::Defaults),
        }
    }

    /// Its keys, where the full count is `keys`.
    pub(crate) fn keys(self, keys: u64) -> u64 {
        match self {
            Self::LargeValues => keys / 100,
            Self::Counters | Self::Transactional => keys / 5,
            Self::Cached | Self::Defaults => keys * 2 / 5,
            _ => keys,
        }
    }

    pub(crate) fn values(self) -> Values {
        match self {
            Self::LargeValues => Values::Large,
            Self::Counters => Values::Counters,
            _ => Values::Usual,
        }
    }

    /// The relative sizes of a fixed tree's runs, oldest first. Empty if the tree comes from a load.
    pub(crate) fn run_weights(self) -> &'static [u64] {
        match self {
            Self::Settled | Self::Direct => &SETTLED_RUNS,
            Self::Busy => &[400, 40, 4, 1, 1, 1, 1],
            _ => &[],
        }
    }

    pub(crate) fn load(self) -> Option<Workload> {
        let measured = self.workloads().iter().find(|it| it.phase() == Phase::Load);
        self.run_weights().is_empty().then(|| *measured.unwrap_or(&Workload::BatchLoad))
    }
}

/// What is equal in all engines, except on the `defaults` tree.
#[derive(Debug, Clone, Copy, clap::Args, Serialize, Deserialize)]
pub(crate) struct Settings {
    /// The size of a memtable
    #[arg(long, value_name = "MIB", default_value_t = 8, value_parser = value_parser!(u16).range(1..))]
    pub(crate) memtable_mib: u16,
    /// The size of a table
    #[arg(long, value_name = "MIB", default_value_t = 8, value_parser = value_parser!(u16).range(1..))]
    pub(crate) table_mib: u16,
    /// The block cache for the rows after the load that write, and for YCSB; other rows have none
    #[arg(long, value_name = "MIB", default_value_t = 32)]
    pub(crate) cache_mib: u16,
    /// Compress data blocks with LZ4
    #[arg(long)]
    pub(crate) compress: bool,
    /// The row cache's share of rocksdb-ribbon's caches, in ycsb-c on the direct tree
    #[arg(long, value_name = "PERCENT", default_value_t = 90, value_parser = value_parser!(u8).range(..=100))]
    pub(crate) row_cache: u8,
}

/// One engine's store of one tree, in one phase.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Store {
    pub(crate) side: Side,
    pub(crate) tree: Tree,
    pub(crate) phase: Phase,
    pub(crate) keys: u64,
    pub(crate) settings: Settings,
    /// The folder that holds the stores of all engines.
    pub(crate) root: PathBuf,
    /// Whether the store must outlive the run as it was built.
    pub(crate) keep: bool,
}

impl Store {
    /// Named for all that shapes its files, so that no run takes up a store built differently.
    pub(crate) fn folder(&self) -> PathBuf {
        let Settings { memtable_mib, table_mib, compress, .. } = self.settings;
        let compression = if compress { "lz4" } else { "plain" };
        let (side, tree, keys) = (name(&self.side), name(&self.tree), self.keys);
        (self.root).join(format!("{side}-{tree}-{keys}-m{memtable_mib}-t{table_mib}-{compression}"))
    }

    /// A file that exists once the store is whole.
    pub(crate) fn built_marker(&self) -> PathBuf {
        self.folder().with_extension("built")
    }

    /// The bytes of its keys and values.
    pub(crate) fn data_bytes(&self) -> u64 {
        self.keys * self.tree.values().entry_bytes()
    }

    /// A tenth of the data, in the one phase that holds the engines to equal memory.
    pub(crate) fn memory_bytes(&self) -> Option<usize> {
        let is_limited = self.tree == Tree::Direct && self.phase == Phase::Mixed;
        is_limited.then(|| (self.keys * ENTRY_BYTES / 10).max(1 << 20) as usize)
    }

    pub(crate) fn setup(&self) -> Setup {
        let Self { side, tree, phase, settings, .. } = *self;
        let cache_bytes = match (tree, phase) {
            (Tree::Defaults, _) => return Setup::new(side, Tuning::Defaults),
            // Room for each entry both in its block and on its own.
            (Tree::Cached, _) => 4 * self.data_bytes() as usize + (16 << 20),
            (_, Phase::Mixed) => usize::from(settings.cache_mib) << 20,
            _ => 0,
        };
        let transacts = tree == Tree::Transactional && phase == Phase::Mixed;
        let setup = Setup {
            memtable_bytes: Some(usize::from(settings.memtable_mib) << 20),
            table_bytes: Some(u64::from(settings.table_mib) << 20),
            cache_bytes: Some(cache_bytes),
            compress: Some(settings.compress || tree == Tree::Compressed),
            fixed_tree: tree.load().is_none(),
            // One of RocksDB's two setups keeps them in its tables, which reads faster.
            separate_values: tree == Tree::LargeValues && side != Side::RocksdbBloom,
            operator: (tree == Tree::Counters).then_some(Operator::Counter),
            access: if transacts { Access::Transact } else { Access::Write },
            ..Setup::new(side, Tuning::Speed)
        };
        if tree == Tree::Direct { self.direct(setup) } else { setup }
    }

    /// Of RocksDB's two setups, Bloom caches blocks and Ribbon mostly rows.
    fn direct(&self, setup: Setup) -> Setup {
        let (memory, keys) = (self.memory_bytes(), self.keys as usize);
        // What the filters and indexes leave.
        let caches = |bytes_per_key| memory.map_or(0, |bytes| bytes - keys * bytes_per_key);
        let mut setup = Setup { direct_io: self.phase != Phase::Load, ..setup };
        match (self.side, memory) {
            (Side::Fusekv, Some(bytes)) => {
                setup.tuning = Tuning::MemoryLimit(bytes);
                (setup.memtable_bytes, setup.cache_bytes) = (None, None);
            }
            (Side::RocksdbRibbon, _) => {
                let entry_cache_bytes = caches(1) / 100 * usize::from(self.settings.row_cache);
                setup.cache_bytes = Some(caches(1) - entry_cache_bytes);
                setup.tuning = Tuning::Reads(Division {
                    entry_cache_bytes,
                    bits_per_key: RIBBON_SETTING_FOR_HITS,
                    last_level_filters: false,
                    partitioned: false,
                });
            }
            _ => setup.cache_bytes = Some(caches(2)),
        }
        setup
    }
}

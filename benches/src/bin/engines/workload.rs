//! The rows of the comparison, and the speed that each should reach.

use std::fmt;

use clap::ValueEnum;
use fusekv_benches::engine::SETTLED_RUNS;
pub(crate) use fusekv_benches::name;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Workload {
    /// Put every key in ascending order
    SortedLoad,
    /// Put every key in random order
    RandomLoad,
    /// Get absent keys
    Miss,
    /// Get present keys, uniformly
    Hit,
    /// Get 32 keys at once, 90% absent
    MultiGet,
    /// Get 32 absent keys at once
    MultiMiss,
    /// Seek, and read 100 entries
    ShortScan,
    /// Seek, and read 10,000 entries
    LongScan,
    /// 50% reads, 50% updates
    YcsbA,
    /// 95% reads, 5% updates
    YcsbB,
    /// Reads
    YcsbC,
    /// Reads, half of them of absent keys
    YcsbCMisses,
    /// 50% reads, 50% read-modify-writes
    YcsbF,
    /// 95% reads of recent keys, 5% inserts
    YcsbD,
    /// 95% scans of up to 100 entries, 5% inserts
    YcsbE,
    /// Look up, and insert if absent; 90% are new
    Dedup,
    /// Get present keys while another thread writes at a fixed rate
    ReadsDuringWrites,
}

/// When in a store's life a workload runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Load,
    /// On a store at rest, with the block cache off.
    Read,
    /// With the block cache on and compaction running.
    Mixed,
}

impl Workload {
    pub(crate) fn phase(self) -> Phase {
        match self {
            Self::SortedLoad | Self::RandomLoad => Phase::Load,
            Self::Miss
            | Self::Hit
            | Self::MultiGet
            | Self::MultiMiss
            | Self::ShortScan
            | Self::LongScan => Phase::Read,
            _ => Phase::Mixed,
        }
    }

    pub(crate) fn runs_on(self, tree: Tree) -> bool {
        match self {
            Self::SortedLoad => tree == Tree::Sorted,
            Self::Miss | Self::Hit | Self::MultiGet | Self::ShortScan => tree != Tree::Sorted,
            Self::MultiMiss | Self::LongScan => tree == Tree::Settled,
            _ => tree == Tree::Grown,
        }
    }

    /// Two threads would unsort a sorted load, and reads during writes already take two.
    pub(crate) fn is_single_threaded(self) -> bool {
        matches!(self, Self::SortedLoad | Self::ReadsDuringWrites)
    }

    /// Whether a round lasts until the compactions that it caused are done.
    pub(crate) fn is_timed_until_settled(self) -> bool {
        matches!(self, Self::SortedLoad | Self::RandomLoad | Self::Dedup)
    }

    /// The operations in a round, over all threads. A load's come from the key count instead.
    pub(crate) fn operations(self) -> u64 {
        match self {
            Self::SortedLoad | Self::RandomLoad => 0,
            Self::Miss => 400_000,
            Self::Hit => 50_000,
            Self::MultiGet => 8_000,
            Self::MultiMiss => 12_000,
            Self::ShortScan => 5_000,
            Self::LongScan => 120,
            Self::YcsbE => 5_000,
            Self::Dedup => 150_000,
            Self::ReadsDuringWrites => 100_000,
            _ => 50_000,
        }
    }

    /// One operation in this many is timed alone. Reading the clock would swamp a miss.
    pub(crate) fn latency_stride(self) -> u64 {
        if self == Self::Miss { 7 } else { 1 }
    }

    /// The speed to reach, relative to the better RocksDB setup.
    pub(crate) fn goal(self) -> Option<f64> {
        match self {
            Self::SortedLoad => None,
            Self::Miss => Some(2.5),
            Self::MultiGet | Self::MultiMiss => Some(2.0),
            Self::Hit => Some(1.3),
            Self::Dedup => Some(1.5),
            Self::RandomLoad => Some(1.2),
            _ => Some(1.0),
        }
    }
}

/// How a store came by its tables.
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
}

impl Tree {
    /// The relative sizes of a fixed tree's runs, oldest first. Empty if the tree comes from a load.
    pub(crate) fn run_weights(self) -> &'static [u64] {
        match self {
            Self::Settled => &SETTLED_RUNS,
            Self::Busy => &[400, 40, 4, 1, 1, 1, 1],
            Self::Sorted | Self::Grown => &[],
        }
    }

    pub(crate) fn load(self) -> Option<Workload> {
        match self {
            Self::Settled | Self::Busy => None,
            Self::Sorted => Some(Workload::SortedLoad),
            Self::Grown => Some(Workload::RandomLoad),
        }
    }
}

/// One line of the results.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Case {
    pub(crate) workload: Workload,
    pub(crate) tree: Tree,
    pub(crate) threads: u64,
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (workload, tree) = (name(&self.workload), name(&self.tree));
        write!(f, "{workload}, {tree}, {}t", self.threads)
    }
}

//! What the engines are asked to do.

use std::fmt;

use clap::ValueEnum;
use fusekv_benches::name;
use serde::{Deserialize, Serialize};

use crate::tree::Tree;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Workload {
    /// Put every key in ascending order
    SortedLoad,
    /// Put every key in random order
    RandomLoad,
    /// Put every key in random order, 1,000 to a batch
    BatchLoad,
    /// Get absent keys
    Miss,
    /// Get present keys, uniformly
    Hit,
    /// Get 32 keys at once, 90% absent
    MultiGet,
    /// Get 32 absent keys at once
    MultiMiss,
    /// Get 32 present keys at once
    MultiHit,
    /// Seek, and read 10 entries
    TenScan,
    /// Seek, and read 100 entries
    ShortScan,
    /// Seek, and read 10,000 entries
    LongScan,
    /// Read every entry
    FullScan,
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
    /// 90% merges that add to a counter, 10% gets
    Merge,
    /// Read, modify and write a key in an optimistic transaction
    Transaction,
    /// Single synced puts into a quiet store
    SyncedPut,
    /// Single synced puts, just after 500 times as many in batches
    SyncedAfterLoad,
    /// Delete present keys in random order
    Delete,
}

/// When in a store's life a workload runs. Each phase has a process of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Phase {
    Load,
    /// On a store at rest.
    Read,
    /// With a block cache, and with compaction running.
    Mixed,
}

impl Workload {
    pub(crate) fn phase(self) -> Phase {
        use Workload::*;
        match self {
            SortedLoad | RandomLoad | BatchLoad => Phase::Load,
            Miss | Hit | MultiGet | MultiMiss | MultiHit => Phase::Read,
            TenScan | ShortScan | LongScan | FullScan => Phase::Read,
            _ => Phase::Mixed,
        }
    }

    pub(crate) fn syncs(self) -> bool {
        matches!(self, Self::SyncedPut | Self::SyncedAfterLoad)
    }

    /// Two threads would unsort a sorted load, and reads during writes already take two.
    pub(crate) fn is_single_threaded(self) -> bool {
        self.syncs() || matches!(self, Self::SortedLoad | Self::ReadsDuringWrites)
    }

    /// Whether a round lasts until the compactions that it caused are done.
    pub(crate) fn is_timed_until_settled(self) -> bool {
        self.phase() == Phase::Load || matches!(self, Self::Dedup | Self::Delete)
    }

    /// The operations in a round, over all threads. A load's come from the key count instead.
    pub(crate) fn operations(self) -> u64 {
        match self {
            Self::Miss => 400_000,
            Self::MultiGet => 8_000,
            Self::MultiMiss => 12_000,
            Self::MultiHit | Self::SyncedPut | Self::SyncedAfterLoad => 1_000,
            Self::ShortScan | Self::YcsbE => 5_000,
            Self::LongScan => 120,
            Self::FullScan => 1,
            Self::Dedup | Self::Merge => 150_000,
            Self::ReadsDuringWrites => 100_000,
            _ => 50_000,
        }
    }

    /// The entries that a scan of fixed length reads.
    pub(crate) fn scan_entries(self) -> Option<u32> {
        match self {
            Self::TenScan => Some(10),
            Self::ShortScan => Some(100),
            Self::LongScan => Some(10_000),
            Self::FullScan => Some(u32::MAX),
            _ => None,
        }
    }
}

/// One row of the results.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Case {
    pub(crate) workload: Workload,
    pub(crate) tree: Tree,
    pub(crate) threads: u64,
}

impl Case {
    /// One operation in this many is timed alone. Reading the clock would swamp the fastest.
    pub(crate) fn latency_stride(self) -> u64 {
        let is_cached = self.tree == Tree::Cached && self.workload.phase() == Phase::Read;
        if is_cached || self.workload == Workload::Miss { 7 } else { 1 }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (workload, tree) = (name(&self.workload), name(&self.tree));
        write!(f, "{workload}, {tree}, {}t", self.threads)
    }
}

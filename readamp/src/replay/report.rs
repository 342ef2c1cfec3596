//! What a replay measured. The names of the fields are those of its JSON.

use fusekv::{MemoryStats, ReadCount, ReadStats};
use serde::Serialize;

/// What a replay measured. It prints as tables and advice, and serializes to JSON.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The name of the trace's format.
    pub format: String,
    /// All of the trace.
    pub operations: Operations,
    /// How many of them ran before reads were counted.
    pub warm_up_operations: u64,
    /// The entries that each seek read at most.
    pub scan_length: usize,
    /// Whether the store was filled from the trace's keys, rather than copied.
    pub store_was_filled: bool,
    /// The entries in the store at the start.
    pub store_entries: u64,
    /// The size of its tables.
    pub store_bytes: u64,
    /// One for each memory limit, smallest first.
    pub runs: Vec<Run>,
    /// If there was only one limit, a run at twice that.
    pub doubled: Option<Run>,
}

impl Report {
    pub(super) fn all_runs(&self) -> Vec<&Run> {
        self.runs.iter().chain(&self.doubled).collect()
    }
}

/// A trace's operations, by kind.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Operations {
    /// Gets, and each key of a multi-get.
    pub gets: u64,
    /// Seeks, in either direction.
    pub seeks: u64,
    /// Puts.
    pub puts: u64,
    /// Merges. Each is replayed as a put of its operand.
    pub merges: u64,
    /// Deletions of one key.
    pub deletes: u64,
    /// Deletions of a range.
    pub range_deletes: u64,
}

impl Operations {
    /// All kinds together.
    pub fn total(&self) -> u64 {
        self.named().iter().map(|(_, count)| count).sum()
    }

    pub(super) fn named(&self) -> [(&'static str, u64); 6] {
        [
            ("get", self.gets),
            ("seek", self.seeks),
            ("put", self.puts),
            ("merge", self.merges),
            ("delete", self.deletes),
            ("range deletion", self.range_deletes),
        ]
    }
}

/// The trace at one memory limit, after the warm-up.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Run {
    /// The limit, in bytes.
    pub memory_limit_bytes: usize,
    /// The operations that were counted.
    pub counted_operations: u64,
    /// The keys that their gets asked for.
    pub keys_sought: u64,
    /// Those that were in the store.
    pub keys_found: u64,
    /// The reads that reached the file system.
    pub reads: ReadsByCause,
    /// How the memory was divided at the end.
    pub memory_bytes: Memory,
}

/// Reads that reached the file system.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Reads {
    /// The calls.
    pub calls: u64,
    /// The bytes that they asked for.
    pub bytes: u64,
    /// The calls for each 1,000 operations.
    pub calls_per_1000_operations: f64,
}

/// Reads by their cause, as in [`ReadStats`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ReadsByCause {
    /// All causes together.
    pub total: Reads,
    /// Data blocks in which a get found its key.
    pub found: Reads,
    /// Data blocks in which it did not.
    pub false_positives: Reads,
    /// Index partitions.
    pub index: Reads,
    /// Data blocks for seeks.
    pub scans: Reads,
    /// Filters.
    pub filter_loads: Reads,
    /// The inputs of compactions, passes that build scan filters, and samples for dead entries.
    pub compaction: Reads,
    /// All else, such as opening a table.
    pub other: Reads,
}

impl ReadsByCause {
    pub(super) fn between(before: &ReadStats, after: &ReadStats, run: &Run) -> Self {
        let of = |cause: fn(&ReadStats) -> ReadCount| {
            let calls = cause(after).calls - cause(before).calls;
            let calls_per_1000_operations = 1_000.0 * calls as f64 / run.counted_operations as f64;
            Reads {
                calls,
                bytes: cause(after).bytes - cause(before).bytes,
                calls_per_1000_operations,
            }
        };
        Self {
            total: of(ReadStats::total),
            found: of(|reads| reads.found),
            false_positives: of(|reads| reads.false_positives),
            index: of(|reads| reads.index),
            scans: of(|reads| reads.scans),
            filter_loads: of(|reads| reads.filter_loads),
            compaction: of(|reads| reads.compaction),
            other: of(|reads| reads.other),
        }
    }

    /// The causes, without their total.
    pub(super) fn named(&self) -> [(&'static str, Reads); 7] {
        [
            ("found data", self.found),
            ("false positives", self.false_positives),
            ("index", self.index),
            ("scans", self.scans),
            ("filter loads", self.filter_loads),
            ("compaction", self.compaction),
            ("other", self.other),
        ]
    }
}

/// The bytes in use, as in [`MemoryStats`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Memory {
    /// Writes that are not yet in a table.
    pub memtables: usize,
    /// Filters.
    pub filters: usize,
    /// The tables' indexes.
    pub index: usize,
    /// Cached entries.
    pub entries: usize,
    /// Cached data blocks.
    pub blocks: usize,
    /// Background work.
    pub scratch: usize,
}

impl Memory {
    pub(super) fn new(stats: &MemoryStats) -> Self {
        let MemoryStats { memtables, filters, index, entries, blocks, scratch, .. } = *stats;
        Self { memtables, filters, index, entries, blocks, scratch }
    }

    /// All parts together.
    pub fn total(&self) -> usize {
        self.named().iter().map(|(_, bytes)| bytes).sum()
    }

    pub(super) fn named(&self) -> [(&'static str, usize); 6] {
        [
            ("filters", self.filters),
            ("index", self.index),
            ("cached entries", self.entries),
            ("cached blocks", self.blocks),
            ("memtables", self.memtables),
            ("scratch", self.scratch),
        ]
    }
}

//! Statistics, as plain values. Counts start at zero with each open.

use std::time::Duration;

use bytes::Bytes;
use fusekv_filter::ScanShape;

use crate::read_counts::ReadCount;
use crate::table::FilterState;

/// A store as a whole.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// Entries in tables and memtables, counting tombstones and each version of a key.
    pub entries: u64,
    /// The number of tables.
    pub tables: usize,
    /// Their size on disk.
    pub table_bytes: u64,
    /// The memory of their filters, those for scans included.
    pub filter_memory_bytes: usize,
    /// The memory that recent writes take.
    pub memtable_bytes: usize,
    /// Where the memory is.
    pub memory: MemoryStats,
    /// The reads of tables that reached the file system, by cause.
    pub reads: ReadStats,
    /// The cache of single entries. A miss is a get that found its key in a table.
    pub entry_cache: CacheStats,
    /// The cache of data blocks.
    pub data_cache: CacheStats,
    /// The cache of index partitions.
    pub index_cache: CacheStats,
    /// The sorted runs that a lookup may have to ask, in the keyspace that has most.
    pub read_amplification: usize,
    /// Bytes written to logs and tables for each byte of keys and values.
    pub write_amplification: f64,
    /// An estimate: the size of all tables, over what a full compaction with no snapshot would leave.
    /// It rests on a sample of the entries, which an idle store and [`Db::settle`] bring up to date.
    ///
    /// [`Db::settle`]: crate::Db::settle
    pub space_amplification: f64,
    /// Keys looked up by point reads.
    pub lookups: u64,
    /// Iterators and cursors made.
    pub scans: u64,
    /// Keys and values written, ingests aside.
    pub user_bytes_written: u64,
    /// Bytes written to logs.
    pub log_bytes_written: u64,
    /// Bytes of tables written by flushes.
    pub flush_bytes_written: u64,
    /// Bytes of tables written by compactions.
    pub compaction_bytes_written: u64,
    /// How often a writer was held back, for a flush or for compaction.
    pub stalls: u64,
    /// For how long in all.
    pub stall_time: Duration,
    /// Old versions and deleted or expired keys that scans have stepped over.
    pub entries_skipped: u64,
    /// An estimate of the bytes that must move down before no level is over its size.
    pub pending_compaction_bytes: u64,
    /// Memtables that are being flushed or wait for it.
    pub pending_flushes: usize,
    /// Compactions that are running.
    pub running_compactions: usize,
    /// Snapshots and transactions that are open.
    pub snapshots: usize,
    /// How long ago the oldest of them began.
    pub oldest_snapshot_age: Option<Duration>,
    /// The failure after which the store takes no writes until it is [resumed](crate::Db::resume).
    pub stopped_by: Option<String>,
    /// Failures in the background that did not stop the store, such as of the removal of a file.
    pub background_errors: u64,
    /// The last of them.
    pub last_background_error: Option<String>,
    /// Every level, from 0, summed over the keyspaces.
    pub levels: Vec<LevelStats>,
    /// Every keyspace, oldest first.
    pub keyspaces: Vec<KeyspaceStats>,
}

/// The bytes that each part of a store holds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct MemoryStats {
    /// The [limit](crate::Options::memory_limit), if there is one.
    pub limit: Option<usize>,
    /// Memtables, at their full size however little they hold.
    pub memtables: usize,
    /// The filters of all tables.
    pub filters: usize,
    /// Cached index partitions, and what else is kept of each open table.
    pub index: usize,
    /// Cached entries.
    pub entries: usize,
    /// Cached data blocks.
    pub blocks: usize,
    /// What is set aside for running jobs, and what counters and samples take.
    pub scratch: usize,
}

impl MemoryStats {
    /// The sum of the parts.
    pub fn total(&self) -> usize {
        self.memtables + self.filters + self.index + self.entries + self.blocks + self.scratch
    }
}

/// Reads of tables, by what they were for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadStats {
    /// Data blocks in which a get found its key, or the key's tombstone.
    pub found: ReadCount,
    /// Data blocks in which it did not: the filter said "maybe", or there was none.
    pub false_positives: ReadCount,
    /// Index partitions, for gets and scans or to fill the cache.
    pub index: ReadCount,
    /// Data for iterators and cursors.
    pub scans: ReadCount,
    /// Filters, of new tables or to widen them.
    pub filter_loads: ReadCount,
    /// The inputs of compactions, passes that build scan filters, and samples that look for dead entries.
    pub compaction: ReadCount,
    /// Opening tables, and checking those that are ingested.
    pub other: ReadCount,
}

impl ReadStats {
    /// The sum over all causes.
    pub fn total(&self) -> ReadCount {
        let Self { found, false_positives, index, scans, filter_loads, compaction, other } = *self;
        let causes = [false_positives, index, scans, filter_loads, compaction, other];
        causes.into_iter().fold(found, ReadCount::plus)
    }
}

/// One cache.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CacheStats {
    /// The memory in use.
    pub bytes: usize,
    /// The most that it may use at present.
    pub capacity: usize,
    /// Reads that it served.
    pub hits: u64,
    /// Reads that went to a file.
    pub misses: u64,
}

/// One keyspace.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct KeyspaceStats {
    /// Its name.
    pub name: String,
    /// The name of the policy for its new tables.
    pub filter_policy: String,
    /// Entries that are not yet in a table.
    pub memtable_entries: u64,
    /// The name of its merge operator.
    pub merge_operator: Option<String>,
    /// How long its writes live by default, unless for ever.
    pub ttl: Option<Duration>,
    /// Whether any entry that it holds expires, or has expired.
    pub has_expiring_entries: bool,
    /// The memory that its recent writes take.
    pub memtable_bytes: usize,
    /// Range deletions that may still hide an entry.
    pub range_deletes: usize,
    /// The shapes of its scan filters.
    pub scan_shapes: Vec<ScanShapeStats>,
    /// Every level, from 0.
    pub levels: Vec<LevelStats>,
    /// Its tables, newest run first.
    pub tables: Vec<TableStats>,
}

/// One shape of a keyspace, summed over the tables that are there now.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ScanShapeStats {
    /// The shape.
    pub shape: ScanShape,
    /// Whether the keyspace's options name it. Otherwise it was learned.
    pub is_named: bool,
    /// The tables that have a filter of it in memory.
    pub tables: usize,
    /// The cells in those filters.
    pub cells: u64,
    /// Their size in memory.
    pub memory_bytes: usize,
    /// The size of its filters on disk.
    pub disk_bytes: u64,
    /// How often a scan skipped a table because of them.
    pub negatives: u64,
}

/// One table's scan filter of one shape.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ScanFilterStats {
    /// The shape.
    pub shape: ScanShape,
    /// Whether it is in use. A table that was written without it gets it once scans have paid.
    pub state: FilterState,
    /// The distinct cells of the table's keys, or 0 until the filter is built.
    pub cells: u64,
    /// Its size in memory.
    pub memory_bytes: usize,
    /// Its size on disk, or 0 if the table was written without it.
    pub disk_bytes: u64,
    /// Scans that skipped the table because of it.
    pub negatives: u64,
    /// Scans that read the table in vain, and that it would have spared with bits enough.
    pub wasted_reads: u64,
}

/// One level: the tables that are there now, and all reads of tables while they were there.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct LevelStats {
    /// Its number. Level 0 holds the newest tables.
    pub level: usize,
    /// The sorted runs that its tables form.
    pub runs: usize,
    /// The number of tables.
    pub tables: usize,
    /// Their entries.
    pub entries: u64,
    /// Their size on disk.
    pub bytes: u64,
    /// The keys and prefixes in their filters.
    pub filter_keys: u64,
    /// The size of their filters in memory.
    pub filter_memory_bytes: usize,
    /// The size of their filters on disk.
    pub filter_disk_bytes: u64,
    /// The blocks that a lookup of an absent key is expected to read here, if such keys lie as the
    /// stored ones do. Over several keyspaces, this is for one lookup in each.
    pub expected_wasted_reads: f64,
    /// Point reads that asked a filter.
    pub filter_probes: u64,
    /// Those that it answered with "absent".
    pub filter_negatives: u64,
    /// Those that it answered with "maybe" for a key that the table lacks.
    pub false_positives: u64,
    /// How many of those the filters' own rates predict.
    pub expected_false_positives: f64,
    /// The size of their scan filters in memory, which `filter_memory_bytes` leaves out.
    pub scan_filter_memory_bytes: usize,
    /// Tables for which a scan got an answer from a scan filter, or for an extractor's prefix.
    pub scan_probes: u64,
    /// Those that it skipped as a result.
    pub scan_negatives: u64,
    /// Those that it read, and found to hold nothing in its range.
    pub scan_false_positives: u64,
    /// All tables that a scan read and found to hold nothing in its range, with or without a filter.
    pub empty_scan_reads: u64,
    /// Data blocks that reads and scans took from files.
    pub blocks_read: u64,
    /// Their size on disk.
    pub bytes_read: u64,
}

impl LevelStats {
    /// Filter bits in memory for each key, or 0 if there are none.
    pub fn memory_bits_per_key(&self) -> f64 {
        bits_per_key(self.filter_memory_bytes as u64, self.filter_keys)
    }

    /// Filter bits on disk for each key, or 0 if there are none.
    pub fn disk_bits_per_key(&self) -> f64 {
        bits_per_key(self.filter_disk_bytes, self.filter_keys)
    }
}

/// One table. Its counts may run a little low if more than eight threads read at once.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct TableStats {
    /// The name of its file in the store's folder.
    pub file_name: String,
    /// Its level.
    pub level: usize,
    /// Its entries.
    pub entries: u64,
    /// Those that delete their key.
    pub tombstones: u64,
    /// Its size on disk.
    pub bytes: u64,
    /// Its first key.
    pub smallest_key: Bytes,
    /// Its last key.
    pub largest_key: Bytes,
    /// The name of the policy that built its filter, or `none`.
    pub filter_policy: String,
    /// Whether its filter is in use.
    pub filter_state: FilterState,
    /// The keys and prefixes in its filter.
    pub filter_keys: u64,
    /// The size of its filter in memory.
    pub filter_memory_bytes: usize,
    /// The size of its filter on disk.
    pub filter_disk_bytes: u64,
    /// The share of absent keys that is expected to pass now: 1 with no filter, and `None` if the
    /// filter does not say.
    pub false_positive_rate: Option<f64>,
    /// Point reads of keys within its range that it lacks.
    pub absent_probes: u64,
    /// Those that its filter let through.
    pub false_positives: u64,
    /// How many of those the filter's own rate predicts.
    pub expected_false_positives: f64,
    /// Its scan filter of each of the keyspace's shapes. The fields above leave these out.
    pub scan_filters: Vec<ScanFilterStats>,
}

impl TableStats {
    /// Filter bits in memory for each key, or 0 if there are none.
    pub fn memory_bits_per_key(&self) -> f64 {
        bits_per_key(self.filter_memory_bytes as u64, self.filter_keys)
    }

    /// Filter bits on disk for each key, or 0 if there are none.
    pub fn disk_bits_per_key(&self) -> f64 {
        bits_per_key(self.filter_disk_bytes, self.filter_keys)
    }
}

fn bits_per_key(bytes: u64, keys: u64) -> f64 {
    if keys == 0 { 0.0 } else { 8.0 * bytes as f64 / keys as f64 }
}

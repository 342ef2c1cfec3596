//! The figures of `stats`. The names of the fields are those of its JSON.

use fusekv::{FilterState, KeyspaceStats, LevelStats, ScanShapeStats, Stats};
use serde::Serialize;

use super::usage::Usage;
use crate::text::filter_state;

#[derive(Debug, Serialize)]
pub(super) struct Summary {
    #[serde(flatten)]
    pub(super) tree: Tree,
    #[serde(flatten)]
    pub(super) usage: Usage,
    pub(super) keyspaces: Vec<Keyspace>,
}

#[derive(Debug, Serialize)]
pub(super) struct Keyspace {
    pub(super) name: String,
    pub(super) filter: String,
    pub(super) merge_operator: Option<String>,
    pub(super) ttl_seconds: Option<f64>,
    #[serde(flatten)]
    pub(super) tree: Tree,
    /// Tables that were meant to have a filter, and answer "maybe" to every key.
    pub(super) unused_filters: Vec<UnusedFilter>,
    pub(super) scan_shapes: Vec<ScanShape>,
}

#[derive(Debug, Serialize)]
pub(super) struct ScanShape {
    pub(super) shape: String,
    /// By the keyspace's options. Otherwise it was learned.
    pub(super) named: bool,
    /// Those that have a filter of it in memory.
    pub(super) tables: usize,
    pub(super) cells: u64,
    pub(super) memory_bytes: usize,
    pub(super) disk_bytes: u64,
}

#[derive(Debug, Serialize)]
pub(super) struct UnusedFilter {
    pub(super) table: String,
    pub(super) cause: &'static str,
    #[serde(skip)]
    pub(super) explanation: &'static str,
}

/// One keyspace, or the sum of several.
#[derive(Debug, Serialize)]
pub(super) struct Tree {
    pub(super) entries: u64,
    pub(super) log_entries: u64,
    pub(super) tables: usize,
    pub(super) bytes: u64,
    pub(super) filter_memory_bytes: usize,
    pub(super) expected_wasted_reads: f64,
    /// Only those that have tables.
    pub(super) levels: Vec<Level>,
}

#[derive(Debug, Serialize)]
pub(super) struct Level {
    pub(super) level: usize,
    pub(super) runs: usize,
    pub(super) tables: usize,
    pub(super) entries: u64,
    pub(super) bytes: u64,
    pub(super) filter_memory_bytes: usize,
    pub(super) memory_bits_per_key: f64,
    pub(super) disk_bits_per_key: f64,
    pub(super) expected_wasted_reads: f64,
}

impl Summary {
    pub(super) fn new(stats: &Stats) -> Self {
        let log_entries = stats.keyspaces.iter().map(|keyspace| keyspace.memtable_entries).sum();
        Self {
            tree: Tree::new(&stats.levels, log_entries),
            usage: Usage::new(stats),
            keyspaces: stats.keyspaces.iter().map(Keyspace::new).collect(),
        }
    }
}

impl Keyspace {
    fn new(stats: &KeyspaceStats) -> Self {
        let unused_filters = (stats.tables.iter())
            .filter(|table| {
                !matches!(table.filter_state, FilterState::Loaded | FilterState::NotBuilt)
            })
            .map(|table| UnusedFilter {
                table: table.file_name.clone(),
                cause: filter_state(table.filter_state).0,
                explanation: filter_state(table.filter_state).1,
            });
        Self {
            name: stats.name.clone(),
            filter: stats.filter_policy.clone(),
            merge_operator: stats.merge_operator.clone(),
            ttl_seconds: stats.ttl.map(|ttl| ttl.as_secs_f64()),
            tree: Tree::new(&stats.levels, stats.memtable_entries),
            unused_filters: unused_filters.collect(),
            scan_shapes: stats.scan_shapes.iter().map(ScanShape::new).collect(),
        }
    }
}

impl ScanShape {
    fn new(stats: &ScanShapeStats) -> Self {
        let &ScanShapeStats { shape, is_named, tables, cells, memory_bytes, disk_bytes, .. } =
            stats;
        Self { shape: shape.to_string(), named: is_named, tables, cells, memory_bytes, disk_bytes }
    }
}

impl Tree {
    fn new(levels: &[LevelStats], log_entries: u64) -> Self {
        Self {
            entries: log_entries + levels.iter().map(|level| level.entries).sum::<u64>(),
            log_entries,
            tables: levels.iter().map(|level| level.tables).sum(),
            bytes: levels.iter().map(|level| level.bytes).sum(),
            filter_memory_bytes: levels.iter().map(all_filter_bytes).sum(),
            expected_wasted_reads: levels.iter().map(|level| level.expected_wasted_reads).sum(),
            levels: levels.iter().filter(|level| level.tables > 0).map(Level::new).collect(),
        }
    }
}

impl Level {
    fn new(stats: &LevelStats) -> Self {
        Self {
            level: stats.level,
            runs: stats.runs,
            tables: stats.tables,
            entries: stats.entries,
            bytes: stats.bytes,
            filter_memory_bytes: all_filter_bytes(stats),
            memory_bits_per_key: stats.memory_bits_per_key(),
            disk_bits_per_key: stats.disk_bits_per_key(),
            expected_wasted_reads: stats.expected_wasted_reads,
        }
    }
}

fn all_filter_bytes(level: &LevelStats) -> usize {
    level.filter_memory_bytes + level.scan_filter_memory_bytes
}

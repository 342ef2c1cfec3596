//! Gathers statistics. It waits for no writer and no background job.

use std::time::Duration;

use super::parts::Parts;
use super::scan_stats;
use crate::clock::NEVER;
use crate::counters::{Counter, LEVELS, LevelCounters, RATE_UNIT, ThreadCounters};
use crate::error::Error;
use crate::fs::StoreFile;
use crate::read_counts::Cause;
use crate::stats::{CacheStats, KeyspaceStats, LevelStats, ReadStats, Stats, TableStats};
use crate::versions::Version;
use crate::versions::live_table::LiveTable;
use crate::versions::reach::shares_by_shape;
use crate::versions::tree::Tree;

/// `obsolete_share` is what a survey of the store as it is now has found.
pub(super) fn gather(
    Parts { env, versions, memory, jobs, write }: &Parts,
    obsolete_share: Option<f64>,
) -> Stats {
    let (written, trees, caches) = (write.totals(), versions.trees(), memory.caches());
    let count = |counter: fn(&LevelCounters) -> &Counter| -> u64 {
        trees
            .iter()
            .flat_map(|tree| {
                (0..LEVELS)
                    .map(|level| tree.counters().sum(|thread| counter(&thread.levels[level])))
            })
            .sum()
    };
    let sum = |counter: fn(&ThreadCounters) -> &Counter| -> u64 {
        trees.iter().map(|tree| tree.counters().sum(counter)).sum()
    };
    let (held, reads, indexes) = (memory.stats(), &caches.reads, &caches.indexes);
    let ((snapshots, oldest_snapshot_age), incidents) =
        (env.snapshots().summary(), env.incidents().summary());
    let failure =
        env.health().check().err().filter(|it| !matches!(it, Error::ReadOnly | Error::Closed));
    let mut stats = Stats {
        snapshots,
        oldest_snapshot_age,
        pending_flushes: jobs.flusher().backlog().0,
        running_compactions: jobs.compactions().running_compactions(),
        stopped_by: failure.map(|error| error.to_string()),
        background_errors: incidents.0,
        last_background_error: incidents.1.map(|error| error.to_string()),
        memory: held,
        reads: ReadStats {
            found: reads.get(Cause::Found),
            false_positives: reads.get(Cause::FalsePositive),
            index: reads.get(Cause::Index),
            scans: reads.get(Cause::Scan),
            filter_loads: reads.get(Cause::FilterLoad),
            compaction: reads.get(Cause::Compaction),
            other: reads.get(Cause::Other),
        },
        entry_cache: CacheStats {
            bytes: held.entries,
            capacity: caches.entries.capacity(),
            hits: sum(|thread| &thread.entry_cache_hits),
            misses: sum(|thread| &thread.entry_cache_misses),
        },
        data_cache: CacheStats {
            bytes: held.blocks,
            capacity: caches.blocks.capacity(),
            hits: count(|level| &level.data_cache_hits),
            misses: count(|level| &level.blocks_read),
        },
        index_cache: CacheStats {
            bytes: indexes.memory_bytes(),
            capacity: indexes.capacity(),
            hits: count(|level| &level.index_cache_hits),
            misses: count(|level| &level.index_blocks_read),
        },
        user_bytes_written: written.user_bytes,
        log_bytes_written: written.log_bytes,
        flush_bytes_written: jobs.flusher().bytes_written(),
        compaction_bytes_written: jobs.compactor().bytes_written(),
        stalls: written.stalls,
        stall_time: written.stall_time,
        levels: empty_levels(),
        ..Stats::default()
    };
    let mut live_bytes = 0;
    for tree in trees.iter() {
        // Keep only the version: the super-version would hold replaced filters in memory.
        let current = tree.current();
        let version = current.tables.version.clone();
        stats.filter_memory_bytes += current.tables.filter_bytes();
        stats.entries_skipped += current.dead_keys.skipped();
        drop(current);
        let keyspace = keyspace_stats(tree);
        stats.memtable_bytes += keyspace.memtable_bytes;
        stats.pending_compaction_bytes +=
            jobs.factory().targets(tree, &version).excess_bytes(&version);
        stats.entries += keyspace.memtable_entries;
        stats.lookups += tree.counters().sum(|thread| &thread.lookups);
        stats.scans += tree.counters().sum(|thread| &thread.scans);
        stats.read_amplification = stats.read_amplification.max(version.runs.len());
        live_bytes += guess_live_bytes(&version);
        stats
            .levels
            .iter_mut()
            .zip(&keyspace.levels)
            .for_each(|(sum, level)| add_level(sum, level));
        stats.keyspaces.push(keyspace);
    }
    for level in &stats.levels {
        stats.entries += level.entries;
        stats.tables += level.tables;
        stats.table_bytes += level.bytes;
    }
    let all_written =
        stats.log_bytes_written + stats.flush_bytes_written + stats.compaction_bytes_written;
    let ratio = |part: u64, whole: u64| if whole == 0 { 1.0 } else { part as f64 / whole as f64 };
    stats.write_amplification = ratio(all_written, stats.user_bytes_written);
    stats.space_amplification =
        obsolete_share.map_or(ratio(stats.table_bytes, live_bytes), |it| 1.0 / (1.0 - it));
    stats
}

/// With no survey: the largest run, less an average entry for each tombstone.
fn guess_live_bytes(version: &Version) -> u64 {
    let Some(largest) = version.runs.iter().max_by_key(|run| run.bytes()) else { return 0 };
    let values = largest.entries() - largest.total().tombstones;
    let tombstones: u64 = version.runs.iter().map(|run| run.total().tombstones).sum();
    let live = values.saturating_sub(tombstones) as f64 / values.max(1) as f64;
    ((live * largest.bytes() as f64) as u64).max(largest.bytes().div_ceil(1000))
}

fn empty_levels() -> Vec<LevelStats> {
    (0..LEVELS).map(|level| LevelStats { level, ..LevelStats::default() }).collect()
}

pub(crate) fn keyspace_stats(tree: &Tree) -> KeyspaceStats {
    let (current, settings) = (tree.current(), tree.settings());
    let (memtables, version) =
        (current.memtables().cloned().collect::<Vec<_>>(), &current.tables.version.clone());
    let range_deletes = current.range_deletes().len();
    drop(current);
    let tables: Vec<_> = version.tables().map(|(level, table)| table_stats(level, table)).collect();
    let mut levels = empty_levels();
    for level in &mut levels {
        let number = level.level;
        let count = |counter: fn(&LevelCounters) -> &Counter| {
            tree.counters().sum(|thread| counter(&thread.levels[number]))
        };
        level.runs = version.runs_at(number).len();
        level.filter_negatives = count(|level| &level.filter_negatives);
        level.false_positives = count(|level| &level.false_positives);
        level.filter_probes =
            level.filter_negatives + level.false_positives + count(|level| &level.true_positives);
        level.expected_false_positives =
            count(|level| &level.expected_false_positives) as f64 * RATE_UNIT;
        level.scan_probes = count(|level| &level.scan_probes);
        level.scan_negatives = count(|level| &level.scan_negatives);
        level.scan_false_positives = count(|level| &level.scan_false_positives);
        level.empty_scan_reads = count(|level| &level.empty_scan_reads);
        level.blocks_read = count(|level| &level.blocks_read);
        level.bytes_read = count(|level| &level.bytes_read);
    }
    for (table, share) in tables.iter().zip(shares_by_shape(version)) {
        let level = &mut levels[table.level];
        level.tables += 1;
        level.entries += table.entries;
        level.bytes += table.bytes;
        level.filter_keys += table.filter_keys;
        level.filter_memory_bytes += table.filter_memory_bytes;
        level.scan_filter_memory_bytes +=
            table.scan_filters.iter().map(|it| it.memory_bytes).sum::<usize>();
        level.filter_disk_bytes += table.filter_disk_bytes;
        level.expected_wasted_reads += share * table.false_positive_rate.unwrap_or(1.0);
    }
    KeyspaceStats {
        name: tree.name().to_owned(),
        filter_policy: settings.policy,
        merge_operator: settings.merge_operator,
        ttl: (settings.ttl != NEVER).then(|| Duration::from_millis(settings.ttl)),
        has_expiring_entries: tree.current().has_expiring(),
        memtable_entries: memtables.iter().map(|memtable| memtable.entries() as u64).sum(),
        memtable_bytes: memtables.iter().map(|memtable| memtable.bytes()).sum(),
        range_deletes,
        scan_shapes: scan_stats::of_keyspace(tree, &tables),
        levels,
        tables,
    }
}

fn table_stats(level: usize, table: &LiveTable) -> TableStats {
    let (properties, traffic, held) = (table.properties(), &table.traffic, table.filter());
    TableStats {
        file_name: StoreFile::Table(table.number).name(),
        level,
        entries: properties.entries,
        tombstones: properties.tombstones,
        bytes: properties.file_bytes,
        smallest_key: properties.smallest_key.clone(),
        largest_key: properties.largest_key.clone(),
        filter_policy: properties.filter_policy.clone().unwrap_or_else(|| "none".to_owned()),
        filter_state: held.state,
        filter_keys: properties.filter_keys,
        filter_memory_bytes: held.bytes,
        filter_disk_bytes: properties.filter_bytes,
        false_positive_rate: if held.filter.is_some() {
            held.false_positive_rate
        } else {
            Some(1.0)
        },
        scan_filters: scan_stats::of_table(table),
        absent_probes: traffic.sum(|stripe| &stripe.absent_probes),
        false_positives: traffic.sum(|stripe| &stripe.false_positives),
        expected_false_positives: traffic.sum(|stripe| &stripe.expected_false_positives) as f64
            * RATE_UNIT,
    }
}

fn add_level(sum: &mut LevelStats, level: &LevelStats) {
    sum.runs += level.runs;
    sum.tables += level.tables;
    sum.entries += level.entries;
    sum.bytes += level.bytes;
    sum.filter_keys += level.filter_keys;
    sum.filter_memory_bytes += level.filter_memory_bytes;
    sum.filter_disk_bytes += level.filter_disk_bytes;
    sum.expected_wasted_reads += level.expected_wasted_reads;
    sum.filter_probes += level.filter_probes;
    sum.filter_negatives += level.filter_negatives;
    sum.false_positives += level.false_positives;
    sum.expected_false_positives += level.expected_false_positives;
    sum.scan_filter_memory_bytes += level.scan_filter_memory_bytes;
    sum.scan_probes += level.scan_probes;
    sum.scan_negatives += level.scan_negatives;
    sum.scan_false_positives += level.scan_false_positives;
    sum.empty_scan_reads += level.empty_scan_reads;
    sum.blocks_read += level.blocks_read;
    sum.bytes_read += level.bytes_read;
}

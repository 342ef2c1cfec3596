//! Gathers statistics. It waits for no writer and no background job.

use super::scan_stats;
use crate::counters::{Counter, LEVELS, LevelCounters, RATE_UNIT, ThreadCounters};
use crate::fs::StoreFile;
use crate::jobs::Jobs;
use crate::memory::Memory;
use crate::read_counts::Cause;
use crate::stats::{CacheStats, KeyspaceStats, LevelStats, ReadStats, Stats, TableStats};
use crate::versions::live_table::LiveTable;
use crate::versions::reach::shares_by_shape;
use crate::versions::tree::Tree;
use crate::versions::{Version, VersionSet};
use crate::write::WritePipeline;

pub(super) fn gather(
    versions: &VersionSet,
    memory: &Memory,
    jobs: &Jobs,
    write: &WritePipeline,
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
    let mut stats = Stats {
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
    let mut largest_runs_bytes = 0;
    for tree in trees.iter() {
        // Not the super-version itself, which would keep replaced filters for as long as this takes.
        let current = tree.current();
        let memtables: Vec<_> = current.memtables().cloned().collect();
        let version = current.tables.version.clone();
        stats.filter_memory_bytes += current.tables.filter_bytes();
        drop(current);
        let mut keyspace = keyspace_stats(tree, &version);
        for memtable in memtables {
            stats.memtable_bytes += memtable.bytes();
            keyspace.memtable_entries += memtable.entries() as u64;
            keyspace.range_deletes += memtable.range_deletes().map_or(0, |deletes| deletes.len());
        }
        stats.entries += keyspace.memtable_entries;
        stats.lookups += tree.counters().sum(|thread| &thread.lookups);
        stats.scans += tree.counters().sum(|thread| &thread.scans);
        stats.read_amplification = stats.read_amplification.max(version.runs.len());
        largest_runs_bytes += version.runs.iter().map(|run| run.bytes()).max().unwrap_or(0);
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
    stats.space_amplification = ratio(stats.table_bytes, largest_runs_bytes);
    stats
}

fn empty_levels() -> Vec<LevelStats> {
    (0..LEVELS).map(|level| LevelStats { level, ..LevelStats::default() }).collect()
}

fn keyspace_stats(tree: &Tree, version: &Version) -> KeyspaceStats {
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
        filter_policy: tree.settings().policy,
        memtable_entries: 0,
        range_deletes: version.range_deletes.len(),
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

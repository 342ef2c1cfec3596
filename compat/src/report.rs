//! RocksDB's properties, from the engine's statistics.

use std::fmt::Write;
use std::time::SystemTime;

use fusekv::{Db, KeyspaceStats, Stats};

use crate::family::Family;
use crate::statistics::Counts;

/// `None` for a property that has no counterpart.
pub(crate) fn property(db: &Db, family: &Family, name: &str) -> Option<String> {
    let name = name.strip_prefix("rocksdb.")?;
    let own = family.keyspace().keyspace_stats();
    if let Some(number) = of_family(&own, family.last_level(), name) {
        return Some(number.to_string());
    }
    Some(match name {
        "levelstats" => levels(&own),
        "sstables" => tables(&own),
        "cfstats" | "cfstats-no-file-histogram" => family_text(&own),
        "dbstats" => store_text(&db.stats()),
        "stats" => family_text(&own) + &store_text(&db.stats()),
        "options-statistics" => Counts::of(&db.stats()).to_string(),
        _ => of_store(&db.stats(), &own, name)?.to_string(),
    })
}

fn of_family(own: &KeyspaceStats, last_level: usize, name: &str) -> Option<u64> {
    if let Some(level) = name.strip_prefix("num-files-at-level") {
        let level = level.parse().ok().filter(|&level| level <= last_level)?;
        return Some(
            own.tables.iter().filter(|it| it.level.min(last_level) == level).count() as u64
        );
    }
    Some(match name {
        "estimate-num-keys" => {
            let (entries, tombstones) = (own.tables.iter())
                .fold((0, 0), |sum, table| (sum.0 + table.entries, sum.1 + table.tombstones));
            // A tombstone is no key, and most often hides one.
            (own.memtable_entries + entries).saturating_sub(2 * tombstones)
        }
        "total-sst-files-size" | "live-sst-files-size" => table_bytes(own),
        "cur-size-active-mem-table" | "cur-size-all-mem-tables" | "size-all-mem-tables" => {
            own.memtable_bytes as u64
        }
        "num-entries-active-mem-table" => own.memtable_entries,
        _ => return None,
    })
}

/// The engine counts these for the whole store.
fn of_store(stats: &Stats, own: &KeyspaceStats, name: &str) -> Option<u64> {
    let memory = stats.memory;
    Some(match name {
        "estimate-live-data-size" => {
            (table_bytes(own) as f64 / stats.space_amplification.max(1.0)) as u64
        }
        "estimate-table-readers-mem" => {
            let share = table_bytes(own) as f64 / stats.table_bytes.max(1) as f64;
            ((memory.filters + memory.index) as f64 * share) as u64
        }
        "num-immutable-mem-table" => stats.pending_flushes as u64,
        "mem-table-flush-pending" | "num-running-flushes" => (stats.pending_flushes > 0).into(),
        "compaction-pending" => (stats.pending_compaction_bytes > 0).into(),
        "estimate-pending-compaction-bytes" => stats.pending_compaction_bytes,
        "num-running-compactions" => stats.running_compactions as u64,
        "background-errors" => stats.background_errors + u64::from(stats.stopped_by.is_some()),
        "is-write-stopped" => stats.stopped_by.is_some().into(),
        "num-snapshots" => stats.snapshots as u64,
        "oldest-snapshot-time" => {
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            stats.oldest_snapshot_age.map_or(0, |age| now.saturating_sub(age).as_secs())
        }
        "block-cache-capacity" => (stats.data_cache.capacity + stats.entry_cache.capacity) as u64,
        "block-cache-usage" => (memory.blocks + memory.entries) as u64,
        // A block that a reader holds does not count against the cache.
        "block-cache-pinned-usage" => 0,
        _ => return None,
    })
}

fn table_bytes(own: &KeyspaceStats) -> u64 {
    own.tables.iter().map(|table| table.bytes).sum()
}

fn levels(own: &KeyspaceStats) -> String {
    let mut text = "Level Files Size(MB)\n--------------------\n".to_owned();
    for level in &own.levels {
        let _ = writeln!(text, "{:3} {:8} {:8}", level.level, level.tables, level.bytes >> 20);
    }
    text
}

fn tables(own: &KeyspaceStats) -> String {
    let line = |table: &fusekv::TableStats| {
        let (first, last) = (table.smallest_key.escape_ascii(), table.largest_key.escape_ascii());
        let (level, name, bytes) = (table.level, &table.file_name, table.bytes);
        format!("level {level}: {name}, {bytes} bytes, \"{first}\" to \"{last}\"\n")
    };
    own.tables.iter().map(line).collect()
}

fn family_text(own: &KeyspaceStats) -> String {
    format!("\n** Compaction Stats [{}] **\n{}", own.name, levels(own))
}

fn store_text(stats: &Stats) -> String {
    format!(
        "\n** DB Stats **\nWritten: {} bytes, amplified {:.1} times\nLookups: {}\nScans: {}\n\
         Stalls: {}, for {:?}\nMemory: {} bytes\n",
        stats.user_bytes_written,
        stats.write_amplification,
        stats.lookups,
        stats.scans,
        stats.stalls,
        stats.stall_time,
        stats.memory.total()
    )
}

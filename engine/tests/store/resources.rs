//! Memory, open files and logs stay within their bounds.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fusekv::fs::sim::SimFileSystem;
use fusekv::table::TableWriter;
use fusekv::{Db, KeyspaceOptions, Options, ReadOptions};

use crate::support::*;

#[test]
fn open_files_stay_near_the_limit() {
    const LIMIT: u64 = 20;
    /// What `Options::max_open_files` allows for logs, the manifest and the tables being written.
    const FOR_WRITING: u64 = 16;
    let fs = SimFileSystem::new();
    let most = Arc::new(AtomicU64::new(0));
    fs.set_faults({
        let (fs, most) = (fs.clone(), most.clone());
        move |_| {
            most.fetch_max(fs.counts().open_files, Relaxed);
            None
        }
    });
    for _ in ["created", "reopened"] {
        let db = open(tiny(&fs).cache_size(0).max_open_files(LIMIT as usize));
        fill(&db, scattered(5000));
        db.compact().unwrap();
        assert!(tables(&db).len() as u64 > 3 * LIMIT);
        assert_holds(&db, 0..5000);
    }
    fs.clear_faults();
    assert!(most.load(Relaxed) <= LIMIT + FOR_WRITING, "{most:?} open files");
    assert_eq!(fs.counts().open_files, 0);
}

#[test]
fn an_idle_keyspace_does_not_pin_the_log() {
    const MEMTABLE: usize = 16 << 10;
    let fs = SimFileSystem::new();
    let db = open(on(&fs).memtable_size(MEMTABLE));
    fill(&db.keyspace("idle", KeyspaceOptions::default()).unwrap(), 0..1);
    for number in 0..200 * MEMTABLE / 1000 {
        db.put(key(number as u32 % 10), [0; 1000]).unwrap();
    }
    db.settle().unwrap();
    let logs = files_ending(&fs, ".log");
    let log_bytes: usize = logs.iter().map(|log| fs.read_file(log).unwrap().len()).sum();
    assert!(log_bytes < 30 * MEMTABLE, "{log_bytes} bytes in {} logs", logs.len());
    let db = open(on(&fs.after_process_death()));
    assert_holds(&db.open_keyspace("idle").unwrap(), 0..1);
}

#[test]
fn many_keyspaces_share_the_memory_for_memtables() {
    const LIMIT: usize = 4 << 20;
    // The real disk, so that files are not counted as memory.
    let folder = tempfile::tempdir().unwrap();
    let options = Options::default().background_threads(false).memory_limit(LIMIT);
    let db = Db::open(folder.path(), options).unwrap();
    let keyspaces: Vec<_> = (0..30)
        .map(|i| db.keyspace(&format!("k{i}"), KeyspaceOptions::default()).unwrap())
        .collect();
    let fill_all = || {
        for number in 0..100 {
            keyspaces.iter().for_each(|keyspace| keyspace.put(key(number), [7; 300]).unwrap());
        }
    };
    let peak = allocation_counter::measure(fill_all).bytes_max;
    assert!(peak <= LIMIT as u64, "{peak} bytes were allocated");
    assert!(keyspaces.iter().all(|keyspace| keyspace.iter().count() == 100));
}

#[test]
fn the_cache_saves_reads_unless_a_scan_leaves_it_alone() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs));
    fill(&db, 0..5000);
    db.flush().unwrap();
    let scan = |fill_cache| {
        let reader = db.reader(ReadOptions::default().fill_cache(fill_cache));
        assert_eq!(reader.iter().count(), 5000);
    };
    let look_up = |number| reads_during(&fs, || assert!(get(&db, key(number)).is_some()));
    assert!(look_up(0) > 0);
    scan(false);
    assert_eq!([look_up(0), look_up(2500), look_up(2500)], [0, 1, 0]);
    scan(true);
    assert_eq!(look_up(4000), 0);
}

/// Merges tiny entries into tables that may grow without bound, on the real disk so that the
/// files are not counted as memory.
fn compact_tiny_entries(count: u32, memory_limit: usize) {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::default()
        .background_threads(false)
        .memory_limit(memory_limit)
        .default_keyspace(KeyspaceOptions::default().table_size(1 << 30));
    let db = Db::open(folder.path().join("store"), options).unwrap();
    for parity in 0..2 {
        let path = folder.path().join(format!("{parity}.sst"));
        let options = db.table_options().filter_policy(Arc::new(fusekv::filter::NoFilterPolicy));
        let mut writer = TableWriter::create(&path, &options).unwrap();
        for number in (parity..count).step_by(2) {
            writer.put(number.to_be_bytes(), []).unwrap();
        }
        writer.finish().unwrap();
        db.ingest([path]).unwrap();
    }
    let peak = allocation_counter::measure(|| db.compact().unwrap()).bytes_max;
    assert!(peak <= memory_limit as u64, "compaction held {peak} bytes");
    assert_eq!(sum_levels(&db, |level| level.filter_keys), u64::from(count));
    assert!((0..count).step_by(997).all(|number| db.contains_key(number.to_be_bytes()).unwrap()));
}

#[test]
fn compacting_tiny_entries_stays_within_the_memory_limit() {
    compact_tiny_entries(1_200_000, 8 << 20);
}

#[test]
#[ignore = "long: cargo test --release -p fusekv --test store -- --ignored"]
fn compacting_tens_of_millions_of_tiny_entries_stays_within_the_memory_limit() {
    compact_tiny_entries(40_000_000, 128 << 20);
}

#[test]
fn a_table_whose_filter_outgrows_the_memory_limit_is_refused() {
    let db = open(on(&SimFileSystem::new()).memory_limit(1 << 20));
    let error = db.ingest([table_of(&db, 0..60_000)]).unwrap_err();
    assert!(error.to_string().contains("write smaller tables"), "{error}");
    db.ingest([table_of(&db, 0..30_000), table_of(&db, 30_000..60_000)]).unwrap();
    assert_eq!(db.iter().count(), 60_000);
}

#[test]
fn dropping_keyspaces_leaves_no_pile_of_logs() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs));
    fill(&db, 0..1);
    for _ in 0..40 {
        fill(&db.keyspace("brief", KeyspaceOptions::default()).unwrap(), 0..1);
        db.drop_keyspace("brief").unwrap();
        assert!(files_ending(&fs, ".log").len() <= 12);
    }
    assert_holds(&db, 0..1);
}

#[test]
fn ingests_and_idle_flushes_leave_the_logs_small() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs).memtable_size(1 << 10));
    let log_bytes = || -> usize {
        files_ending(&fs, ".log").iter().map(|log| fs.read_file(log).unwrap().len()).sum()
    };
    db.writer(fusekv::WriteOptions::default().logged(false)).put(key(0), value(0)).unwrap();
    (0..200).for_each(|_| db.flush().unwrap());
    assert!(log_bytes() < 2000, "{}", log_bytes());
    (1..200).for_each(|number| db.ingest([table_of(&db, [number])]).unwrap());
    assert!(log_bytes() < 2000, "{}", log_bytes());
    assert_holds(&open(on(&fs.after_power_loss(0))), 0..200);
}

#[test]
fn large_values_among_small_ones_stay_within_the_limit_beside_full_caches() {
    const LIMIT: usize = 24 << 20;
    const LARGE_BYTES: usize = 1_100_000;
    let folder = tempfile::tempdir().unwrap();
    let options = Options::default().background_threads(false).memory_limit(LIMIT);
    let large = value(0).repeat(LARGE_BYTES / value(0).len());
    let work = || {
        let db = Db::open(folder.path(), options).unwrap();
        (0..4000).for_each(|number| db.put(key(number), [7; 6000]).unwrap());
        for round in 0..3 {
            db.settle().unwrap();
            // The copies of values that `iter` returns would be the caller's memory.
            assert_eq!(db.iter().keys().count() as u32, 4000 + round * 12);
            assert!(db.stats().memory.blocks > LIMIT / 2, "{:?}", db.stats().memory);
            for number in 0..12 {
                db.put(absent_key(number * 300 + round), &large).unwrap();
            }
        }
    };
    let peak = allocation_counter::measure(work).bytes_max as usize;
    assert!(peak <= LIMIT + LIMIT / 10, "{peak} bytes were allocated");
}

//! What flushes and compactions must keep, and what they must drop.

use std::sync::Arc;

use fusekv::fs::sim::{CallKind, SimFileSystem};
use fusekv::{BackgroundJob, FixedPrefix, KeyspaceOptions};
use parking_lot::Mutex;

use crate::support::*;

#[test]
fn a_partial_compaction_keeps_each_snapshots_version_of_a_key() {
    let db = open(tiny(&SimFileSystem::new()));
    // Far more than a table of versions, so that a table could end in the middle of them.
    let version = |number| (number..number + 10).flat_map(value).collect::<Vec<u8>>();
    let mut snapshots = Vec::new();
    for number in 0..200 {
        db.put(key(100), version(number)).unwrap();
        fill(&db, [number % 100, 101 + number]);
        snapshots.push(db.snapshot());
    }
    db.flush().unwrap();
    for range in [0..100, 101..400, 50..101, 100..101, 0..400] {
        db.compact_range(key(range.start)..key(range.end)).unwrap();
        assert_eq!(get(&db, key(100)), Some(version(199)));
        for (number, snapshot) in (0..).zip(&snapshots) {
            assert_eq!(db.at(snapshot).get(key(100)).unwrap().unwrap(), version(number));
        }
    }
}

#[test]
fn compacting_one_range_leaves_another_deleted() {
    for by_range in [true, false] {
        let fs = SimFileSystem::new();
        let db = open(tiny(&fs));
        fill(&db, scattered(1000));
        db.compact().unwrap();
        fill(&db, [0]);
        if by_range {
            db.delete_range(key(500), key(1000)).unwrap();
        } else {
            (500..1000).for_each(|number| db.delete(key(number)).unwrap());
        }
        db.flush().unwrap();
        db.compact_range(key(0)..key(400)).unwrap();
        assert_holds(&db, 0..500);
        assert_eq!(get(&db, key(999)), None);
        drop(db);
        assert_holds(&open(tiny(&fs)), 0..500);
    }
}

#[test]
fn a_snapshot_keeps_a_deleted_value_through_a_full_compaction() {
    let db = open(on(&SimFileSystem::new()));
    fill(&db, 0..2);
    let snapshot = db.snapshot();
    db.delete(key(0)).unwrap();
    db.delete_range(key(1), key(2)).unwrap();
    db.compact().unwrap();
    for number in 0..2 {
        assert_eq!(db.at(&snapshot).get(key(number)).unwrap().unwrap(), value(number));
        assert_eq!(get(&db, key(number)), None);
    }
    drop(snapshot);
    db.compact().unwrap();
    assert_eq!(db.stats().tables, 0, "nothing reads the old values now");
}

#[test]
fn the_empty_key_is_an_ordinary_key_and_bound() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs));
    db.put("", "empty").unwrap();
    db.put("a", "").unwrap();
    let only_empty = [(Vec::new(), b"empty".to_vec())];
    for _ in ["in the memtable", "in a table"] {
        assert_eq!(get(&db, "").unwrap(), b"empty");
        assert_eq!(entries(db.range(""..="")), only_empty);
        assert_eq!(entries(db.range("".."a").rev()), only_empty);
        assert_eq!(db.range(.."").count() + db.range(.."").rev().count(), 0);
        assert_eq!(db.prefix("").count(), 2);
        db.flush().unwrap();
    }
    db.delete_range("", "a").unwrap();
    db.flush().unwrap();
    drop(db);
    assert_eq!(entries(open(on(&fs)).iter()), [(b"a".to_vec(), Vec::new())]);
}

#[test]
fn a_range_between_two_keys_is_empty_both_ways() {
    let db = open(on(&SimFileSystem::new()));
    db.put("a", "1").unwrap();
    db.put("z", "2").unwrap();
    db.flush().unwrap();
    assert_eq!(entries(db.range("m"..="m")), []);
    assert_eq!(entries(db.range("m"..="m").rev()), []);
}

#[test]
fn a_full_compaction_frees_overwritten_and_deleted_entries() {
    let fs = SimFileSystem::new();
    let db = open(tiny(&fs));
    for _ in 0..3 {
        fill(&db, scattered(900));
    }
    (300..600).for_each(|number| db.delete(key(number)).unwrap());
    db.delete_range(key(600), key(900)).unwrap();
    db.compact().unwrap();
    db.settle().unwrap();
    assert_holds(&db, 0..300);
    assert_eq!(db.stats().entries, 300);
    assert_eq!(files_ending(&fs, ".sst").len(), tables(&db).len());
}

#[test]
fn a_sorted_load_moves_tables_without_rewriting_them() {
    let options = on(&SimFileSystem::new()).memtable_size(64 << 10);
    let db = open(options.default_keyspace(tiny_tables().table_size(64 << 10)));
    fill(&db, 0..30_000);
    db.settle().unwrap();
    assert!(tables(&db).iter().filter(|table| table.level > 0).count() > 10);
    assert_eq!(db.stats().compaction_bytes_written, 0);
    assert_holds(&db, 0..30_000);
}

#[test]
fn a_pause_stops_compaction_but_not_writes() {
    must_finish(|| {
        for threads in [false, true] {
            let db = open(tiny(&SimFileSystem::new()).background_threads(threads));
            db.pause_compaction();
            fill(&db, scattered(4000));
            db.settle().unwrap();
            let paused = tables(&db);
            assert!(paused.len() > 20 && paused.iter().all(|table| table.level == 0));
            db.resume_compaction();
            db.settle().unwrap();
            assert!(db.stats().levels[0].runs < 5);
            assert_holds(&db, 0..4000);
        }
    });
}

#[test]
fn writers_that_outrun_compaction_are_held_back() {
    let db = open(tiny(&SimFileSystem::new()));
    let mut most_runs = 0;
    for number in scattered(10_000) {
        fill(&db, [number]);
        if db.run_background_job(BackgroundJob::Flush).unwrap() {
            most_runs = most_runs.max(db.stats().levels[0].runs);
        }
    }
    assert!(db.stats().stalls > 0);
    assert!((4..=40).contains(&most_runs), "{most_runs} runs in level 0");
    assert_holds(&db, 0..10_000);
}

#[test]
fn writers_are_slowed_before_they_are_stopped() {
    must_finish(|| {
        let fs = SimFileSystem::new();
        let db = open(on(&fs).background_threads(true).compaction_paused(true));
        for _ in 0..16 {
            fill(&db, 0..2);
            db.flush().unwrap();
        }
        // The compaction waits at its first new table, so level 0 stays as it is.
        let hold = Arc::new(Mutex::new(()));
        let (held, gate) = (hold.lock(), hold.clone());
        fs.set_faults(move |call| {
            if call.kind == CallKind::Create {
                drop(gate.lock());
            }
            None
        });
        db.resume_compaction();
        assert_eq!(db.stats().stalls, 0);
        (0..100).for_each(|number| db.put(key(number), [0; 10_000]).unwrap());
        let stats = db.stats();
        drop(held);
        assert_eq!(stats.levels[0].runs, 16);
        assert!((2..50).contains(&stats.stalls), "{} stalls", stats.stalls);
    });
}

#[test]
fn a_flush_that_is_split_into_tables_is_one_run() {
    let by_prefix = KeyspaceOptions::default().prefix_extractor(Arc::new(FixedPrefix::new(4)));
    let db = open(on(&SimFileSystem::new()).memory_limit(1 << 20).default_keyspace(by_prefix));
    for number in scattered(1100) {
        db.put((u64::from(number) << 32).to_be_bytes(), "").unwrap();
    }
    db.flush().unwrap();
    let level0 = &db.stats().levels[0];
    assert_eq!((level0.tables, level0.runs), (2, 1));
}

#[test]
fn a_scan_passes_a_deleted_range_without_reading_it() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs).cache_size(0).compaction_paused(true));
    db.ingest([0..10_000, 10_000..20_000, 20_000..30_000].map(|keys| table_of(&db, keys))).unwrap();
    db.ingest([table_of(&db, (0..30_000).step_by(3))]).unwrap();
    let before = db.snapshot();
    db.delete_range(key(2), key(29_998)).unwrap();
    db.put(key(15_000), value(15_000)).unwrap();
    let left = [0, 1, 15_000, 29_998, 29_999].map(|number| (key(number), value(number)));

    let start = fs.counts().bytes_read;
    assert_eq!(entries(db.iter()), left);
    assert!(entries(db.iter().rev()).iter().rev().eq(&left));
    assert!(fs.counts().bytes_read - start < db.stats().table_bytes / 8);
    assert_eq!(db.at(&before).iter().count(), 30_000);
    assert_eq!(db.at(&before).iter().rev().count(), 30_000);
}

#[test]
fn tables_under_a_range_deletion_are_dropped_without_being_read() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs));
    db.ingest([0..100, 100..200, 200..300].map(|numbers| table_of(&db, numbers))).unwrap();
    let snapshot = db.snapshot();
    db.delete_range(key(100), key(300)).unwrap();
    db.flush().unwrap();
    db.settle().unwrap();
    assert_eq!(db.at(&snapshot).iter().count(), 300);

    drop(snapshot);
    db.settle().unwrap();
    let stats = db.stats();
    assert_eq!((stats.tables, stats.keyspaces[0].range_deletes), (1, 0));
    assert_eq!((stats.compaction_bytes_written, files_ending(&fs, ".sst").len()), (0, 1));
    assert_holds(&db, 0..100);
}

#[test]
fn range_deletions_do_not_pile_up_over_a_table_that_is_never_due() {
    let db = open(on(&SimFileSystem::new()));
    db.ingest([table_of(&db, 0..20_000)]).unwrap();
    for number in (0..20_000).step_by(2) {
        db.delete_range(key(number), key(number + 1)).unwrap();
    }
    db.flush().unwrap();
    assert_eq!(db.stats().keyspaces[0].range_deletes, 10_000);
    db.settle().unwrap();
    assert_eq!((db.stats().keyspaces[0].range_deletes, db.stats().entries), (0, 10_000));
    assert_holds(&db, (1..20_000).step_by(2));
}

#[test]
fn a_store_that_is_reopened_for_every_write_keeps_few_tables() {
    let fs = SimFileSystem::new();
    for number in 0..100 {
        let db = open(on(&fs));
        fill(&db, [number]);
        db.settle().unwrap();
        assert!(db.stats().tables <= 4, "{} tables", db.stats().tables);
    }
    assert_holds(&open(on(&fs)), 0..100);
}

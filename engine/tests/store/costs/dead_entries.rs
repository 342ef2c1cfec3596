//! Reads cost what they return, however many old versions and deleted keys lie in their way.

use std::sync::Arc;

use fusekv::fs::sim::SimFileSystem;
use fusekv::{BackgroundJob, Counter, Db, Iter};

use super::*;
use crate::clock::{TestClock, seconds};
use crate::support::*;

/// Everything stays in one memtable, or else goes through many tables with no cache.
const MEMTABLES: [usize; 2] = [16 << 20, 32 << 10];

fn store(fs: &SimFileSystem, memtable: usize) -> Db {
    open(on(fs).memtable_size(memtable).cache_size(0).default_keyspace(tables_of(64 << 10)))
}

/// Entries stepped over, and reads of the disk.
fn work_during(db: &Db, work: impl FnOnce()) -> f64 {
    let before = db.stats();
    work();
    let after = db.stats();
    let reads = after.reads.scans.calls - before.reads.scans.calls;
    (after.entries_skipped - before.entries_skipped + reads) as f64
}

fn end_of(mut iter: Iter, is_first: bool) -> Entry {
    entry(if is_first { iter.next() } else { iter.next_back() }.unwrap())
}

#[test]
fn scans_seek_past_old_versions() {
    for memtable in MEMTABLES {
        let fs = SimFileSystem::new();
        let (db, mut snapshots) = (store(&fs, memtable), Vec::new());
        fill(&db, 0..3);
        for round in 0..20_000 {
            snapshots.extend((round % 10 == 0).then(|| db.snapshot()));
            db.put(key(1), number(round)).unwrap();
        }
        db.compact().unwrap();
        (0..20_000).for_each(|round| db.put(key(1), number(round)).unwrap());
        let oldest = db.at(&snapshots[0]);
        let work = work_during(&db, || {
            for iter in [db.iter(), oldest.iter()] {
                assert_eq!(iter.count(), 3);
            }
            for iter in [db.iter(), oldest.iter()] {
                assert_eq!(iter.rev().count(), 3);
            }
        });
        assert!(work < 300.0, "{work}");
        assert!(
            reads_during(&fs, || assert_eq!(oldest.get(key(1)).unwrap().unwrap(), value(1))) < 10
        );
    }
}

#[test]
fn a_short_queue_costs_the_same_for_each_item_from_either_end() {
    for (memtable, is_first) in MEMTABLES.into_iter().flat_map(|it| [(it, true), (it, false)]) {
        let fs = SimFileSystem::new();
        let db = store(&fs, memtable);
        let item = |n: u64| number(if is_first { n } else { !n });
        (0..10).for_each(|n| db.put(item(n), "").unwrap());
        let work = work_during(&db, || {
            for round in 0..10_000 {
                db.put(item(round + 10), "").unwrap();
                assert_eq!(end_of(db.iter(), is_first).0, item(round));
                db.delete(item(round)).unwrap();
            }
        });
        assert!(work / 10_000.0 < 16.0, "{work}");
    }
}

#[test]
fn popping_a_large_store_stays_flat() {
    for is_first in [true, false] {
        assert_flat(1500, |pops| {
            let fs = SimFileSystem::new();
            let db = store(&fs, 128 << 10);
            (0..20_000).for_each(|n| db.put(number(n), number(n)).unwrap());
            db.compact().unwrap();
            let pop = |_| db.delete(end_of(db.iter(), is_first).0).unwrap();
            work_during(&db, || (0..pops).for_each(pop)) / pops as f64
        });
    }
}

#[test]
fn many_queues_in_one_keyspace_stay_flat() {
    assert_flat(100, |rounds| {
        let fs = SimFileSystem::new();
        let db = store(&fs, MEMTABLES[0]);
        let work = work_during(&db, || {
            for (round, queue) in (0..rounds).flat_map(|it| (0..20).map(move |queue| (it, queue))) {
                db.put([number(queue), number(round)].concat(), "").unwrap();
                db.delete(end_of(db.prefix(number(queue)), true).0).unwrap();
            }
        });
        work / rounds as f64
    });
}

#[test]
fn a_log_that_is_trimmed_by_range_stays_flat() {
    for (memtable, is_first) in MEMTABLES.into_iter().flat_map(|it| [(it, true), (it, false)]) {
        assert_flat(2000, |count| {
            let fs = SimFileSystem::new();
            let db = store(&fs, memtable);
            let work = work_during(&db, || {
                for n in 1..=count {
                    db.put(number(n), "").unwrap();
                    if n % 100 == 0 {
                        db.delete_range(number(0), number(n - 10)).unwrap();
                        do_due_work(&db);
                        let live =
                            if is_first { db.iter().count() } else { db.iter().rev().count() };
                        assert_eq!(live, 11);
                    }
                }
            });
            100.0 * work / count as f64
        });
    }
}

#[test]
fn nested_range_deletions_under_a_snapshot_flush_in_linear_work() {
    assert_flat(1000, |count| {
        let db = store(&SimFileSystem::new(), MEMTABLES[0]);
        let _snapshot = db.snapshot();
        for n in 0..count {
            db.put(number(n), "").and_then(|()| db.delete_range(number(0), number(n))).unwrap();
        }
        allocated(|| db.flush().and_then(|()| db.settle()).unwrap()) as f64 / count as f64
    });
}

#[test]
fn an_idle_store_does_not_go_through_its_range_deletions_again() {
    assert_flat(5000, |count| {
        let db = store(&SimFileSystem::new(), MEMTABLES[0]);
        (0..count).for_each(|n| db.put(number(2 * n), "").unwrap());
        db.compact().unwrap();
        let _snapshot = db.snapshot();
        (0..count).for_each(|n| db.delete_range(number(2 * n), number(2 * n + 1)).unwrap());
        db.flush().and_then(|()| db.settle()).unwrap();
        allocated(|| assert!(!db.run_background_job(BackgroundJob::Compaction).unwrap())) as f64
    });
}

#[test]
fn an_idle_store_looks_for_dead_entries_only_after_a_change() {
    let db = store(&SimFileSystem::new(), MEMTABLES[0]);
    (0..5000).for_each(|n| db.put(number(n), noise(n, 100)).unwrap());
    db.compact().unwrap();
    (0..50).for_each(|n| db.delete(number(100 * n)).unwrap());
    db.flush().and_then(|()| db.settle()).unwrap();
    let round = || allocated(|| _ = db.run_background_job(BackgroundJob::Housekeeping).unwrap());
    let idle = round().min(round());
    drop(db.snapshot());
    let after_release = round();
    assert!(2 * idle < after_release, "{idle} bytes, and {after_release} after a release");
}

#[test]
fn scans_that_keep_stepping_over_dead_keys_get_them_removed() {
    let fs = SimFileSystem::new();
    let db = store(&fs, MEMTABLES[0]);
    // Too few in a row to be remembered, and too small a share of the bytes to be worth the space.
    (0..2000).for_each(|n| db.put(number(n), noise(n, if n % 5 == 0 { 1000 } else { 0 })).unwrap());
    db.compact().unwrap();
    (0..2000).filter(|n| n % 5 != 0).for_each(|n| db.delete(number(n)).unwrap());
    let skipped = || {
        let before = db.stats().entries_skipped;
        assert_eq!(db.iter().count(), 400);
        db.stats().entries_skipped - before
    };
    db.settle().unwrap();
    (0..30).for_each(|_| assert!(skipped() >= 1600));
    db.settle().unwrap();
    assert_eq!(skipped(), 0);
}

#[test]
fn a_queue_is_as_cheap_for_older_readers_and_inside_a_transaction() {
    let queue = |size| {
        let db = store(&SimFileSystem::new(), MEMTABLES[0]);
        (0..size + 100).for_each(|item| db.put(number(item), "").unwrap());
        db
    };
    let pop = |db: &Db| db.delete(end_of(db.iter(), true).0).unwrap();
    for age in [5, 50] {
        assert_flat(300, |size| {
            let db = queue(size);
            (0..size).for_each(|_| pop(&db));
            let snapshot = db.snapshot();
            (0..age).for_each(|_| pop(&db));
            let work = work_during(&db, || {
                assert_eq!(end_of(db.at(&snapshot).iter(), true).0, number(size))
            });
            work.max(8.0 * age as f64)
        });
    }
    assert_flat(100, |size| {
        let db = queue(size);
        let mut transaction = db.transaction();
        let pop = |item| {
            assert_eq!(end_of(transaction.reader(&db).iter(), true).0, number(item));
            transaction.delete(&db, number(item));
        };
        work_during(&db, || (0..size).for_each(pop)) / size as f64
    });
}

#[test]
fn a_merge_operator_does_not_make_scans_walk_expired_keys_again() {
    assert_flat(200, |size| {
        let (clock, keyspace) =
            (TestClock::new(), KeyspaceOptions::default().merge_operator(Arc::new(Counter)));
        let db = open(
            on(&SimFileSystem::new())
                .clock(clock.clone())
                .default_keyspace(keyspace.ttl(seconds(10))),
        );
        let append = |item| {
            clock.set(item);
            db.put(number(item), number(1)).unwrap();
            assert_eq!(db.iter().count() as u64, (item + 1).min(10));
        };
        work_during(&db, || (0..size).for_each(append)) / size as f64
    });
}

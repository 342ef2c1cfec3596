//! Space returns by itself.

use std::sync::Arc;

use fusekv::Counter;
use fusekv::fs::sim::SimFileSystem;
use fusekv::{Db, Snapshot};
use rand::rngs::StdRng;

use super::*;
use crate::clock::{TestClock, seconds};
use crate::support::*;

const MEMTABLE: u64 = 64 << 10;

fn store(fs: &SimFileSystem) -> Db {
    open(on(fs).memtable_size(MEMTABLE as usize).default_keyspace(tables_of(MEMTABLE)))
}

fn loaded(fs: &SimFileSystem, count: u64, value_bytes: usize) -> Db {
    let db = store(fs);
    (0..count).for_each(|n| db.put(number(n), noise(n, value_bytes)).unwrap());
    db.compact().unwrap();
    db
}

#[test]
fn deleted_values_of_any_size_are_freed_with_no_further_write() {
    for (count, value_bytes) in [(20_000, 20), (2000, 1000), (20, 100_000)] {
        let fs = SimFileSystem::new();
        let db = loaded(&fs, count, value_bytes);
        (0..count).for_each(|n| db.delete(number(n)).unwrap());
        db.settle().unwrap();
        assert!(db.stats().table_bytes < MEMTABLE, "{} stay", db.stats().table_bytes);
    }
}

#[test]
fn a_few_tombstones_that_free_most_of_the_bytes_are_noticed() {
    let db = store(&SimFileSystem::new());
    let size = |n| if n % 500 == 0 { 100_000 } else { 10 };
    (0..10_000).for_each(|n| db.put(number(n), noise(n, size(n))).unwrap());
    db.compact().unwrap();
    (0..10_000).step_by(500).for_each(|n| db.delete(number(n)).unwrap());
    db.settle().unwrap();
    assert!(db.stats().table_bytes < 400_000);
}

#[test]
fn what_a_snapshot_held_is_counted_and_then_freed() {
    let fs = SimFileSystem::new();
    let db = loaded(&fs, 2000, 1000);
    let snapshot = db.snapshot();
    (0..2000).filter(|n| n % 4 != 0).for_each(|n| db.delete(number(n)).unwrap());
    db.compact().and_then(|()| db.settle()).unwrap();
    let held = db.stats();
    assert!((3.2..5.0).contains(&held.space_amplification), "{}", held.space_amplification);
    drop(snapshot);
    db.settle().unwrap();
    assert!(db.stats().table_bytes < held.table_bytes * 3 / 10);
    assert!(db.stats().space_amplification < 1.2);
}

#[test]
fn what_a_snapshot_held_is_freed_while_other_keys_are_written() {
    let fs = SimFileSystem::new();
    let db = loaded(&fs, 4000, 1000);
    let snapshot = db.snapshot();
    (0..4000).for_each(|n| db.delete(number(n)).unwrap());
    db.compact().unwrap();
    drop(snapshot);
    for _ in 0..12 {
        (0..100).for_each(|n| db.put(number(!n), noise(n, 1000)).unwrap());
        db.run_background_job(BackgroundJob::Housekeeping).unwrap();
        do_due_work(&db);
    }
    assert!(db.stats().table_bytes < 1_000_000, "{}", db.stats().table_bytes);
}

/// Overwrites or deletes a random share of a random stretch, or takes or releases a snapshot.
fn churn(db: &Db, keys: u64, snapshots: &mut Vec<Snapshot>, rng: &mut StdRng) {
    let start = rng.random_range(0..keys);
    let (end, stride) = (rng.random_range(start..=keys), rng.random_range(1..4));
    let mut chosen = (start..end).step_by(stride);
    let size = [0, 30, 300, 1500][rng.random_range(0..4)];
    match rng.random_range(0..10) {
        0..3 => chosen.try_for_each(|n| db.put(number(n), noise(n, size))).unwrap(),
        3..5 => chosen.try_for_each(|n| db.delete(number(n))).unwrap(),
        5 => db.delete_range(number(start), number(end)).unwrap(),
        6 => chosen.try_for_each(|n| db.delete_range(number(n), number(n + 1))).unwrap(),
        7 => db.compact().unwrap(),
        8 => snapshots.push(db.snapshot()),
        _ => drop(snapshots.pop()),
    }
}

#[test]
fn a_settled_store_is_near_the_size_of_a_full_compaction() {
    let seeds = std::env::var("FUSEKV_SPACE_SEEDS").map_or(24, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let (fs, rng) = (SimFileSystem::new(), &mut StdRng::seed_from_u64(seed));
        let (db, mut snapshots) = (loaded(&fs, 3000, 600), Vec::new());
        (0..rng.random_range(1..12)).for_each(|_| churn(&db, 3000, &mut snapshots, rng));
        if rng.random() {
            db.settle().unwrap();
        }
        drop(snapshots);
        db.settle().unwrap();
        let settled = fs.used_bytes();
        db.compact().and_then(|()| db.settle()).unwrap();
        let least = fs.used_bytes();
        assert!(settled <= least * 5 / 4 + MEMTABLE, "seed {seed}: {settled} for {least}");
    }
}

#[test]
fn operands_give_their_space_back_when_snapshots_end_and_when_they_expire() {
    let (clock, keyspace) =
        (TestClock::new(), KeyspaceOptions::default().merge_operator(Arc::new(Counter)));
    let options = on(&SimFileSystem::new()).memtable_size(256 << 10).clock(clock.clone());
    let db = open(options.default_keyspace(keyspace.ttl(seconds(60))));
    let merge_round = |_| {
        (0..8000).for_each(|item| db.merge(noise(item, 8), number(1)).unwrap());
        db.snapshot()
    };
    let snapshots: Vec<_> = (0..5).map(merge_round).collect();
    db.compact().unwrap();
    let held = db.stats().table_bytes;
    drop(snapshots);
    db.settle().unwrap();
    assert!(db.stats().table_bytes < held / 2, "{} of {held}", db.stats().table_bytes);

    (8000..30_000).for_each(|item| db.merge(number(item), number(1)).unwrap());
    db.flush().and_then(|()| db.settle()).unwrap();
    clock.set(100);
    db.settle().unwrap();
    assert!(db.stats().table_bytes < 32 << 10, "{}", db.stats().table_bytes);
}

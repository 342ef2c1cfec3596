//! Tiny flushes, brief opens and small ingests neither rewrite the tree nor litter it.

use fusekv::Db;
use fusekv::fs::sim::SimFileSystem;

use super::*;
use crate::support::*;

const STORE_BYTES: u64 = 4_000_000;

fn large_store(fs: &SimFileSystem) -> Db {
    let db = open(on(fs).memtable_size(256 << 10).default_keyspace(tables_of(256 << 10)));
    (0..STORE_BYTES / 1000).for_each(|n| db.put(number(n), noise(n, 1000)).unwrap());
    db.compact().and_then(|()| db.settle()).unwrap();
    db
}

fn put_somewhere(db: &Db, round: u64) {
    db.put(number(round * 1237 % (STORE_BYTES / 1000)), noise(round, 100)).unwrap();
}

#[test]
fn tiny_flushes_write_in_proportion_to_what_was_put() {
    let fs = SimFileSystem::new();
    let db = large_store(&fs);
    let before = fs.counts().bytes_written;
    for round in 0..200 {
        put_somewhere(&db, round);
        db.flush().and_then(|()| db.settle()).unwrap();
    }
    let written = fs.counts().bytes_written - before;
    assert!(written < STORE_BYTES / 4, "{written}");
    assert!(db.stats().read_amplification <= 6);
}

#[test]
fn checkpoints_do_not_copy_the_same_writes_again_and_again() {
    assert_flat(10, |rounds| {
        let fs = SimFileSystem::new();
        let db = open(on(&fs));
        let before = fs.counts().bytes_written;
        for round in 0..rounds {
            db.put(number(round), noise(round, 2000)).unwrap();
            db.checkpoint(format!("/checkpoint-{round}")).and_then(|()| db.settle()).unwrap();
        }
        (fs.counts().bytes_written - before) as f64 / rounds as f64
    });
}

#[test]
fn brief_opens_write_in_proportion_to_what_was_put() {
    let fs = SimFileSystem::new();
    let tables = large_store(&fs).stats().tables;
    let before = fs.counts().bytes_written;
    for round in 0..100 {
        let db = open(on(&fs).memtable_size(256 << 10));
        put_somewhere(&db, round);
        db.settle().unwrap();
    }
    assert!(fs.counts().bytes_written - before < STORE_BYTES / 4);
    assert!(files_ending(&fs, ".sst").len() <= tables + 8);
}

#[test]
fn a_small_value_shares_no_block_with_a_large_one() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs).cache_size(0));
    for (n, len) in [(0, 10), (1, 1 << 20), (2, 10)] {
        db.put(number(n), noise(n, len)).unwrap();
    }
    db.flush().unwrap();
    let before = fs.counts().bytes_read;
    assert!(get(&db, number(0)).is_some() && get(&db, number(2)).is_some());
    assert!(fs.counts().bytes_read - before < 4096);
}

#[test]
fn ascending_ingests_leave_few_tables_in_linear_work() {
    assert_flat(100, |count| {
        let db = open(on(&SimFileSystem::new()).memtable_size(4 << 20));
        let paths: Vec<_> = (0..count as u32).map(|n| table_of(&db, [n])).collect();
        let work = allocated(|| paths.iter().for_each(|path| db.ingest([path]).unwrap()));
        assert!(db.stats().tables < 50, "{}", db.stats().tables);
        db.compact().unwrap();
        assert_eq!(db.stats().tables, 1);
        assert_holds(&db, 0..count as u32);
        work as f64 / count as f64
    });
}

fn store_of_tables(tables: u64) -> Db {
    let options = on(&SimFileSystem::new()).memtable_size(4 << 10);
    let db = open(options.default_keyspace(tables_of(1).block_size(256)));
    (0..tables).for_each(|n| db.put(number(n), noise(n, 300)).unwrap());
    db.compact().and_then(|()| db.settle()).unwrap();
    assert_eq!(db.stats().tables as u64, tables);
    db
}

#[test]
fn tiny_flushes_leave_a_level_of_many_tables_alone() {
    let db = store_of_tables(2000);
    for round in 0..20 {
        db.put(number(7), number(round)).and_then(|()| db.flush()).unwrap();
        do_due_work(&db);
        assert!((2001..2006).contains(&db.stats().tables), "level 0 was taken down");
    }
}

#[test]
fn an_install_costs_what_it_changes() {
    assert_flat(200, |tables| {
        let db = store_of_tables(tables);
        let flush = |round| db.put(number(round), "").and_then(|()| db.flush()).unwrap();
        let mut costs: Vec<_> = (0..3).map(|round| allocated(|| flush(round))).collect();
        costs.sort_unstable();
        costs[1] as f64
    });
}

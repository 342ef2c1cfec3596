//! The entry cache saves reads, and never gives what the tables would not.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use fusekv::fs::sim::SimFileSystem;
use fusekv::{Db, Error, FilterBudget, KeyspaceOptions, ReadOptions};

use crate::support::*;

const KEYS: u32 = 200;

/// A store that caches no blocks, with all its keys in tables and in the entry cache.
fn cached_store(fs: &SimFileSystem) -> Db {
    let db = open(on(fs).cache_size(1 << 20).entry_cache_size(1 << 20));
    fill(&db, 0..KEYS);
    db.flush().unwrap();
    assert_holds(&db, 0..KEYS);
    db
}

#[test]
fn entries_survive_compaction_and_take_the_values_of_a_flush() {
    let fs = SimFileSystem::new();
    let db = cached_store(&fs);
    let new_value = |number: u32| value(number).repeat(number as usize % 3);
    for number in 0..KEYS {
        db.put(key(number), "shadowed").unwrap();
        db.put(key(number), new_value(number)).unwrap();
    }
    db.compact().unwrap();
    let (keys, values): (Vec<_>, Vec<_>) = (0..KEYS).map(|n| (key(n), new_value(n))).unzip();
    let probes = sum_levels(&db, |level| level.filter_probes);
    let get_each = || assert!(keys.iter().filter_map(|key| get(&db, key)).eq(values.clone()));
    let get_all = || assert!(db.multi_get(&keys).unwrap().into_iter().flatten().eq(values.clone()));
    assert_eq!([reads_during(&fs, get_each), reads_during(&fs, get_all)], [0, 0]);
    assert_eq!(sum_levels(&db, |level| level.filter_probes), probes);
    let cache = db.stats().entry_cache;
    assert_eq!((cache.misses, cache.hits), (KEYS.into(), (2 * KEYS).into()));
}

#[test]
fn deletions_reach_the_cache_before_a_flush_and_after_their_traces_are_gone() {
    let db = cached_store(&SimFileSystem::new());
    fill(&db, [15]);
    db.delete(key(3)).unwrap();
    db.delete_range(key(10), key(20)).unwrap();
    fill(&db, [12]);
    let kept = || (0..KEYS).filter(|number| !matches!(number, 3 | 10 | 11 | 13..20));
    let check = || assert!((0..KEYS).filter(|&number| get(&db, key(number)).is_some()).eq(kept()));
    check();
    db.compact().unwrap();
    db.settle().unwrap();
    assert_eq!(db.stats().keyspaces[0].range_deletes, 0);
    check();
}

#[test]
fn an_ingest_reaches_the_cache() {
    let db = cached_store(&SimFileSystem::new());
    db.ingest([write_table(&db, [(key(5), Some(b"new".to_vec())), (key(7), None)])]).unwrap();
    let expected = [Some(b"new".to_vec()), Some(value(6)), None];
    assert_eq!([5, 6, 7].map(|number| get(&db, key(number))), expected);
}

#[test]
fn a_new_keyspace_inherits_nothing_from_a_dropped_one_of_its_name() {
    let db = cached_store(&SimFileSystem::new());
    for round in ["first", "second"] {
        let keyspace = db.keyspace("brief", KeyspaceOptions::default()).unwrap();
        keyspace.put(key(0), round).unwrap();
        keyspace.flush().unwrap();
        assert_eq!(get(&keyspace, key(0)), Some(round.into()));
        db.drop_keyspace("brief").unwrap();
    }
}

#[test]
fn a_snapshot_neither_sees_nor_leaves_a_value_of_another_time() {
    let db = cached_store(&SimFileSystem::new());
    let snapshot = db.snapshot();
    db.put(key(0), "new").unwrap();
    db.flush().unwrap();
    for _ in 0..2 {
        assert_eq!(db.at(&snapshot).get(key(0)).unwrap().unwrap(), value(0));
        assert_eq!(get(&db, key(0)).unwrap(), b"new");
    }
}

#[test]
fn nothing_is_cached_with_a_size_of_zero_or_by_a_read_that_must_not_fill() {
    for (cache_bytes, fills) in [(0, true), (1 << 20, false)] {
        let fs = SimFileSystem::new();
        let db = open(on(&fs).cache_size(cache_bytes));
        db.ingest([table_of(&db, 0..KEYS)]).unwrap();
        let reader = db.reader(ReadOptions::default().fill_cache(fills));
        let reads = reads_during(&fs, || (0..3).for_each(|_| _ = reader.get(key(0)).unwrap()));
        let memory = db.stats().memory;
        assert_eq!((reads, memory.entries, memory.blocks), (3, 0, 0));
    }
}

#[test]
fn an_entry_cache_larger_than_the_cache_is_refused() {
    let opened = Db::open(STORE, on(&SimFileSystem::new()).cache_size(10).entry_cache_size(11));
    assert!(matches!(opened, Err(Error::InvalidArgument(_))));
}

#[test]
fn every_read_of_a_table_is_counted_under_its_cause() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs).cache_size(0).filter_budget(FilterBudget::BitsPerKey(3.0)));
    let (before, disk_before) = (db.stats().reads.total(), fs.counts());
    for parity in 0..2 {
        fill(&db, (parity..2000).step_by(2));
        db.flush().unwrap();
    }
    db.compact().unwrap();
    assert_holds(&db, 0..2000);
    (0..1000).for_each(|number| assert_eq!(get(&db, absent_key(number)), None));
    let (reads, disk) = (db.stats().reads, fs.counts());
    assert_eq!(reads.total().calls - before.calls, disk.reads - disk_before.reads);
    assert_eq!(reads.total().bytes - before.bytes, disk.bytes_read - disk_before.bytes_read);
    assert_eq!(reads.found.calls, 2000);
    assert_eq!(reads.false_positives.calls, sum_levels(&db, |level| level.false_positives));
    let rest =
        [reads.false_positives, reads.index, reads.scans, reads.filter_loads, reads.compaction];
    assert!(rest.iter().all(|count| count.calls > 0), "{reads:?}");
}

/// Each write of a key raises its stamp. A stamp that divides by four stands for no value.
fn no_get_is_older_than_a_write_that_had_returned(cache_bytes: usize) {
    const HOT_KEYS: u32 = 6;
    const STAMPS: u32 = 150;
    let options = on(&SimFileSystem::new()).background_threads(true).memtable_size(4 << 10);
    let db = open(options.cache_size(cache_bytes).entry_cache_size(cache_bytes / 2));
    let written = [const { AtomicU32::new(0) }; HOT_KEYS as usize];
    let write = || {
        for (stamp, number) in (1..=STAMPS).flat_map(|it| (0..HOT_KEYS).map(move |key| (it, key))) {
            let value = stamp.to_le_bytes();
            match (stamp % 4, (stamp / 4 + number) % 4) {
                (0, 0 | 1) => db.delete(key(number)),
                (0, _) => db.delete_range(key(number), key(number + 1)),
                (_, 0) => db.ingest([write_table(&db, [(key(number), Some(value.into()))])]),
                _ => db.put(key(number), value),
            }
            .unwrap();
            written[number as usize].store(stamp, SeqCst);
            if number % 3 == 2 {
                db.flush().unwrap();
            }
        }
    };
    read_while(write, || {
        for (number, written) in (0..).zip(&written) {
            let least = written.load(SeqCst);
            let found =
                [db.get(key(number)).unwrap(), db.multi_get(&[key(number)]).unwrap().remove(0)];
            let possible = least..=written.load(SeqCst) + 1;
            for found in found {
                let stamp = found.map(|value| u32::from_le_bytes(value[..].try_into().unwrap()));
                let is_possible = stamp.map_or_else(
                    || possible.clone().any(|it| it % 4 == 0),
                    |it| possible.contains(&it),
                );
                assert!(is_possible, "{stamp:?} in place of {possible:?}");
            }
        }
    });
    assert!(db.stats().entry_cache.hits > 0);
}

#[test]
fn gets_are_never_stale_while_flushes_deletions_and_ingests_race_with_them() {
    for cache_bytes in [4 << 10, 1 << 20] {
        must_finish(move || no_get_is_older_than_a_write_that_had_returned(cache_bytes));
    }
}

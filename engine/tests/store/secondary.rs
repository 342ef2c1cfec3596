//! Readers beside a live writer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use fusekv::fs::sim::{CallKind, Fault, SimFileSystem};
use fusekv::{Append, Counter, Db, Error, KeyspaceOptions, WriteBatch, WriteOptions};

use crate::support::*;

fn follow(fs: &SimFileSystem) -> Db {
    open(on(fs).secondary(true).cache_size(0))
}

#[test]
fn a_secondary_takes_no_lock_changes_nothing_and_moves_only_when_asked() {
    let fs = SimFileSystem::new();
    let db = open(tiny(&fs));
    fill(&db, scattered(1000));
    let has_changed = Arc::new(AtomicBool::new(false));
    let watch = || {
        let has_changed = has_changed.clone();
        fs.set_faults(move |call| {
            use CallKind::{List, Open, Read, Size};
            has_changed.fetch_or(![List, Open, Read, Size].contains(&call.kind), Relaxed);
            None
        });
    };
    watch();
    let secondary = follow(&fs);
    fs.clear_faults();
    let snapshot = secondary.snapshot();
    fill(&db, 1000..2000);
    db.delete_range(key(0), key(500)).and_then(|()| db.compact()).unwrap();
    watch();
    assert_holds(&secondary, 0..1000);
    secondary.catch_up().unwrap();
    assert_holds(&secondary, 500..2000);
    assert_eq!(secondary.at(&snapshot).iter().count(), 1000);
    for refused in [secondary.put("k", "v"), secondary.flush(), secondary.compact()] {
        assert!(matches!(refused, Err(Error::ReadOnly)));
    }
    secondary.settle().and_then(|()| secondary.close()).unwrap();
    assert!(!has_changed.load(Relaxed));
}

#[test]
fn a_read_only_open_still_refuses_a_store_in_use_and_a_secondary_a_missing_one() {
    let fs = SimFileSystem::new();
    assert!(matches!(Db::open(STORE, on(&fs).secondary(true)), Err(Error::NotAStore { .. })));
    let _writer = open(on(&fs));
    assert!(matches!(Db::open(STORE, on(&fs).read_only(true)), Err(Error::StoreInUse { .. })));
}

#[test]
fn it_follows_keyspaces_that_come_and_go() {
    let fs = SimFileSystem::new();
    let (db, secondary) = (open(on(&fs)), follow(&fs));
    fill(&db.keyspace("brief", KeyspaceOptions::default()).unwrap(), 0..5);
    secondary.catch_up().unwrap();
    let first = secondary.open_keyspace("brief").unwrap();
    assert_holds(&first, 0..5);
    db.drop_keyspace("brief").unwrap();
    fill(&db.keyspace("brief", KeyspaceOptions::default()).unwrap(), 7..9);
    secondary.catch_up().unwrap();
    assert!(matches!(first.get("k"), Err(Error::UnknownKeyspace(_))));
    assert_holds(&secondary.open_keyspace("brief").unwrap(), 7..9);
}

#[test]
fn past_its_descriptors_a_vanished_table_says_to_catch_up() {
    let fs = SimFileSystem::new();
    let db = open(tiny(&fs));
    fill(&db, scattered(3000));
    db.compact().unwrap();
    let secondary = open(on(&fs).secondary(true).cache_size(0).max_open_files(4));
    fill(&db, scattered(3000));
    db.compact().unwrap();
    let errors = [
        secondary.iter().find_map(Result::err),
        secondary.iter().rev().find_map(Result::err),
        (0..3000).find_map(|number| secondary.get(key(number)).map(Option::unwrap).err()),
    ];
    assert!(
        errors.iter().all(|error| matches!(error, Some(Error::OutOfDate { .. }))),
        "{errors:?}"
    );
    secondary.catch_up().unwrap();
    assert_holds(&secondary, 0..3000);
}

#[test]
fn it_forgets_a_failed_write_that_the_writer_has_discarded() {
    let fs = SimFileSystem::new();
    let (db, secondary) = (open(on(&fs)), follow(&fs));
    fs.set_faults(|call| (call.kind == CallKind::Write).then_some(Fault::FailAfterEffect));
    db.put("failed", "").unwrap_err();
    fs.clear_faults();
    secondary.catch_up().and_then(|()| db.resume()).unwrap();
    fill(&db, 0..2);
    secondary.catch_up().unwrap();
    assert_holds(&secondary, 0..2);
}

#[test]
fn it_sees_whole_batches_in_order_while_the_writer_flushes_and_compacts() {
    must_finish(|| {
        let fs = SimFileSystem::new();
        let db = open(tiny(&fs).background_threads(true));
        let tip = db.keyspace("tip", tiny_tables()).unwrap();
        let secondary = follow(&fs);
        let write = || {
            for number in 0..3000u32 {
                let mut batch = WriteBatch::new();
                batch.put(&db, key(number), value(number)).put(
                    &tip,
                    "",
                    (number + 1).to_le_bytes(),
                );
                db.write_with(&batch, WriteOptions::default().sync(number % 50 == 0)).unwrap();
            }
        };
        read_while(write, || {
            let owed = get(&tip, "").map_or(0, |it| u32::from_le_bytes(it.try_into().unwrap()));
            secondary.catch_up().unwrap();
            let snapshot = secondary.snapshot();
            let seen = secondary.open_keyspace("tip").unwrap().at(&snapshot).get("").unwrap();
            let seen = seen.map_or(0, |it| u32::from_le_bytes(it[..].try_into().unwrap()));
            assert_eq!(entries(secondary.at(&snapshot).iter()).len(), seen as usize);
            assert!(seen >= owed);
        });
    });
}

#[test]
fn a_snapshot_stays_put_when_the_writer_uses_a_failed_writes_numbers_again() {
    let fs = SimFileSystem::new();
    let (db, secondary) = (open(on(&fs)), follow(&fs));
    let write = |numbers: std::ops::Range<u32>| {
        let mut batch = WriteBatch::new();
        numbers.for_each(|number| _ = batch.put(&db, key(number), ""));
        db.write(&batch)
    };
    fs.set_faults(|call| (call.kind == CallKind::Write).then_some(Fault::FailAfterEffect));
    write(0..10).unwrap_err();
    fs.clear_faults();
    secondary.catch_up().unwrap();
    db.resume().and_then(|()| write(10..11)).and_then(|()| secondary.catch_up()).unwrap();
    let snapshot = secondary.snapshot();
    write(20..36).and_then(|()| secondary.catch_up()).unwrap();
    assert_eq!((secondary.at(&snapshot).iter().count(), secondary.iter().count()), (1, 17));
}

#[test]
fn a_snapshot_keeps_the_merge_operator_of_its_time() {
    let fs = SimFileSystem::new();
    let db =
        open(on(&fs).default_keyspace(KeyspaceOptions::default().merge_operator(Arc::new(Append))));
    (0..2).for_each(|_| db.merge("k", [1; 8]).unwrap());
    let secondary = follow(&fs);
    let snapshot = secondary.snapshot();
    db.compact().unwrap();
    db.keyspace("default", KeyspaceOptions::default().merge_operator(Arc::new(Counter))).unwrap();
    secondary.catch_up().unwrap();
    assert_eq!(secondary.at(&snapshot).get("k").unwrap().unwrap(), [1; 16][..]);
}

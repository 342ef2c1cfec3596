//! Tables from the public writer, added to a store.

use std::path::PathBuf;

use fusekv::Error;
use fusekv::fs::FileSystem;
use fusekv::fs::sim::{CallKind, SimFileSystem};
use parking_lot::Mutex;

use crate::support::*;

#[test]
fn ingested_keys_are_visible_to_a_snapshot_after_a_reopen() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs));
    let path = table_of(&db, 0..100);
    db.ingest([&path]).unwrap();
    fs.remove_file(&path).unwrap();
    drop(db);

    let db = open(on(&fs));
    let snapshot = db.snapshot();
    db.put(key(7), "later").unwrap();
    assert_eq!(db.at(&snapshot).iter().count(), 100);
    assert_eq!(db.at(&snapshot).get(key(7)).unwrap().unwrap(), value(7));
    assert_eq!(get(&db, key(7)).unwrap(), b"later");
}

#[test]
fn an_ingest_is_newer_than_every_earlier_write_and_snapshot() {
    let db = open(on(&SimFileSystem::new()));
    db.put(key(1), "old").unwrap();
    db.put(key(3), "old").unwrap();
    db.delete_range(key(2), key(3)).unwrap();
    let snapshot = db.snapshot();
    let before = entries(db.iter());
    let changes = [(key(1), Some(value(1))), (key(2), Some(value(2))), (key(3), None)];
    db.ingest([write_table(&db, changes)]).unwrap();
    for _ in ["as ingested", "compacted"] {
        assert_holds(&db, 1..3);
        assert_eq!(entries(db.at(&snapshot).iter()), before);
        db.compact().unwrap();
    }
}

#[test]
fn a_refused_ingest_adds_nothing() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs));
    let good = table_of(&db, 0..100);
    let cut = table_of(&db, 200..300);
    fs.overwrite_file(&cut, &fs.read_file(&cut).unwrap()[..500]).unwrap();

    let refusal = |other: PathBuf| db.ingest([good.clone(), other]).unwrap_err();
    assert!(matches!(refusal(table_of(&db, 99..200)), Error::InvalidArgument(_)));
    assert!(matches!(refusal("/missing.sst".into()), Error::Io { .. }));
    assert!(matches!(refusal(cut), Error::Corruption { .. }));
    db.settle().unwrap();
    assert_holds(&db, 0..0);
    assert_eq!(files_ending(&fs, ".sst"), [] as [PathBuf; 0]);

    db.ingest([good]).unwrap();
    assert_holds(&db, 0..100);
}

#[test]
fn a_source_that_is_replaced_after_its_check_is_checked_again() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs));
    let (first, second) = (table_of(&db, 0..100), table_of(&db, 100..200));
    let swap = Mutex::new(Some((second.clone(), fs.read_file(table_of(&db, 50..150)).unwrap())));
    let disk = fs.clone();
    fs.set_faults(move |call| {
        if let Some((path, bytes)) = swap.lock().take_if(|_| call.kind == CallKind::Create) {
            disk.overwrite_file(path, &bytes).unwrap();
        }
        None
    });
    let error = db.ingest([first, second]).unwrap_err();
    fs.clear_faults();
    assert!(error.to_string().contains("overlap"), "{error}");
    drop(db);
    assert_holds(&open(on(&fs)), 0..0);
}

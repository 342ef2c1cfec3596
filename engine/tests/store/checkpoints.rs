//! Copies of a live store.

use std::path::Path;

use fusekv::Db;
use fusekv::fs::FileSystem;
use fusekv::fs::sim::SimFileSystem;

use crate::support::*;

/// A store with 5,000 keys in tables and ten more in its log.
fn store(fs: &SimFileSystem) -> Db {
    let db = open(on(fs));
    fill(&db, 0..5000);
    db.flush().unwrap();
    fill(&db, 5000..5010);
    db
}

#[test]
fn a_checkpoint_links_tables_and_copies_them_across_file_systems() {
    let fs = SimFileSystem::new();
    fs.mount("/other").unwrap();
    let db = store(&fs);
    let table_bytes = db.stats().table_bytes;
    for (path, copies) in [("/copy", false), ("/other/copy", true)] {
        let before = fs.counts().bytes_written;
        db.checkpoint(path).unwrap();
        assert_eq!(fs.counts().bytes_written - before > table_bytes / 2, copies);
        assert_holds(&Db::open(path, on(&fs.after_power_loss(0))).unwrap(), 0..5010);
    }
}

#[test]
fn a_checkpoint_and_its_store_go_their_own_ways() {
    let fs = SimFileSystem::new();
    let db = store(&fs);
    fill(&db.keyspace("users", tiny_tables()).unwrap(), 0..10);
    db.checkpoint("/copy").unwrap();
    db.delete_range(key(0), key(5000)).unwrap();
    db.compact().unwrap();

    let copy = Db::open("/copy", on(&fs)).unwrap();
    fill(&copy, 5010..6000);
    copy.compact().unwrap();
    assert_holds(&copy, 0..6000);
    assert_holds(&copy.open_keyspace("users").unwrap(), 0..10);
    drop(db);
    assert_holds(&open(on(&fs)), 5000..5010);
}

#[test]
fn a_checkpoint_overwrites_nothing() {
    let fs = SimFileSystem::new();
    let db = store(&fs);
    fs.create_dir(Path::new("/taken")).unwrap();
    fs.create(Path::new("/taken/notes")).unwrap().write(b"mine").unwrap();
    let before = files(&fs, "/taken");
    for path in ["/taken", STORE] {
        let error = db.checkpoint(path).unwrap_err();
        assert!(error.to_string().contains(path), "{error}");
    }
    assert_eq!(files(&fs, "/taken"), before);
    fill(&db, [5010]);
    assert_holds(&db, 0..5011);
}

#[test]
fn a_read_only_store_can_be_checkpointed_with_its_log() {
    let fs = SimFileSystem::new();
    let _live = store(&fs);
    let fs = fs.after_process_death();
    let before = files(&fs, STORE);
    open(on(&fs).read_only(true)).checkpoint("/copy").unwrap();
    assert_holds(&Db::open("/copy", on(&fs)).unwrap(), 0..5010);
    assert!(files(&fs, STORE) == before);
}

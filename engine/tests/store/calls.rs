//! The small calls that programs moving from other stores reach for.

use std::collections::HashSet;
use std::io;
use std::path::Path;

use fusekv::fs::FileSystem;
use fusekv::fs::sim::{CallKind, Fault, SimFileSystem};
use fusekv::{Db, Error, KeyspaceOptions, Options};

use crate::support::*;

#[test]
fn scans_give_keys_alone_take_unequal_bounds_and_repeat_their_entry() {
    let db = open(on(&SimFileSystem::new()));
    ["a", "b", "bb", "c"].into_iter().for_each(|key| db.put(key, "v").unwrap());
    let keys: Vec<_> = db.between(b"a", b"bb").keys().rev().map(Result::unwrap).collect();
    assert_eq!(keys, ["b", "a"]);
    let mut cursor = db.iter().into_cursor();
    assert_eq!(cursor.entry(), None);
    cursor.seek("ba").unwrap();
    assert_eq!(cursor.entry(), Some((&b"bb"[..], &b"v"[..])));
}

#[test]
fn an_open_ended_deletion_reaches_the_greatest_key_and_spares_later_writes() {
    let (fs, greatest) = (SimFileSystem::new(), vec![0xff; fusekv::MAX_KEY_BYTES]);
    let db = open(on(&fs));
    db.put(&greatest, "").and_then(|()| db.flush()).unwrap();
    fill(&db, 0..10);
    db.delete_from(key(3)).unwrap();
    fill(&db, [7]);
    for db in [open(on(&fs.after_process_death())), db] {
        db.compact().unwrap();
        assert_holds(&db, [0, 1, 2, 7].into_iter());
    }
}

#[test]
fn handles_know_their_path_and_their_identity_and_errors_convert() {
    let db = open(on(&SimFileSystem::new()));
    assert_eq!(db.path(), Path::new(STORE));
    let handles =
        ["a", "b", "a"].map(|name| db.keyspace(name, KeyspaceOptions::default()).unwrap());
    #[expect(clippy::mutable_key_type, reason = "a handle hashes by its identity")]
    let distinct = HashSet::from(handles);
    assert_eq!(distinct.len(), 2);
    let error = io::Error::from(db.open_keyspace("c").unwrap_err());
    assert_eq!(error.kind(), io::ErrorKind::NotFound);
    assert!(error.get_ref().unwrap().is::<Error>());
    let invalid = db.keyspace("d", KeyspaceOptions::default().zstd_level(23));
    assert!(matches!(invalid, Err(Error::InvalidArgument(_))));
}

#[test]
fn the_size_of_a_range_follows_its_share_of_the_keys() {
    let db = open(on(&SimFileSystem::new()));
    fill(&db, scattered(20_000));
    for _ in ["in the memtable", "in a table"] {
        let all = db.approximate_size(..).unwrap();
        let quarter = db.approximate_size(key(5000)..key(10_000)).unwrap();
        assert!((all / 6..all / 3).contains(&quarter) && all > 20 * 20_000, "{quarter} of {all}");
        assert_eq!(db.approximate_size("x"..).unwrap(), 0);
        db.flush().unwrap();
    }
}

#[test]
fn a_store_lives_beside_other_files_on_request_and_destroy_spares_them() {
    let fs = SimFileSystem::new();
    fs.create_dir(STORE.as_ref()).and_then(|()| fs.create("/store/notes".as_ref())).unwrap();
    assert!(matches!(Db::open(STORE, on(&fs)), Err(Error::NotAStore { .. })));
    let db = open(tiny(&fs).create_beside_other_files(true));
    fill(&db, 0..3000);
    assert!(matches!(fusekv::destroy(STORE, &on(&fs)), Err(Error::StoreInUse { .. })));
    drop(db);
    assert_holds(&open(on(&fs)), 0..3000);
    fusekv::destroy(STORE, &on(&fs)).unwrap();
    assert_eq!(fs.list(STORE.as_ref()).unwrap(), ["notes"]);

    let folder = tempfile::tempdir().unwrap();
    Db::open(&folder, Options::default()).unwrap();
    (0..2).for_each(|_| fusekv::destroy(&folder, &Options::default()).unwrap());
    assert!(!folder.path().exists());
}

#[test]
fn statistics_tell_of_snapshots_pending_work_and_a_stop() {
    let fs = SimFileSystem::new();
    let db = open(tiny(&fs).compaction_paused(true));
    fill(&db, scattered(1000));
    let (snapshot, stats) = (db.snapshot(), db.stats());
    assert_eq!((snapshot.sequence(), stats.snapshots), (1000, 1));
    assert!(stats.oldest_snapshot_age.is_some() && stats.pending_compaction_bytes > 0);
    assert_eq!(db.keyspace_stats(), stats.keyspaces[0]);
    db.resume_compaction();
    db.settle().unwrap();
    let stats = db.stats();
    assert_eq!((stats.pending_compaction_bytes, stats.pending_flushes), (0, 0));
    assert_eq!(stats.stopped_by, None);
    fs.set_faults(|call| (call.kind == CallKind::Write).then_some(Fault::Fail));
    let error = db.put("k", "v").unwrap_err();
    assert_eq!(db.stats().stopped_by, Some(error.to_string()));
}

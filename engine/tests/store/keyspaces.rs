//! Creating, listing and dropping keyspaces, and the options that they keep.

use std::sync::Arc;

use fusekv::fs::sim::SimFileSystem;
use fusekv::table::{TableOptions, TableReader};
use fusekv::{
    Compression, Error, FilterKeys, FixedPrefix, KeyspaceOptions, PrefixExtractor, WriteBatch,
};

use crate::support::*;

#[test]
fn a_dropped_keyspace_frees_its_tables_and_does_not_come_back() {
    let fs = SimFileSystem::new();
    let db = open(tiny(&fs));
    let old = db.keyspace("users", tiny_tables()).unwrap();
    fill(&old, 0..1000);
    db.drop_keyspace("users").unwrap();
    assert_eq!(db.keyspace_names(), ["default"]);
    assert!(matches!(db.open_keyspace("users"), Err(Error::UnknownKeyspace(_))));

    let new = db.keyspace("users", tiny_tables()).unwrap();
    assert!(matches!(old.put("k", "v"), Err(Error::UnknownKeyspace(_))));
    fill(&new, [5000]);
    drop(old);
    db.settle().unwrap();
    assert_eq!(files_ending(&fs, ".sst").len(), 0);

    let db = open(tiny(&fs.after_process_death()));
    assert_holds(&db.open_keyspace("users").unwrap(), 5000..5001);
}

#[test]
fn the_default_keyspace_and_unknown_ones_cannot_be_dropped() {
    let db = open(on(&SimFileSystem::new()));
    assert!(matches!(db.drop_keyspace("default"), Err(Error::InvalidArgument(_))));
    assert!(matches!(db.drop_keyspace("nothing"), Err(Error::UnknownKeyspace(_))));
    assert_eq!(db.keyspace_names(), ["default"]);
}

#[test]
fn a_batch_with_a_dropped_or_foreign_keyspace_writes_nothing() {
    let [db, other] = [(); 2].map(|()| open(on(&SimFileSystem::new())));
    let dropped = db.keyspace("dropped", KeyspaceOptions::default()).unwrap();
    db.drop_keyspace("dropped").unwrap();
    for stray in [&dropped, other.default_keyspace()] {
        let mut batch = WriteBatch::new();
        batch.put(&db, "a", "1");
        batch.put(stray, "b", "2");
        db.write(&batch).unwrap_err();
        assert_eq!(db.iter().count() + other.iter().count(), 0);
    }
}

#[test]
fn an_open_with_defaults_keeps_the_options_that_shape_files() {
    let fs = SimFileSystem::new();
    let extractor = Arc::new(FixedPrefix::new(9));
    let chosen = with_policy("fuse3")
        .compression(Compression::None)
        .prefix_extractor(extractor.clone())
        .filter_holds(FilterKeys::Prefixes)
        .block_size(256);
    open(on(&fs).default_keyspace(chosen.clone())).keyspace("users", chosen).unwrap();

    let db = open(on(&fs));
    fill(&db, 0..1000);
    fill(&db.keyspace("users", KeyspaceOptions::default()).unwrap(), 0..1000);
    db.flush().unwrap();
    let paths = files_ending(&fs, ".sst");
    assert_eq!(paths.len(), 2);
    for path in paths {
        let options = TableOptions::default().file_system(Arc::new(fs.clone()));
        let table = TableReader::open(path, &options).unwrap();
        let properties = table.properties();
        assert_eq!(properties.filter_policy.as_deref(), Some("fuse3"));
        assert_eq!(properties.compression, Compression::None);
        assert_eq!(properties.prefix_extractor.as_deref(), Some(extractor.name()));
        assert_eq!(properties.filter_keys, 10);
        assert!(properties.data_blocks > 50);
    }
}

#[test]
fn a_keyspace_keeps_its_number_and_none_is_used_again() {
    let fs = SimFileSystem::new();
    let db = open(tiny(&fs));
    let ids = ["kept", "dropped"].map(|name| db.keyspace(name, tiny_tables()).unwrap().id());
    assert_eq!((db.id(), ids), (0, [1, 2]));
    db.drop_keyspace("dropped").unwrap();
    drop(db);
    let db = open(tiny(&fs));
    let ids = ["kept", "dropped"].map(|name| db.keyspace(name, tiny_tables()).unwrap().id());
    assert_eq!(ids, [1, 3]);
}

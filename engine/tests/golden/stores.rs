//! One store as a close left it and as a crash did, with every kind of log record and manifest
//! change of format 1. Its tables are uncompressed, so that their bytes depend on no other crate.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use fusekv::filter::policy_by_name;
use fusekv::fs::FileSystem;
use fusekv::fs::sim::SimFileSystem;
use fusekv::table::TableWriter;
use fusekv::{Compression, Db, FilterState, FixedPrefix, KeyspaceOptions, Options, WriteBatch};

use crate::{assert_same_bytes, golden, is_writing, path_of};

pub(crate) const STORE: &str = "/store";
const DEFAULT: [(&str, &str); 5] =
    [("", "empty key"), ("a", "flushed"), ("f", "compacted"), ("g", "logged"), ("h", "batched")];
const USERS: [(&str, &str); 3] =
    [("eu/ada", "ingested"), ("eu/bob", "in the older log"), ("us/cy", "batched")];

pub(crate) fn quiet() -> Options {
    Options::default().background_threads(false).compaction_paused(true)
}

fn write_store(fs: &SimFileSystem) -> fusekv::Result<Db> {
    let plain = KeyspaceOptions::default().compression(Compression::None);
    let plain = plain.filter_policy(policy_by_name("bloom").unwrap());
    let options = quiet().file_system(Arc::new(fs.clone())).default_keyspace(plain.clone());
    let db = Db::open(STORE, options)?;
    let users =
        db.keyspace("users", plain.clone().prefix_extractor(Arc::new(FixedPrefix::new(3))))?;
    db.keyspace("dropped", plain)?.put("gone", "")?;
    db.drop_keyspace("dropped")?;

    db.put("", "empty key")?;
    ["a", "b", "c", "d", "e", "f", "z"].into_iter().try_for_each(|key| db.put(key, "compacted"))?;
    db.flush()?;
    db.delete_range("y", "zz")?;
    db.compact()?;
    db.settle()?;

    db.put("a", "kept for the snapshot")?;
    let snapshot = db.snapshot();
    db.put("a", "flushed")?;
    db.delete("b")?;
    db.delete_range("c", "d")?;
    let mut table = TableWriter::create("/ingested", &users.table_options())?;
    table.put("eu/ada", "ingested")?;
    table.finish()?;
    users.ingest(["/ingested"])?;
    users.put("eu/bob", "in the older log")?;
    db.default_keyspace().flush()?;
    drop(snapshot);

    db.put("g", "logged")?;
    db.sync()?;
    let mut batch = WriteBatch::new();
    batch.put(&db, "h", "batched").delete(&db, "d").delete_range(&db, "e", "f");
    db.write(batch.put(&users, "us/cy", "batched"))?;
    Ok(db)
}

fn check_contents(db: &Db) {
    assert_eq!(db.keyspace_names(), ["default", "users"]);
    for (name, expected) in [("default", &DEFAULT[..]), ("users", &USERS[..])] {
        let keyspace = db.open_keyspace(name).unwrap();
        let entries: Vec<_> = keyspace.iter().map(Result::unwrap).collect();
        let expected = expected.iter().map(|&(key, value)| (key.into(), value.into()));
        assert_eq!(entries, expected.collect::<Vec<_>>());
        for (key, value) in entries {
            assert_eq!(keyspace.get(key).unwrap(), Some(value));
        }
    }
    assert_eq!(db.open_keyspace("users").unwrap().prefix("eu/").count(), 2);
    for keyspace in db.stats().keyspaces {
        assert_eq!(keyspace.filter_policy, "bloom");
        assert!(keyspace.tables.iter().all(|table| table.filter_state == FilterState::Loaded));
    }
}

pub(crate) fn check(name: &str, sim: &SimFileSystem, options: &Options, check_contents: fn(&Db)) {
    let folder = path_of(name);
    if is_writing() && folder.exists() {
        fs::remove_dir_all(&folder).unwrap();
    }
    let mut fresh = BTreeMap::new();
    for file in sim.list(Path::new(STORE)).unwrap().into_iter().filter(|file| file != "LOCK") {
        let bytes = sim.read_file(Path::new(STORE).join(&file)).unwrap();
        fresh.insert(golden(&format!("{name}/{}", file.display()), &bytes), bytes);
    }

    let copy = tempfile::tempdir().unwrap();
    let stored: Vec<_> = fs::read_dir(&folder).unwrap().map(Result::unwrap).collect();
    for file in &stored {
        fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    assert_eq!(fusekv::verify(&copy, options).unwrap().tables, 3);
    for read_only in [true, false] {
        check_contents(&Db::open(&copy, options.clone().read_only(read_only)).unwrap());
    }

    assert_eq!(stored.len(), fresh.len(), "the store now has the files {:?}", fresh.keys());
    fresh.iter().for_each(|(path, bytes)| assert_same_bytes(path, bytes));
}

#[test]
fn a_closed_store() {
    let fs = SimFileSystem::new();
    write_store(&fs).unwrap().close().unwrap();
    check("closed", &fs, &quiet(), check_contents);
}

#[test]
fn a_crashed_store() {
    let fs = SimFileSystem::new();
    let _db = write_store(&fs).unwrap();
    check("crashed", &fs.after_process_death(), &quiet(), check_contents);
}

//! Stores with more tables than the process may open files.

use std::fs::File;
use std::path::Path;
use std::process::Command;

use fusekv::fs::sim::SimFileSystem;
use fusekv::table::TableWriter;
use fusekv::{Db, KeyspaceOptions, Options};

use crate::support::*;
use crate::user_fs::UserFileSystem;

const LIMIT: usize = 256;
const TABLES: u32 = 300;

/// Runs `test` in a process of its own, under the limit.
fn with_few_descriptors(name: &str, test: impl FnOnce(&Path)) {
    const FOLDER: &str = "FUSEKV_TEST_FOLDER";
    if let Some(folder) = std::env::var_os(FOLDER) {
        test(folder.as_ref());
        return std::fs::write(Path::new(&folder).join("passed"), "").unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    let output = Command::new("sh")
        .args(["-c", &format!("ulimit -n {LIMIT} && exec \"$0\" --exact descriptors::{name}")])
        .arg(std::env::current_exe().unwrap())
        .env(FOLDER, folder.path())
        .output()
        .unwrap();
    assert!(folder.path().join("passed").exists(), "{}", String::from_utf8_lossy(&output.stdout));
}

fn options() -> Options {
    Options::default().cache_size(0).memtable_size(64 << 10)
}

/// Takes descriptors until there are none, as an application might.
fn take_all_descriptors() -> Vec<File> {
    std::iter::from_fn(|| File::open("/dev/null").ok()).collect()
}

fn imported(path: &Path, options: Options) -> Db {
    let db = Db::open(path, options.compaction_paused(true)).unwrap();
    let write = |number| {
        let source = path.with_extension(format!("{number}"));
        let mut writer = TableWriter::create(&source, &db.table_options()).unwrap();
        writer.put(key(number), value(number)).unwrap();
        writer.finish().unwrap();
        source
    };
    db.ingest((0..TABLES).map(write).collect::<Vec<_>>()).unwrap();
    assert_eq!(tables(&db).len(), TABLES as usize);
    db
}

/// Every call that reads all tables.
fn use_in_every_way(db: Db, path: &Path, check: impl Fn(&Db)) {
    let [checkpoint, salvaged] = ["checkpoint", "salvaged"].map(|name| path.with_extension(name));
    check(&db);
    db.checkpoint(&checkpoint).unwrap();
    db.close().unwrap();
    assert_eq!(fusekv::verify(path, &options()).unwrap().entries, u64::from(TABLES));
    assert!(fusekv::salvage(path, &salvaged, &options()).unwrap().losses.is_empty());
    for path in [path, &checkpoint, &salvaged] {
        let db = Db::open(path, options()).unwrap();
        check(&db);
        db.compact().unwrap();
        check(&db);
        db.close().unwrap();
    }
}

#[test]
fn several_stores_of_many_tables_leave_the_application_room() {
    with_few_descriptors("several_stores_of_many_tables_leave_the_application_room", |folder| {
        let paths = ["real", "wrapped"].map(|name| folder.join(name));
        let stores = [
            imported(&paths[0], options()),
            imported(&paths[1], options().file_system(UserFileSystem::real())),
        ];
        std::thread::scope(|scope| {
            for db in &stores {
                scope.spawn(|| assert_holds(db, 0..TABLES));
            }
        });
        assert!(take_all_descriptors().len() >= LIMIT / 2 - 16);
        for (db, path) in stores.into_iter().zip(&paths) {
            use_in_every_way(db, path, |db| assert_holds(db, 0..TABLES));
        }
    });
}

#[test]
fn many_keyspaces_need_few_descriptors() {
    with_few_descriptors("many_keyspaces_need_few_descriptors", |folder| {
        let path = folder.join("store");
        let db = Db::open(&path, options()).unwrap();
        for n in 0..TABLES {
            fill(&db.keyspace(&n.to_string(), KeyspaceOptions::default()).unwrap(), [n]);
        }
        db.flush().unwrap();
        use_in_every_way(db, &path, |db| {
            for n in 0..TABLES {
                assert_holds(&db.open_keyspace(&n.to_string()).unwrap(), n..n + 1);
            }
        });
    });
}

#[test]
fn a_store_closes_the_tables_of_another_when_descriptors_run_out() {
    with_few_descriptors(
        "a_store_closes_the_tables_of_another_when_descriptors_run_out",
        |folder| {
            let large = imported(&folder.join("large"), options());
            let _taken = take_all_descriptors();
            let small = Db::open(folder.join("small"), options()).unwrap();
            fill(&small, 0..10);
            small.flush().unwrap();
            assert_holds(&large, 0..TABLES);
            assert!(take_all_descriptors().len() >= 16, "the stores took back all that they gave");
            small.close().unwrap();
            large.close().unwrap();
        },
    );
}

#[test]
fn a_store_works_again_once_there_are_descriptors() {
    let fs = SimFileSystem::new();
    let db = open(tiny(&fs).cache_size(0));
    fill(&db, 0..3000);
    fs.set_open_file_limit(Some(0));
    for error in [db.flush().unwrap_err(), db.get(key(0)).unwrap_err(), db.resume().unwrap_err()] {
        assert!(error.to_string().contains("Too many open files"), "{error}");
    }
    fs.set_open_file_limit(None);
    db.resume().unwrap();
    for _ in 0..5 {
        scattered(3000).for_each(|n| assert_eq!(get(&db, key(n)), Some(value(n))));
    }
    assert!(fs.counts().open_files as usize > tables(&db).len(), "the pool stays small");
    db.close().unwrap();
}

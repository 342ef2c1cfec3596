//! Copying a RocksDB database into a fusekv store.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use fusekv_rocksdb::{CopyReport, Error, FuseConfig, copy_database, copy_open_database};
use rocksdb::checkpoint::Checkpoint;
use rocksdb::{DB, MergeOperands, Options};
use tempfile::TempDir;

use crate::setup::{Feature, fuse_options, table_keys, write_table};

pub(crate) struct Folders {
    root: TempDir,
    pub(crate) source: PathBuf,
    pub(crate) dest: PathBuf,
}

impl Folders {
    pub(crate) fn new() -> Self {
        let root = tempfile::tempdir().unwrap();
        let (source, dest) = (root.path().join("source"), root.path().join("dest"));
        Self { root, source, dest }
    }

    /// Creates the source with `settings`, in the syntax of RocksDB's option strings.
    pub(crate) fn create(&self, settings: &str) -> DB {
        let mut options = Options::default().get_options_from_string(settings).unwrap();
        options.create_if_missing(true);
        DB::open(&options, &self.source).unwrap()
    }

    pub(crate) fn copy(&self) -> Result<CopyReport, Error> {
        copy_database(&self.source, &self.dest, fusekv::Options::default())
    }

    pub(crate) fn copied(&self, keyspace: &str) -> Vec<(String, String)> {
        let store = fusekv::Db::open(&self.dest, fusekv::Options::default()).unwrap();
        let text = |bytes: &[u8]| String::from_utf8(bytes.to_vec()).unwrap();
        let entries = store.open_keyspace(keyspace).unwrap().iter();
        let entries = entries.map(Result::unwrap);
        entries.map(|(k, v)| (text(&k), text(&v))).collect()
    }

    /// The error of a copy that must fail and leave nothing behind.
    #[track_caller]
    pub(crate) fn refusal(&self) -> String {
        let before = fs::read_dir(&self.root).unwrap().count();
        let message = self.copy().unwrap_err().to_string();
        assert_eq!(fs::read_dir(&self.root).unwrap().count(), before);
        message
    }

    pub(crate) fn source_file(&self, name_part: &str) -> Vec<PathBuf> {
        let named =
            |path: &PathBuf| path.file_name().unwrap().to_string_lossy().contains(name_part);
        contents(&self.source).into_keys().filter(named).collect()
    }
}

pub(crate) fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|e| e.unwrap().path());
    let with_bytes = |path: PathBuf| (path.clone(), fs::read(path).unwrap());
    paths.map(with_bytes).collect()
}

pub(crate) fn pairs<const N: usize>(pairs: [(&str, &str); N]) -> [(String, String); N] {
    pairs.map(|(key, value)| (key.to_owned(), value.to_owned()))
}

#[test]
fn every_family_is_copied_from_tables_and_log_and_the_source_is_untouched() {
    let folders = Folders::new();
    let options = fuse_options(&[Feature::Prefixes], FuseConfig::default());
    let families = ["default", "users", "empty"].map(|name| (name, options.clone()));
    let db = DB::open_cf_with_opts(&options, &folders.source, families).unwrap();
    write_table(&db, 0);
    let default = db.cf_handle("default").unwrap();
    db.delete_range_cf(default, "0500", "1").unwrap();
    let users = db.cf_handle("users").unwrap();
    let large = "x".repeat(3 << 20);
    for (key, value) in [("", "no key"), ("gone", "1"), ("large", &large), ("no value", "")] {
        db.put_cf(users, key, value).unwrap();
    }
    db.delete_cf(users, "gone").unwrap();
    drop(db);

    let before = contents(&folders.source);
    let report = folders.copy().unwrap();
    assert!(contents(&folders.source) == before);
    let counts: BTreeMap<_, _> = report.families.iter().map(|f| (&*f.name, f.entries)).collect();
    assert_eq!(counts, [("default", 2500), ("users", 3), ("empty", 0)].into());
    let kept: Vec<_> = table_keys(0).take(2500).map(|k| (k.clone(), k)).collect();
    assert_eq!(folders.copied("default"), kept);
    assert!(
        folders.copied("users") == pairs([("", "no key"), ("large", &large), ("no value", "")])
    );
    assert_eq!(folders.copied("empty"), []);
}

#[test]
fn a_source_with_no_options_file_is_copied_into_an_empty_folder() {
    let folders = Folders::new();
    write_table(&DB::open_default(&folders.source).unwrap(), 0);
    for file in folders.source_file("OPTIONS") {
        fs::remove_file(file).unwrap();
    }
    fs::create_dir(&folders.dest).unwrap();
    assert_eq!(folders.copy().unwrap().families[0].entries, 5000);
}

fn concatenate(_key: &[u8], old: Option<&[u8]>, operands: &MergeOperands) -> Option<Vec<u8>> {
    Some(old.into_iter().chain(operands).flatten().copied().collect())
}

#[test]
fn merges_need_the_open_database_whether_in_the_log_or_in_tables() {
    for flushed in [false, true] {
        let folders = Folders::new();
        let mut options = Options::default();
        options.create_if_missing(true);
        options.set_merge_operator_associative("concatenate", concatenate);
        let open =
            || DB::open_cf_with_opts(&options, &folders.source, [("default", options.clone())]);
        let db = open().unwrap();
        db.put("a", "1").unwrap();
        db.merge("b", "2").unwrap();
        db.merge("b", "3").unwrap();
        db.put("c", "4").unwrap();
        if flushed {
            db.flush().unwrap();
        }
        drop(db);
        let message = folders.refusal();
        assert!(message.contains("merge_operator"), "{message}");

        let db = open().unwrap();
        let families = [("default", db.cf_handle("default").unwrap())];
        copy_open_database(&db, &families, &folders.dest, fusekv::Options::default()).unwrap();
        let expected = pairs([("a", "1"), ("b", "23"), ("c", "4")]);
        assert_eq!(folders.copied("default"), expected);
    }
}

#[test]
fn another_key_order_becomes_bytewise() {
    let folders = Folders::new();
    let reversed = "create_if_missing=true;comparator=rocksdb.ReverseBytewiseComparator";
    let options = Options::default().get_options_from_string(reversed);
    write_table(&DB::open(&options.unwrap(), &folders.source).unwrap(), 0);
    folders.copy().unwrap();
    let keys = folders.copied("default").into_iter().map(|(key, _)| key);
    assert!(keys.eq(table_keys(0)));
}

#[test]
fn a_custom_comparator_needs_the_open_database() {
    let folders = Folders::new();
    let mut options = Options::default();
    options.create_if_missing(true);
    options.set_comparator("reversed", Box::new(|a, b| b.cmp(a)));
    let open = || DB::open_cf_with_opts(&options, &folders.source, [("default", options.clone())]);
    write_table(&open().unwrap(), 0);
    let message = folders.refusal();
    assert!(message.contains("comparator") && message.contains("reversed"), "{message}");

    let db = open().unwrap();
    let families = [("default", db.cf_handle("default").unwrap())];
    copy_open_database(&db, &families, &folders.dest, fusekv::Options::default()).unwrap();
    let keys = folders.copied("default").into_iter().map(|(key, _)| key);
    assert!(keys.eq(table_keys(0)));
}

#[test]
fn a_checkpoint_that_records_the_logs_of_its_origin_needs_the_open_database() {
    let (origin, folders) = (Folders::new(), Folders::new());
    let logs = origin.root.path().join("logs");
    let db = origin.create(&format!("wal_dir={}", logs.display()));
    db.put("a", "before").unwrap();
    Checkpoint::new(&db).unwrap().create_checkpoint(&folders.source).unwrap();
    db.put("a", "after").unwrap();
    drop(db);
    for folders in [&origin, &folders] {
        let refused = folders.copy();
        assert!(matches!(refused, Err(Error::SeparateWalDir { wal_dir, .. }) if wal_dir == logs));
        assert!(folders.refusal().contains("copy_open_database"));
    }

    let db = DB::open_cf_for_read_only(&Options::default(), &folders.source, ["default"], false);
    let db = db.unwrap();
    let families = [("default", db.cf_handle("default").unwrap())];
    copy_open_database(&db, &families, &folders.dest, fusekv::Options::default()).unwrap();
    assert_eq!(folders.copied("default"), pairs([("a", "before")]));
}

#[test]
fn a_wal_dir_that_is_the_source_by_another_name_is_accepted() {
    let folders = Folders::new();
    let settings = format!("wal_dir={}/../source", folders.source.display());
    folders.create(&settings).put("a", "1").unwrap();
    assert!(fs::read_to_string(&folders.source_file("OPTIONS")[0]).unwrap().contains(&settings));
    folders.copy().unwrap();
    assert_eq!(folders.copied("default"), pairs([("a", "1")]));
}

/// Recorded settings under which RocksDB may open a database without all of its data.
const LENIENT_SETTINGS: [&str; 5] = [
    "best_efforts_recovery=true",
    "wal_recovery_mode=kPointInTimeRecovery",
    "wal_recovery_mode=kSkipAnyCorruptedRecords",
    "paranoid_checks=false",
    "open_files_async=true;skip_stats_update_on_db_open=true",
];

/// One key in a table and two in the log.
fn lenient_source(settings: &str) -> Folders {
    println!("{settings}");
    let folders = Folders::new();
    let db = folders.create(settings);
    db.put("a", "1").unwrap();
    db.flush().unwrap();
    db.put("b", "2").unwrap();
    db.put("c", "3").unwrap();
    folders
}

#[test]
fn no_recorded_setting_skips_the_log() {
    for folders in LENIENT_SETTINGS.into_iter().map(lenient_source) {
        folders.copy().unwrap();
        assert_eq!(folders.copied("default"), pairs([("a", "1"), ("b", "2"), ("c", "3")]));
    }
}

#[test]
fn no_recorded_setting_hides_a_damaged_log() {
    for folders in LENIENT_SETTINGS.into_iter().map(lenient_source) {
        let log = folders.source_file(".log").pop().unwrap();
        let mut bytes = fs::read(&log).unwrap();
        bytes[0] ^= 1;
        fs::write(log, bytes).unwrap();
        assert!(folders.refusal().contains("Corruption"));
    }
}

#[test]
fn no_recorded_setting_hides_a_missing_table() {
    for folders in LENIENT_SETTINGS.into_iter().map(lenient_source) {
        fs::remove_file(&folders.source_file(".sst")[0]).unwrap();
        assert!(folders.refusal().contains(".sst"));
    }
}

#[test]
fn a_damaged_table_fails_the_copy() {
    let folders = Folders::new();
    write_table(&DB::open_default(&folders.source).unwrap(), 0);
    let table = &folders.source_file(".sst")[0];
    let mut bytes = fs::read(table).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(table, bytes).unwrap();
    assert!(folders.refusal().contains("Corruption"));
}

#[test]
fn a_key_too_large_for_the_store_fails_the_copy() {
    let folders = Folders::new();
    let key = vec![0; fusekv::MAX_KEY_BYTES + 1];
    DB::open_default(&folders.source).unwrap().put(key, "").unwrap();
    assert!(folders.refusal().contains("key"));
}

#[test]
fn a_missing_source_or_a_used_destination_is_refused() {
    let folders = Folders::new();
    assert!(folders.refusal().contains("source/CURRENT"));

    write_table(&DB::open_default(&folders.source).unwrap(), 0);
    folders.copy().unwrap();
    let before = contents(&folders.dest);
    assert!(folders.refusal().contains("not empty"));
    assert!(contents(&folders.dest) == before);
}

#[cfg(unix)]
#[test]
fn a_destination_that_is_a_link_is_followed_unless_it_dangles() {
    let (folders, elsewhere) = (Folders::new(), Folders::new());
    folders.create("").put("a", "1").unwrap();
    std::os::unix::fs::symlink(&elsewhere.dest, &folders.dest).unwrap();
    // The final rename would report `NotADirectory`.
    for dest in [folders.dest.clone(), folders.dest.join("")] {
        let refused = copy_database(&folders.source, dest, fusekv::Options::default());
        let Err(Error::Destination { source, .. }) = refused else { panic!("{refused:?}") };
        assert_eq!(source.kind(), std::io::ErrorKind::NotFound);
    }

    fs::create_dir(&elsewhere.dest).unwrap();
    folders.copy().unwrap();
    assert!(folders.dest.is_symlink());
    assert_eq!(elsewhere.copied("default"), pairs([("a", "1")]));
}

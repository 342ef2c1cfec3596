//! Copying a database whose own code has the name of one of RocksDB's classes.

use std::fs;
use std::time::Duration;

use fusekv_rocksdb::{CopyReport, Error, SourceOptions, copy_database_with};
use rocksdb::compaction_filter::Decision;
use rocksdb::{ColumnFamilyDescriptor, DB, MergeOperands, Options, SliceTransform};

use crate::copy::{Folders, pairs};

fn numeric_max(_key: &[u8], old: Option<&[u8]>, operands: &MergeOperands) -> Option<Vec<u8>> {
    let number = |bytes: &&[u8]| str::from_utf8(bytes).unwrap().parse::<u64>().unwrap();
    old.into_iter().chain(operands).max_by_key(number).map(Vec::from)
}

fn create(folders: &Folders, ttl: bool, configure: impl FnOnce(&mut Options)) -> DB {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.set_disable_auto_compactions(true);
    configure(&mut options);
    let families = [ColumnFamilyDescriptor::new("default", options.clone())];
    let (path, day) = (&folders.source, Duration::from_secs(86_400));
    match ttl {
        true => DB::open_cf_descriptors_with_ttl(&options, path, families, day).unwrap(),
        false => DB::open_cf_descriptors(&options, path, families).unwrap(),
    }
}

fn copy_stating(folders: &Folders, family: &str, name: &str) -> Result<CopyReport, Error> {
    let stated = SourceOptions::default().built_in_merge_operator(family, name);
    copy_database_with(&folders.source, &stated, &folders.dest, fusekv::Options::default())
}

#[track_caller]
fn assert_ambiguous(copied: Result<CopyReport, Error>, expected: &str) {
    let Err(Error::AmbiguousMergeOperator { family, name, .. }) = copied else {
        panic!("{copied:?}")
    };
    assert_eq!((&*family, &*name), ("default", expected));
}

#[test]
fn operands_are_refused_whatever_their_operator_is_named() {
    for name in ["max", "MaxOperator", "uint64add", "put", "StringAppendOperator"] {
        for (flushed, ttl) in [(false, false), (true, false), (true, true)] {
            let folders = Folders::new();
            let db = create(&folders, ttl, |o| o.set_merge_operator_associative(name, numeric_max));
            for operand in ["9", "10"] {
                db.merge("k", operand).unwrap();
                if flushed {
                    db.flush().unwrap();
                }
            }
            drop(db);
            assert_ambiguous(folders.copy(), name);
            assert!(!folders.dest.exists());
        }
    }
}

#[test]
fn an_operator_with_no_operands_left_is_not_needed() {
    let folders = Folders::new();
    let db = create(&folders, false, |o| o.set_merge_operator_associative("max", numeric_max));
    db.put("k", "9").unwrap();
    db.merge("k", "10").unwrap();
    db.compact_range(None::<&str>, None::<&str>);
    drop(db);
    folders.copy().unwrap();
    assert_eq!(folders.copied("default"), pairs([("k", "10")]));
}

#[test]
fn a_built_in_operator_runs_with_its_recorded_settings_once_the_caller_names_it() {
    let folders = Folders::new();
    let db = folders.create("merge_operator={id=stringappend;delimiter=+}");
    db.merge("k", "9").unwrap();
    db.merge("k", "10").unwrap();
    drop(db);
    let name = "StringAppendOperator";
    assert_ambiguous(folders.copy(), name);
    assert_ambiguous(copy_stating(&folders, "default", "max"), name);
    assert_ambiguous(copy_stating(&folders, "other", name), name);
    copy_stating(&folders, "default", name).unwrap();
    assert_eq!(folders.copied("default"), pairs([("k", "9+10")]));
}

#[test]
fn a_comparator_with_the_default_name_and_another_order_is_refused() {
    let folders = Folders::new();
    let db = create(&folders, false, |options| {
        let by_length = |a: &[u8], b: &[u8]| (a.len(), a).cmp(&(b.len(), b));
        options.set_comparator("leveldb.BytewiseComparator", Box::new(by_length));
    });
    for key in ["1", "9", "10"] {
        db.put(key, "old").unwrap();
    }
    db.flush().unwrap();
    drop(db);
    assert!(folders.refusal().contains("comparator"));
}

#[test]
fn an_extractor_and_a_compaction_filter_with_built_in_names_change_nothing() {
    let folders = Folders::new();
    let db = create(&folders, false, |options| {
        let first_byte = SliceTransform::create("rocksdb.FixedPrefix.3", |key| &key[..1], None);
        options.set_prefix_extractor(first_byte);
        options.set_memtable_prefix_bloom_ratio(0.1);
        let keep = |_: u32, _: &[u8], _: &[u8]| Decision::Keep;
        options.set_compaction_filter("RemoveEmptyValueCompactionFilter", keep);
    });
    let entries = [("a", ""), ("abcd", "1"), ("b", ""), ("bcde", "2")];
    for (key, value) in entries {
        db.put(key, value).unwrap();
        if key == "abcd" {
            db.flush().unwrap();
        }
    }
    drop(db);
    assert!(!folders.copy().unwrap().families[0].has_ttl_timestamps);
    assert_eq!(folders.copied("default"), pairs(entries));
}

#[test]
fn the_report_says_that_values_keep_their_ttl_timestamps() {
    let folders = Folders::new();
    create(&folders, true, |_| ()).put("k", "v").unwrap();
    let family = &folders.copy().unwrap().families[0];
    assert_eq!((family.has_ttl_timestamps, family.bytes), (true, 2 + 4));
}

#[test]
fn logs_that_the_application_filters_are_refused_until_they_are_flushed() {
    for flushed in [false, true] {
        let folders = Folders::new();
        let db = folders.create("");
        db.put("k", "v").unwrap();
        if flushed {
            db.flush().unwrap();
        }
        drop(db);
        // The `rocksdb` crate cannot set a filter, so this writes what a C++ program would record.
        for file in folders.source_file("OPTIONS") {
            let text = fs::read_to_string(&file).unwrap().replace("  wal_filter=nullptr\n", "");
            fs::write(file, text.replace("[DBOptions]", "[DBOptions]\n  wal_filter=Mine")).unwrap();
        }
        assert_eq!(matches!(folders.copy(), Err(Error::WalFilter { .. })), !flushed);
        assert_eq!(folders.dest.exists(), flushed);
    }
}

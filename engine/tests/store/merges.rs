//! Merge operators: what they give, what they cost, and what happens without them.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicUsize};

use fusekv::fs::FileSystem;
use fusekv::fs::sim::SimFileSystem;
use fusekv::{
    Append, Counter, Db, Error, KeyspaceOptions, MergeError, MergeOperator, Options, WriteBatch,
};

use crate::support::*;

/// Appends, but cannot combine operands. It counts them, and fails when it is told to.
#[derive(Debug, Default)]
struct Own {
    operands: AtomicUsize,
    mood: AtomicU8,
}

const FAILS: u8 = 1;
const PANICS: u8 = 2;

impl MergeOperator for Own {
    fn name(&self) -> &str {
        "own"
    }

    fn merge(
        &self,
        key: &[u8],
        value: Option<&[u8]>,
        operands: &[&[u8]],
    ) -> Result<Vec<u8>, MergeError> {
        self.operands.fetch_add(operands.len(), Relaxed);
        match self.mood.load(Relaxed) {
            FAILS => Err("not today".into()),
            PANICS => std::panic::resume_unwind(Box::new("a bug")),
            _ => Append.merge(key, value, operands).map(|all| all[all.len().max(8) - 8..].to_vec()),
        }
    }
}

fn merging(fs: &SimFileSystem, operator: Arc<dyn MergeOperator>) -> Options {
    on(fs).default_keyspace(KeyspaceOptions::default().merge_operator(operator))
}

/// "abc" under "k": from the last level, a table above it and the memtable.
fn spread_over_the_tree(db: &Db) {
    db.put("k", "a").unwrap();
    db.put("plain", "value").unwrap();
    db.compact().unwrap();
    db.merge("k", "b").unwrap();
    db.flush().unwrap();
    db.merge("k", "c").unwrap();
}

#[test]
fn a_counter_adds_signed_numbers_and_refuses_other_operands() {
    let db = open(merging(&SimFileSystem::new(), Arc::new(Counter)));
    db.merge("n", 10i64.to_le_bytes()).unwrap();
    db.merge("n", (-13i64).to_le_bytes()).unwrap();
    let error = db.write(WriteBatch::new().put(&db, "k", "v").merge(&db, "n", "1")).unwrap_err();
    assert!(error.to_string().contains("a counter has 8 bytes, not 1"), "{error}");
    assert_eq!(entries(db.iter()), [(b"n".to_vec(), (-3i64).to_le_bytes().to_vec())]);
}

#[test]
fn a_keyspace_with_no_operator_takes_no_merge() {
    let db = open(on(&SimFileSystem::new()));
    assert!(matches!(db.merge("k", "v"), Err(Error::NoMergeOperator { operator: None, .. })));
    db.put("k", "v").unwrap();
}

#[test]
fn without_its_operator_a_store_fails_only_merged_keys_and_loses_no_operand() {
    let fs = SimFileSystem::new();
    spread_over_the_tree(&open(merging(&fs, Arc::new(Own::default()))));

    let db = open(on(&fs));
    for _ in ["as it was", "compacted"] {
        let errors = [
            db.get("k").unwrap_err(),
            db.multi_get(&["plain", "k"]).unwrap_err(),
            db.iter().next().unwrap().unwrap_err(),
            db.range(.."l").next_back().unwrap().unwrap_err(),
            db.merge("k", "d").unwrap_err(),
        ];
        for error in errors {
            assert!(error.to_string().contains("needs the merge operator \"own\""), "{error}");
        }
        assert_eq!(get(&db, "plain").unwrap(), b"value");
        db.compact().unwrap();
    }
    drop(db);
    fusekv::verify(STORE, &on(&fs)).unwrap();
    assert!(fusekv::salvage(STORE, "/copy", &on(&fs)).unwrap().losses.is_empty());
    for path in [STORE, "/copy"] {
        let db = Db::open(path, on(&fs).register_merge_operator(Arc::new(Own::default())));
        assert_eq!(get(&db.unwrap(), "k").unwrap(), b"abc");
    }
}

#[test]
fn an_operator_that_fails_or_panics_loses_nothing() {
    for (mood, text) in [(FAILS, "not today"), (PANICS, "it panicked: a bug")] {
        let operator = Arc::new(Own::default());
        let db = open(merging(&SimFileSystem::new(), operator.clone()));
        spread_over_the_tree(&db);
        operator.mood.store(mood, Relaxed);
        (0..100).for_each(|_| db.merge("k", "").unwrap());
        db.compact().unwrap();
        db.settle().unwrap();
        let error = db.get("k").unwrap_err();
        assert!(matches!(error, Error::MergeFailed { .. }) && error.to_string().contains(text));
        assert!(db.stats().last_background_error.unwrap().contains(text));
        operator.mood.store(0, Relaxed);
        assert_eq!(get(&db, "k").unwrap(), b"abc");
    }
}

#[test]
fn an_operator_cannot_be_changed_under_its_operands() {
    let fs = SimFileSystem::new();
    spread_over_the_tree(&open(merging(&fs, Arc::new(Append))));
    assert!(Db::open(STORE, merging(&fs, Arc::new(Counter))).is_err());
    let db = open(on(&fs));
    let none = || KeyspaceOptions::default().no_merge_operator();
    assert!(matches!(db.keyspace("default", none()), Err(Error::InvalidArgument(_))));
    db.compact().unwrap();
    db.keyspace("default", none()).unwrap();
    assert_eq!(get(&db, "k").unwrap(), b"abc");
}

#[test]
fn a_hot_key_is_read_with_few_operands_however_often_it_is_merged() {
    for (memtable, holds_snapshot) in [(64 << 20, false), (64 << 20, true), (16 << 10, false)] {
        let operator = Arc::new(Own::default());
        let db = open(merging(&SimFileSystem::new(), operator.clone()).memtable_size(memtable));
        let snapshot = holds_snapshot.then(|| db.snapshot());
        for round in 0..20_000u64 {
            db.merge("hot", round.to_le_bytes()).unwrap();
            if round % 997 == 0 {
                operator.operands.store(0, Relaxed);
                assert_eq!(get(&db, "hot").unwrap(), round.to_le_bytes());
                assert_eq!(entries(db.iter()), entries(db.iter().rev()));
                assert!(operator.operands.load(Relaxed) <= 3 * 100, "{operator:?} at {round}");
            }
        }
        assert!(snapshot.is_none_or(|snapshot| db.at(&snapshot).get("hot").unwrap().is_none()));
    }
}

#[test]
fn appending_to_one_key_takes_linear_space() {
    let db = open(merging(&SimFileSystem::new(), Arc::new(Append)).memtable_size(4 << 20));
    (0..20_000).for_each(|_| db.merge("list", "0123456789").unwrap());
    assert_eq!(get(&db, "list").unwrap().len(), 200_000);
    assert_eq!(db.stats().pending_flushes + db.stats().tables, 0);
}

#[test]
fn a_salvage_without_the_manifest_counts_each_logged_operand_once() {
    for (base, is_flushed_again) in [("", false), ("base", false), ("base", true)] {
        let fs = SimFileSystem::new();
        let db = open(on(&fs));
        let list = db
            .keyspace("list", KeyspaceOptions::default().merge_operator(Arc::new(Append)))
            .unwrap();
        db.put("it keeps the log", "").unwrap();
        list.delete_range("a", "z").unwrap();
        if !base.is_empty() {
            list.put("k", base).unwrap();
        }
        list.merge("k", "1")
            .and_then(|()| list.merge("k", "2"))
            .and_then(|()| list.compact())
            .unwrap();
        if is_flushed_again {
            list.put("z", "").and_then(|()| list.flush()).unwrap();
        }
        list.merge("k", "3").unwrap();
        let fs = fs.after_process_death();
        fs.remove_file(&files_ending(&fs, "MANIFEST")[0]).unwrap();
        fusekv::salvage(STORE, "/copy", &on(&fs)).unwrap();
        let copy = Db::open("/copy", on(&fs)).unwrap();
        assert_eq!(
            get(&copy.open_keyspace("list").unwrap(), "k"),
            Some(format!("{base}123").into())
        );
    }
}

#[test]
fn operands_that_cannot_be_folded_are_not_compacted_again_and_again() {
    for is_held in [true, false] {
        let own = Arc::new(Own::default());
        let db = open(merging(&SimFileSystem::new(), own.clone()).memtable_size(256 << 10));
        fill(&db, 0..2000);
        let _snapshot = is_held.then(|| db.snapshot());
        own.mood.store(if is_held { 0 } else { FAILS }, Relaxed);
        (0..10_000).for_each(|number| db.merge(key(number % 2000), value(number)).unwrap());
        db.compact().and_then(|()| db.settle()).unwrap();
        let settled = tables(&db);
        (0..3).for_each(|_| db.put("other", "").and_then(|()| db.settle()).unwrap());
        let is_kept =
            |old: &fusekv::TableStats| tables(&db).iter().any(|it| it.file_name == old.file_name);
        assert!(settled.iter().all(is_kept), "{is_held}");
    }
}

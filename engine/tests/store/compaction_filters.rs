//! Filters that keep, drop or change values in compactions.

use std::sync::Arc;

use fusekv::fs::sim::SimFileSystem;
use fusekv::{
    Append, CompactionContext, CompactionFilter, Db, Decision, KeyspaceOptions, WriteOptions,
};
use parking_lot::Mutex;

use crate::clock::{TestClock, seconds};
use crate::support::*;

/// Does what the value says.
#[derive(Debug)]
struct Obedient;

impl CompactionFilter for Obedient {
    fn decide(&self, _: &CompactionContext, _: &[u8], value: &[u8]) -> Decision {
        match value {
            b"drop" => Decision::Drop,
            b"change" => Decision::Change(b"changed".to_vec()),
            b"panic" => std::panic::resume_unwind(Box::new("a bug")),
            _ => Decision::Keep,
        }
    }
}

fn filtered(clock: &Arc<TestClock>) -> Db {
    let keyspace = KeyspaceOptions::default().merge_operator(Arc::new(Append));
    let keyspace = keyspace.compaction_filter(Arc::new(Obedient));
    let options = on(&SimFileSystem::new()).memory_limit(8 << 20);
    open(options.clock(clock.clone()).default_keyspace(keyspace))
}

#[test]
fn a_compaction_applies_each_decision_and_no_cache_outlives_it() {
    let clock = TestClock::new();
    let db = filtered(&clock);
    db.put("dropped", "older").and_then(|()| db.compact()).unwrap();
    db.put("dropped", "drop").unwrap();
    db.put("kept", "keep").unwrap();
    db.merge("merged", "dr").and_then(|()| db.merge("merged", "op")).unwrap();
    db.writer(WriteOptions::default().ttl(seconds(5))).put("changed", "change").unwrap();
    db.flush().unwrap();
    let read = || ["dropped", "kept", "merged", "changed"].map(|key| get(&db, key));
    let some = |value: &str| Some(value.as_bytes().to_vec());
    (0..3).for_each(|_| assert_eq!(read(), ["drop", "keep", "drop", "change"].map(some)));
    db.compact().unwrap();
    assert_eq!(read(), [None, some("keep"), None, some("changed")]);
    clock.set(5);
    assert_eq!(get(&db, "changed"), None);
}

#[test]
fn snapshots_see_a_decision_on_their_value_and_open_iterators_do_not() {
    let db = filtered(&TestClock::new());
    db.put("k", "older").unwrap();
    let earlier = db.snapshot();
    db.put("k", "drop").unwrap();
    let (later, iter, mut transaction) = (db.snapshot(), db.iter(), db.transaction());
    assert!(transaction.get(&db, "k").unwrap().is_some());
    db.compact().unwrap();
    assert_eq!(db.at(&earlier).get("k").unwrap().unwrap(), "older");
    assert_eq!([db.at(&later).get("k").unwrap(), db.get("k").unwrap()], [None, None]);
    assert_eq!(iter.count(), 1);
    transaction.put(&db, "other", "");
    transaction.commit().unwrap();
}

#[test]
fn a_filter_that_panics_keeps_the_value_and_is_reported() {
    let db = filtered(&TestClock::new());
    db.put("k", "panic").and_then(|()| db.compact()).unwrap();
    assert_eq!(get(&db, "k").unwrap(), b"panic");
    let stats = db.stats();
    assert!(stats.last_background_error.unwrap().contains("a bug") && stats.stopped_by.is_none());
}

/// Leaves the work to [`Obedient`], and panics the first time.
#[derive(Debug, Default)]
struct Delegating(Mutex<Vec<CompactionContext>>);

impl CompactionFilter for Delegating {
    fn decide(&self, _: &CompactionContext, _: &[u8], _: &[u8]) -> Decision {
        Decision::Drop
    }

    fn for_compaction(&self, context: &CompactionContext) -> Option<Arc<dyn CompactionFilter>> {
        self.0.lock().push(*context);
        if self.0.lock().len() == 1 {
            std::panic::resume_unwind(Box::new("a bug"));
        }
        Some(Arc::new(Obedient))
    }
}

#[test]
fn each_compaction_may_get_a_filter_of_its_own() {
    let (db, filter) = (filtered(&TestClock::new()), Arc::new(Delegating::default()));
    db.put("k", "change").and_then(|()| db.compact()).unwrap();
    db.put("k", "change").unwrap();
    db.keyspace("default", KeyspaceOptions::default().compaction_filter(filter.clone())).unwrap();
    db.compact().unwrap();
    assert_eq!(get(&db, "k").unwrap(), b"change");
    assert!(db.stats().last_background_error.unwrap().contains("a bug"));
    db.compact().unwrap();
    assert_eq!(get(&db, "k").unwrap(), b"changed");
    assert!(filter.0.lock().drain(1..).all(|context| context.is_manual && context.is_full));

    (0..12).for_each(|_| db.put("k", "keep").and_then(|()| db.flush()).unwrap());
    db.settle().unwrap();
    let automatic = &filter.0.lock()[1..];
    assert!(!automatic.is_empty() && automatic.iter().all(|context| !context.is_manual));
}

#[test]
fn an_open_iterator_keeps_dropped_keys_whatever_other_scans_learn() {
    let db = filtered(&TestClock::new());
    (0..50).for_each(|number| db.put(key(number), "drop").unwrap());
    db.flush().unwrap();
    let _snapshot = db.snapshot();
    (0..20).for_each(|number| db.delete(absent_key(number)).unwrap());
    let open = db.iter();
    db.compact().unwrap();
    assert_eq!((db.iter().count(), open.count()), (0, 50));
}

#[test]
fn an_expired_base_takes_its_operands_along_whatever_the_filter_would_say() {
    let clock = TestClock::new();
    let db = filtered(&clock);
    db.writer(WriteOptions::default().ttl(seconds(10))).put("k", "drop").unwrap();
    for _ in 0..4 {
        db.put("j", "").and_then(|()| db.put("l", "")).and_then(|()| db.flush()).unwrap();
    }
    db.merge("k", "operand").unwrap();
    clock.set(20);
    assert!(db.run_background_job(fusekv::BackgroundJob::Compaction).unwrap());
    assert_eq!(get(&db, "k"), None);
}

//! Filters that keep, drop or change values in compactions.

use std::sync::Arc;

use fusekv::fs::sim::SimFileSystem;
use fusekv::{Append, CompactionFilter, Db, Decision, KeyspaceOptions, WriteOptions};

use crate::clock::{TestClock, seconds};
use crate::support::*;

/// Does what the value says.
#[derive(Debug)]
struct Obedient;

impl CompactionFilter for Obedient {
    fn decide(&self, _: usize, _: &[u8], value: &[u8]) -> Decision {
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

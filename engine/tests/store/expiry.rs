//! Entries that expire.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fusekv::fs::sim::SimFileSystem;
use fusekv::{Append, Clock, Db, KeyspaceOptions, Options, WriteBatch, WriteOptions, Writer};

use crate::clock::{TestClock, seconds};
use crate::support::*;

fn timed(fs: &SimFileSystem, clock: &Arc<TestClock>) -> Options {
    let keyspace = KeyspaceOptions::default().merge_operator(Arc::new(Append));
    on(fs).memtable_size(4 << 10).clock(clock.clone()).default_keyspace(keyspace)
}

fn living(db: &Db, ttl: u64) -> Writer<'_> {
    db.writer(WriteOptions::default().ttl(seconds(ttl)))
}

/// The value of "k", on which every kind of read must agree.
#[track_caller]
fn read(db: &Db) -> Option<String> {
    let value = get(db, "k");
    let expected = Vec::from_iter(value.clone().map(|value| (b"k".to_vec(), value)));
    assert_eq!([entries(db.iter()), entries(db.iter().rev())], [expected.clone(), expected]);
    assert_eq!(db.multi_get(&["k"]).unwrap()[0].as_deref(), value.as_deref());
    value.map(|value| String::from_utf8(value).unwrap())
}

/// Runs `steps` with every choice of nothing, a flush or a compaction after each.
fn whenever_it_is_compacted(steps: &[fn(&Db, &TestClock) -> Option<&'static str>]) {
    for mut choices in 0..3u32.pow(steps.len() as u32) {
        let clock = TestClock::new();
        let db = open(timed(&SimFileSystem::new(), &clock));
        for step in steps {
            let expected = step(&db, &clock);
            assert_eq!(read(&db).as_deref(), expected);
            match choices % 3 {
                1 => db.flush().and_then(|()| db.settle()).unwrap(),
                2 => db.compact().unwrap(),
                _ => {}
            }
            choices /= 3;
            assert_eq!(read(&db).as_deref(), expected);
        }
    }
}

#[test]
fn an_expired_entry_uncovers_no_older_value() {
    whenever_it_is_compacted(&[
        |db, _| db.put("k", "old").map(|()| Some("old")).unwrap(),
        |db, _| living(db, 10).put("k", "new").map(|()| Some("new")).unwrap(),
        |_, clock| (clock.set(9), Some("new")).1,
        |_, clock| (clock.set(10), None).1,
    ]);
}

#[test]
fn an_operand_goes_with_its_base_and_a_later_one_starts_from_nothing() {
    whenever_it_is_compacted(&[
        |db, _| living(db, 10).put("k", "a").map(|()| Some("a")).unwrap(),
        |db, clock| (clock.set(9), db.merge("k", "b").unwrap(), Some("ab")).2,
        |_, clock| (clock.set(10), None).1,
        |db, _| living(db, 5).merge("k", "c").map(|()| Some("c")).unwrap(),
        |db, clock| (db.merge("k", "d").unwrap(), clock.set(15), None).2,
    ]);
}

#[test]
fn a_write_overrides_the_keyspaces_default_which_is_stored() {
    let (fs, clock) = (SimFileSystem::new(), TestClock::new());
    open(timed(&fs, &clock).default_keyspace(KeyspaceOptions::default().ttl(seconds(10))));
    let db = open(timed(&fs, &clock));
    assert_eq!(db.keyspace_stats().ttl, Some(seconds(10)));
    db.writer(WriteOptions::default().ttl(Duration::MAX)).put("for ever", "").unwrap();
    db.write(WriteBatch::new().put(&db, "10", "").put_with_ttl(&db, "20", "", seconds(20)))
        .unwrap();
    assert!(db.put_if_absent("10 too", "").unwrap());
    for (time, left) in [(9, 4), (10, 2), (20, 1), (1 << 40, 1)] {
        clock.set(time);
        assert_eq!(db.iter().count(), left);
    }
    assert!(db.put_if_absent("10", "").unwrap());
}

#[test]
fn snapshots_transactions_and_iterators_fix_the_clock() {
    let clock = TestClock::new();
    let db = open(timed(&SimFileSystem::new(), &clock));
    living(&db, 10).put("k", "v").unwrap();
    let (snapshot, transaction, iter) = (db.snapshot(), db.transaction(), db.iter());
    clock.set(100);
    db.compact().and_then(|()| db.settle()).unwrap();
    assert_eq!(read(&db), None);
    assert_eq!(db.at(&snapshot).get("k").unwrap().unwrap(), "v");
    assert_eq!(transaction.get(&db, "k").unwrap().unwrap(), "v");
    assert_eq!(iter.count(), 1);
}

#[test]
fn time_stands_still_while_the_clock_is_behind() {
    let clock = TestClock::new();
    let db = open(timed(&SimFileSystem::new(), &clock));
    living(&db, 10).put("k", "old").unwrap();
    clock.set(50);
    assert_eq!(read(&db), None);
    clock.set(0);
    assert_eq!(read(&db), None);
    living(&db, 10).put("k", "new").unwrap();
    clock.set(59);
    assert_eq!(read(&db).unwrap(), "new");
    clock.set(60);
    assert_eq!(read(&db), None);
}

#[test]
fn an_idle_store_drops_expired_tables_unread() {
    let (fs, clock) = (SimFileSystem::new(), TestClock::new());
    let db = open(tiny(&fs).clock(clock.clone()));
    for number in 0..4000 {
        living(&db, if number < 2000 { 10 } else { 20 }).put(key(number), value(number)).unwrap();
    }
    db.compact().and_then(|()| db.settle()).unwrap();
    let before = db.stats();
    clock.set(10);
    db.settle().unwrap();
    let half = db.stats();
    assert!(half.table_bytes < before.table_bytes * 11 / 20);
    assert!(half.compaction_bytes_written - before.compaction_bytes_written < 8 << 10);
    assert_holds(&db, 2000..4000);
    clock.set(20);
    assert_eq!(reads_during(&fs, || db.settle().unwrap()), 0);
    assert!(files_ending(&fs, ".sst").is_empty());
}

#[test]
fn an_idle_store_frees_expired_entries_that_lie_among_live_ones() {
    let (fs, clock) = (SimFileSystem::new(), TestClock::new());
    let db = open(tiny(&fs).clock(clock.clone()));
    for number in scattered(4000) {
        living(&db, if number % 4 == 0 { 99 } else { 10 }).put(key(number), value(number)).unwrap();
    }
    db.compact().unwrap();
    let before = db.stats().table_bytes;
    clock.set(10);
    db.settle().unwrap();
    assert!(db.stats().table_bytes < before / 3);
    assert_holds(&db, (0..4000).step_by(4));
}

#[test]
fn a_store_with_no_expiry_and_no_operands_never_asks_the_time() {
    #[derive(Debug, Default)]
    struct Watched(parking_lot::Mutex<u32>);
    impl Clock for Watched {
        fn now(&self) -> SystemTime {
            *self.0.lock() += 1;
            SystemTime::UNIX_EPOCH
        }
    }
    let clock = Arc::new(Watched::default());
    let db = open(tiny(&SimFileSystem::new()).clock(clock.clone()));
    fill(&db, scattered(500));
    let _snapshot = db.snapshot();
    db.compact().and_then(|()| db.settle()).unwrap();
    assert_holds(&db, 0..500);
    assert_eq!(*clock.0.lock(), 0);
    living(&db, 1).put("k", "v").unwrap();
    assert!(*clock.0.lock() > 0);
}

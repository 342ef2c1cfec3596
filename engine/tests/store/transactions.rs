//! What makes a transaction conflict, and what does not.

use std::sync::Arc;

use fusekv::fs::sim::SimFileSystem;
use fusekv::{
    Append, Db, Error, KeyspaceOptions, ReadOptions, Reader, Transaction, WriteBatch, WriteOptions,
};

use crate::clock::{TestClock, seconds};
use crate::support::*;

type Step = fn(&Db);

/// The keys 10, 20 and 30.
fn store() -> Db {
    let keyspace = KeyspaceOptions::default().merge_operator(Arc::new(Append));
    let db = open(on(&SimFileSystem::new()).memtable_size(4 << 10).default_keyspace(keyspace));
    fill(&db, [10, 20, 30]);
    db
}

/// The keys of which a write, of any kind and wherever it has got to, fails the transaction.
fn conflicting(work: fn(&Db, &mut Transaction)) -> Vec<u32> {
    let writes: [fn(&Db, u32); 6] = [
        |db, n| db.put(key(n), "").unwrap(),
        |db, n| db.merge(key(n), "").unwrap(),
        |db, n| db.delete(key(n)).unwrap(),
        |db, n| db.put(key(n), "").and_then(|()| db.delete(key(n))).unwrap(),
        |db, n| db.delete_range(key(n), key(n + 1)).unwrap(),
        |db, n| db.ingest([table_of(db, [n])]).unwrap(),
    ];
    let upkeep: [Step; 3] = [|_| {}, |db| db.flush().unwrap(), |db| db.compact().unwrap()];
    let conflicts = |write: fn(&Db, u32), upkeep: Step, number| {
        let db = store();
        let mut transaction = db.transaction();
        work(&db, &mut transaction);
        transaction.put(&db, "own", "");
        write(&db, number);
        upkeep(&db);
        db.settle().unwrap();
        let outcome = transaction.commit();
        assert_eq!(outcome.is_ok(), db.contains_key("own").unwrap());
        outcome.inspect_err(|error| assert!(matches!(error, Error::Conflict { .. }))).is_err()
    };
    let is_conflict = |&number: &u32| {
        let first = conflicts(writes[0], upkeep[0], number);
        for (w, u) in (0..writes.len()).flat_map(|w| (0..upkeep.len()).map(move |u| (w, u))) {
            let deletes_nothing = w == 4 && number % 10 != 0;
            let is_conflict = conflicts(writes[w], upkeep[u], number);
            assert!(is_conflict == first || deletes_nothing && first, "{w} {u} {number}");
        }
        first
    };
    (5..=35).step_by(5).filter(is_conflict).collect()
}

#[test]
fn keys_that_were_read_are_checked_whether_or_not_they_were_found() {
    assert_eq!(conflicting(|db, it| drop(it.get(db, key(15)))), [15]);
    assert_eq!(conflicting(|db, it| drop(it.reader(db).multi_get(&[key(5), key(20)]))), [5, 20]);
}

#[test]
fn a_scan_is_checked_as_far_as_it_was_followed() {
    assert_eq!(
        conflicting(|db, it| _ = it.reader(db).range(key(12)..key(30)).count()),
        [15, 20, 25]
    );
    assert_eq!(conflicting(|db, it| _ = it.reader(db).iter().nth(1)), [5, 10, 15, 20]);
    assert_eq!(conflicting(|db, it| _ = it.reader(db).iter().next_back()), [30, 35]);
}

#[test]
fn blind_writes_untracked_reads_and_reads_of_own_writes_are_not_checked() {
    let work = |db: &Db, it: &mut Transaction| {
        it.put(db, key(10), "").merge(db, key(20), "").get(db, key(10)).unwrap();
        it.untracked(db).iter().count();
    };
    assert_eq!(conflicting(work), []);
}

#[test]
fn written_and_watched_keys_are_checked_on_request() {
    let written = |db: &Db, it: &mut Transaction| {
        it.check_written_keys().put(db, key(5), "").delete_range(db, key(20), key(30));
    };
    assert_eq!(conflicting(written), [5, 20, 25]);
    assert_eq!(conflicting(|db, it| _ = it.watch(db, key(30), &db.snapshot())), [30]);
}

#[test]
fn savepoints_nest_and_undo_refused_operations_too() {
    let db = store();
    let mut transaction = db.transaction();
    transaction.delete(&db, key(10)).set_savepoint();
    transaction.delete(&db, key(20)).set_savepoint();
    transaction.put(&db, vec![0; fusekv::MAX_KEY_BYTES + 1], "");
    assert!(matches!(transaction.get(&db, "k"), Err(Error::KeyTooLarge { .. })));
    for left in [1, 2] {
        transaction.rollback_to_savepoint().unwrap();
        assert_eq!(transaction.reader(&db).iter().count(), left);
    }
    assert!(matches!(transaction.rollback_to_savepoint(), Err(Error::InvalidArgument(_))));
    assert_holds(&db, [10, 20, 30].into_iter());
    transaction.commit().unwrap();
    assert_holds(&db, [20, 30].into_iter());
}

#[test]
fn a_released_savepoint_leaves_its_writes_to_the_one_before() {
    let db = store();
    let mut transaction = db.transaction();
    transaction.delete(&db, key(10)).set_savepoint();
    transaction.delete(&db, key(20)).set_savepoint();
    transaction.delete(&db, key(30));
    transaction.release_savepoint().unwrap();
    assert_eq!(transaction.reader(&db).iter().count(), 0);
    transaction.rollback_to_savepoint().unwrap();
    assert!(matches!(transaction.release_savepoint(), Err(Error::InvalidArgument(_))));
    transaction.commit().unwrap();
    assert_holds(&db, [20, 30].into_iter());
}

#[test]
fn the_helper_commits_with_the_options_given() {
    let db = store();
    let refused = fusekv::WriteOptions::default().sync(true).logged(false);
    let outcome = db.transact_with(refused, |it| Ok(_ = it.delete(&db, key(10))));
    assert!(matches!(outcome, Err(Error::InvalidArgument(_))));
    assert_holds(&db, [10, 20, 30].into_iter());
}

#[test]
fn the_helper_retries_conflicts_and_returns_other_errors() {
    let (db, mut tries) = (store(), 0);
    let outcome = db.transact(|transaction| {
        transaction.put(&db, "tries", [tries]).get(&db, key(10))?;
        tries += 1;
        if tries < 5 { db.put(key(10), "") } else { Ok(()) }.map(|()| tries)
    });
    assert_eq!((outcome.unwrap(), get(&db, "tries")), (5, Some(vec![4])));
    let failed = db.transact(|it| (it.delete(&db, "tries"), Err::<(), _>(Error::ReadOnly)).1);
    assert!(matches!(failed, Err(Error::ReadOnly)) && db.contains_key("tries").unwrap());
    assert_eq!(db.stats().snapshots, 0);
}

#[test]
fn a_transaction_cannot_use_another_stores_keyspace() {
    let (db, other) = (store(), store());
    let mut transaction = db.transaction();
    assert!(matches!(transaction.get(&other, "k"), Err(Error::InvalidArgument(_))));
    transaction.put(&other, "k", "v");
    assert!(matches!(transaction.commit(), Err(Error::InvalidArgument(_))));
}

#[test]
fn an_iterator_over_a_batch_sees_no_later_operation() {
    let (db, mut batch) = (store(), WriteBatch::new());
    batch.delete(&db, key(10)).put(&db, key(15), value(15));
    let iter = batch.reader(&db, ReadOptions::default()).iter();
    batch.delete_from(&db, key(0)).put(&db, key(25), value(25));
    assert_eq!(entries(iter), [15, 20, 30].map(|n| (key(n), value(n))));
    assert_eq!(entries(batch.reader(&db, ReadOptions::default()).iter()), [(key(25), value(25))]);
}

#[test]
fn a_value_that_was_read_and_has_expired_is_a_conflict() {
    let reads: [fn(Reader<'_>) -> bool; 3] = [
        |reader| reader.contains_key("lease").unwrap(),
        |reader| reader.iter().next().is_some(),
        |reader| reader.iter().next_back().is_some(),
    ];
    for (read, is_merged) in reads.into_iter().flat_map(|read| [(read, false), (read, true)]) {
        let clock = TestClock::new();
        let keyspace = KeyspaceOptions::default().merge_operator(Arc::new(Append));
        let db = open(on(&SimFileSystem::new()).clock(clock.clone()).default_keyspace(keyspace));
        db.writer(WriteOptions::default().ttl(seconds(10))).put("lease", "a").unwrap();
        if is_merged {
            db.merge("lease", "b").unwrap();
        }
        let other = db.keyspace("other", KeyspaceOptions::default()).unwrap();
        let conflicts = [9, 10, 20].map(|time| {
            let mut transaction = db.transaction();
            assert_eq!(read(transaction.reader(&db)), time != 20);
            transaction.put(&other, "written", "");
            clock.set(time);
            matches!(transaction.commit(), Err(Error::Conflict { .. }))
        });
        assert_eq!(conflicts, [false, true, false]);
    }
}

#[test]
fn a_batchs_reader_sees_no_later_range_deletion() {
    let (db, mut batch) = (store(), WriteBatch::new());
    batch.put(&db, key(15), "");
    let earlier = batch.reader(&db, ReadOptions::default());
    batch.delete_range(&db, key(0), key(99));
    assert_eq!(batch.reader(&db, ReadOptions::default()).iter().count(), 0);
    assert!([10, 15].iter().all(|&number| earlier.contains_key(key(number)).unwrap()));
    assert_eq!(earlier.iter().count(), 4);
}

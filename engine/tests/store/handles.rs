//! Iterators, snapshots and keyspaces that outlive what they came from.

use fusekv::fs::sim::SimFileSystem;
use fusekv::{Cursor, Db, Error, Iter, Keyspace, Snapshot};

use crate::support::*;

#[test]
fn handles_can_move_to_other_threads() {
    fn shared<T: Clone + Send + Sync + 'static>() {}
    fn moved<T: Send + 'static>() {}
    let _ = (shared::<Db>, shared::<Keyspace>, moved::<Snapshot>, moved::<Cursor>);

    let db = open(on(&SimFileSystem::new()));
    fill(&db, 0..10);
    let iter: Iter = db.iter();
    assert_eq!(std::thread::spawn(|| entries(iter)).join().unwrap().len(), 10);
}

#[test]
fn an_open_iterator_keeps_its_view_while_its_thread_writes_and_compacts() {
    must_finish(|| {
        for threads in [false, true] {
            let fs = SimFileSystem::new();
            let db = open(tiny(&fs).background_threads(threads).cache_size(0).max_open_files(16));
            fill(&db, scattered(2000));
            let mut iter = db.iter();
            let mut seen = entries(iter.by_ref().take(10));
            db.delete_range(key(0), key(1000)).unwrap();
            (1000..3000).for_each(|number| db.put(key(number), "new").unwrap());
            db.flush().unwrap();
            db.compact().unwrap();
            db.settle().unwrap();
            seen.extend(entries(iter));
            assert!(seen.into_iter().eq((0..2000).map(|n| (key(n), value(n)))));
        }
    });
}

#[test]
fn iterators_and_snapshots_outlive_the_last_handle() {
    must_finish(|| {
        let fs = SimFileSystem::new();
        let options = || tiny(&fs).background_threads(true);
        let db = open(options());
        fill(&db, scattered(2000));
        let (iter, snapshot) = (db.iter(), db.snapshot());
        drop(db);
        // Each entry is right, and the scan is whole unless it ends in an error.
        let mut expected = 0..2000;
        for found in iter {
            match found {
                Err(Error::Closed) => expected = 0..0,
                found => {
                    assert_eq!(Some(entry(found)), expected.next().map(|n| (key(n), value(n))))
                }
            }
        }
        assert!(expected.is_empty());
        drop(snapshot);
        assert_holds(&open(options()), 0..2000);
    });
}

#[test]
fn closing_stops_every_clone_and_frees_the_folder() {
    must_finish(|| {
        let fs = SimFileSystem::new();
        let db = open(tiny(&fs).background_threads(true));
        fill(&db, 0..500);
        let (clone, keyspace, _snapshot) =
            (db.clone(), db.default_keyspace().clone(), db.snapshot());
        db.close().unwrap();
        assert!(matches!(clone.put("k", "v"), Err(Error::Closed)));
        assert!(matches!(keyspace.flush(), Err(Error::Closed)));
        assert_holds(&open(tiny(&fs)), 0..500);
    });
}

#[test]
fn a_snapshot_of_another_store_is_refused() {
    let [db, other] = [(); 2].map(|()| open(on(&SimFileSystem::new())));
    fill(&db, 0..10);
    let result = db.at(&other.snapshot()).get(key(0));
    assert!(matches!(result, Err(Error::InvalidArgument(_))), "{result:?}");
}

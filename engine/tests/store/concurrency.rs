//! What threads may rely on while the store flushes and compacts under them.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::thread;

use fusekv::fs::sim::SimFileSystem;
use fusekv::{Bytes, Db, WriteBatch, WriteOptions};

use crate::support::*;

fn busy_store(fs: &SimFileSystem) -> Db {
    open(tiny(fs).background_threads(true))
}

fn on_threads(count: u32, work: impl Fn(u32) + Sync) {
    thread::scope(|scope| {
        for thread in 0..count {
            let work = &work;
            scope.spawn(move || work(thread));
        }
    });
}

fn number(value: Option<Bytes>) -> u32 {
    value.map_or(0, |bytes| u32::from_le_bytes(bytes[..].try_into().unwrap()))
}

#[test]
fn a_batch_is_seen_whole_or_not_at_all() {
    must_finish(|| {
        let db = busy_store(&SimFileSystem::new());
        let other = db.keyspace("other", tiny_tables()).unwrap();
        let keys: Vec<_> = (0..8).map(key).collect();
        let write = |stamp: u32| {
            let mut batch = WriteBatch::new();
            if stamp.is_multiple_of(7) {
                batch.delete_range(&db, key(0), key(8));
            }
            for key in &keys {
                batch.put(&db, key, stamp.to_le_bytes());
                batch.put(&other, key, stamp.to_le_bytes());
            }
            db.write(&batch).unwrap();
        };
        write(1);
        let assert_one_stamp = |values: Vec<Option<Bytes>>, count: usize| {
            let stamps: Vec<u32> = values.into_iter().map(number).collect();
            assert_ne!(stamps[0], 0);
            assert_eq!(stamps, vec![stamps[0]; count]);
        };
        read_while(
            || on_threads(3, |thread| (2..600).for_each(|i| write(i * 3 + thread))),
            || {
                assert_one_stamp(db.multi_get(&keys).unwrap(), 8);
                assert_one_stamp(db.iter().map(|entry| Some(entry.unwrap().1)).collect(), 8);
                let snapshot = db.snapshot();
                let both = (keys.iter())
                    .flat_map(|key| [db.at(&snapshot).get(key), other.at(&snapshot).get(key)]);
                assert_one_stamp(both.map(Result::unwrap).collect(), 16);
            },
        );
    });
}

#[test]
fn a_snapshot_repeats_its_answers() {
    must_finish(|| {
        let db = busy_store(&SimFileSystem::new());
        let write = |i: u32| match i % 50 {
            0 => db.delete_range(key(i % 97), key(i % 97 + 5)),
            1..8 => db.delete(key(i * 31 % 97)),
            _ => db.put(key(i * 31 % 97), value(i)),
        };
        read_while(
            || on_threads(2, |_| (0..6000).for_each(|i| write(i).unwrap())),
            || {
                let snapshot = db.snapshot();
                let first = entries(db.at(&snapshot).iter());
                thread::yield_now();
                let found = (0..97).map(key).filter_map(|key| {
                    let value = db.at(&snapshot).get(&key).unwrap()?;
                    Some((key, value.into()))
                });
                assert_eq!(found.collect::<Vec<Entry>>(), first);
                let backwards = entries(db.at(&snapshot).iter().rev());
                assert!(backwards.iter().rev().eq(&first));
            },
        );
    });
}

#[test]
fn a_returned_write_is_seen_by_every_later_read() {
    must_finish(|| {
        let db = busy_store(&SimFileSystem::new());
        let returned = [const { AtomicU32::new(0) }; 3];
        let write = |thread: u32| {
            for count in 1..4000_u32 {
                let options = WriteOptions::default().sync(count.is_multiple_of(5));
                db.writer(options).put(key(thread), count.to_le_bytes()).unwrap();
                returned[thread as usize].store(count, SeqCst);
                assert_eq!(number(db.get(key(thread)).unwrap()), count);
            }
        };
        read_while(
            || on_threads(3, write),
            || {
                for (thread, returned) in (0..).zip(&returned) {
                    let reads: [&dyn Fn() -> Option<Bytes>; 4] = [
                        &|| db.get(key(thread)).unwrap(),
                        &|| db.multi_get(&[key(thread)]).unwrap().remove(0),
                        &|| db.at(&db.snapshot()).get(key(thread)).unwrap(),
                        &|| db.prefix(key(thread)).next().map(|entry| entry.unwrap().1),
                    ];
                    let mut floor = 0;
                    for read in reads {
                        floor = returned.load(SeqCst).max(floor);
                        let seen = number(read());
                        assert!(seen >= floor, "read {seen} after {floor}");
                        floor = seen;
                    }
                }
            },
        );
    });
}

#[test]
fn each_snapshot_reads_every_key_that_existed_before_it() {
    const KEYS: u32 = 40;
    must_finish(|| {
        let db = busy_store(&SimFileSystem::new());
        fill(&db, 0..KEYS);
        let overwrite = |thread| {
            for round in 0..100 {
                fill(&db, 0..KEYS);
                if thread == 0 && round % 4 == 0 {
                    db.compact().unwrap();
                }
            }
        };
        read_while(
            || on_threads(3, overwrite),
            || {
                let snapshot = db.snapshot();
                thread::yield_now();
                for number in 0..KEYS {
                    assert_eq!(db.at(&snapshot).get(key(number)).unwrap().unwrap(), value(number));
                    assert_eq!(get(&db, key(number)), Some(value(number)));
                }
            },
        );
    });
}

#[test]
fn compare_and_swap_loses_no_increment() {
    must_finish(|| {
        let db = busy_store(&SimFileSystem::new());
        on_threads(4, |thread| {
            let mut seen: Option<Bytes> = None;
            for i in 0..500 {
                fill(&db, [thread * 500 + i]);
                loop {
                    let next = (number(seen.clone()) + 1).to_le_bytes();
                    match db.compare_and_swap("count", seen.as_deref(), Some(&next)).unwrap() {
                        Ok(()) => break,
                        Err(mismatch) => seen = mismatch.current,
                    }
                }
            }
        });
        assert_eq!(number(db.get("count").unwrap()), 2000);
    });
}

#[test]
fn put_if_absent_has_one_winner() {
    must_finish(|| {
        let db = busy_store(&SimFileSystem::new());
        let wins = AtomicU32::new(0);
        on_threads(4, |thread| {
            let writer = db.writer(WriteOptions::default().sync(thread % 2 == 0));
            for number in 0..1000 {
                if writer.put_if_absent(key(number), value(thread)).unwrap() {
                    wins.fetch_add(1, SeqCst);
                    assert_eq!(get(&db, key(number)), Some(value(thread)));
                }
            }
        });
        assert_eq!(wins.into_inner(), 1000);
    });
}

#[test]
fn synced_writes_from_many_threads_survive_power_loss() {
    must_finish(|| {
        let fs = SimFileSystem::new();
        let db = busy_store(&fs);
        on_threads(8, |thread| {
            let writer = db.writer(WriteOptions::default().sync(true));
            for number in (thread..1600).step_by(8) {
                writer.put(key(number), value(number)).unwrap();
            }
        });
        assert_holds(&open(on(&fs.after_power_loss(0))), 0..1600);
    });
}

#[test]
fn a_checkpoint_beside_a_writer_holds_a_prefix_of_the_writes() {
    must_finish(|| {
        let fs = SimFileSystem::new();
        let db = busy_store(&fs);
        let (written, checkpoints) = (AtomicU32::new(0), AtomicU32::new(0));
        read_while(
            || {
                for number in 0..2000 {
                    fill(&db, [number]);
                    written.store(number + 1, SeqCst);
                }
            },
            || {
                let path = format!("/copy-{}", checkpoints.fetch_add(1, SeqCst));
                let before = written.load(SeqCst);
                db.checkpoint(&path).unwrap();
                let copy = Db::open(&path, on(&fs)).unwrap();
                let count = copy.iter().count() as u32;
                assert!(count >= before, "{count} keys of {before}");
                assert_holds(&copy, 0..count);
            },
        );
    });
}

#[test]
fn a_flush_keeps_its_promise_while_other_keyspaces_are_ingested_into_and_dropped() {
    must_finish(|| {
        let fs = SimFileSystem::new();
        let db = open(on(&fs).memtable_size(4 << 10));
        let write_and_flush = || {
            for number in 0..100 {
                let unlogged = db.writer(WriteOptions::default().logged(false));
                unlogged.put(key(number), value(number)).unwrap();
                db.flush().unwrap();
                assert_eq!(db.stats().keyspaces[0].memtable_entries, 0);
            }
        };
        read_while(write_and_flush, || {
            let name = format!("{:?}", thread::current().id());
            let brief = db.keyspace(&name, tiny_tables()).unwrap();
            brief.ingest([table_of(&brief, 0..5)]).unwrap();
            fill(&brief, 5..7);
            assert_holds(&brief, 0..7);
            db.drop_keyspace(&name).unwrap();
        });
        assert_holds(&open(on(&fs.after_power_loss(0))), 0..100);
    });
}

#[test]
fn a_close_beside_writers_keeps_every_write_that_returned() {
    must_finish(|| {
        for writes_before_close in (0..20).map(|round| round * 37) {
            let fs = SimFileSystem::new();
            let (db, total) = (busy_store(&fs), AtomicU32::new(0));
            let returned = [const { AtomicU32::new(0) }; 3];
            on_threads(4, |thread| {
                let Some(returned) = returned.get(thread as usize) else {
                    while total.load(SeqCst) < writes_before_close {
                        thread::yield_now();
                    }
                    return db.close().unwrap();
                };
                let options = WriteOptions::default().sync(thread == 0).logged(thread != 1);
                for count in 1u32.. {
                    match db.writer(options).put(key(thread), count.to_le_bytes()) {
                        Err(fusekv::Error::Closed) => return,
                        outcome => outcome.unwrap(),
                    }
                    returned.store(count, SeqCst);
                    total.fetch_add(1, SeqCst);
                }
            });
            let reopened = open(on(&fs.after_power_loss(0)));
            for (thread, returned) in (0..).zip(returned) {
                assert_eq!(number(reopened.get(key(thread)).unwrap()), returned.into_inner());
            }
        }
    });
}

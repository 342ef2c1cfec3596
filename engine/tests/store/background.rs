//! Background work that fails, panics or is slow.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;

use fusekv::fs::sim::{Call, CallKind, Fault, SimFileSystem};
use fusekv::{BackgroundJob, Db, Error, WriteOptions};

use crate::support::*;

fn is_on(call: &Call<'_>, kind: CallKind, suffix: &str) -> bool {
    call.kind == kind && call.path.to_string_lossy().ends_with(suffix)
}

/// Writes ascending keys from `start` until one fails, and returns its number and its error.
fn write_until_failure(db: &Db, start: u32) -> (u32, Error) {
    let mut results = (start..1_000_000).map(|n| (n, db.put(key(n), value(n))));
    results.find_map(|(number, result)| Some((number, result.err()?))).unwrap()
}

#[test]
fn after_a_background_failure_writes_fail_reads_go_on_and_a_reopen_or_resume_recovers() {
    must_finish(|| {
        for (threads, reopens) in [(false, false), (false, true), (true, false), (true, true)] {
            let fs = SimFileSystem::new();
            let options = || tiny(&fs).background_threads(threads);
            let mut db = open(options());
            fill(&db, scattered(1000));
            fs.set_faults(|call| is_on(call, CallKind::Write, ".sst").then_some(Fault::Fail));
            let (written, error) = write_until_failure(&db, 1000);
            assert!(matches!(&error, Error::Io { path, .. } if path.extension().unwrap() == "sst"));

            fs.clear_faults();
            assert_eq!(db.put("k", "v").unwrap_err().to_string(), error.to_string());
            assert_holds(&db, 0..written);
            if reopens {
                drop(db);
                db = open(options());
            } else {
                db.resume().unwrap();
            }
            fill(&db, written..written + 1000);
            db.compact().unwrap();
            assert_holds(&db, 0..written + 1000);
        }
    });
}

/// Runs `meanwhile` while `work` is held inside its first such call on a file that ends in `suffix`.
fn during_a_call(
    fs: &SimFileSystem,
    (kind, suffix): (CallKind, &'static str),
    work: impl FnOnce() + Send,
    meanwhile: impl FnOnce(),
) {
    let gate = Arc::new(Barrier::new(2));
    let (held, is_first) = (gate.clone(), AtomicBool::new(true));
    fs.set_faults(move |call| {
        if is_on(call, kind, suffix) && is_first.swap(false, SeqCst) {
            held.wait();
            held.wait();
        }
        None
    });
    thread::scope(|scope| {
        scope.spawn(work);
        gate.wait();
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(meanwhile));
        gate.wait();
        outcome.unwrap();
    });
}

#[test]
fn readers_do_not_wait_for_a_slow_sync() {
    must_finish(|| {
        // The simulated disk knows an open file by the name that it was created with.
        for suffix in [".log", ".sst", "manifest.tmp"] {
            let fs = SimFileSystem::new();
            let db = open(on(&fs).background_threads(true).cache_size(0));
            fill(&db, 0..100);
            db.flush().unwrap();
            fill(&db, 100..200);
            let rewrite = || {
                db.writer(WriteOptions::default().sync(true)).put(key(0), value(0)).unwrap();
                db.flush().unwrap();
            };
            during_a_call(&fs, (CallKind::Sync, suffix), rewrite, || {
                assert_holds(&db, 0..200);
                assert!(db.multi_get(&[key(1), key(101)]).unwrap().iter().all(Option::is_some));
                assert_eq!(db.at(&db.snapshot()).iter().rev().count(), 200);
            });
        }
    });
}

#[test]
fn writers_that_arrive_during_a_sync_share_the_next() {
    const WRITERS: u32 = 8;
    must_finish(|| {
        let fs = SimFileSystem::new();
        let db = open(on(&fs));
        let put = |db: &Db, number| {
            db.writer(WriteOptions::default().sync(true)).put(key(number), value(number)).unwrap();
        };
        let syncs = fs.counts().syncs;
        let mut writers = Vec::new();
        during_a_call(
            &fs,
            (CallKind::Sync, ".log"),
            || put(&db, 0),
            || {
                for number in 1..=WRITERS {
                    let (db, written) = (db.clone(), fs.counts().bytes_written);
                    writers.push(thread::spawn(move || put(&db, number)));
                    while fs.counts().bytes_written == written {
                        thread::yield_now();
                    }
                }
            },
        );
        writers.into_iter().for_each(|writer| writer.join().unwrap());
        // The last writer may still be inside its append when the second sync begins.
        assert!(fs.counts().syncs - syncs <= 3);
        assert_holds(&open(on(&fs.after_power_loss(0))), 0..WRITERS + 1);
    });
}

/// A store whose next housekeeping gives the filters more memory, and so reads them.
fn short_of_filter_bits(fs: &SimFileSystem) -> Db {
    let db = open(on(fs).memory_limit(1 << 20));
    db.ingest([table_of(&db, 0..20_000)]).unwrap();
    (0..20_000).for_each(|number| assert_eq!(get(&db, absent_key(number)), None));
    db
}

#[test]
fn housekeeping_that_reads_filters_and_a_flush_do_not_wait_for_each_other() {
    must_finish(|| {
        for holds_housekeeping in [true, false] {
            let fs = SimFileSystem::new();
            let db = short_of_filter_bits(&fs);
            let before = db.stats().filter_memory_bytes;
            let keep_house = || _ = db.run_background_job(BackgroundJob::Housekeeping).unwrap();
            let flush = || {
                fill(&db, 0..10);
                db.flush().unwrap();
            };
            match holds_housekeeping {
                true => during_a_call(&fs, (CallKind::Read, ".sst"), keep_house, flush),
                false => during_a_call(&fs, (CallKind::Sync, "manifest.tmp"), flush, keep_house),
            }
            let stats = db.stats();
            assert!(stats.filter_memory_bytes > before + 2000, "{before}: {:?}", stats.memory);
            assert_eq!(tables(&db).len(), 2);
        }
    });
}

//! Reads that are issued together or ahead, and logs that are padded.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fusekv::fs::RealFileSystem;
use fusekv::fs::sim::{Fault, SimFileSystem};
use fusekv::{Db, FilterBudget, Options, WriteOptions};

use crate::support::*;
use crate::user_fs::UserFileSystem;

/// Beside the test's binary, since the temporary folder is often in memory.
fn folder_on_disk() -> tempfile::TempDir {
    tempfile::tempdir_in(std::env::current_exe().unwrap().with_file_name("")).unwrap()
}

fn uncached() -> Options {
    Options::default().background_threads(false).memtable_size(64 << 10).cache_size(0)
}

#[test]
fn every_way_to_the_disk_gives_the_same_answers_with_the_same_reads() {
    let folder = folder_on_disk();
    let db = Db::open(&folder, uncached()).unwrap();
    fill(&db, scattered(30_000));
    db.flush().and_then(|()| db.close()).unwrap();
    let numbers: Vec<_> = (0..300).map(|number| number * number % 30_000).collect();
    let keys: Vec<_> = numbers.iter().flat_map(|&it| [key(it), absent_key(it)]).collect();
    let expected: Vec<_> = numbers.iter().flat_map(|&it| [Some(value(it).into()), None]).collect();

    let (calls, mut counts) = (Arc::new(AtomicU64::new(0)), Vec::new());
    let counter = calls.clone();
    let own = UserFileSystem::hooked(RealFileSystem, move |call| {
        counter.fetch_add(u64::from(call == "read_at"), Relaxed);
        0
    });
    let direct = uncached().direct_io(cfg!(target_os = "linux"));
    let ways = [uncached(), direct.clone(), direct.io_uring(false), uncached().file_system(own)];
    for options in ways {
        // Narrow filters send many keys on to a second table.
        let options = options.read_only(true).filter_budget(FilterBudget::BitsPerKey(3.0));
        let db = Db::open(&folder, options).unwrap();
        let before = db.stats().reads.total().calls;
        calls.store(0, Relaxed);
        assert!(db.multi_get(&keys).unwrap() == expected);
        counts.push((db.stats().reads.total().calls - before, calls.load(Relaxed)));
        let (forwards, backwards) = (entries(db.iter()), entries(db.iter().rev()));
        assert!(forwards.iter().eq(backwards.iter().rev()) && forwards.len() == 30_000);
    }
    let reads = counts[0].0;
    assert_eq!(counts, [(reads, 0), (reads, 0), (reads, 0), (reads, reads)]);
}

#[test]
fn a_long_scan_reads_ahead_in_either_direction() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs).memtable_size(8 << 20).cache_size(0));
    fill(&db, 0..60_000);
    db.flush().unwrap();
    let blocks = db.stats().table_bytes / 4096;
    assert!(reads_during(&fs, || assert_eq!(db.iter().count(), 60_000)) < blocks / 8);
    assert!(reads_during(&fs, || assert_eq!(db.iter().rev().count(), 60_000)) < blocks / 8);
}

#[test]
fn synced_writes_seldom_change_the_logs_length_and_leave_no_padding_behind() {
    let folder = folder_on_disk();
    let db = Db::open(&folder, uncached().memtable_size(16 << 10)).unwrap();
    let log_bytes = || -> u64 {
        let files = std::fs::read_dir(&folder).unwrap().map(|file| file.unwrap().path());
        let logs = files.filter(|path| path.extension().is_some_and(|it| it == "log"));
        logs.map(|path| path.metadata().unwrap().len()).sum()
    };
    let secondary = Db::open(&folder, uncached().secondary(true)).unwrap();
    let mut lengths = Vec::from_iter((0..400).map(|number| {
        db.writer(WriteOptions::default().sync(true)).put(key(number), value(number)).unwrap();
        secondary.catch_up().unwrap();
        assert_eq!(get(&secondary, key(number)), Some(value(number)));
        log_bytes()
    }));
    lengths.dedup();
    assert!(lengths.len() < 60 || !cfg!(unix), "{} lengths", lengths.len());
    db.close().unwrap();
    fusekv::verify(&folder, &uncached()).unwrap();
    assert_holds(&Db::open(&folder, uncached()).unwrap(), 0..400);
}

#[test]
fn a_crash_at_any_call_loses_no_synced_write_of_a_padded_log() {
    let (fs, acknowledged) = (SimFileSystem::new(), Arc::new(AtomicU64::new(0)));
    let db = open(tiny(&fs));
    let (disk, owed, pads) = (fs.clone(), acknowledged.clone(), Arc::new(AtomicU64::new(0)));
    let seen = pads.clone();
    fs.set_faults(move |call| {
        seen.fetch_add(u64::from(call.kind == fusekv::fs::sim::CallKind::Pad), Relaxed);
        for wreck in [
            disk.after_process_death(),
            disk.after_power_loss(0),
            disk.after_power_loss(call.number),
        ] {
            let found = open(tiny(&wreck).read_only(true)).iter().count() as u64;
            assert!(found >= owed.load(Relaxed), "at {call:?}");
        }
        None
    });
    for number in 0..130 {
        db.writer(WriteOptions::default().sync(true)).put(key(number), value(number)).unwrap();
        acknowledged.fetch_add(1, Relaxed);
    }
    db.close().unwrap();
    fs.clear_faults();
    assert!(pads.load(Relaxed) >= 4);
    assert_holds(&open(tiny(&fs.after_power_loss(0))), 0..130);
}

#[test]
fn a_fault_at_any_call_of_a_close_leaves_a_store_that_opens() {
    for (fault, failing) in [Fault::Fail, Fault::FailAfterEffect]
        .map(|fault| (0..12).map(move |call| (fault, call)))
        .into_iter()
        .flatten()
    {
        let (fs, calls) = (SimFileSystem::new(), AtomicU64::new(0));
        let db = open(on(&fs).memtable_size(4 << 20));
        // The log is long enough to be flushed, and padded.
        db.put("large", vec![1; 1 << 20]).unwrap();
        (0..40)
            .for_each(|it| db.writer(WriteOptions::default().sync(true)).put(key(it), "").unwrap());
        fs.set_faults(move |_| (calls.fetch_add(1, Relaxed) == failing).then_some(fault));
        _ = db.close();
        fs.clear_faults();
        assert_eq!(open(on(&fs).read_only(true)).iter().count(), 41, "{fault:?} at {failing}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn direct_scans_that_read_far_ahead_stay_within_their_share_of_memory() {
    let (folder, limit) = (folder_on_disk(), 32 << 20);
    let options = Options::default().memory_limit(limit).cache_size(0).direct_io(true);
    let plain = fusekv::KeyspaceOptions::default().compression(fusekv::Compression::None);
    let db = Db::open(&folder, options.default_keyspace(plain)).unwrap();
    fill(&db, scattered(90_000));
    db.compact().unwrap();
    let (idle, mut scans) = (db.stats().memory.scratch, Vec::from_iter((0..6).map(|_| db.iter())));
    for number in 0..90_000 {
        scans
            .iter_mut()
            .for_each(|scan| assert_eq!(entry(scan.next().unwrap()), (key(number), value(number))));
    }
    let taken = db.stats().memory.scratch.saturating_sub(idle);
    assert!((limit / 32..=limit / 16).contains(&taken), "{taken}");
}

//! Ways in which the logs and manifests of LSM engines are known to have lost data.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use fusekv::fs::sim::{CallKind, Fault, SimFileSystem};
use fusekv::{Db, Error, KeyspaceOptions, WriteBatch};
use parking_lot::Mutex;

use crate::support::{
    OPEN_MANIFEST, STORE, fail_calls, files_ending, keys_of, name_ends, open, options_on,
    put_synced,
};

fn numbered(count: usize) -> Vec<String> {
    (0..count).map(|number| format!("key{number:04}")).collect()
}

fn power_losses(fs: &SimFileSystem, count: u64) -> impl Iterator<Item = SimFileSystem> {
    (0..count).map(|seed| fs.after_power_loss(seed))
}

/// The disk as it stood before each I/O call of `work`, and at its end.
fn moments_of(fs: &SimFileSystem, work: impl FnOnce()) -> Vec<SimFileSystem> {
    let moments = Arc::new(Mutex::new(Vec::new()));
    let (disk, seen) = (fs.clone(), moments.clone());
    fs.set_faults(move |_| {
        seen.lock().push(disk.after_process_death());
        None
    });
    work();
    fs.clear_faults();
    let mut moments = moments.lock().clone();
    assert!(!moments.is_empty());
    moments.push(fs.after_process_death());
    moments
}

#[test]
fn running_out_of_space_in_a_batch_fails_it_and_any_sync_that_would_vouch_for_it() {
    let fs = SimFileSystem::new();
    let db = open(&fs);
    put_synced(&db, "before", "").unwrap();
    let mut batch = WriteBatch::new();
    for key in numbered(100) {
        batch.put(&db, key, [7; 100]);
    }
    fs.set_capacity(Some(fs.used_bytes() + 5000));
    assert!(db.write(&batch).unwrap_err().is_disk_full());
    fs.set_capacity(None);
    assert!(db.sync().unwrap_err().is_disk_full());
    assert!(put_synced(&db, "after", "").unwrap_err().is_disk_full());
    assert_eq!(keys_of(&open(&fs.after_process_death())), ["before"]);
}

#[test]
fn a_synced_put_after_a_short_write_is_refused_or_present() {
    for then in [None, Some(Fault::Fail)] {
        let fs = SimFileSystem::new();
        let db = open(&fs);
        let first = fs.counts().calls;
        fs.set_faults(move |call| if call.number == first { Some(Fault::Short) } else { then });
        assert_eq!(db.put("torn", [1; 100]).is_ok(), then.is_none());
        fs.clear_faults();
        let accepted = put_synced(&db, "synced", "").is_ok();
        assert!(accepted || then.is_some(), "a short write is no failure");
        for disk in power_losses(&fs, 10) {
            assert_eq!(open(&disk).contains_key("synced").unwrap(), accepted);
        }
    }
}

#[test]
fn no_acknowledged_synced_write_is_missing_after_one_failed_sync() {
    for fault in [Fault::Fail, Fault::FailAndForget] {
        let fs = SimFileSystem::new();
        let db = open(&fs);
        let mut owed = Vec::new();
        for (at, key) in numbered(12).into_iter().enumerate() {
            match at {
                3 => fail_calls(&fs, CallKind::Sync, ".log", fault),
                4 => fs.clear_faults(),
                8 => db.resume().unwrap(),
                _ => {}
            }
            if put_synced(&db, &key, [1; 300]).is_ok() {
                owed.push(key);
            }
            for disk in power_losses(&fs, 4) {
                let found = keys_of(&open(&disk));
                assert!(owed.iter().all(|key| found.contains(key)), "{found:?}");
            }
        }
        assert_eq!(owed.len(), 7, "writes are refused until the resume");
    }
}

#[test]
fn tables_outlive_a_manifest_record_whose_sync_failed() {
    let faults = [Fault::FailAfterEffect, Fault::Fail];
    for (compacts, fault) in [false, true].into_iter().flat_map(|c| faults.map(|f| (c, f))) {
        let fs = SimFileSystem::new();
        let db = open(&fs);
        put_synced(&db, "key", "old").unwrap();
        db.flush().unwrap();
        put_synced(&db, "key", "new").unwrap();
        if compacts {
            db.flush().unwrap();
        }
        let has_new_table = AtomicBool::new(false);
        fs.set_faults(move |call| {
            let is_sync_of = |ending| call.kind == CallKind::Sync && name_ends(call.path, ending);
            let names_new_table = has_new_table.fetch_or(is_sync_of(".sst"), SeqCst);
            (names_new_table && is_sync_of(OPEN_MANIFEST)).then_some(fault)
        });
        if compacts { db.compact() } else { db.flush() }.unwrap_err();
        drop(db);
        for disk in power_losses(&fs, 20).chain([fs.after_process_death()]) {
            assert_eq!(open(&disk).get("key").unwrap().unwrap(), "new");
        }
    }
}

#[test]
fn power_loss_at_each_step_of_creating_a_store_leaves_it_to_open_empty() {
    let fs = SimFileSystem::new();
    for moment in moments_of(&fs, || drop(open(&fs))) {
        for disk in power_losses(&moment, 12) {
            assert_eq!(keys_of(&open(&disk)), [""; 0]);
        }
    }
}

#[test]
fn folders_that_a_dead_process_made_are_synced_by_the_next() {
    let fs = SimFileSystem::new();
    for moment in moments_of(&fs, || drop(open(&fs))) {
        let db = open(&moment);
        put_synced(&db, "synced", "").unwrap();
        assert_eq!(keys_of(&open(&moment.after_power_loss(0))), ["synced"]);
    }
}

#[test]
fn a_lost_manifest_record_that_later_writes_depend_on_is_an_error() {
    let in_new_keyspace: fn(&Db) = |db| {
        let keyspace = db.keyspace("new", KeyspaceOptions::default()).unwrap();
        keyspace.put("key", "").unwrap();
    };
    // Two of these do not fit one memtable, and each memtable has its own log.
    let in_new_log: fn(&Db) = |db| (0..2).for_each(|key| db.put([key], [1; 10_000]).unwrap());
    for write in [in_new_keyspace, in_new_log] {
        let fs = SimFileSystem::new();
        let db = Db::open(STORE, options_on(&fs).memtable_size(16 << 10)).unwrap();
        write(&db);
        db.sync().unwrap();
        let fs = fs.after_power_loss(0);
        let manifest = files_ending(&fs, "MANIFEST").remove(0);
        let bytes = fs.read_file(&manifest).unwrap();
        fs.overwrite_file(&manifest, &bytes[..bytes.len() - 1]).unwrap();
        let error = Db::open(STORE, options_on(&fs)).unwrap_err();
        assert!(matches!(&error, Error::Corruption { path, .. } if *path == manifest), "{error}");
    }
}

#[test]
fn edits_of_an_earlier_manifest_that_show_through_a_torn_tail_are_ignored() {
    let fs = SimFileSystem::new();
    let db = open(&fs);
    for name in ["dropped", "also dropped"] {
        db.keyspace(name, KeyspaceOptions::default()).unwrap();
    }
    let manifest = files_ending(&fs, "MANIFEST").remove(0);
    let stale = fs.read_file(&manifest).unwrap();
    for name in ["dropped", "also dropped"] {
        db.drop_keyspace(name).unwrap();
    }
    drop(db);
    let _db = open(&fs);
    let fs = fs.after_power_loss(0);
    let synced = fs.read_file(&manifest).unwrap();
    fs.overwrite_file(&manifest, &[&synced, &stale[synced.len()..]].concat()).unwrap();
    assert_eq!(open(&fs).keyspace_names(), ["default"]);
}

#[test]
fn a_store_with_a_torn_log_opens_after_a_crash_at_each_call_of_its_recovery() {
    let fs = SimFileSystem::new();
    let db = open(&fs);
    put_synced(&db, "synced", "").unwrap();
    db.put("torn", [1; 200]).unwrap();
    let fs = fs.after_process_death();
    let log = files_ending(&fs, ".log").pop().unwrap();
    let bytes = fs.read_file(&log).unwrap();
    fs.overwrite_file(log, &bytes[..bytes.len() - 100]).unwrap();
    for moment in moments_of(&fs, || drop(open(&fs))) {
        for disk in power_losses(&moment, 5).chain([moment.after_process_death()]) {
            assert_eq!(keys_of(&open(&disk)), ["synced"]);
        }
    }
}

#[test]
fn damage_to_the_tenth_of_a_hundred_synced_puts_is_an_error_that_names_the_log() {
    let fs = SimFileSystem::new();
    let db = open(&fs);
    for key in numbered(100) {
        put_synced(&db, &key, format!("value of {key}")).unwrap();
    }
    let fs = fs.after_power_loss(0);
    let log = files_ending(&fs, ".log").pop().unwrap();
    let sound = fs.read_file(&log).unwrap();
    let tenth = sound.windows(16).position(|w| w == b"value of key0009");
    let mut damaged = sound.clone();
    damaged[tenth.unwrap()] ^= 1;
    fs.overwrite_file(&log, &damaged).unwrap();

    let error = Db::open(STORE, options_on(&fs)).unwrap_err();
    let names_log = matches!(&error, Error::Corruption { path, .. } if *path == log);
    assert!(names_log, "{error}");
    // The refusal destroyed nothing.
    fs.overwrite_file(&log, &sound).unwrap();
    assert_eq!(keys_of(&open(&fs)), numbered(100));
}

#[test]
fn unsynced_writes_across_a_log_rotation_survive_as_a_prefix() {
    let fs = SimFileSystem::new();
    let db = Db::open(STORE, options_on(&fs).memtable_size(4 << 10)).unwrap();
    let first_log = files_ending(&fs, ".log").pop();
    let keys = numbered(80);
    let moments = moments_of(&fs, || keys.iter().for_each(|k| db.put(k, [1; 100]).unwrap()));
    assert_ne!(files_ending(&fs, ".log").pop(), first_log);
    let mut lengths = std::collections::BTreeSet::new();
    for disk in moments.iter().flat_map(|moment| power_losses(moment, 4)) {
        let found = keys_of(&open(&disk));
        assert_eq!(found, keys[..found.len()]);
        lengths.insert(found.len());
    }
    assert!(lengths.len() > 10, "few tails were torn: {lengths:?}");
}

#[test]
fn synced_keys_outlive_any_subset_of_a_flushs_unsynced_names() {
    let fs = SimFileSystem::new();
    let db = open(&fs);
    let keys = numbered(20);
    for half in keys.chunks(10) {
        half.iter().for_each(|k| put_synced(&db, k, "").unwrap());
        db.flush().unwrap();
    }
    put_synced(&db, &keys[0], "").unwrap();
    for moment in moments_of(&fs, || db.compact().unwrap()) {
        for disk in power_losses(&moment, 12) {
            assert_eq!(keys_of(&open(&disk)), keys);
        }
    }
}

#[test]
fn writes_proceed_after_dying_with_several_unflushed_memtables() {
    let fs = SimFileSystem::new();
    let db = Db::open(STORE, options_on(&fs).memtable_size(16 << 10)).unwrap();
    let keys = numbered(3000);
    let mut count = 0;
    while files_ending(&fs, ".log").len() < 3 {
        db.put(&keys[count], [1; 100]).unwrap();
        count += 1;
    }
    assert_eq!(db.stats().tables, 0);
    for threads in [false, true] {
        // With less memory than before, so that the logs hold more than may be unflushed.
        let options = options_on(&fs.after_process_death()).memtable_size(4 << 10);
        let db = Db::open(STORE, options.background_threads(threads)).unwrap();
        for key in &keys[count..count + 300] {
            db.put(key, [2; 100]).unwrap();
        }
        assert_eq!(keys_of(&db), keys[..count + 300]);
    }
}

#[test]
fn overwriting_one_key_for_a_long_time_keeps_the_store_small_and_quick_to_open() {
    let fs = SimFileSystem::new();
    let db = Db::open(STORE, options_on(&fs).memtable_size(4 << 10)).unwrap();
    // An idle keyspace must not hold on to every log.
    let idle = db.keyspace("idle", KeyspaceOptions::default()).unwrap();
    idle.put("key", "").unwrap();
    let mut peaks = [0; 2];
    for peak in &mut peaks {
        for _ in 0..20_000 {
            db.put("key", [1; 1000]).unwrap();
            *peak = fs.used_bytes().max(*peak);
        }
    }
    assert!(peaks[1] < peaks[0] + peaks[0] / 10, "it grows: {peaks:?}");
    assert!(peaks[1] < 1 << 20, "{peaks:?}");
    let fs = fs.after_process_death();
    assert_eq!(keys_of(&open(&fs)), ["key"]);
    let counts = fs.counts();
    assert!(counts.calls < 500 && counts.bytes_read < 1 << 20, "{counts:?}");
}

//! A full disk fails writes, leaves reads alone, and costs nothing once there is room.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fusekv::fs::sim::{CallKind, Fault, SimFileSystem};
use fusekv::{BackgroundJob, Compression, Db, Error, KeyspaceOptions, WriteBatch};

use crate::support::{
    STORE, fail_calls, files_ending, keys_of, name_ends, open, options_on, put_synced,
};

fn key(number: usize) -> String {
    format!("key{number:05}")
}

/// Writes until the disk is full. Returns the store, its error and the keys that it took.
fn fill(fs: &SimFileSystem, room: u64, threads: bool) -> (Db, Error, Vec<String>) {
    let options = options_on(fs).memtable_size(4 << 10);
    let db = Db::open(STORE, options.background_threads(threads)).unwrap();
    fs.set_capacity(Some(fs.used_bytes() + room));
    let mut taken = Vec::new();
    loop {
        let key = key(taken.len());
        match db.put(&key, key.repeat(10)) {
            Ok(()) => taken.push(key),
            Err(error) => return (db, error, taken),
        }
    }
}

/// The write that failed may be there too.
#[track_caller]
fn assert_holds(db: &Db, taken: &[String]) {
    let mut found = keys_of(db);
    found.retain(|found| *found != key(taken.len()) && found != "later");
    assert_eq!(found, taken);
    for key in taken {
        assert_eq!(db.get(key).unwrap().unwrap(), key.repeat(10));
    }
}

/// Enough different amounts that the disk fills in the log, in a flush and in a compaction.
fn amounts_of_room() -> impl Iterator<Item = (u64, bool)> {
    (0..24).map(|step| (step * 1013, step % 3 == 0))
}

#[test]
fn writes_fail_clearly_reads_go_on_and_resume_carries_on() {
    for (room, threads) in amounts_of_room() {
        let fs = SimFileSystem::new();
        let (db, error, taken) = fill(&fs, room, threads);
        assert!(error.is_disk_full(), "{error}");
        assert!(error.to_string().contains(STORE), "{error}");
        assert!(db.put("later", "").unwrap_err().is_disk_full());
        assert_holds(&db, &taken);

        fs.set_capacity(Some(0));
        assert!(db.resume().unwrap_err().is_disk_full());
        assert_holds(&db, &taken);

        fs.set_capacity(None);
        db.resume().unwrap();
        put_synced(&db, "later", "").unwrap();
        let reopened = open(&fs.after_power_loss(room));
        assert!(reopened.contains_key("later").unwrap());
        assert_holds(&reopened, &taken);
    }
}

#[test]
fn a_reopen_carries_on_once_there_is_room_and_reads_need_none() {
    for (room, threads) in amounts_of_room() {
        let fs = SimFileSystem::new();
        let (db, _, taken) = fill(&fs, room, threads);
        drop(db);

        fs.set_capacity(Some(0));
        assert!(Db::open(STORE, options_on(&fs)).unwrap_err().is_disk_full());
        let reader = Db::open(STORE, options_on(&fs).read_only(true)).unwrap();
        assert_holds(&reader, &taken);
        drop(reader);

        fs.set_capacity(None);
        let db = open(&fs);
        db.put("later", "").unwrap();
        assert_holds(&db, &taken);
    }
}

#[test]
fn attempts_that_fail_for_lack_of_room_give_back_what_they_took() {
    let fs = SimFileSystem::new();
    let db = open(&fs);
    let mut batch = WriteBatch::new();
    for number in 0..500 {
        batch.put(&db, key(number), key(number * 7919));
    }
    db.write(&batch).unwrap();
    let used = fs.used_bytes();
    fs.set_capacity(Some(used + 2000));
    assert!(db.flush().unwrap_err().is_disk_full());
    for _ in 0..20 {
        assert!(db.resume().unwrap_err().is_disk_full());
    }
    assert!(fs.used_bytes() < used + 1000, "the rest is debris");
    drop(db);
    for _ in 0..20 {
        assert!(Db::open(STORE, options_on(&fs)).unwrap_err().is_disk_full());
    }
    assert!(fs.used_bytes() < used + 1000, "the rest is debris");
}

/// A store whose next compaction merges four runs, and its keys.
fn store_due_for_compaction() -> (SimFileSystem, Db, Vec<String>) {
    let fs = SimFileSystem::new();
    let db = Db::open(STORE, options_on(&fs).compaction_paused(true)).unwrap();
    let taken: Vec<_> = (0..2500).map(key).collect();
    for run in 0..5 {
        taken.iter().skip(run).step_by(5).for_each(|key| db.put(key, key.repeat(10)).unwrap());
        if run < 4 {
            db.flush().unwrap();
        }
    }
    db.resume_compaction();
    (fs, db, taken)
}

#[test]
fn the_tables_of_an_unfinished_compaction_give_way_to_a_recovery() {
    // In the second case another program has taken more than the reserve gives back.
    for room in [1000, -40_000] {
        let (fs, db, taken) = store_due_for_compaction();
        fail_calls(&fs, CallKind::Sync, ".sst", Fault::Halt);
        db.run_background_job(BackgroundJob::Compaction).unwrap_err();

        let fs = fs.after_process_death();
        fs.set_capacity(fs.used_bytes().checked_add_signed(room));
        let db = open(&fs);
        assert_eq!(db.stats().stopped_by, None);
        assert_eq!(files_ending(&fs, ".sst").len(), db.stats().tables);
        assert_holds(&db, &taken);
    }
}

#[test]
fn a_full_disk_removes_no_table_that_a_power_loss_could_bring_back_into_use() {
    let (fs, db, taken) = store_due_for_compaction();
    // The process dies between writing the compaction's edit and syncing it.
    fs.set_faults(|call| {
        (call.kind == CallKind::Sync && !name_ends(call.path, ".sst")).then_some(Fault::Halt)
    });
    db.run_background_job(BackgroundJob::Compaction).unwrap_err();

    let fs = fs.after_process_death();
    let tables = files_ending(&fs, ".sst");
    fs.set_capacity(Some(0));
    let db = open(&fs);
    assert!(db.stats().stopped_by.is_some() && db.stats().tables < tables.len());
    assert_eq!(files_ending(&fs, ".sst"), tables);

    fs.set_capacity(None);
    let fs = fs.after_power_loss(0);
    let flushed = taken.iter().enumerate().filter(|(number, _)| number % 5 < 4);
    let db = open(&fs);
    flushed.for_each(|(_, key)| assert!(db.contains_key(key).unwrap()));
}

#[test]
fn a_full_disk_removes_no_table_of_a_manifest_that_could_come_back() {
    let (fs, db, taken) = store_due_for_compaction();
    // Enough for the store to keep a reserve.
    let plain = KeyspaceOptions::default().compression(Compression::None);
    db.keyspace("other", plain).unwrap().put("key", [7; 100_000]).unwrap();
    db.flush().unwrap();
    fs.set_capacity(Some(fs.used_bytes()));
    assert!(db.put("later", "").unwrap_err().is_disk_full());
    // The manifest that drops the keyspace gets its name, but not durably.
    let renames = AtomicUsize::new(0);
    fs.set_faults(move |call| {
        let renames = renames.fetch_add((call.kind == CallKind::Rename).into(), Relaxed);
        (call.kind == CallKind::SyncDir && renames == 1).then_some(Fault::LoseNames)
    });
    db.drop_keyspace("other").unwrap_err();

    let fs = fs.after_process_death();
    fs.set_capacity(Some(0));
    assert!(Db::open(STORE, options_on(&fs)).unwrap_err().is_disk_full());
    fs.set_capacity(None);
    let db = open(&fs.after_power_loss(0));
    assert_holds(&db, &taken);
    assert!(db.open_keyspace("other").unwrap().contains_key("key").unwrap());
}

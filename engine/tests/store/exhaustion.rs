//! A store that has run out of disk, or cannot clear up, works again afterwards.

use fusekv::fs::sim::{CallKind, Fault, SimFileSystem};
use fusekv::{BackgroundJob, Db, Keyspace, KeyspaceOptions, Options, WriteBatch, WriteOptions};

use crate::support::*;

fn options(fs: &SimFileSystem) -> Options {
    on(fs).memtable_size(64 << 10)
}

/// Fills the disk with the keyspace "large", to the last byte.
fn full_store(fs: &SimFileSystem, capacity: u64) -> Db {
    fs.set_capacity(Some(capacity));
    let db = open(options(fs));
    fill(&db, 0..10);
    let large = db.keyspace("large", KeyspaceOptions::default().table_size(32 << 10)).unwrap();
    let error = scattered(1_000_000).find_map(|n| large.put(key(n), value(n)).err()).unwrap();
    assert!(error.is_disk_full(), "{error}");
    fs.set_capacity(Some(fs.used_bytes()));
    db
}

#[test]
fn a_store_that_has_filled_its_disk_can_give_space_back() {
    let cures: [fn(&Db, &Keyspace); 3] = [
        |db, _| db.drop_keyspace("large").unwrap(),
        |_, large| large.delete_range("", "z").unwrap(),
        |_, large| large.delete_from("").unwrap(),
    ];
    for (cure, capacity) in cures.iter().flat_map(|it| [150, 400, 900].map(|kib| (it, kib << 10))) {
        for reopens in [false, true] {
            let mut fs = SimFileSystem::new();
            let mut db = full_store(&fs, capacity);
            if reopens {
                fs = fs.after_process_death();
                db = open(options(&fs));
            }
            let before = fs.used_bytes();
            cure(&db, &db.open_keyspace("large").unwrap());
            db.settle().unwrap();
            assert!(fs.used_bytes() < before / 2, "{} of {before} stay", fs.used_bytes());
            fill(&db, 10..20);
            db.sync().unwrap();
            let db = open(options(&fs.after_power_loss(0)));
            assert_holds(&db, 0..20);
            assert!(db.open_keyspace("large").ok().is_none_or(|large| large.iter().count() == 0));
        }
    }
}

#[test]
fn a_deletion_that_frees_too_little_is_kept_until_another_frees_enough() {
    let fs = SimFileSystem::new();
    let db = full_store(&fs, 400 << 10);
    db.delete_range(key(0), key(5)).unwrap();
    let db = open(options(&fs.after_power_loss(0)));
    assert_holds(&db, 5..10);
    db.drop_keyspace("large").unwrap();
    fill(&db, 10..20);
    assert_holds(&db, 5..20);
}

#[test]
fn a_file_that_cannot_be_removed_is_reported_and_tried_again() {
    let fs = SimFileSystem::new();
    let db = open(tiny(&fs));
    fill(&db, scattered(500));
    fs.set_faults(|call| (call.kind == CallKind::Remove).then_some(Fault::Fail));
    db.compact().unwrap();
    let stats = db.stats();
    assert!(stats.background_errors > 0 && stats.stopped_by.is_none());
    assert!(stats.last_background_error.unwrap().contains("cannot remove"));
    assert!(files_ending(&fs, ".sst").len() > stats.tables);
    fs.clear_faults();
    db.run_background_job(BackgroundJob::Housekeeping).unwrap();
    assert_eq!(files_ending(&fs, ".sst").len(), db.stats().tables);
}

#[test]
fn a_filter_that_cannot_be_loaded_is_reported() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs).filter_budget(fusekv::FilterBudget::BitsPerKey(2.0)));
    fill(&db, 0..5000);
    db.flush().unwrap();
    fs.set_faults(|call| (call.kind == CallKind::Read).then_some(Fault::Fail));
    db.set_filter_budget(fusekv::FilterBudget::BitsPerKey(12.0)).unwrap();
    assert!(db.stats().last_background_error.unwrap().contains("cannot read"));
}

#[test]
fn many_small_deletions_free_the_tables_that_they_cover_together() {
    let fs = SimFileSystem::new();
    fs.set_capacity(Some(1 << 20));
    let db = open(options(&fs));
    let written = (0..).find(|&number| db.put(key(number), value(number)).is_err()).unwrap();
    let step = 200;
    let kept = written * 2 / 3 / step * step;
    for start in (0..kept).step_by(step as usize) {
        db.delete_range(key(start), key(start + step)).unwrap();
    }
    db.resume().and_then(|()| db.settle()).unwrap();
    assert!(fs.used_bytes() < 700 << 10, "{}", fs.used_bytes());
    assert_holds(&db, kept..written);
}

#[test]
fn a_full_disk_does_not_make_a_deletion_outlast_its_batch() {
    for (is_logged, reopens) in [(true, true), (true, false), (false, false)] {
        let mut fs = SimFileSystem::new();
        let mut db = open(options(&fs));
        fill(&db, scattered(5000));
        db.compact().unwrap();
        let mut batch = WriteBatch::new();
        batch.delete_range(&db, key(0), key(5000));
        batch.put(&db, "moved", "");
        db.write_with(&batch, WriteOptions::default().logged(is_logged)).unwrap();
        fs.set_capacity(Some(fs.used_bytes()));
        if reopens {
            fs = fs.after_process_death();
        } else {
            assert!(db.flush().unwrap_err().is_disk_full());
        }
        // Room for a manifest, once the reserve is released, and never for a table.
        fs.set_faults(|call| {
            let is_table = call.path.extension().is_some_and(|it| it == "sst");
            (call.kind == CallKind::Write && is_table).then_some(Fault::DiskFull)
        });
        if reopens {
            db = open(options(&fs));
        }
        assert!(db.resume().unwrap_err().is_disk_full());

        let fs = fs.after_power_loss(0);
        fs.set_capacity(None);
        let count = open(options(&fs)).iter().count();
        assert_eq!(count, if is_logged { 1 } else { 5000 }, "{is_logged}, {reopens}");
    }
}

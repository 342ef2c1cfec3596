//! A damaged filter costs speed, not availability, and is reported.

use fusekv::filter::{POLICY_NAMES, ScanShape, policy_by_name};
use fusekv::fs::sim::SimFileSystem;
use fusekv::table::{TableOptions, TableReader};
use fusekv::{BackgroundJob, Db, FilterState, KeyspaceOptions};

use crate::disk::{STORE, disk_with, files_of, key, named, options, path_of, place_of};
use crate::judge::salvaged;

const KEYS: usize = 400;

/// Checks every key, and returns how many blocks the absent ones cost.
fn wasted_reads(db: &Db) -> u64 {
    let blocks_read = || db.stats().levels.iter().map(|level| level.blocks_read).sum::<u64>();
    (0..KEYS).step_by(2).for_each(|it| assert_eq!(db.get(key(it)).unwrap().unwrap(), key(it)));
    let before = blocks_read();
    (1..KEYS).step_by(2).for_each(|it| assert_eq!(db.get(key(it)).unwrap(), None));
    blocks_read() - before
}

fn filter_state(db: &Db) -> FilterState {
    db.stats().keyspaces[0].tables[0].filter_state
}

#[test]
fn a_damaged_filter_answers_maybe_until_a_compaction_rebuilds_it() {
    for &policy in POLICY_NAMES.iter().filter(|&&name| name != "none") {
        let fs = SimFileSystem::new();
        let keyspace = KeyspaceOptions::default().filter_policy(policy_by_name(policy).unwrap());
        let db = Db::open(STORE, options(&fs).default_keyspace(keyspace)).unwrap();
        (0..KEYS).step_by(2).for_each(|number| db.put(key(number), key(number)).unwrap());
        db.compact().unwrap();
        let table_options = TableOptions::default().file_system(std::sync::Arc::new(fs.clone()));
        db.close().unwrap();
        let files = files_of(&fs);
        let name = named(&files, ".sst").remove(0);
        let table = TableReader::open(path_of(&name), &table_options).unwrap();
        let properties = table.properties();
        let start = properties.data_bytes + properties.index_bytes;

        // The header, the slots and the block's trailer.
        for at in [0, 7, properties.filter_bytes / 2, properties.filter_bytes + 4] {
            let mut files = files.clone();
            files.get_mut(&name).unwrap()[(start + at) as usize] ^= 4;
            let fs = disk_with(&files);
            let error = fusekv::verify(STORE, &options(&fs)).unwrap_err();
            assert_eq!(place_of(&error), (name.clone(), start));
            let (report, copy) = salvaged(&fs);
            assert_eq!((report.losses.len(), copy.len()), (0, KEYS / 2));

            let db = Db::open(STORE, options(&fs).cache_size(0)).unwrap();
            assert_eq!(filter_state(&db), FilterState::Damaged);
            assert_eq!(wasted_reads(&db), KEYS as u64 / 2 - 1);
            db.compact().unwrap();
            assert_eq!(filter_state(&db), FilterState::Loaded);
            assert!(wasted_reads(&db) < 20);
            db.close().unwrap();
            fusekv::verify(STORE, &options(&fs)).unwrap();
        }
    }
}

/// Scans for every key, and returns how many blocks the absent ones cost.
fn wasted_scan_reads(db: &Db) -> u64 {
    let wasted = || db.stats().levels.iter().map(|level| level.empty_scan_reads).sum::<u64>();
    let before = wasted();
    (0..KEYS).for_each(|it| assert_eq!(db.prefix(key(it)).count(), 1 - it % 2));
    wasted() - before
}

#[test]
fn a_damaged_scan_filter_is_built_again_from_the_keys() {
    let fs = SimFileSystem::new();
    let keyspace = KeyspaceOptions::default().scan_shapes([ScanShape::bytes(8)]);
    let db = Db::open(STORE, options(&fs).default_keyspace(keyspace)).unwrap();
    (0..KEYS).step_by(2).for_each(|number| db.put([key(number), key(0)].concat(), "").unwrap());
    db.compact().unwrap();
    let filter_bytes = db.stats().keyspaces[0].scan_shapes[0].disk_bytes as usize;
    db.close().unwrap();
    let files = files_of(&fs);
    let name = named(&files, ".sst").remove(0);
    // A block's trailer and the footer follow it.
    let start = files[&name].len() - 36 - 5 - filter_bytes;

    for at in [0, 9, filter_bytes / 2, filter_bytes - 1] {
        let mut files = files.clone();
        files.get_mut(&name).unwrap()[start + at] ^= 4;
        let fs = disk_with(&files);
        let error = fusekv::verify(STORE, &options(&fs)).unwrap_err();
        assert_eq!(place_of(&error), (name.clone(), start as u64));
        let (report, copy) = salvaged(&fs);
        assert_eq!((report.losses.len(), copy.len()), (0, KEYS / 2));

        let db = Db::open(STORE, options(&fs)).unwrap();
        let state = || db.stats().keyspaces[0].tables[0].scan_filters[0].state;
        assert_eq!((state(), wasted_scan_reads(&db)), (FilterState::Damaged, KEYS as u64 / 2 - 1));
        db.run_background_job(BackgroundJob::Housekeeping).unwrap();
        assert!(state() == FilterState::Loaded && wasted_scan_reads(&db) < 40);
        db.compact().unwrap();
        db.close().unwrap();
        fusekv::verify(STORE, &options(&fs)).unwrap();
    }
}

#[test]
fn no_scan_filter_is_built_from_a_table_with_a_damaged_block() {
    let fs = SimFileSystem::new();
    let small = KeyspaceOptions::default().block_size(150);
    let db = Db::open(STORE, options(&fs).default_keyspace(small.clone())).unwrap();
    (0..KEYS).step_by(2).for_each(|number| db.put(key(number), "").unwrap());
    db.compact().unwrap();
    db.close().unwrap();
    let mut files = files_of(&fs);
    files.get_mut(&named(&files, ".sst").remove(0)).unwrap()[400] ^= 4;

    let shaped = small.scan_shapes([ScanShape::bytes(8)]);
    let db = Db::open(STORE, options(&disk_with(&files)).default_keyspace(shaped)).unwrap();
    let outcomes =
        || Vec::from_iter((0..KEYS).map(|it| db.prefix(key(it)).next().map(|it| it.is_ok())));
    let before = outcomes();
    assert!(before.contains(&Some(false)));
    assert!(db.run_background_job(BackgroundJob::Housekeeping).unwrap());
    assert_eq!(outcomes(), before);
}

//! A damaged filter costs speed, not availability, and is reported.

use fusekv::filter::{POLICY_NAMES, policy_by_name};
use fusekv::fs::sim::SimFileSystem;
use fusekv::table::{TableOptions, TableReader};
use fusekv::{Db, FilterState, KeyspaceOptions};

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

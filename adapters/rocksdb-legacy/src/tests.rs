//! The filter inside whichever RocksDB the binding links, beside that RocksDB's Bloom filter.

use std::path::Path;

use rocksdb::{BlockBasedOptions, Cache, DB, Options};

use crate::{Error, FuseConfig, FuseOptionsExt};

const KEYS: u32 = 50_000;

/// Writes the keys if the database is new, finds them all, and counts false positives.
fn false_positives(path: &Path, set_filter: impl FnOnce(&mut BlockBasedOptions)) -> u64 {
    let mut table = BlockBasedOptions::default();
    // The cache is the other word of the options.
    table.set_block_cache(&Cache::new_lru_cache(1 << 20));
    set_filter(&mut table);
    let mut options = Options::default();
    options.create_if_missing(true);
    options.enable_statistics();
    options.set_block_based_table_factory(&table);
    let db = DB::open(&options, path).unwrap();
    if db.live_files().unwrap().is_empty() {
        (0..KEYS).for_each(|key| db.put(key.to_string(), "").unwrap());
        db.flush().unwrap();
    }
    assert!((0..KEYS).all(|key| db.get(key.to_string()).unwrap().is_some()));
    assert!((0..4 * KEYS).all(|key| db.get(format!("{key}.")).unwrap().is_none()));
    // By name, since the numbers of RocksDB's counters change between releases.
    let statistics = options.get_statistics().unwrap();
    let name = "rocksdb.bloom.filter.full.positive COUNT : ";
    let positives = statistics.lines().find_map(|line| line.strip_prefix(name));
    positives.unwrap().parse::<u64>().unwrap() - u64::from(KEYS)
}

#[test]
fn it_beats_bloom_and_each_reads_the_tables_of_the_other() {
    let bloom = |table: &mut BlockBasedOptions| table.set_bloom_filter(10.0, false);
    let fuse =
        |table: &mut BlockBasedOptions| table.set_fuse_filter(FuseConfig::default()).unwrap();
    let (theirs, ours) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let counts = [false_positives(theirs.path(), bloom), false_positives(ours.path(), fuse)];
    assert!(counts[1] > 0 && counts[0] > 7 * counts[1], "{counts:?}");
    assert_eq!(false_positives(theirs.path(), fuse), counts[0]);
    assert!(false_positives(ours.path(), bloom) > u64::from(KEYS));
}

#[test]
fn bad_settings_are_refused() {
    let config = FuseConfig::default().bits_per_key(1.0);
    let refused = BlockBasedOptions::default().set_fuse_filter(config);
    assert!(matches!(refused, Err(Error::InvalidConfig(_))));
}

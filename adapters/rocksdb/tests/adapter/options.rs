//! What the one call does to RocksDB's options, and the sizes that come of it.

use std::fs;

use fusekv_rocksdb::{Error, FuseConfig, FuseOptionsExt};
use rocksdb::{BlockBasedOptions, CuckooTableOptions, DB, IteratorMode, Options, SstFileWriter};

use crate::setup::Feature::{self, *};
use crate::setup::{Answers, fuse_options, stock_options, table_keys, write_table};
use crate::tables::{compact_level_0_into, filter_bytes, filter_bytes_in};

const TABLE_KEYS: f64 = 5000.0;

/// The OPTIONS file of a new database.
fn recorded(options: &Options) -> String {
    let folder = tempfile::tempdir().unwrap();
    drop(DB::open(options, &folder).unwrap());
    let mut files = fs::read_dir(&folder).unwrap().map(Result::unwrap);
    let file = files.find(|file| file.file_name().to_string_lossy().starts_with("OPTIONS"));
    fs::read_to_string(file.unwrap().path()).unwrap()
}

#[test]
fn only_the_filter_policy_changes_and_not_in_clones() {
    let stock = stock_options(&[Prefixes, Partitions, Mmap], BlockBasedOptions::default());
    let mut ours = stock.clone();
    ours.set_fuse_filter(FuseConfig::default()).unwrap();
    let (before, after) = (recorded(&stock), recorded(&ours));
    let lines = before.lines().map(str::trim).zip(after.lines().map(str::trim));
    let changed: Vec<_> = lines.filter(|(before, after)| before != after).collect();
    let policy = "filter_policy=fusekv.fuse:fuse-ring:10";
    assert_eq!(changed, [("filter_policy=nullptr", policy)]);
}

#[test]
fn a_comparator_set_earlier_stays_alive() {
    let folder = tempfile::tempdir().unwrap();
    let mut options = Options::default();
    options.create_if_missing(true);
    options.set_comparator("reversed", Box::new(|a, b| b.cmp(a)));
    options.set_fuse_filter(FuseConfig::default()).unwrap();
    let db = DB::open(&options, &folder).unwrap();
    drop(options);
    write_table(&db, 0);
    let first = db.iterator(IteratorMode::Start).next().unwrap().unwrap().0;
    assert_eq!(*first, *table_keys(0).last().unwrap().as_bytes());
    assert!(table_keys(0).all(|key| db.get(key).unwrap().is_some()));
    Answers::to_misses(&db).assert_filtered(499);
}

#[test]
fn bad_settings_are_refused_with_their_cause() {
    let mut options = Options::default();
    for bits in [0.0, -1.0, 32.5, f64::NAN] {
        let refused = options.set_fuse_filter(FuseConfig::default().bits_per_key(bits));
        let message = refused.unwrap_err().to_string();
        assert!(message.ends_with(&format!("2 to 32, not {bits}")));
    }
    options.set_max_bytes_for_level_multiplier(1.0);
    let refused = options.set_fuse_filter(FuseConfig::default().level_widths(true));
    assert!(refused.unwrap_err().to_string().contains("multiplier"));

    options.set_cuckoo_table_factory(&CuckooTableOptions::default());
    let refused = options.set_fuse_filter(FuseConfig::default());
    assert!(matches!(refused, Err(Error::NotBlockBased)));
}

/// Bits per key of a table in the last level, one above it, one in level 0, and one ingested.
fn widths(features: &[Feature], config: FuseConfig) -> [f64; 4] {
    let folder = tempfile::tempdir().unwrap();
    let options = fuse_options(features, config);
    let db = DB::open(&options, folder.path().join("db")).unwrap();
    let mut before = 0;
    let mut new_bits_per_key = || {
        let after = filter_bytes(&db).unwrap();
        8.0 * (after - std::mem::replace(&mut before, after)) as f64 / TABLE_KEYS
    };
    let [last, above, top] = [(0, 6), (1, 5), (2, 0)].map(|(table, level)| {
        write_table(&db, table);
        if level > 0 {
            compact_level_0_into(&db, level, 1 << 30).unwrap();
        }
        new_bits_per_key()
    });

    let file = folder.path().join("table.sst");
    let mut writer = SstFileWriter::create(&options);
    writer.open(&file).unwrap();
    table_keys(3).for_each(|key| writer.put(key, "").unwrap());
    writer.finish().unwrap();
    db.ingest_external_file(vec![file]).unwrap();
    Answers::to_misses(&db).assert_filtered(4 * 499);
    [last, above, top, new_bits_per_key()]
}

#[track_caller]
fn assert_near(widths: [f64; 4], expected: [f64; 4]) {
    let near = widths.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.1);
    assert!(near, "{widths:?}");
}

#[test]
fn widths_are_equal_by_default() {
    let config = FuseConfig::default().bits_per_key(12.5);
    assert_near(widths(&[], config), [12.5; 4]);
}

#[test]
fn level_widths_favour_the_upper_levels_of_a_leveled_tree() {
    let config = FuseConfig::default().level_widths(true);
    assert_near(widths(&[], config), [9.57, 12.89, 16.21, 10.0]);
    assert_near(widths(&[Universal], config), [10.0; 4]);
}

#[test]
fn level_widths_stay_equal_if_the_last_level_has_no_filter_to_pay_for_them() {
    let folder = tempfile::tempdir().unwrap();
    let new_options = || {
        let mut options = fuse_options(&[], FuseConfig::default().level_widths(true));
        options.set_optimize_filters_for_hits(true);
        options
    };
    let mut db = DB::open(&new_options(), &folder).unwrap();
    write_table(&db, 0);
    assert_near([8.0 * filter_bytes(&db).unwrap() as f64 / TABLE_KEYS; 4], [10.0; 4]);

    // RocksDB does not show a policy the options of a family that is created after the open.
    db.create_cf("later", &new_options()).unwrap();
    let later = db.cf_handle("later").unwrap();
    table_keys(0).for_each(|key| db.put_cf(later, key, "").unwrap());
    db.flush_cf(later).unwrap();
    let properties = db.property_value_cf(later, "rocksdb.aggregated-table-properties");
    let bytes = filter_bytes_in(&properties.unwrap().unwrap()).unwrap();
    assert_near([8.0 * bytes as f64 / TABLE_KEYS; 4], [10.0; 4]);
}

use fusekv_compat::statistics::Ticker;
use fusekv_compat::{BlockBasedOptions, Cache, ErrorKind, Options, WriteBufferManager, properties};

use crate::setup::{Db, creating};

fn caching(cache: &Cache) -> Options {
    let (mut options, mut table) = (creating(), BlockBasedOptions::default());
    table.set_block_cache(cache);
    options.set_block_based_table_factory(&table);
    options
}

fn load(db: &Db) {
    (0..20_000u32).for_each(|number| db.put(number.to_be_bytes(), [7; 50]).unwrap());
}

#[test]
fn caches_add_up_and_each_counts_once() {
    let folder = tempfile::tempdir().unwrap();
    let [shared, own] = [3 << 20, 5 << 20].map(Cache::new_lru_cache);
    let families = [("default", caching(&shared)), ("a", caching(&shared)), ("b", caching(&own))];
    let db = Db::open_cf_with_opts(&creating(), folder.path(), families).unwrap();
    assert_eq!(db.property_int_value(properties::BLOCK_CACHE_CAPACITY).unwrap(), Some(8 << 20));
    db.put("key", "value").and_then(|()| db.flush()).and_then(|()| db.get("key")).unwrap();
    assert!(shared.get_usage() > 0);
    drop(db);
    assert_eq!(shared.get_usage(), 0);
}

#[test]
fn each_limit_on_memtables_makes_them_flush() {
    let limits: [fn(&mut Options); 4] = [
        |_| {},
        |options| options.set_write_buffer_size(1),
        |options| options.set_db_write_buffer_size(1 << 20),
        |options| {
            options.set_write_buffer_manager(&WriteBufferManager::new_write_buffer_manager(
                1 << 20,
                true,
            ))
        },
    ];
    let has_flushed = limits.map(|limit| {
        let (folder, mut options) = (tempfile::tempdir().unwrap(), creating());
        limit(&mut options);
        let db = Db::open(&options, folder.path()).unwrap();
        load(&db);
        !db.live_files().unwrap().is_empty()
    });
    assert_eq!(has_flushed, [false, true, true, true]);
}

#[test]
fn bits_per_key_size_the_filters() {
    let [narrow, wide] = [4.0, 16.0].map(|bits| {
        let (folder, mut options, mut table) =
            (tempfile::tempdir().unwrap(), creating(), BlockBasedOptions::default());
        table.set_bloom_filter(bits, false);
        options.set_block_based_table_factory(&table);
        let db = Db::open(&options, folder.path()).unwrap();
        load(&db);
        db.flush().unwrap();
        db.property_int_value(properties::ESTIMATE_TABLE_READERS_MEM).unwrap().unwrap()
    });
    assert!((25_000..35_000).contains(&(wide - narrow)), "12 bits for each key: {narrow}, {wide}");
}

#[test]
fn extreme_sizes_open() {
    for size in [0, 1, usize::MAX] {
        let (folder, mut table) = (tempfile::tempdir().unwrap(), BlockBasedOptions::default());
        let mut options = creating();
        table.set_block_cache(&Cache::new_lru_cache(size));
        table.set_block_size(size);
        table.set_bloom_filter(size as f64, false);
        options.set_block_based_table_factory(&table);
        options.optimize_level_style_compaction(size);
        options.set_max_open_files(size as i32);
        options.increase_parallelism(size as i32);
        options.set_compression_options(0, size as i32, 0, 0);
        let db = Db::open(&options, folder.path()).unwrap();
        db.put("key", "value").and_then(|()| db.flush()).unwrap();
        assert_eq!(db.get("key").unwrap().unwrap(), b"value");
    }
}

#[test]
fn statistics_outlive_the_database() {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), creating());
    assert_eq!(options.get_statistics(), None);
    options.enable_statistics();
    for opens in 1..=2 {
        let db = Db::open(&options.clone(), folder.path()).unwrap();
        db.put("key", "value").unwrap();
        assert_eq!(options.get_ticker_count(Ticker::BytesWritten), 8 * opens);
    }
    assert!(options.get_statistics().unwrap().contains("\nrocksdb.bytes.written COUNT : 16\n"));
}

#[test]
fn properties_describe_their_column_family() {
    let folder = tempfile::tempdir().unwrap();
    let db = Db::open_cf(&creating(), folder.path(), ["empty"]).unwrap();
    load(&db);
    db.delete(0u32.to_be_bytes()).and_then(|()| db.flush()).unwrap();
    let (_snapshot, empty) = (db.snapshot(), db.cf_handle("empty").unwrap());
    let number = |name: &properties::PropName| db.property_int_value(name).unwrap();
    assert!((19_990..=20_000).contains(&number(properties::ESTIMATE_NUM_KEYS).unwrap()));
    assert_eq!(db.property_int_value_cf(&empty, properties::ESTIMATE_NUM_KEYS).unwrap(), Some(0));
    assert_eq!(number(&properties::num_files_at_level(0)), Some(1));
    assert_eq!(number(properties::NUM_SNAPSHOTS), Some(1));
    assert_eq!(number(properties::BASE_LEVEL), None);
    let file = db.live_files().unwrap().remove(0);
    let on_disk = std::fs::metadata(format!("{}{}", db.path().display(), file.name)).unwrap().len();
    assert_eq!(number(properties::TOTAL_SST_FILES_SIZE), Some(on_disk));
}

#[test]
fn an_open_database_accepts_tuning_and_refuses_the_rest() {
    let folder = tempfile::tempdir().unwrap();
    let db = Db::open_default(folder.path()).unwrap();
    db.set_options(&[
        ("ttl", "100"),
        ("periodic_compaction_seconds", "100"),
        ("compression", "kLZ4Compression"),
        ("compression_per_level", "kNoCompression:kZSTD"),
        ("compaction_options_universal.size_ratio", "2"),
        ("write_buffer_size", "64M"),
    ])
    .unwrap();
    for change in [
        ("prefix_extractor", "fixed:3"),
        ("compaction_options_fifo", "{max_table_files_size=1}"),
        ("compression", "lz4"),
        ("compression_opts", "\0"),
        ("ttl", "soon"),
        ("periodic_compaction_seconds", "-1"),
        ("periodic_compaction_seconds", "99999999999T"),
    ] {
        assert_eq!(db.set_options(&[change]).unwrap_err().kind(), ErrorKind::InvalidArgument);
    }
}

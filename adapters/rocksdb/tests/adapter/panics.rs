//! Panics injected into the callbacks while real RocksDB calls them.

use fusekv_rocksdb::{FuseConfig, FuseOptionsExt};
use fusekv_rocksdb_plugin::faults::COUNTDOWN;
use rocksdb::{BlockBasedIndexType, BlockBasedOptions, DB, Options, SliceTransform, SstFileWriter};

/// Runs `work` with its first callback panicking, then its second, and so on to its last.
fn with_each_callback_panicking(mut work: impl FnMut()) -> u32 {
    let mut callbacks = 0;
    loop {
        COUNTDOWN.set(Some(callbacks));
        work();
        if COUNTDOWN.take().is_some() {
            return callbacks;
        }
        callbacks += 1;
    }
}

#[test]
fn a_panic_in_any_callback_loses_no_key() {
    let mut table = BlockBasedOptions::default();
    table.set_index_type(BlockBasedIndexType::TwoLevelIndexSearch);
    table.set_partition_filters(true);
    table.set_metadata_block_size(16);
    // Without a cache, every lookup opens its partition again.
    table.disable_cache();
    let mut options = Options::default();
    options.create_if_missing(true);
    options.set_disable_auto_compactions(true);
    options.set_prefix_extractor(SliceTransform::create_fixed_prefix(2));
    options.set_block_based_table_factory(&table);
    options.set_fuse_filter(FuseConfig::default()).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let families = [("default", options.clone())];
    let db = DB::open_cf_with_opts(&options, folder.path().join("db"), families).unwrap();
    let family = db.cf_handle("default").unwrap();

    // `SstFileWriter` builds on this thread. Each round writes keys of its own.
    let mut round = 0_u16;
    let mut ingest = || {
        round += 1;
        let [high, low] = round.to_be_bytes();
        let keys: Vec<[u8; 3]> = (0..12).map(|i| [high, low, i]).collect();
        let file = folder.path().join("table.sst");
        let mut writer = SstFileWriter::create(&options);
        writer.open(&file).unwrap();
        keys.iter().for_each(|key| writer.put(key, key).unwrap());
        writer.finish().unwrap();
        drop(writer);
        db.ingest_external_file(vec![&file]).unwrap();
        keys
    };
    let callbacks = with_each_callback_panicking(|| {
        let keys = ingest();
        assert!(keys.iter().all(|key| db.get(key).unwrap().is_some()));
        let batch = db.batched_multi_get_cf(&family, &keys, true);
        assert!(batch.iter().all(|value| matches!(value, Ok(Some(_)))));
    });
    assert!(callbacks > 30, "only {callbacks} callbacks were tried");
}

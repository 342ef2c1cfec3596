//! Moving to fuse filters, and back.

use std::env;
use std::path::Path;
use std::process::Command;

use fusekv_rocksdb::FuseConfig;
use rocksdb::{BlockBasedOptions, Cache, DB, Env, Options};

use crate::setup::Feature::{self, *};
use crate::setup::{Answers, PREFIX_LEN, fuse_options, stock_options, table_keys, write_table};

const LAYOUTS: [&[Feature]; 3] = [&[], &[Prefixes, NoWholeKeys], &[Prefixes, Partitions, Mmap]];
const MISSES: u64 = 499;
/// Tells a child process which database to read.
const FOLDER: &str = "FUSEKV_TEST_FOLDER";

fn built_in_options(features: &[Feature]) -> [Options; 2] {
    let mut bloom = BlockBasedOptions::default();
    bloom.set_bloom_filter(10.0, false);
    let mut ribbon = BlockBasedOptions::default();
    ribbon.set_hybrid_ribbon_filter(10.0, -1);
    [bloom, ribbon].map(|table| stock_options(features, table))
}

fn assert_holds_tables(db: &DB, tables: u32) {
    for key in (0..tables).flat_map(table_keys) {
        assert_eq!(db.get(&key).unwrap().unwrap(), key.as_bytes());
    }
    for key in table_keys(0).step_by(10) {
        let prefix = &key.as_bytes()[..PREFIX_LEN];
        let entries = db.prefix_iterator(prefix).map(Result::unwrap);
        let found = entries.take_while(|(key, _)| key.starts_with(prefix));
        assert_eq!(found.count(), 10 * tables as usize);
    }
}

#[test]
fn bloom_and_ribbon_tables_keep_their_filters() {
    for features in LAYOUTS {
        let folder = tempfile::tempdir().unwrap();
        for (table, options) in (0..).zip(built_in_options(features)) {
            write_table(&DB::open(&options, &folder).unwrap(), table);
        }
        let db = DB::open(&fuse_options(features, FuseConfig::default()), &folder).unwrap();
        write_table(&db, 2);
        assert_holds_tables(&db, 3);
        Answers::to_misses(&db).assert_filtered(3 * MISSES);
    }
}

/// Writes two tables with our filters for each layout, then runs `test` again in a new process.
fn write_and_rerun(test: &str) {
    let folder = tempfile::tempdir().unwrap();
    for (layout, features) in LAYOUTS.iter().enumerate() {
        let options = fuse_options(features, FuseConfig::default().level_widths(true));
        let db = DB::open(&options, folder.path().join(layout.to_string())).unwrap();
        write_table(&db, 0);
        write_table(&db, 1);
        Answers::to_misses(&db).assert_filtered(2 * MISSES);
    }
    let output = Command::new(env::current_exe().unwrap())
        .args(["--exact", &format!("adoption::{test}")])
        .env(FOLDER, folder.path())
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(report.contains("ok. 1 passed"), "{report}");
}

fn open_as_recorded(path: &Path) -> DB {
    let cache = Cache::new_lru_cache(1 << 20);
    let (options, families) =
        Options::load_latest(path, Env::new().unwrap(), false, cache).unwrap();
    DB::open_cf_descriptors_read_only(&options, path, families, false).unwrap()
}

#[test]
fn stock_rocksdb_in_another_process_finds_every_key() {
    let Some(folder) = env::var_os(FOLDER) else {
        return write_and_rerun("stock_rocksdb_in_another_process_finds_every_key");
    };
    for (layout, features) in LAYOUTS.iter().enumerate() {
        let path = Path::new(&folder).join(layout.to_string());
        // The OPTIONS file names our policy: had this process registered it, filters would answer.
        let db = open_as_recorded(&path);
        let answers = Answers::to_misses(&db);
        assert_eq!((answers.absent, answers.maybe), (0, 0));
        assert_holds_tables(&db, 2);

        let [bloom, ribbon] = built_in_options(features);
        for options in [&ribbon, &bloom] {
            let db = DB::open(options, &path).unwrap();
            assert_holds_tables(&db, 2);
            // The built-in reader is handed our blocks, and says "maybe" to everything.
            let answers = Answers::to_misses(&db);
            assert_eq!((answers.absent, answers.maybe), (0, 2 * MISSES));
        }

        let db = DB::open(&bloom, &path).unwrap();
        db.compact_range(None::<&str>, None::<&str>);
        assert_holds_tables(&db, 2);
        Answers::to_misses(&db).assert_filtered(MISSES * 9 / 10);
    }
}

#[test]
fn a_process_that_registers_gets_the_policy_back_from_the_options_file() {
    let Some(folder) = env::var_os(FOLDER) else {
        return write_and_rerun(
            "a_process_that_registers_gets_the_policy_back_from_the_options_file",
        );
    };
    fusekv_rocksdb::register().unwrap();
    for layout in 0..LAYOUTS.len() {
        let db = open_as_recorded(&Path::new(&folder).join(layout.to_string()));
        assert_holds_tables(&db, 2);
        Answers::to_misses(&db).assert_filtered(2 * MISSES);
    }
}

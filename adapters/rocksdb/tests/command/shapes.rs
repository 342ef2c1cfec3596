//! Databases of a given shape, copies of them with other filters, and RocksDB's counts for both.

use std::fs;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rocksdb::statistics::Ticker;
use rocksdb::{DB, MergeOperands, Options, WriteBatch};
use tempfile::TempDir;

use crate::raw;

/// Keys have a group of six digits, which is their prefix, and a member. Odd members are absent.
pub(crate) const GROUPS: u32 = 40_000;
const MEMBERS: u32 = 8;

pub(crate) struct Shape<'a> {
    /// In the syntax of option strings: those of the family, and those of its tables.
    pub(crate) options: &'a str,
    pub(crate) table_options: &'static str,
    pub(crate) policy: &'static str,
    /// The level and the writes of each run, oldest first.
    pub(crate) runs: &'static [(i32, u32)],
    /// Whether the newer runs also hold merges, deletions and a range deletion.
    pub(crate) churn: bool,
}

pub(crate) fn random_key(random: &mut Xoshiro256PlusPlus, absent: bool) -> String {
    let member = 2 * random.random_range(0..MEMBERS) + u32::from(absent);
    format!("{:06}/{member:02}", random.random_range(0..GROUPS))
}

impl Shape<'_> {
    pub(crate) fn options(&self, policy: &str) -> Options {
        fusekv_rocksdb::register().unwrap();
        let text = format!(
            "create_if_missing=true;disable_auto_compactions=true;compression=kNoCompression;{}\
             block_based_table_factory={{filter_policy={policy};{}}}",
            self.options, self.table_options
        );
        let mut options = Options::default().get_options_from_string(text).unwrap();
        // With no partial merges, a rewrite keeps each operand where it is.
        let last =
            |_: &[u8], _: Option<&[u8]>, new: &MergeOperands| new.iter().last().map(Vec::from);
        options.set_merge_operator("last", last, |_, _, _| None);
        options.enable_statistics();
        options
    }

    pub(crate) fn create(&self) -> TempDir {
        let folder = tempfile::tempdir().unwrap();
        let db = DB::open(&self.options(self.policy), &folder).unwrap();
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for (run, &(level, writes)) in self.runs.iter().enumerate() {
            let mut batch = WriteBatch::default();
            for write in 0..writes {
                let key = random_key(&mut random, false);
                match write % 4 {
                    0 if self.churn && run > 0 => batch.delete(key),
                    1 if self.churn && run > 0 => batch.merge(key, "operand"),
                    _ => batch.put(key, [b'v'; 30]),
                }
            }
            if self.churn && run == 2 {
                batch.delete_range("010000", "015000");
            }
            db.write(batch).unwrap();
            db.flush().unwrap();
            if level > 0 {
                let flushed = db.live_files().unwrap().into_iter().find(|file| file.level == 0);
                raw::rewrite(&db, &flushed.unwrap().name, level, 512 << 10);
            }
        }
        folder
    }

    /// A copy of `original` in which RocksDB has written every table again with `policy`.
    pub(crate) fn rewritten(&self, original: &TempDir, policy: &str) -> (DB, Options, TempDir) {
        let copy = tempfile::tempdir().unwrap();
        for file in fs::read_dir(original).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
        }
        let options = self.options(policy);
        let db = DB::open(&options, &copy).unwrap();
        let before = db.live_files().unwrap();
        before.iter().for_each(|table| raw::rewrite(&db, &table.name, table.level, u64::MAX));
        let after = db.live_files().unwrap();
        assert_eq!(before.len(), after.len());
        assert!(after.iter().all(|new| before.iter().all(|old| old.name != new.name)));
        (db, options, copy)
    }
}

/// The data blocks that gets of `keys` ask for, from the cache or the disk.
pub(crate) fn blocks_read(db: &DB, options: &Options, keys: &[String]) -> f64 {
    let tickers = [Ticker::BlockCacheDataHit, Ticker::BlockCacheDataMiss];
    let count = || tickers.map(|ticker| options.get_ticker_count(ticker)).iter().sum::<u64>();
    let before = count();
    keys.iter().for_each(|key| drop(db.get_pinned(key).unwrap()));
    (count() - before) as f64
}

//! Seeded writes and deletes beside a model of what they leave.

use std::collections::BTreeMap;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use slatedb::{Db, DbReadOps, WriteBatch};

use crate::site::{Reader, flush_to_table};

pub(crate) const PREFIX_LEN: usize = 4;
/// Only even groups are written, so the odd ones are absent prefixes inside every table's range.
const GROUPS: u32 = 200;
const WRITES_PER_TABLE: usize = 250;

pub(crate) struct Workload {
    random: Xoshiro256PlusPlus,
    /// `None` for a deleted key.
    model: BTreeMap<String, Option<String>>,
}

impl Workload {
    pub(crate) fn new(seed: u64) -> Self {
        Self { random: Xoshiro256PlusPlus::seed_from_u64(seed), model: BTreeMap::new() }
    }

    /// The next table's worth of writes, already applied to the model.
    pub(crate) fn next_batch(&mut self) -> WriteBatch {
        let mut batch = WriteBatch::new();
        for _ in 0..WRITES_PER_TABLE {
            let group = 2 * self.random.random_range(0..GROUPS / 2);
            let key = match self.random.random_range(0..8) {
                0 => format!("{group:03}"),
                1 => prefix(group),
                member => format!("{}{member}", prefix(group)),
            };
            let value = (self.random.random_bool(0.75)).then(|| self.random.random::<u32>());
            let value = value.map(|value| value.to_string());
            match &value {
                Some(value) => batch.put(&key, value),
                None => batch.delete(&key),
            }
            self.model.insert(key, value);
        }
        batch
    }

    pub(crate) async fn write_tables(&mut self, db: &Db, tables: usize) {
        for _ in 0..tables {
            db.write(self.next_batch()).await.unwrap();
            flush_to_table(db).await;
        }
    }

    /// Gets every key ever written, and scans ranges, and prefixes shorter and longer than the
    /// extractor's.
    pub(crate) async fn check(&self, db: &(impl DbReadOps + Sync)) {
        for (key, value) in &self.model {
            let found = db.get(key).await.unwrap();
            let expected = value.as_deref().map(str::as_bytes);
            assert_eq!(found.as_deref(), expected, "key {key}");
        }
        let groups = (0..GROUPS).step_by(2).map(prefix);
        let others = ["00", "010", "012/3", "1"].map(str::to_owned);
        for prefix in groups.chain(others) {
            let mut found = Vec::new();
            let mut entries = db.scan_prefix(&prefix, ..).await.unwrap();
            while let Some(entry) = entries.next().await.unwrap() {
                found.push(String::from_utf8(entry.key.to_vec()).unwrap());
            }
            let live = self.model.iter().filter(|(_, value)| value.is_some());
            let expected = live.map(|(key, _)| key).filter(|k| k.starts_with(&prefix));
            assert!(expected.eq(&found), "prefix {prefix} gave {found:?}");
        }
        for group in (0..GROUPS - 2).step_by(7) {
            let range = prefix(group) + "3"..=prefix(group + group % 3) + "5";
            let mut entries = db.scan(range.clone()).await.unwrap();
            for (key, _) in self.model.range(range).filter(|(_, value)| value.is_some()) {
                assert_eq!(entries.next().await.unwrap().unwrap().key, key);
            }
            assert!(entries.next().await.unwrap().is_none());
        }
    }
}

fn prefix(group: u32) -> String {
    format!("{group:03}/")
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Miss {
    Get,
    PrefixScan,
    RangeScan,
}

/// The share of table reads that filters avoid for absent keys or prefixes. A table that has no
/// usable filter avoids none, so it lowers the share.
pub(crate) async fn share_avoided(reader: &Reader, miss: Miss) -> f64 {
    let manifest = reader.db.manifest();
    let runs = manifest.l0().len() + manifest.compacted().len();
    let groups = (11..GROUPS - 10).step_by(2);
    let probes = groups.len() * runs;
    let before = reader.tables_skipped();
    for prefix in groups.map(prefix) {
        let found = match miss {
            Miss::Get => reader.db.get(prefix + "1").await.unwrap().is_some(),
            Miss::RangeScan => {
                let mut entries = reader.db.scan(prefix.clone() + "2"..prefix + "6").await.unwrap();
                entries.next().await.unwrap().is_some()
            }
            Miss::PrefixScan => {
                let mut entries = reader.db.scan_prefix(prefix, ..).await.unwrap();
                entries.next().await.unwrap().is_some()
            }
        };
        assert!(!found);
    }
    (reader.tables_skipped() - before) as f64 / probes as f64
}

pub(crate) async fn assert_every_table_filters(reader: &Reader, miss: Miss) {
    let share = share_avoided(reader, miss).await;
    assert!(share > 0.9, "filters avoided {share} of {miss:?} reads");
}

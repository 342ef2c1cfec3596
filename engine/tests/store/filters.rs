//! The reads that filters avoid, counted at the file system, and the keys that they never hide.

use std::sync::Arc;

use fusekv::filter::{
    BloomPolicy, BuildContext, Filter, FilterBuilder, FilterError, FilterPolicy, HashedKey,
    POLICY_NAMES,
};
use fusekv::fs::sim::SimFileSystem;
use fusekv::{Db, KeyspaceOptions};

use crate::support::*;

const KEYS: u32 = 20_000;

/// Two runs that span the key range, with no block cache. Every key has been read once, so that
/// indexes are in memory.
fn two_runs(fs: &SimFileSystem, keyspace: KeyspaceOptions) -> Db {
    let db = open(on(fs).cache_size(0).compaction_paused(true).default_keyspace(keyspace));
    for step in [1, 10] {
        db.ingest([table_of(&db, (0..=KEYS).step_by(step))]).unwrap();
    }
    (0..=KEYS).step_by(7).for_each(|number| assert_eq!(get(&db, key(number)), Some(value(number))));
    db
}

#[test]
fn filters_avoid_nearly_all_file_reads_for_absent_keys() {
    let reads_by_policy = ["none", "bloom", "fuse3", "fuse4", "fuse-ring"].map(|policy| {
        let fs = SimFileSystem::new();
        let db = two_runs(&fs, with_policy(policy));
        let false_positives = sum_levels(&db, |level| level.false_positives);
        let reads = reads_during(&fs, || {
            (0..KEYS).for_each(|number| assert_eq!(get(&db, absent_key(number)), None));
        });
        if policy != "none" {
            let counted = sum_levels(&db, |level| level.false_positives) - false_positives;
            assert!(
                reads <= counted && counted <= reads + reads / 10 + 2,
                "{policy}: {counted} for {reads}"
            );
        }
        reads
    });
    let [none, bloom, fuse3, fuse4, ring] = reads_by_policy;
    let misses = u64::from(KEYS);
    assert!(none > misses * 19 / 10 && none <= misses * 2, "{reads_by_policy:?}");
    assert!(bloom > 0 && bloom < misses * 3 / 100, "{reads_by_policy:?}");
    assert!(fuse3 < bloom && fuse4 < bloom && ring < bloom / 4, "{reads_by_policy:?}");
}

#[test]
fn a_rejected_read_allocates_nothing_and_does_no_io() {
    let fs = SimFileSystem::new();
    let db = two_runs(&fs, KeyspaceOptions::default());
    fill(&db, (0..KEYS).step_by(100));
    db.delete_range(key(5), key(9)).unwrap();
    let calls = fs.counts().calls;
    let rejected: Vec<_> = (0..KEYS).map(absent_key).filter(|key| !db.may_contain(key)).collect();
    assert!(rejected.len() as u32 > KEYS * 99 / 100);
    // A thread's first read may set up its counters.
    assert_eq!(get(&db, &rejected[0]), None);

    let allocations = allocation_counter::measure(|| {
        for key in &rejected {
            assert!(db.get(key).unwrap().is_none() && !db.contains_key(key).unwrap());
        }
    });
    assert_eq!(allocations.count_total, 0);
    assert!((10..KEYS).all(|number| db.may_contain(key(number))));
    assert_eq!(fs.counts().calls, calls);
}

#[test]
fn a_multi_get_reads_each_block_once() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs).cache_size(0));
    fill(&db, 0..1000);
    db.flush().unwrap();
    assert_holds(&db, 0..1000);
    let keys: Vec<_> = scattered(1000).chain(0..10).map(key).collect();
    let reads =
        reads_during(&fs, || assert!(db.multi_get(&keys).unwrap().iter().all(Option::is_some)));
    assert!((1..=12).contains(&reads), "{reads} reads of about ten blocks");
}

#[test]
fn deletions_hide_a_key_whatever_the_newer_tables_filter_says() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs).compaction_paused(true));
    db.put("b", "1").unwrap();
    db.put("x", "2").unwrap();
    db.flush().unwrap();
    db.delete_range("a", "c").unwrap();
    db.delete("x").unwrap();
    db.flush().unwrap();
    let check = |db: Db| {
        assert_eq!((get(&db, "b"), get(&db, "x")), (None, None));
        assert_eq!(db.multi_get(&["b", "x"]).unwrap(), [None, None]);
        assert_eq!(db.iter().count(), 0);
    };
    check(db);
    check(open(on(&fs)));
}

#[test]
fn tables_of_every_policy_live_side_by_side() {
    let fs = SimFileSystem::new();
    let count = POLICY_NAMES.len();
    for (first, policy) in (0..).zip(POLICY_NAMES) {
        let db = open(on(&fs).compaction_paused(true).default_keyspace(with_policy(policy)));
        fill(&db, (first..2000).step_by(count));
        db.flush().unwrap();
    }
    let db = open(on(&fs).compaction_paused(true).default_keyspace(with_policy("bloom")));
    let policies = || tables(&db).into_iter().map(|table| table.filter_policy);
    assert!(POLICY_NAMES.iter().all(|name| policies().any(|policy| policy == *name)));
    assert_holds(&db, 0..2000);
    db.compact().unwrap();
    assert!(policies().all(|policy| policy == "bloom"));
    assert_holds(&db, 0..2000);
}

/// A user's policy: Bloom under another name, or one that never makes a filter.
#[derive(Debug, Clone, Copy)]
enum Custom {
    Works,
    Declines,
    Fails,
}

impl FilterPolicy for Custom {
    fn name(&self) -> &str {
        "custom"
    }

    fn builder(&self, context: &BuildContext) -> Option<Box<dyn FilterBuilder>> {
        match self {
            Self::Works => BloomPolicy::new().builder(context),
            Self::Declines => None,
            Self::Fails => Some(Box::new(*self)),
        }
    }

    fn open(&self, bytes: Vec<u8>) -> Result<Box<dyn Filter>, FilterError> {
        BloomPolicy::new().open(bytes)
    }
}

impl FilterBuilder for Custom {
    fn add(&mut self, _: HashedKey<'_>) {}

    fn finish(self: Box<Self>) -> Result<Vec<u8>, FilterError> {
        Err(FilterError::Build("out of luck".into()))
    }
}

fn store_with(fs: &SimFileSystem, policy: Custom) -> Db {
    let db =
        open(on(fs).default_keyspace(KeyspaceOptions::default().filter_policy(Arc::new(policy))));
    fill(&db, 0..1000);
    db.flush().unwrap();
    db
}

fn absent_keys_passed(db: &Db) -> usize {
    (0..999).filter(|&number| db.may_contain(absent_key(number))).count()
}

#[test]
fn an_unknown_policy_means_maybe_until_it_is_registered() {
    let fs = SimFileSystem::new();
    drop(store_with(&fs, Custom::Works));
    let db = open(on(&fs));
    assert_holds(&db, 0..1000);
    assert_eq!(absent_keys_passed(&db), 999);
    assert_eq!(tables(&db)[0].filter_state, fusekv::FilterState::UnknownPolicy);
    drop(db);

    let db = open(on(&fs).register_policy(Arc::new(Custom::Works)));
    assert_holds(&db, 0..1000);
    assert!(absent_keys_passed(&db) < 50);
}

#[test]
fn a_policy_that_declines_or_fails_leaves_a_table_without_a_filter() {
    for policy in [Custom::Declines, Custom::Fails] {
        let db = store_with(&SimFileSystem::new(), policy);
        assert_holds(&db, 0..1000);
        assert_eq!(absent_keys_passed(&db), 999);
        assert_eq!(tables(&db)[0].filter_disk_bytes, 0);
    }
}

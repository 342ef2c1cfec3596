//! Prefix filters.

use std::sync::Arc;

use fusekv::fs::sim::SimFileSystem;
use fusekv::{Db, FilterKeys, FixedPrefix, KeyspaceOptions, PrefixExtractor};

use crate::support::*;

const USERS: u32 = 4000;

/// Up to and including the first slash.
#[derive(Debug)]
struct FirstSegment;

impl PrefixExtractor for FirstSegment {
    fn name(&self) -> &str {
        "first-segment"
    }

    fn prefix_len(&self, key: &[u8]) -> Option<usize> {
        Some(key.iter().position(|&byte| byte == b'/')? + 1)
    }
}

fn prefix(user: u32) -> String {
    format!("{user:05}/")
}

fn filtering(extractor: Arc<dyn PrefixExtractor>, keys: FilterKeys) -> KeyspaceOptions {
    KeyspaceOptions::default().prefix_extractor(extractor).filter_holds(keys)
}

fn open_with(fs: &SimFileSystem, keyspace: KeyspaceOptions) -> Db {
    open(on(fs).cache_size(0).compaction_paused(true).default_keyspace(keyspace))
}

/// Flushes a table in which each even user has `item`.
fn add_item(db: &Db, item: &str) {
    for user in (0..=USERS).step_by(2) {
        db.put(prefix(user) + item, item).unwrap();
    }
    db.flush().unwrap();
}

fn assert_all_found(db: &Db, items: &[&str]) {
    for user in (0..=USERS).step_by(38) {
        assert_eq!(db.prefix(prefix(user)).count(), items.len());
        assert_eq!(db.prefix(prefix(user)).rev().count(), items.len());
        for item in items {
            assert_eq!(get(db, prefix(user) + item).unwrap(), item.as_bytes());
            assert_eq!(db.prefix(prefix(user) + &item[..1]).count(), 1, "a longer prefix");
        }
    }
    assert_eq!(db.prefix("001").count(), 50 * items.len(), "a shorter prefix");
}

fn reads_for_absent_prefixes(fs: &SimFileSystem, db: &Db) -> u64 {
    reads_during(fs, || {
        for user in (1..USERS).step_by(4) {
            assert_eq!(db.prefix(prefix(user)).count(), 0);
            assert_eq!(db.prefix(prefix(user + 2)).rev().count(), 0);
        }
    })
}

#[test]
fn a_scan_of_an_absent_prefix_reads_almost_nothing() {
    let extractors: [Arc<dyn PrefixExtractor>; 2] =
        [Arc::new(FixedPrefix::new(6)), Arc::new(FirstSegment)];
    for extractor in extractors {
        let reads = [FilterKeys::Whole, FilterKeys::Prefixes, FilterKeys::Both].map(|keys| {
            let fs = SimFileSystem::new();
            let db = open_with(&fs, filtering(extractor.clone(), keys));
            add_item(&db, "age");
            add_item(&db, "name");
            assert_all_found(&db, &["age", "name"]);
            reads_for_absent_prefixes(&fs, &db)
        });
        let [whole, prefixes, both] = reads;
        assert!(whole > u64::from(USERS) * 9 / 10, "{reads:?}");
        assert!(prefixes.max(both) < whole / 100, "{reads:?}");
    }
}

#[test]
fn point_reads_use_whatever_the_filter_holds() {
    // The keys passed of 1,000: absent under a prefix that exists, and under one that does not.
    for (keys, few_pass) in [
        (FilterKeys::Whole, [true, true]),
        (FilterKeys::Prefixes, [false, true]),
        (FilterKeys::Both, [true, true]),
    ] {
        let db = open_with(&SimFileSystem::new(), filtering(Arc::new(FirstSegment), keys));
        add_item(&db, "age");
        let passed = [0, 1]
            .map(|odd| (0..1000).filter(|i| db.may_contain(prefix(2 * i + odd) + "city")).count());
        assert_eq!(passed.map(|count| count < 30), few_pass, "{keys:?}: {passed:?}");
    }
}

#[test]
fn keys_without_a_prefix_are_found_by_a_filter_of_prefixes() {
    let db =
        open_with(&SimFileSystem::new(), filtering(Arc::new(FirstSegment), FilterKeys::Prefixes));
    fill(&db, 0..500);
    db.flush().unwrap();
    assert_holds(&db, 0..500);
    assert_eq!(db.prefix("key").count(), 500);
    assert!(db.multi_get(&[key(1), key(499)]).unwrap().iter().all(Option::is_some));
}

#[test]
fn every_key_and_prefix_is_found_after_the_extractor_changes() {
    let fs = SimFileSystem::new();
    let items = ["age", "city", "name", "role"];
    let options = [
        filtering(Arc::new(FirstSegment), FilterKeys::Prefixes),
        filtering(Arc::new(FixedPrefix::new(7)), FilterKeys::Prefixes),
        filtering(Arc::new(FixedPrefix::new(4)), FilterKeys::Whole),
        filtering(Arc::new(FixedPrefix::new(6)), FilterKeys::Both),
    ];
    for (index, keyspace) in options.into_iter().enumerate() {
        let db = open_with(&fs, keyspace);
        add_item(&db, items[index]);
        assert_all_found(&db, &items[..=index]);
    }
}

#[test]
fn a_stored_extractor_works_once_it_is_registered() {
    let fs = SimFileSystem::new();
    add_item(&open_with(&fs, filtering(Arc::new(FirstSegment), FilterKeys::Prefixes)), "age");
    assert_all_found(&open_with(&fs, KeyspaceOptions::default()), &["age"]);

    let db = open(on(&fs).cache_size(0).register_extractor(Arc::new(FirstSegment)));
    assert_all_found(&db, &["age"]);
    assert!(reads_for_absent_prefixes(&fs, &db) < 30);

    db.keyspace("default", KeyspaceOptions::default().no_prefix_extractor()).unwrap();
    assert_all_found(&db, &["age"]);
    assert!(reads_for_absent_prefixes(&fs, &db) > 1000);
}

#[test]
fn ranges_and_cursors_inside_one_prefix_use_the_filter_of_an_ingested_table() {
    let fs = SimFileSystem::new();
    let db = open_with(&fs, filtering(Arc::new(FirstSegment), FilterKeys::Both));
    let rows = (0..=USERS).step_by(2).map(|user| ((prefix(user) + "age").into(), Some(vec![])));
    db.ingest([write_table(&db, rows)]).unwrap();
    let rows_of = |user| {
        let range = || db.range(prefix(user) + "a"..=prefix(user) + "b");
        [range().count(), range().into_cursor().last().unwrap().iter().count()]
    };
    let absent = || (1..USERS).step_by(2).for_each(|user| assert_eq!(rows_of(user), [0, 0]));
    assert!(reads_during(&fs, absent) < 80);
    (0..=USERS).step_by(2).for_each(|user| assert_eq!(rows_of(user), [1, 1]));
}

/// Extractors that give a key and a start of it different prefixes.
#[derive(Debug)]
struct Inconsistent(&'static str, fn(&[u8]) -> Option<usize>);

impl PrefixExtractor for Inconsistent {
    fn name(&self) -> &str {
        self.0
    }

    fn prefix_len(&self, key: &[u8]) -> Option<usize> {
        self.1(key)
    }
}

#[test]
fn an_extractor_that_breaks_its_rule_hides_no_row() {
    let extractors = [
        Inconsistent("or whole", |key| FirstSegment.prefix_len(key).or(Some(key.len()))),
        Inconsistent("last slash", |key| Some(key.iter().rposition(|&byte| byte == b'/')? + 1)),
        Inconsistent("capped", |key| Some(key.len().min(6))),
        Inconsistent("by content", |key| {
            if key.ends_with(b"blog") { Some(4) } else { (key.len() >= 2).then_some(2) }
        }),
    ];
    let keys = ["a", "shop.com/blog", "shop.com/cart/1", "store/x/y", "zzzzzzzz/"];
    for extractor in extractors.map(Arc::new) {
        for holds in [FilterKeys::Prefixes, FilterKeys::Both] {
            let db = open_with(&SimFileSystem::new(), filtering(extractor.clone(), holds));
            keys.iter().for_each(|key| db.put(key, "").unwrap());
            db.flush().unwrap();
            for start in keys.iter().flat_map(|key| (0..=key.len()).map(|len| &key[..len])) {
                let rows = keys.iter().filter(|key| key.starts_with(start)).count();
                let found = [db.prefix(start).count(), db.prefix(start).rev().count()];
                assert_eq!(found, [rows; 2], "{start:?} with {extractor:?}");
            }
        }
    }
}

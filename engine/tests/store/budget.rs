//! The filter memory budget.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use fusekv::fs::sim::SimFileSystem;
use fusekv::{BackgroundJob, Db, FilterAllocation, FilterBudget, KeyspaceOptions, Options};

use crate::support::*;

const TABLES: u32 = 10;
const KEYS_PER_TABLE: u32 = 3000;
const KEYS: u32 = TABLES * KEYS_PER_TABLE;

fn paused(fs: &SimFileSystem) -> Options {
    on(fs).cache_size(0).compaction_paused(true)
}

fn keys_of(table: u32) -> Range<u32> {
    table * KEYS_PER_TABLE..(table + 1) * KEYS_PER_TABLE
}

/// One run of equal tables.
fn one_run(options: Options) -> Db {
    let db = open(options);
    let paths: Vec<_> = (0..TABLES).map(|table| table_of(&db, keys_of(table))).collect();
    db.ingest(&paths).unwrap();
    db.rebalance_filters().unwrap();
    db
}

/// Each table's bits per key in memory, from the smallest level and key.
fn widths(db: &Db) -> Vec<f64> {
    let mut tables = tables(db);
    tables.sort_by_key(|table| (table.level, table.smallest_key.clone()));
    let width = |table: &fusekv::TableStats| {
        table.filter_memory_bytes as f64 * 8.0 / table.filter_keys as f64
    };
    tables.iter().map(width).collect()
}

fn bits_per_key(db: &Db) -> f64 {
    db.stats().filter_memory_bytes as f64 * 8.0 / sum_levels(db, |level| level.filter_keys) as f64
}

fn miss(db: &Db, numbers: impl Iterator<Item = u32>) {
    numbers.for_each(|number| assert_eq!(get(db, absent_key(number)), None));
}

fn assert_no_false_negative(db: &Db, mut numbers: impl Iterator<Item = u32>) {
    assert_eq!(numbers.find(|&number| !db.may_contain(key(number))), None);
}

#[test]
fn a_new_budget_narrows_and_widens_filters_without_rewriting_a_table() {
    let fs = SimFileSystem::new();
    let db = one_run(paused(&fs).filter_allocation(FilterAllocation::Shape));
    let written = fs.counts().bytes_written;
    for bits in [10.0, 3.0, 6.5, 14.0] {
        db.set_filter_budget(FilterBudget::BitsPerKey(bits)).unwrap();
        assert!(
            (bits - 0.5..=bits).contains(&bits_per_key(&db)),
            "{} for {bits}",
            bits_per_key(&db)
        );
        assert_no_false_negative(&db, 0..KEYS);
        let passed = (0..KEYS).filter(|&number| db.may_contain(absent_key(number))).count() as f64;
        let bound = f64::from(KEYS) * (-bits).exp2();
        assert!(
            (0.7 * bound - 5.0..2.5 * bound + 5.0).contains(&passed),
            "{passed} passed at {bits}"
        );
    }
    assert_eq!(fs.counts().bytes_written, written);
}

#[test]
fn a_budget_of_zero_holds_no_filter_and_can_be_raised() {
    for zero in [FilterBudget::BitsPerKey(0.0), FilterBudget::Bytes(0)] {
        let fs = SimFileSystem::new();
        let db = open(on(&fs).memtable_size(64 << 10).filter_budget(zero));
        fill(&db, scattered(5000));
        db.compact().unwrap();
        assert_eq!(db.stats().filter_memory_bytes, 0);
        assert_holds(&db, 0..5000);
        db.set_filter_budget(FilterBudget::BitsPerKey(10.0)).unwrap();
        assert!((0..5000).filter(|&number| db.may_contain(absent_key(number))).count() < 30);
    }
}

#[test]
fn a_cap_holds_through_flushes_compactions_sorted_loads_and_opening() {
    const CAP: usize = 6000;
    for policy in ["fuse-ring", "fuse4", "bloom"] {
        let fs = SimFileSystem::new();
        let options = |cap| {
            let keyspace = with_policy(policy).table_size(32 << 10);
            on(&fs)
                .memtable_size(32 << 10)
                .filter_budget(FilterBudget::Bytes(cap))
                .default_keyspace(keyspace)
        };
        let db = open(options(CAP));
        let check = |db: &Db, cap: usize| {
            let held = db.stats().filter_memory_bytes;
            assert!(held <= cap, "{policy}: {held} bytes in a cap of {cap}");
            held
        };
        for number in scattered(6000).chain(6000..12_000) {
            fill(&db, [number]);
            for job in [BackgroundJob::Flush, BackgroundJob::Compaction] {
                if db.run_background_job(job).unwrap() {
                    check(&db, CAP);
                }
            }
        }
        db.ingest([table_of(&db, 12_000..20_000)]).unwrap();
        check(&db, CAP);
        // An iterator pins the tables that a compaction replaces. The new ones still get filters.
        let pin = db.iter();
        db.compact().unwrap();
        assert!(check(&db, CAP) > CAP / 8, "{policy}");
        drop((pin, db));

        let db = open(options(CAP / 2));
        assert!(check(&db, CAP / 2) > CAP / 8, "{policy}: an open loads the filters");
        assert_no_false_negative(&db, 0..20_000);
    }
}

#[test]
fn keyspaces_share_one_cap() {
    let db = one_run(paused(&SimFileSystem::new()).filter_budget(FilterBudget::Bytes(20_000)));
    let other = db.keyspace("other", KeyspaceOptions::default()).unwrap();
    other.ingest([table_of(&other, 0..KEYS)]).unwrap();
    db.rebalance_filters().unwrap();
    assert!((18_000..=20_000).contains(&db.stats().filter_memory_bytes));
    assert!(widths(&db).iter().all(|&bits| bits > 1.0), "{:?}", widths(&db));
}

#[test]
fn small_runs_get_more_bits_than_large_ones() {
    let db = one_run(paused(&SimFileSystem::new()).filter_allocation(FilterAllocation::Shape));
    db.ingest([table_of(&db, (0..KEYS).step_by(10))]).unwrap();
    let extra_bits = || {
        db.rebalance_filters().unwrap();
        assert!(bits_per_key(&db) <= 10.0);
        widths(&db)[0] - widths(&db)[1]
    };
    // A tenth of the keys for as many probes earns log2(10) bits.
    assert!((2.8..3.8).contains(&extra_bits()), "{:?}", widths(&db));
    db.set_filter_allocation(FilterAllocation::Equal).unwrap();
    assert!(extra_bits().abs() < 0.3, "{:?}", widths(&db));
}

#[test]
fn bits_follow_the_misses_and_a_cold_table_recovers() {
    let db = one_run(paused(&SimFileSystem::new()).filter_budget(FilterBudget::BitsPerKey(2.0)));
    for (hot, cold) in [(0, 9), (9, 0)] {
        for _ in 0..20 {
            miss(&db, keys_of(hot));
            db.rebalance_filters().unwrap();
        }
        let widths = widths(&db);
        assert!(widths[hot as usize] > widths[cold as usize].max(2.0) + 2.0, "{widths:?}");
        assert!(bits_per_key(&db) <= 2.0);
        assert_no_false_negative(&db, 0..KEYS);
    }
}

#[test]
fn steady_traffic_leaves_the_filters_alone() {
    use rand::{RngExt, SeedableRng};
    let db = one_run(paused(&SimFileSystem::new()));
    let mut rng = rand::rngs::StdRng::seed_from_u64(1);
    let mut history = Vec::new();
    for _ in 0..50 {
        let skewed = |_| {
            let range = if rng.random_bool(0.7) { keys_of(3) } else { 0..KEYS };
            rng.random_range(range)
        };
        miss(&db, (0..5000).map(skewed));
        db.run_background_job(BackgroundJob::Housekeeping).unwrap();
        history.push(widths(&db));
    }
    assert!(history[49][3] > history[49][0] + 2.0, "{:?}", history[49]);
    let changes = history[30..].windows(2).filter(|pair| pair[0] != pair[1]).count();
    assert!(changes <= 1, "{changes} changes after the traffic was known");
}

#[test]
fn traffic_that_alternates_between_two_ranges_is_not_chased() {
    let db = one_run(paused(&SimFileSystem::new()));
    let mut changes = 0;
    for round in 0..20 {
        let half = round % 2 * KEYS / 2;
        miss(&db, (half..half + KEYS / 2).cycle().take(50_000));
        let has_resized = db.run_background_job(BackgroundJob::Housekeeping).unwrap();
        changes += usize::from(has_resized && round >= 10);
    }
    assert!(changes <= 1, "{changes} changes after the traffic was known");
}

#[test]
fn the_budget_resizes_under_concurrent_reads_and_writes() {
    must_finish(|| {
        let keyspace = KeyspaceOptions::default().table_size(16 << 10);
        let options = on(&SimFileSystem::new()).background_threads(true).memtable_size(16 << 10);
        let db = open(options.default_keyspace(keyspace));
        let order: Vec<u32> = scattered(15_000).collect();
        let (written, reads) = (AtomicU32::new(0), AtomicU32::new(0));
        let write = || {
            for &number in &order {
                fill(&db, [number]);
                written.fetch_add(1, SeqCst);
            }
        };
        let resize = || {
            for cap in [0, 30_000, 500, 8000].into_iter().cycle().take(40) {
                db.set_filter_budget(FilterBudget::Bytes(cap)).unwrap();
                let start = written.load(SeqCst);
                while written.load(SeqCst) < (start + 300).min(15_000) {
                    assert!(db.stats().filter_memory_bytes <= cap);
                    std::thread::yield_now();
                }
            }
        };
        read_while(
            || {
                std::thread::scope(|scope| {
                    scope.spawn(resize);
                    write();
                });
            },
            || {
                let known = &order[..written.load(SeqCst) as usize];
                let first = reads.fetch_add(1, SeqCst) as usize % 97;
                let keys: Vec<_> = known.iter().skip(first).step_by(97).map(|&n| key(n)).collect();
                assert!(keys.iter().all(|key| db.contains_key(key).unwrap()));
                assert!(db.multi_get(&keys).unwrap().iter().all(Option::is_some));
            },
        );
        db.settle().unwrap();
        assert!(db.stats().filter_memory_bytes <= 8000);
        assert_holds(&db, 0..15_000);
    });
}

#[test]
fn an_idle_keyspace_gives_up_its_filter_only_for_a_gain_that_matters() {
    let idle_bits = |average: f64| {
        let db =
            open(paused(&SimFileSystem::new()).filter_budget(FilterBudget::BitsPerKey(average)));
        let idle = db.keyspace("idle", KeyspaceOptions::default()).unwrap();
        for keyspace in [db.default_keyspace(), &idle] {
            keyspace.ingest([table_of(keyspace, 0..10_000)]).unwrap();
        }
        for _ in 0..5 {
            miss(&db, 0..10_000);
            db.settle().unwrap();
        }
        db.stats().keyspaces[1].tables[0].memory_bits_per_key()
    };
    assert!((6.8..7.2).contains(&idle_bits(10.0)), "{}", idle_bits(10.0));
    assert!(idle_bits(4.0) < 0.5, "{}", idle_bits(4.0));
}

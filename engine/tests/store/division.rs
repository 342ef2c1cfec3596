//! One limit, divided by the reads that each part saves.

use fusekv::fs::sim::SimFileSystem;
use fusekv::{BackgroundJob, Compression, Db, FilterBudget, KeyspaceOptions, Options, Stats};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::support::*;

const LIMIT: usize = 1 << 20;
const KEYS: u32 = 60_000;

/// About seven times the limit, in one run.
fn loaded(options: Options) -> Db {
    let keyspace = KeyspaceOptions::default().compression(Compression::None);
    let db = open(options.memory_limit(LIMIT).default_keyspace(keyspace));
    let table =
        |first| write_table(&db, (first..first + KEYS / 4).map(|n| (key(n), Some(vec![7; 100]))));
    db.ingest((0..KEYS).step_by(KEYS as usize / 4).map(table)).unwrap();
    db
}

fn assert_within_limit(stats: &Stats) {
    assert!(stats.memory.total() <= LIMIT, "{:?}", stats.memory);
}

/// Gets keys, with housekeeping in between. Returns the reads of the last quarter, for each get.
fn run(db: &Db, gets: u32, mut key: impl FnMut(&mut StdRng) -> Vec<u8>) -> f64 {
    let (mut rng, mut before) = (StdRng::seed_from_u64(gets.into()), 0);
    for count in 1..=gets {
        db.get(key(&mut rng)).unwrap();
        if count % 2500 == 0 {
            db.run_background_job(BackgroundJob::Housekeeping).unwrap();
            assert_within_limit(&db.stats());
        }
        if count == gets / 4 * 3 {
            before = db.stats().reads.total().calls;
        }
    }
    (db.stats().reads.total().calls - before) as f64 / f64::from(gets / 4)
}

/// Nearly Zipf's law, with 0 the most popular.
fn popular(rng: &mut StdRng) -> u32 {
    f64::from(KEYS).powf(rng.random()) as u32 - 1
}

fn scattered_key(rng: &mut StdRng) -> Vec<u8> {
    key(popular(rng) * 7919 % KEYS)
}

#[test]
fn memory_goes_to_entries_then_blocks_then_filters_as_the_workload_changes() {
    let db = loaded(on(&SimFileSystem::new()));
    let reads = run(&db, 80_000, scattered_key);
    let memory = db.stats().memory;
    assert!(memory.entries > LIMIT * 2 / 3 && reads < 0.28, "{reads}: {memory:?}");
    assert!(memory.filters < KEYS as usize * 6 / 8, "{memory:?}");

    run(&db, 80_000, |rng| key(rng.random_range(0..6500)));
    let memory = db.stats().memory;
    assert!(memory.blocks > LIMIT * 2 / 3, "{memory:?}");

    let reads = run(&db, 40_000, |rng| absent_key(rng.random_range(0..KEYS)));
    assert!(reads < 0.001, "{reads}: {:?}", db.stats().memory);
}

#[test]
fn the_same_operations_divide_memory_in_the_same_way() {
    let outcome = || {
        let db = loaded(on(&SimFileSystem::new()));
        run(&db, 20_000, scattered_key);
        let stats = db.stats();
        (stats.memory, stats.reads)
    };
    assert_eq!(outcome(), outcome());
}

#[test]
fn writes_take_back_what_they_lent_and_lend_it_again() {
    let db = loaded(on(&SimFileSystem::new()));
    run(&db, 20_000, scattered_key);
    let cached = |stats: Stats| stats.entry_cache.capacity + stats.data_cache.capacity;
    let (lent, mut least) = (cached(db.stats()), usize::MAX);
    for number in scattered(2000) {
        db.put(key(number), [8; 100]).unwrap();
        if number % 20 == 0 {
            assert_within_limit(&db.stats());
            least = least.min(cached(db.stats()));
        }
    }
    db.flush().unwrap();
    db.settle().unwrap();
    assert!(least + LIMIT / 8 < lent && cached(db.stats()) + LIMIT / 16 > lent, "{least}, {lent}");
}

#[test]
fn sizes_that_are_set_are_obeyed() {
    let options = on(&SimFileSystem::new()).filter_budget(FilterBudget::BitsPerKey(12.0));
    let db = loaded(options.entry_cache_size(LIMIT / 8));
    run(&db, 20_000, scattered_key);
    let stats = db.stats();
    assert_eq!(stats.entry_cache.capacity, LIMIT / 8);
    assert!((11.5..=12.0).contains(&(8.0 * stats.memory.filters as f64 / f64::from(KEYS))));

    let db = loaded(on(&SimFileSystem::new()).cache_size(LIMIT / 4));
    run(&db, 20_000, scattered_key);
    let stats = db.stats();
    assert_eq!(stats.entry_cache.capacity + stats.data_cache.capacity, LIMIT / 4);
    assert!(stats.entry_cache.capacity > stats.data_cache.capacity);
}

#[test]
fn an_idle_keyspace_keeps_a_filter_that_is_of_use() {
    let db = open(on(&SimFileSystem::new()).cache_size(0));
    let idle = db.keyspace("idle", KeyspaceOptions::default()).unwrap();
    [&db, &idle].iter().for_each(|it| it.ingest([table_of(it, 0..20_000)]).unwrap());
    for _ in 0..3 {
        (0..20_000).for_each(|number| assert_eq!(get(&db, absent_key(number)), None));
        db.rebalance_filters().unwrap();
    }
    let passed = (0..20_000).filter(|&number| idle.may_contain(absent_key(number))).count();
    assert!(passed < 300, "{passed} of 20,000 misses would read");
}

#[test]
fn counters_stay_small_and_exact_however_many_threads_read_however_many_keyspaces() {
    const THREADS: u64 = 24;
    let db = open(on(&SimFileSystem::new()).memory_limit(LIMIT));
    let keyspace = |number: u64| db.keyspace(&number.to_string(), KeyspaceOptions::default());
    let keyspaces: Vec<_> = (0..100).map(|number| keyspace(number).unwrap()).collect();
    let all_alive = std::sync::Barrier::new(THREADS as usize);
    let read = || {
        all_alive.wait();
        let read_all = || keyspaces.iter().cycle().take(2000).for_each(|it| _ = get(it, "key"));
        let allocated = allocation_counter::measure(read_all).bytes_current;
        all_alive.wait();
        allocated
    };
    let allocated: i64 = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS).map(|_| scope.spawn(read)).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    assert!(allocated < LIMIT as i64 / 8, "{allocated} bytes");
    assert_eq!(db.stats().lookups, THREADS * 2000);
}

//! Random operations on a store and on `BTreeMap`s, which must always agree.
//!
//! `FUSEKV_MODEL_SEEDS=0..100 cargo test --release -p fusekv --test store model` runs more seeds.

mod expected;
mod reads;
mod transactions;
mod upkeep;
mod writes;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use fusekv::filter::{POLICY_NAMES, ScanShape};
use fusekv::fs::sim::SimFileSystem;
use fusekv::{
    Append, Compression, Db, FilterKeys, FixedPrefix, Iter, Keyspace, KeyspaceOptions, Options,
    Snapshot,
};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::clock::{TestClock, seconds};
use crate::support::{self, Entry, must_finish};
use expected::{Digest, Expected, Map, Maps, appends};

const STEPS: usize = 2_500;
/// Few letters, so that keys collide and share prefixes; the extremes of a byte are among them.
const LETTERS: [u8; 5] = [0, b'a', b'b', b'c', 0xff];

/// The default time to live of the keyspaces that have one, in seconds.
const KEYSPACE_TTL: u64 = 40;

/// Which entries carry a time. The store takes shortcuts while there are none of a kind.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stamps {
    None,
    Operands,
    OperandsAndExpiry,
}

#[derive(Debug, Clone, Copy)]
struct Config {
    policy: &'static str,
    compression: Compression,
    threads: bool,
    stamps: Stamps,
    seed: u64,
}

impl Config {
    fn ttl_of(self, keyspace: &str) -> Option<u64> {
        (self.stamps == Stamps::OperandsAndExpiry && ["b", "c"].contains(&keyspace))
            .then_some(KEYSPACE_TTL)
    }
}

struct Model {
    config: Config,
    rng: StdRng,
    step: usize,
    fs: SimFileSystem,
    db: Db,
    secondary: Option<Db>,
    clock: Arc<TestClock>,
    expected: Expected,
    snapshots: Vec<(Snapshot, Maps)>,
    /// Iterators left open, each with its keyspace and all that it has yet to yield.
    iterators: Vec<(String, Iter, VecDeque<Entry>)>,
    has_unlogged_writes: bool,
    reached: Reached,
}

/// Shows that a run has tested what it is meant to.
#[derive(Debug, Clone, Copy, Default)]
struct Reached {
    /// The most levels that held tables at once.
    levels: usize,
    has_learned_a_shape: bool,
    has_skipped_by_a_shape: bool,
}

impl Model {
    fn new(config: Config) -> Self {
        let mut rng = StdRng::seed_from_u64(config.seed);
        let (fs, clock, mut expected) =
            (SimFileSystem::new(), TestClock::new(), Expected::default());
        expected.maps.insert("default".to_owned(), Map::new());
        Self {
            db: support::open(options(&fs, &clock, config, &mut rng)),
            config,
            rng,
            step: 0,
            fs,
            secondary: None,
            clock,
            expected,
            snapshots: Vec::new(),
            iterators: Vec::new(),
            has_unlogged_writes: false,
            reached: Reached::default(),
        }
    }

    fn step(&mut self) {
        /// Each operation, after its weight.
        type Operation = (u32, fn(&mut Model));
        const OPERATIONS: &[Operation] = &[
            (350, Model::write_one),
            (4, Model::merge_often),
            (4, Model::pop_many),
            (25, Model::transact),
            (15, Model::wait),
            (2, Model::filter_by_compaction),
            (4, Model::check_secondary),
            (200, Model::write_batch),
            (30, Model::put_if_absent),
            (30, Model::compare_and_swap),
            (10, Model::ingest),
            (120, Model::check_get),
            (30, Model::check_multi_get),
            (40, Model::check_range),
            (30, Model::check_prefix),
            (2, Model::check_many_like_scans),
            (20, Model::check_seeks),
            (20, Model::check_cursor),
            (8, Model::open_iterator),
            (30, Model::advance_open_iterator),
            (15, Model::take_snapshot),
            (8, Model::release_snapshot),
            (60, Model::run_background_job),
            (8, Model::flush),
            (5, Model::compact),
            (8, Model::pause_or_resume),
            (5, Model::change_filter_budget),
            (8, Model::change_scan_shapes),
            (5, Model::create_keyspace),
            (1, Model::drop_keyspace),
            (2, Model::check_checkpoint),
            (3, Model::reopen),
        ];
        let (_, operation) = OPERATIONS.choose_weighted(&mut self.rng, |op| op.0).unwrap();
        operation(self);
        self.step += 1;
    }

    fn chance(&mut self, percent: u32) -> bool {
        self.rng.random_ratio(percent, 100)
    }

    /// Any key up to five letters, the empty one included.
    fn key(&mut self) -> Vec<u8> {
        let length = *[0, 1, 2, 3, 3, 4, 4, 4, 4, 5, 5, 5, 5].choose(&mut self.rng).unwrap();
        self.letters(length)
    }

    fn letters(&mut self, length: usize) -> Vec<u8> {
        (0..length).map(|_| *LETTERS.choose(&mut self.rng).unwrap()).collect()
    }

    /// Empty, ordinary, or larger than a table. Each names its step, to show which write was read.
    fn value(&mut self) -> Vec<u8> {
        let length = match self.rng.random_range(0..300) {
            0 => 5_000,
            1..10 => return Vec::new(),
            _ => self.rng.random_range(0..60),
        };
        let mut value = format!("{}:", self.step).into_bytes();
        let noise = self.rng.random::<u128>().to_le_bytes();
        value.extend(noise.iter().cycle().take(length));
        value
    }

    /// The default keyspace gets the most, so that one tree grows deep.
    fn keyspace(&mut self) -> Keyspace {
        if self.chance(50) {
            return self.db.default_keyspace().clone();
        }
        let names: Vec<_> = self.expected.maps.keys().collect();
        self.db.open_keyspace(names.choose(&mut self.rng).unwrap()).unwrap()
    }

    fn map(&self, keyspace: &Keyspace) -> &Map {
        &self.expected.maps[keyspace.name()]
    }

    /// For another opening of the store, which only reads.
    fn reader_options(&self) -> Options {
        with_code(support::on(&self.fs), &self.clock)
    }
}

fn with_code(options: Options, clock: &Arc<TestClock>) -> Options {
    options.clock(clock.clone()).register_merge_operator(Arc::new(Digest))
}

fn options(
    fs: &SimFileSystem,
    clock: &Arc<TestClock>,
    config: Config,
    rng: &mut StdRng,
) -> Options {
    let options = match rng.random_range(0..5) {
        0 => support::tiny(fs).cache_size(0),
        1 => support::tiny(fs).memory_limit(1 << 20),
        2 => support::tiny(fs).cache_size(1 << 20),
        _ => support::tiny(fs).cache_size(12 << 10).entry_cache_size(4 << 10),
    };
    with_code(options, clock)
        .atomic_flush(rng.random_bool(0.2))
        .background_threads(config.threads)
        .max_open_files(*[16, 1000].choose(rng).unwrap())
        .default_keyspace(keyspace_options("default", config, rng))
}

fn keyspace_options(name: &str, config: Config, rng: &mut StdRng) -> KeyspaceOptions {
    let filter_keys = [FilterKeys::Whole, FilterKeys::Prefixes, FilterKeys::Both];
    let options = match support::with_policy(config.policy) {
        options if config.stamps == Stamps::None => options,
        options if appends(name) => options.merge_operator(Arc::new(Append)),
        options => options.merge_operator(Arc::new(Digest)),
    };
    (config.ttl_of(name).into_iter())
        .fold(options, |options, ttl| options.ttl(seconds(ttl)))
        .compression(config.compression)
        .block_size(256)
        .table_size(2 << 10)
        .prefix_extractor(Arc::new(FixedPrefix::new(rng.random_range(2..=3))))
        .filter_holds(*filter_keys.choose(rng).unwrap())
}

fn scan_shapes(rng: &mut StdRng) -> Vec<ScanShape> {
    let shape = |rng: &mut StdRng| match rng.random_range(0..3) {
        0 => ScanShape::bytes(rng.random_range(0..7)),
        1 => ScanShape::bits(rng.random_range(0..50)),
        _ => ScanShape::delimiter(*LETTERS.choose(rng).unwrap(), rng.random_range(1..3))
            .plus_bits(rng.random_range(0..3) * 7),
    };
    (0..rng.random_range(0..4)).map(|_| shape(rng)).collect()
}

/// Says where a failure happened, and how to repeat it.
struct Trail {
    config: Config,
    step: usize,
}

impl Drop for Trail {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("failed at step {} of {:?}", self.step, self.config);
        }
    }
}

fn seeds() -> Range<u64> {
    let Ok(range) = std::env::var("FUSEKV_MODEL_SEEDS") else {
        return 0..1;
    };
    let (start, end) = range.split_once("..").unwrap();
    start.parse().unwrap()..end.parse().unwrap()
}

fn run_under_each_policy(compression: Compression, threads: bool) {
    const STAMPS: [Stamps; 4] =
        [Stamps::OperandsAndExpiry, Stamps::None, Stamps::OperandsAndExpiry, Stamps::Operands];
    let mut runs = Vec::new();
    for seed in seeds() {
        for (index, policy) in (0..).zip(POLICY_NAMES) {
            let config = Config {
                policy,
                compression,
                threads,
                stamps: STAMPS[(seed + index) as usize % STAMPS.len()],
                seed: seed * 1000 + index * 100 + compression as u64 * 10 + u64::from(threads),
            };
            let (report, reached) = std::sync::mpsc::channel();
            must_finish(move || report.send(run(config)).unwrap());
            runs.push(reached.recv().unwrap());
        }
    }
    assert!(
        runs.iter().any(|run| run.levels >= 3),
        "the trees were too shallow to test compaction"
    );
    assert!(runs.iter().any(|run| run.has_learned_a_shape), "no scan shape was learned");
    assert!(runs.iter().any(|run| run.has_skipped_by_a_shape), "no scan filter was of use");
}

fn run(config: Config) -> Reached {
    let mut trail = Trail { config, step: 0 };
    let mut model = Model::new(config);
    while model.step < STEPS {
        model.step();
        trail.step = model.step;
    }
    model.check_everything();
    model.reopen();
    model.db.compact().unwrap();
    model.check_everything();
    model.reached
}

#[test]
fn agrees_with_maps_uncompressed() {
    run_under_each_policy(Compression::None, false);
}

#[test]
fn agrees_with_maps_uncompressed_with_background_threads() {
    run_under_each_policy(Compression::None, true);
}

#[test]
fn agrees_with_maps_under_lz4() {
    run_under_each_policy(Compression::Lz4, false);
}

#[test]
fn agrees_with_maps_under_lz4_with_background_threads() {
    run_under_each_policy(Compression::Lz4, true);
}

#[cfg(feature = "zstd")]
#[test]
fn agrees_with_maps_under_zstd() {
    run_under_each_policy(Compression::Zstd, false);
}

#[cfg(feature = "zstd")]
#[test]
fn agrees_with_maps_under_zstd_with_background_threads() {
    run_under_each_policy(Compression::Zstd, true);
}

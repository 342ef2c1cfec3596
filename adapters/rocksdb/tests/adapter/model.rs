//! Seeded writes, deletes, ingests, compactions and reopens lose no key, under each feature.
//!
//! `FUSEKV_SEEDS=N` runs N seeds for each instead of one.

use std::collections::BTreeMap;
use std::path::Path;

use fusekv_rocksdb::{FuseConfig, FuseKind};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rocksdb::{ColumnFamily, DB, Options, ReadOptions, SstFileWriter, WriteBatch};

use crate::setup::Feature::{self, *};
use crate::setup::{Answers, PREFIX_LEN, fuse_options, key};

const FAMILIES: [&str; 2] = ["default", "other"];
const GROUPS: u32 = 400;
const ROUNDS: u32 = 8;

/// `None` for a deleted key.
type Model = BTreeMap<String, Option<String>>;

fn run(features: &[Feature], config: FuseConfig) {
    let seeds = std::env::var("FUSEKV_SEEDS").map_or(1, |seeds| seeds.parse().unwrap());
    let mut options = fuse_options(features, config);
    options.set_disable_auto_compactions(false);
    for seed in 0..seeds {
        println!("seed {seed}");
        run_seed(seed, features, &options);
    }
}

fn run_seed(seed: u64, features: &[Feature], options: &Options) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let folder = tempfile::tempdir().unwrap();
    let open = || {
        let families = FAMILIES.map(|name| (name, options.clone()));
        DB::open_cf_with_opts(options, folder.path().join("db"), families).unwrap()
    };
    let mut db = open();
    let mut models = [Model::new(), Model::new()];
    for round in 0..ROUNDS {
        for (name, model) in FAMILIES.iter().zip(&mut models) {
            let family = db.cf_handle(name).unwrap();
            let changes = random_changes(&mut random);
            if round % 4 == 2 {
                ingest(&db, family, options, folder.path(), &changes);
            } else {
                // The snapshot makes the table keep two versions of these keys.
                write(&db, family, &changes);
                let _snapshot = db.snapshot();
                write(&db, family, &changes);
                db.flush_cf(family).unwrap();
            }
            model.extend(changes);
            if round % 3 == 1 {
                let start = key(random.random_range(0..GROUPS / 2), 0);
                db.compact_range_cf(family, Some(start), None::<&str>);
            }
        }
        if round % 2 == 1 {
            drop(db);
            db = open();
        }
        for (name, model) in FAMILIES.iter().zip(&models) {
            let family = db.cf_handle(name).unwrap();
            check_gets(&db, family, model);
            if features.contains(&Prefixes) {
                check_prefix_scans(&db, family, model);
            }
        }
    }
}

fn random_changes(random: &mut Xoshiro256PlusPlus) -> Model {
    let change = |_| {
        // One large group spans several filter partitions.
        let (group, members) = match random.random_bool(0.3) {
            true => (GROUPS / 2, 2000),
            false => (2 * random.random_range(0..GROUPS / 2), 20),
        };
        let mut key = key(group, random.random_range(0..members));
        // Some keys are their own prefix, and some too short to have one, or empty.
        if random.random_bool(0.05) {
            key.truncate(random.random_range(0..=PREFIX_LEN));
        }
        let value = random.random::<u64>().to_string();
        (key, random.random_bool(0.75).then_some(value))
    };
    (0..1500).map(change).collect()
}

fn write(db: &DB, family: &ColumnFamily, changes: &Model) {
    let mut batch = WriteBatch::default();
    for (key, value) in changes {
        match value {
            Some(value) => batch.put_cf(family, key, value),
            None => batch.delete_cf(family, key),
        }
    }
    db.write(batch).unwrap();
}

fn ingest(db: &DB, family: &ColumnFamily, options: &Options, folder: &Path, changes: &Model) {
    let file = folder.join("ingest.sst");
    let mut writer = SstFileWriter::create(options);
    writer.open(&file).unwrap();
    for (key, value) in changes {
        match value {
            Some(value) => writer.put(key, value).unwrap(),
            None => writer.delete(key).unwrap(),
        }
    }
    writer.finish().unwrap();
    db.ingest_external_file_cf(family, vec![file]).unwrap();
}

fn check_gets(db: &DB, family: &ColumnFamily, model: &Model) {
    let batch = db.batched_multi_get_cf(family, model.keys(), true);
    for ((key, value), in_batch) in model.iter().zip(batch) {
        let expected = value.as_deref().map(str::as_bytes);
        let alone = db.get_pinned_cf(family, key).unwrap();
        assert_eq!(alone.as_deref(), expected, "get {key}");
        assert_eq!(in_batch.unwrap().as_deref(), expected, "MultiGet {key}");
    }

    let absent: Vec<String> = absent_groups().map(|group| key(group, 0)).collect();
    let gets = || assert!(absent.iter().all(|k| db.get_cf(family, k) == Ok(None)));
    Answers::during(gets).assert_filtered(absent.len() as u64 / 2);
    let multi_get = || {
        let found = db.batched_multi_get_cf(family, &absent, true);
        assert!(found.iter().all(|value| matches!(value, Ok(None))));
    };
    Answers::during(multi_get).assert_filtered(absent.len() as u64 / 2);
}

fn absent_groups() -> impl Iterator<Item = u32> {
    (1..GROUPS).step_by(2)
}

fn check_prefix_scans(db: &DB, family: &ColumnFamily, model: &Model) {
    let scan = |group: u32, forward: bool| {
        let mut options = ReadOptions::default();
        options.set_prefix_same_as_start(true);
        let mut entries = db.raw_iterator_cf_opt(family, options);
        match forward {
            true => entries.seek(format!("{group:04}/")),
            false => entries.seek_for_prev(format!("{group:04}/~")),
        }
        let mut keys = Vec::new();
        while let Some(key) = entries.key() {
            keys.push(String::from_utf8(key.to_vec()).unwrap());
            if forward { entries.next() } else { entries.prev() }
        }
        entries.status().unwrap();
        keys
    };
    for group in (0..GROUPS).step_by(2) {
        let range = model.range(format!("{group:04}/")..format!("{group:04}0"));
        let live = range.filter_map(|(key, value)| value.as_ref().and(Some(key)));
        assert!(live.clone().eq(&scan(group, true)), "group {group}");
        assert!(live.rev().eq(&scan(group, false)), "group {group} reversed");
    }
    let misses = || assert!(absent_groups().all(|group| scan(group, true).is_empty()));
    Answers::during(misses).assert_filtered(u64::from(GROUPS) / 4);
}

macro_rules! loses_no_key {
    ($($name:ident: $features:expr, $config:expr;)*) => {$(
        #[test]
        fn $name() {
            run(&$features, $config);
        }
    )*};
}

fn ring() -> FuseConfig {
    FuseConfig::default()
}

/// Small filters spend much of their room on headers and slack.
fn wide() -> FuseConfig {
    FuseConfig::default().bits_per_key(20.5)
}

loses_no_key! {
    whole_keys: [], ring();
    level_widths: [], ring().level_widths(true);
    universal_compaction: [Universal], ring().level_widths(true);
    fuse3: [Prefixes], wide().kind(FuseKind::ThreeWise);
    fuse4: [Prefixes, Partitions], wide().kind(FuseKind::FourWise);
    whole_keys_and_prefixes: [Prefixes], ring();
    prefixes_alone: [Prefixes, NoWholeKeys], wide();
    partitions: [Partitions], ring();
    partitions_with_prefixes: [Partitions, Prefixes], ring();
    partitions_of_prefixes_alone: [Partitions, Prefixes, NoWholeKeys], wide();
    coupled_partitions: [Partitions, CoupledPartitions, Prefixes, NoWholeKeys], wide();
    mmap_reads: [Mmap, Prefixes], ring();
    mmap_reads_of_partitions: [Mmap, Partitions, Prefixes, CachedFilters], ring();
    filters_in_the_block_cache: [CachedFilters], ring();
    parallel_compression: [ParallelCompression, Partitions, Prefixes], ring();
    verified_construction: [Verification, Partitions, Prefixes], ring();
}

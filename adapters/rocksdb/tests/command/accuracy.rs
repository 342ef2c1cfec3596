//! The advisor's figures, beside RocksDB's own counts on copies that it really rewrote.
//!
//! `--nocapture` prints both.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rocksdb::{DB, IteratorMode};
use serde_json::Value;
use tempfile::TempDir;

use crate::shapes::{Shape, blocks_read, random_key};
use crate::{advice, raw};

const LEVELED: Shape<'static> = Shape {
    options: "",
    table_options: "",
    policy: "bloomfilter:10",
    runs: &[(6, 150_000), (5, 20_000), (4, 5_000), (0, 5_000), (0, 5_000)],
    churn: false,
};

fn number(row: &Value, name: &str) -> f64 {
    row[name].as_f64().unwrap()
}

/// Checks every row of `report`, which is for `keys` or for more of their kind.
fn check(shape: &Shape, database: &TempDir, keys: &[String], report: &Value) {
    let count = |shape: &Shape, policy: &str| {
        let (db, options, _copy) = shape.rewritten(database, policy);
        let properties = db.property_value("rocksdb.aggregated-table-properties").unwrap().unwrap();
        let bytes = properties.split("; ").find_map(|p| p.strip_prefix("filter block size="));
        let counts = (blocks_read(&db, &options, keys), bytes.unwrap().parse::<f64>().unwrap());
        drop(db);
        counts
    };
    // Filters this wide, on whole keys in every table, leave only the reads that are of use.
    let options = shape.options.replace("optimize_filters_for_hits=true;", "");
    let perfect = Shape { options: &options, table_options: "", ..*shape };
    let useful = count(&perfect, "bloomfilter:100").0;
    let mut counted = HashMap::new();
    let check_row = |label: &str, row: &Value, lookups: f64, total: f64| {
        let scale = keys.len() as f64 / lookups;
        let pairs = [("wasted_reads", total - useful), ("total_reads", total)];
        let pairs = pairs.map(|(name, counted)| (scale * number(row, name), counted));
        println!(
            "{label:<42} advised and counted: wasted {:.0?}, total {:.0?}",
            pairs[0], pairs[1]
        );
        pairs.iter().all(|(advised, counted)| (advised / counted - 1.0).abs() < 0.1)
    };

    let options = shape.options(shape.policy);
    let original = DB::open_for_read_only(&options, database, false).unwrap();
    let now = blocks_read(&original, &options, keys);
    let family = &report["families"][0];
    let lookups = number(family, "lookups");
    let mut all_close = check_row("now", &family["now"], lookups, now);
    for (group, equal) in [("equal_memory", "filter_bytes"), ("equal_reads", "wasted_reads")] {
        let rows = family[group].as_array().unwrap();
        assert_eq!(rows.len(), 3);
        let baseline = if family["baseline"] == "now" { &family["now"] } else { &rows[0] };
        for row in rows {
            let setting = row["setting"].as_str().unwrap();
            let (total, bytes) = *counted.entry(setting).or_insert_with(|| count(shape, setting));
            all_close &= check_row(&format!("{group} {setting}"), row, lookups, total);
            assert!((number(row, "filter_bytes") / bytes - 1.0).abs() < 0.05, "{row} {bytes}");
            let tolerance = if equal == "filter_bytes" { 0.03 } else { 0.2 };
            let ratio = number(row, equal) / number(baseline, equal);
            assert!((ratio - 1.0).abs() < tolerance, "{row} is not equal to {baseline}");
        }
    }
    assert!(all_close, "a row above is off by 10% or more");
}

/// Lookups of which `absent` are sure to miss, and some others do.
fn lookups(count: usize, absent: f64) -> Vec<String> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    let lookup = |_| {
        let absent = random.random_bool(absent);
        let key = random_key(&mut random, absent);
        if absent { format!("{key}{}", random.random::<u16>()) } else { key }
    };
    (0..count).map(lookup).collect()
}

fn advice_for_list(database: &TempDir, keys: &[String], more: &[&dyn AsRef<OsStr>]) -> Value {
    let list = tempfile::NamedTempFile::new().unwrap();
    fs::write(&list, keys.join("\n")).unwrap();
    advice(database.path(), &[&[&"--keys" as _, &list.path() as _], more].concat())
}

#[test]
fn a_leveled_tree_with_bloom_filters_and_a_trace_with_hot_keys() {
    let database = LEVELED.create();
    let mut keys = lookups(200_000, 0.4);
    (0..20).for_each(|_| keys.extend_from_within(..500));
    let trace = tempfile::NamedTempFile::new().unwrap();
    let db = DB::open(&LEVELED.options(LEVELED.policy), &database).unwrap();
    raw::trace(&db, trace.path(), || keys.iter().for_each(|key| drop(db.get_pinned(key))));
    drop(db);
    check(&LEVELED, &database, &keys, &advice(database.path(), &[&"--trace", &trace.path()]));
}

#[test]
fn tiered_runs_with_merges_and_deletions_and_no_filters_and_a_key_list() {
    let shape = Shape {
        options: "compaction_style=kCompactionStyleUniversal;",
        table_options: "index_type=kTwoLevelIndexSearch;partition_filters=true;",
        policy: "nullptr",
        runs: &[(0, 40_000), (0, 20_000), (0, 20_000), (0, 10_000), (0, 10_000), (0, 10_000)],
        churn: true,
    };
    let (database, keys) = (shape.create(), lookups(200_000, 0.5));
    check(&shape, &database, &keys, &advice_for_list(&database, &keys, &[]));
}

#[test]
fn ribbon_filters_with_prefixes_and_a_share_of_misses() {
    let shape = Shape {
        options: "prefix_extractor=fixed:6;",
        table_options: "",
        policy: "ribbonfilter:6",
        runs: &[(6, 60_000), (5, 10_000), (0, 10_000)],
        churn: false,
    };
    let database = shape.create();
    let db = DB::open_for_read_only(&shape.options(shape.policy), &database, false).unwrap();
    let live = db.full_iterator(IteratorMode::Start).map(|entry| entry.unwrap().0.into_vec());
    let mut keys: Vec<String> = live.map(|key| String::from_utf8(key).unwrap()).collect();
    keys.extend(lookups(keys.len(), 1.0));
    let report = advice(database.path(), &[&"--misses", &"50%"]);
    assert_eq!(report["families"][0]["filter_policy"], "ribbonfilter:6:0");
    check(&shape, &database, &keys, &report);
}

#[test]
fn filters_of_prefixes_alone_and_none_on_the_last_level() {
    let shape = Shape {
        options: "prefix_extractor=fixed:6;optimize_filters_for_hits=true;",
        table_options: "whole_key_filtering=false;",
        policy: "bloomfilter:6",
        runs: &[(6, 30_000), (5, 10_000), (0, 10_000)],
        churn: false,
    };
    let (database, keys) = (shape.create(), lookups(20_000, 0.3));
    check(&shape, &database, &keys, &advice_for_list(&database, &keys, &[]));
}

#[test]
fn estimates_stand_in_for_the_tables_past_the_scan_limit() {
    let shape = Shape { policy: "bloomfilter:6", runs: &[(6, 60_000), (5, 20_000)], ..LEVELED };
    let (database, keys) = (shape.create(), lookups(100_000, 0.9));
    let report = advice_for_list(&database, &keys, &[&"--scan-mib=0"]);
    assert!(report["families"][0]["notes"][0].as_str().unwrap().contains("built for 1 of"));
    check(&shape, &database, &keys, &report);
}

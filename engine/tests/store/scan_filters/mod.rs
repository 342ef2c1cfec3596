//! Filters for scans: what they save, how their shapes come and go, and that they hide no key.

mod lifecycle;
mod properties;
mod savings;

use std::ops::Range;

use fusekv::filter::ScanShape;
use fusekv::fs::sim::SimFileSystem;
use fusekv::{BackgroundJob, Db, Keyspace, KeyspaceOptions, Options, ScanShapeStats};

use crate::support::*;

/// Only the even ones exist.
const USERS: u32 = 3000;
const RUNS: u32 = 3;
const ROWS: u32 = 4;
const BY_USER: ScanShape = ScanShape::delimiter(b'/', 2);

fn paused(fs: &SimFileSystem) -> Options {
    on(fs).cache_size(0).compaction_paused(true)
}

fn naming(shape: ScanShape) -> KeyspaceOptions {
    KeyspaceOptions::default().scan_shapes([shape])
}

/// Its length varies.
fn user(number: u32) -> String {
    format!("u/{number}/")
}

/// Each user's rows lie in one run, and each run spans nearly all users.
fn add_run(keyspace: &Keyspace, run: u32) {
    for number in (2 * run..USERS).step_by(2 * RUNS as usize) {
        (0..ROWS).for_each(|row| keyspace.put(format!("{}{row}", user(number)), "").unwrap());
    }
    keyspace.flush().unwrap();
}

fn users(options: Options) -> Db {
    let db = open(options);
    (0..RUNS).for_each(|run| add_run(&db, run));
    db
}

/// Forwards and backwards in turn.
fn scan_absent_user(keyspace: &Keyspace, step: u32) {
    let mut rows = keyspace.prefix(user((step * 617 % (USERS / 2)) * 2 + 1));
    assert!(if step.is_multiple_of(2) { rows.next() } else { rows.next_back() }.is_none());
}

/// Does the housekeeping that a thread would.
fn warm_up(db: &Db, steps: u32, mut step: impl FnMut(u32)) {
    for number in 0..steps {
        step(number);
        if number % 200 == 199 {
            db.run_background_job(BackgroundJob::Housekeeping).unwrap();
        }
    }
}

fn reads_each(fs: &SimFileSystem, steps: Range<u32>, step: impl FnMut(u32)) -> f64 {
    let count = steps.len() as f64;
    reads_during(fs, || steps.for_each(step)) as f64 / count
}

fn reads_per_absent_user(fs: &SimFileSystem, keyspace: &Keyspace) -> f64 {
    reads_each(fs, 0..1000, |step| scan_absent_user(keyspace, step))
}

fn shape_stats(db: &Db) -> Vec<ScanShapeStats> {
    db.stats().keyspaces.into_iter().flat_map(|keyspace| keyspace.scan_shapes).collect()
}

fn shapes(db: &Db) -> Vec<ScanShape> {
    shape_stats(db).iter().map(|stats| stats.shape).collect()
}

fn scan_filter_bytes(db: &Db) -> u64 {
    sum_levels(db, |level| level.scan_filter_memory_bytes as u64)
}

fn bits_per_key(db: &Db) -> f64 {
    8.0 * db.stats().filter_memory_bytes as f64 / db.stats().entries as f64
}

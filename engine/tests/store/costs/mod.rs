//! No cost grows with a store's history. Each test counts work, at one size or at N and 10N.

mod dead_entries;
mod keyspaces;
mod logs;
mod small_work;
mod space;

use fusekv::{BackgroundJob, Db, KeyspaceOptions};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

/// Numbered keys, as a queue or a log has them.
fn number(n: u64) -> [u8; 8] {
    n.to_be_bytes()
}

/// Bytes that do not compress.
fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    SmallRng::seed_from_u64(seed).fill(&mut bytes[..]);
    bytes
}

fn tables_of(bytes: u64) -> KeyspaceOptions {
    KeyspaceOptions::default().table_size(bytes)
}

/// Flushes and compacts, as the store's threads would.
fn do_due_work(db: &Db) {
    let jobs = [BackgroundJob::Flush, BackgroundJob::Compaction];
    while jobs.iter().any(|&job| db.run_background_job(job).unwrap()) {}
}

/// The bytes that this thread allocates during `work`: a measure of it that the store cannot bend.
fn allocated(work: impl FnOnce()) -> u64 {
    allocation_counter::measure(work).bytes_total
}

/// `cost` gives the work for each operation at a size.
#[track_caller]
fn assert_flat(size: u64, cost: impl Fn(u64) -> f64) {
    let (small, large) = (cost(size), cost(10 * size));
    assert!(large <= 2.0 * small.max(1.0), "{small} at {size}, and {large} at ten times that");
}

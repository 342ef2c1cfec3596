//! Small numbered entries in random order, and timed work on them.

use std::ops::Range;
use std::thread;
use std::time::Instant;

use anyhow::{Result, anyhow, ensure};
use fusekv::{Db, WriteBatch};
use fusekv_benches::random::mix;

pub(crate) const BATCH_ENTRIES: usize = 1000;

/// Distinct for each number, and uniform, so that numbers never written lie between real keys.
pub(crate) fn key(number: u64) -> [u8; 8] {
    mix(number).to_be_bytes()
}

pub(crate) fn value(number: u64) -> [u8; 8] {
    number.to_le_bytes()
}

/// Writes an entry for each number in batches, and waits for the compactions that this causes.
pub(crate) fn load<K: AsRef<[u8]>>(
    db: &Db,
    numbers: Range<u64>,
    key: impl Fn(u64) -> K,
) -> Result<()> {
    let mut batch = WriteBatch::new();
    for number in numbers {
        batch.put(db, key(number), value(number));
        if batch.len() == BATCH_ENTRIES {
            db.write(&batch)?;
            batch.clear();
        }
    }
    db.write(&batch)?;
    Ok(db.settle()?)
}

/// Gets one key from a store that holds the numbers below `count`, and checks the answer.
pub(crate) fn check(db: &Db, number: u64, count: u64) -> Result<()> {
    let expected = (number < count).then(|| value(number));
    let found = db.get(key(number))?;
    ensure!(
        found.as_deref() == expected.as_ref().map(|value| &value[..]),
        "entry {number}: expected {expected:?}, found {found:?}"
    );
    Ok(())
}

/// Runs `work(thread)` on each of `threads` threads, and returns the seconds until the last is done.
pub(crate) fn time_threads(threads: u64, work: impl Fn(u64) -> Result<()> + Sync) -> Result<f64> {
    let start = Instant::now();
    thread::scope(|scope| {
        let work = &work;
        let running: Vec<_> =
            (0..threads).map(|thread| scope.spawn(move || work(thread))).collect();
        (running.into_iter())
            .try_for_each(|thread| thread.join().map_err(|_| anyhow!("a thread panicked"))?)
    })?;
    Ok(start.elapsed().as_secs_f64())
}

//! Small work in a large or old store.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{iter, thread};

use anyhow::{Result, anyhow, ensure};
use fusekv_benches::engine::{Features, Setup};
use fusekv_benches::process::Meter;
use fusekv_benches::random::mix;

use super::trial::{Trial, check_get, check_holds, entry, key, load, put};

const ROUNDS: u64 = 40;

/// Overwrites one of the first `keys` entries with 100 bytes, and checks that.
fn put_somewhere(store: &impl Features, round: u64, keys: u64) -> Result<()> {
    put(store, mix(round) % keys, 100)?;
    check_get(store, entry(mix(round) % keys, 100))
}

pub(super) fn tiny_flushes<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(trial.defaults())?;
    load(&store, 0..trial.n, 1000)?;
    trial.written("put and flush", ROUNDS, || {
        (0..ROUNDS).try_for_each(|round| {
            put_somewhere(&store, round, trial.n)?;
            store.flush()?;
            store.settle()
        })
    })
}

pub(super) fn brief_opens<E: Features>(trial: &Trial) -> Result<()> {
    load(&trial.open::<E>(trial.defaults())?, 0..trial.n, 1000)?;
    trial.written("open and put", ROUNDS, || {
        (0..ROUNDS).try_for_each(|round| {
            let store: E = trial.open(trial.defaults())?;
            put_somewhere(&store, round, trial.n)?;
            store.settle()
        })
    })?;
    trial.files()
}

pub(super) fn large_neighbour<E: Features>(trial: &Trial) -> Result<()> {
    const GETS: u64 = 100;
    let store: E = trial.open(trial.defaults())?;
    put(&store, 0, 10)?;
    put(&store, 1, trial.n as usize)?;
    store.flush()?;
    store.settle()?;
    let meter = Meter::start()?;
    let before = meter.reads()?;
    (0..GETS).try_for_each(|_| check_get(&store, entry(0, 10)))?;
    trial.record("bytes read per get", (meter.reads()? - before).bytes as f64 / GETS as f64)
}

/// `number(n, ingest, row)` deals the numbers below `10 * n` to tables of ten rows.
pub(super) fn ingests<E: Features>(trial: &Trial, number: fn(u64, u64, u64) -> u64) -> Result<()> {
    let store: E = trial.open(trial.defaults())?;
    trial.time_settled(&store, "ingest", trial.n, |ingest| {
        let table = (0..10).map(|row| entry(number(trial.n, ingest, row), 100));
        store.ingest([table], tempfile::tempdir_in(&trial.folder)?.path())
    })?;
    trial.files()?;
    check_holds(&store, 0..10 * trial.n, 100)
}

pub(super) fn many_tables<E: Features>(trial: &Trial) -> Result<()> {
    let setup = Setup { table_bytes: Some(4096), open_files: Some(512), ..trial.defaults() };
    let store: E = trial.open(setup)?;
    let tables = (0..trial.n).map(|number| iter::once(entry(number, 4096)));
    store.ingest(tables, tempfile::tempdir_in(&trial.folder)?.path())?;
    store.settle()?;
    // One key, so that no compaction spans the store.
    trial.time_settled(&store, "put and flush", ROUNDS, |round| {
        put_somewhere(&store, round, 1)?;
        store.flush()
    })?;
    ensure!(trial.count_files()? >= trial.n, "the tables were merged");
    Ok(())
}

/// The misses move from one tenth of the keys to the next, so that filters are loaded anew.
pub(super) fn flush_beside_misses<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(Setup { table_bytes: Some(1 << 20), ..trial.limited_to(16) })?;
    load(&store, 0..trial.n, 8)?;
    let (flushes, is_done) = (trial.fixed(300), AtomicBool::new(false));
    thread::scope(|scope| {
        let reader = scope.spawn(|| {
            (0..).take_while(|_| !is_done.load(Ordering::Relaxed)).try_for_each(|get| {
                let number = (get / 200_000 % 10 * trial.n + mix(get) % trial.n) / 10;
                let absent = [key(number), key(get)].concat();
                let is_found = store.get(&absent, |found| Ok(found.is_some()))?;
                ensure!(!is_found, "found a key that was never written");
                Ok(())
            })
        });
        let flushed = trial.stall("put, flush and 5 ms pause", |round| {
            put_somewhere(&store, round, trial.n)?;
            store.flush()?;
            thread::sleep(Duration::from_millis(5));
            Ok(round < flushes)
        });
        is_done.store(true, Ordering::Relaxed);
        reader.join().map_err(|_| anyhow!("the reader panicked"))?.and(flushed)
    })
}

//! Writes beside something that holds on to the past.

use std::time::Duration;
use std::{fs, thread};

use anyhow::Result;
use fusekv_benches::engine::{Access, Features, Move, Setup};
use fusekv_benches::random::mix;

use super::trial::{
    Per, Trial, check, check_get, check_holds, check_move, entry, key, load, noise, put,
};

pub(super) fn nested_ranges<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(trial.defaults())?;
    put(&store, 0, 100)?;
    let snapshot = store.snapshot()?;
    trial.time_whole("put and trim, with the flush", trial.n, || {
        for number in 1..=trial.n {
            put(&store, number, 100)?;
            store.delete_range(&key(0), &key(number))?;
        }
        store.flush()
    })?;
    check(store.get_at(&snapshot, &key(0))?, &noise(0, 100))?;
    check_holds(&store, trial.n..=trial.n, 100)
}

pub(super) fn idle_ranges<E: Features>(trial: &Trial) -> Result<()> {
    const IDLE_SECONDS: u64 = 2;
    let store: E = trial.open(trial.defaults())?;
    load(&store, 0..2 * trial.n, 8)?;
    let snapshot = store.snapshot()?;
    trial.time_whole("range deletion", trial.n, || {
        (0..trial.n).try_for_each(|it| store.delete_range(&key(2 * it), &key(2 * it + 1)))?;
        store.flush()?;
        store.settle()
    })?;
    trial.time("idle second", IDLE_SECONDS, |_| {
        thread::sleep(Duration::from_secs(1));
        Ok(())
    })?;
    check(store.get_at(&snapshot, &key(0))?, &noise(0, 8))?;
    check_holds(&store, (0..trial.n).map(|it| 2 * it + 1), 8)
}

pub(super) fn many<E: Features>(trial: &Trial) -> Result<()> {
    const KEYS: u64 = 100;
    let store: E = trial.open(trial.defaults())?;
    let mut snapshots = Vec::new();
    trial.time_whole("put and snapshot, with a compaction", trial.n, || {
        for round in 0..trial.n {
            store.put(&key(round % KEYS), &noise(round, 100))?;
            snapshots.push((round, store.snapshot()?));
        }
        store.compact(store.keyspace(None)?)
    })?;
    snapshots.sort_by_key(|(round, _)| mix(*round));
    trial.time_whole("get and release", trial.n, || {
        snapshots.into_iter().try_for_each(|(round, snapshot)| {
            check(store.get_at(&snapshot, &key(round % KEYS))?, &noise(round, 100))
        })?;
        store.settle()
    })
}

pub(super) fn held_iterator<E: Features>(trial: &Trial) -> Result<()> {
    let (store, keys) = (trial.open::<E>(trial.defaults())?, trial.fixed(10_000));
    (0..keys).try_for_each(|number| put(&store, number, 500))?;
    let mut cursor = store.cursor()?;
    check_move(&mut cursor, Move::First, entry(0, 500))?;
    let rounds_per_step = trial.n.div_ceil(keys - 1);
    trial.memory(Per::Store, || {
        trial.time_settled(&store, "put", trial.n, |round| {
            if round % rounds_per_step == 0 {
                check_move(&mut cursor, Move::Next, entry(1 + round / rounds_per_step, 500))?;
            }
            store.put(&key(mix(round) % keys), &noise(!round, 500))
        })
    })?;
    trial.disk(Per::Store)
}

pub(super) fn checkpoints<E: Features>(trial: &Trial) -> Result<()> {
    let (store, keys) = (trial.open::<E>(trial.defaults())?, trial.fixed(50_000));
    load(&store, 0..keys, 1000)?;
    let copy = trial.folder.join("checkpoint");
    let number = |round: u64, write: u64| mix(10 * round + write) % keys;
    trial.written("checkpoint", trial.n, || {
        trial.time_settled(&store, "checkpoint", trial.n, |round| {
            if round > 0 {
                fs::remove_dir_all(&copy)?;
            }
            (0..10).try_for_each(|it| store.put(&key(number(round, it)), &key(round)))?;
            store.checkpoint(&copy)
        })
    })?;
    check_get(&E::open(&copy, trial.defaults())?, (key(number(trial.n - 1, 0)), key(trial.n - 1)))
}

pub(super) fn secondary<E: Features>(trial: &Trial) -> Result<()> {
    let writer: E = trial.open(trial.defaults())?;
    let secondary: E = trial.open(Setup { access: Access::Secondary, ..trial.defaults() })?;
    trial.time("put, catch-up and get", trial.n, |round| {
        put(&writer, mix(round), 100)?;
        secondary.catch_up()?;
        check_get(&secondary, entry(mix(round), 100))
    })
}

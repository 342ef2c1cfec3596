//! The disk that a store keeps.

use anyhow::Result;
use fusekv_benches::engine::{Features, Move};
use fusekv_benches::random::shuffled;

use super::trial::{Per, Trial, check, check_get, check_holds, check_scan, key, load, noise, put};

pub(super) fn deleted_values<E: Features>(trial: &Trial, value_bytes: usize) -> Result<()> {
    let store: E = trial.open(trial.defaults())?;
    load(&store, 0..trial.n, value_bytes)?;
    (0..trial.n).try_for_each(|number| store.delete(&key(number)))?;
    store.flush()?;
    store.settle()?;
    trial.disk(Per::Store)?;
    check_holds(&store, 0..0, 0)
}

pub(super) fn released_snapshot<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(trial.defaults())?;
    load(&store, 0..trial.n, 1000)?;
    let snapshot = store.snapshot()?;
    (0..trial.n).try_for_each(|number| store.delete(&key(number)))?;
    store.compact(store.keyspace(None)?)?;
    check(store.get_at(&snapshot, &key(0))?, &noise(0, 1000))?;
    drop(snapshot);
    // RocksDB frees what a snapshot held only once a later one is released.
    let others = trial.n..trial.n + 1000;
    others.clone().try_for_each(|number| put(&store, number, 100))?;
    drop(store.snapshot()?);
    store.flush()?;
    store.settle()?;
    trial.disk(Per::Store)?;
    check_holds(&store, others, 100)
}

pub(super) fn long_keys<E: Features>(trial: &Trial) -> Result<()> {
    let (store, prefix) = (trial.open::<E>(trial.defaults())?, noise(0, 4000));
    let entry = |number| ([&prefix[..], &key(number)].concat(), key(number));
    trial.memory(Per::Item("entry"), || {
        trial.time_whole("put", trial.n, || {
            for (key, value) in (0..trial.n).map(|position| entry(shuffled(position, trial.n))) {
                store.put(&key, &value)?;
            }
            store.flush()?;
            store.settle()
        })?;
        trial.time("get", trial.n, |position| check_get(&store, entry(shuffled(position, trial.n))))
    })?;
    trial.disk(Per::Item("entry"))?;
    check_scan(&store, Move::First, (0..trial.n).map(entry))
}

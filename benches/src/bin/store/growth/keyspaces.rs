//! Many keyspaces, and the work of one beside another's.

use std::thread;

use anyhow::{Result, anyhow};
use fusekv_benches::engine::{Features, Setup};
use fusekv_benches::random::mix;

use super::trial::{Per, Trial, check, check_get, entry, key, noise};

pub(super) fn all_of<E: Features>(store: &E, count: u64) -> Result<Vec<&E::Keyspace>> {
    (0..count).map(|number| store.keyspace(Some(number))).collect()
}

/// Checks the numbered entries that were dealt to `keyspaces` in turn.
pub(super) fn check_dealt<E: Features>(
    store: &E,
    keyspaces: &[&E::Keyspace],
    numbers: impl Iterator<Item = u64>,
    value_bytes: usize,
) -> Result<()> {
    numbers.zip(keyspaces.iter().cycle()).try_for_each(|(number, keyspace)| {
        check(store.get_in(keyspace, &key(number))?, &noise(number, value_bytes))
    })
}

pub(super) fn steady_writes<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(Setup { keyspaces: trial.n, ..trial.defaults() })?;
    let (keyspaces, puts) = (all_of(&store, trial.n)?, trial.fixed(400_000));
    trial.memory(Per::Store, || {
        trial.stall("put", |number| {
            store.put_across([(keyspaces[(number % trial.n) as usize], entry(number, 1000))])?;
            Ok(number + 1 < puts)
        })
    })?;
    check_dealt(&store, &keyspaces, 0..puts, 1000)
}

pub(super) fn batch_and_flush<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(Setup { keyspaces: trial.n, ..trial.defaults() })?;
    let keyspaces = all_of(&store, trial.n)?;
    let batch = keyspaces.iter().copied().zip((0..).map(|number| entry(number, 100)));
    trial.time_whole("keyspace of a batch", trial.n, || store.put_across(batch))?;
    trial.time_whole("keyspace of a flush", trial.n, || store.flush())?;
    check_dealt(&store, &keyspaces, 0..trial.n, 100)
}

pub(super) fn creation<E: Features>(trial: &Trial) -> Result<()> {
    let mut store: E = trial.open(trial.defaults())?;
    trial.memory(Per::Item("keyspace"), || {
        trial.time("keyspace", trial.n, |number| {
            store.create_keyspace(number)?;
            store.put_across([(store.keyspace(Some(number))?, entry(number, 2))])
        })
    })?;
    trial.files()?;
    check_dealt(&store, &all_of(&store, trial.n)?, 0..trial.n, 2)
}

/// Ten keyspaces live at a time.
pub(super) fn churn<E: Features>(trial: &Trial) -> Result<()> {
    let mut store: E = trial.open(trial.defaults())?;
    trial.memory(Per::Store, || {
        trial.time("keyspace", trial.n, |number| {
            store.create_keyspace(number)?;
            let keyspace = store.keyspace(Some(number))?;
            store.put_across((0..100).map(|row| (keyspace, entry(number + row, 1000))))?;
            let Some(old) = number.checked_sub(10) else { return Ok(()) };
            check_dealt(&store, &[store.keyspace(Some(old))?], old..old + 100, 1000)?;
            store.drop_keyspace(old)
        })
    })?;
    store.settle()?;
    trial.disk(Per::Store)
}

/// Repeats `operation` while `job` runs, and returns how often.
fn stall_beside(
    trial: &Trial,
    name: &str,
    mut operation: impl FnMut(u64) -> Result<()>,
    job: impl FnOnce() -> Result<()> + Send,
) -> Result<u64> {
    thread::scope(|scope| {
        let (job, mut count) = (scope.spawn(job), 0);
        trial.stall(name, |round| {
            count += 1;
            operation(round).map(|()| !job.is_finished())
        })?;
        job.join().map_err(|_| anyhow!("a thread panicked"))?.map(|()| count)
    })
}

/// `write` puts a numbered entry in the default keyspace, while another keyspace is compacted.
fn beside_compact<E: Features>(
    trial: &Trial,
    name: &str,
    write: impl Fn(&E, u64) -> Result<()>,
) -> Result<()> {
    let store: E = trial.open(Setup { keyspaces: 1, ..trial.defaults() })?;
    let large = store.keyspace(Some(0))?;
    for round in 0..trial.n {
        store.put_across([(large, entry(mix(round), 1000))])?;
        // Runs that overlap, so that the compaction cannot just move tables.
        if round == trial.n / 2 {
            store.flush()?;
        }
    }
    store.settle()?;
    let count = stall_beside(trial, name, |it| write(&store, mix(it)), || store.compact(large))?;
    (0..count).try_for_each(|round| check_get(&store, entry(mix(round), 1000)))?;
    check_dealt(&store, &[large], (0..trial.n).step_by(100).map(mix), 1000)
}

pub(super) fn put_beside_compact<E: Features>(trial: &Trial) -> Result<()> {
    beside_compact(trial, "put", |store: &E, number| store.put(&key(number), &noise(number, 1000)))
}

pub(super) fn ingest_beside_compact<E: Features>(trial: &Trial) -> Result<()> {
    beside_compact(trial, "ingest", |store: &E, number| {
        let table = [entry(number, 1000)].into_iter();
        store.ingest([table], tempfile::tempdir_in(&trial.folder)?.path())
    })
}

pub(super) fn put_beside_ingest<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(Setup { keyspaces: 1, ..trial.defaults() })?;
    let other = store.keyspace(Some(0))?;
    let put = |round| store.put_across([(other, entry(mix(round), 100))]);
    let count = stall_beside(trial, "put", put, || {
        let table = (0..trial.n).map(|number| entry(number, 1000));
        store.ingest([table], tempfile::tempdir_in(&trial.folder)?.path())
    })?;
    check_get(&store, entry(trial.n - 1, 1000))?;
    check_dealt(&store, &[other], (0..count).step_by(100).map(mix), 100)
}

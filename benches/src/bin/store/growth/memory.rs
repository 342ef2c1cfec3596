//! Work that strains a memory limit.

use std::sync::Barrier;

use anyhow::{Result, ensure};
use fusekv_benches::engine::{Access, Features, Setup};
use fusekv_benches::random::mix;

use super::keyspaces::{all_of, check_dealt};
use super::trial::{Per, Trial, check_get, entry, put};
use crate::entries::time_threads;

/// Enough that their memtables hold all that is written, which then stays in the log.
const LOG_KEYSPACES: u64 = 8;

pub(super) fn large_values<E: Features>(trial: &Trial, mib: usize, bytes: usize) -> Result<()> {
    trial.memory(Per::Store, || {
        let store: E = trial.open(trial.limited_to(mib))?;
        (0..trial.n).try_for_each(|round| put(&store, mix(round), bytes))?;
        (0..trial.n).try_for_each(|round| check_get(&store, entry(mix(round), bytes)))?;
        store.settle()
    })
}

pub(super) fn many_threads<E: Features>(trial: &Trial) -> Result<()> {
    const THREADS: u64 = 64;
    trial.memory(Per::Store, || {
        let store: E = trial.open(Setup { keyspaces: trial.n, ..trial.limited_to(16) })?;
        let (keyspaces, all_have_read) = (all_of(&store, trial.n)?, Barrier::new(THREADS as usize));
        time_threads(THREADS, |_| {
            let read = keyspaces.iter().try_for_each(|keyspace| {
                ensure!(store.get_in(keyspace, b"key")?.is_none(), "an empty keyspace has a key");
                Ok(())
            });
            all_have_read.wait();
            read
        })?;
        // Open until the meter has looked.
        Ok(store)
    })?;
    Ok(())
}

pub(super) fn write_log<E: Features>(trial: &Trial) -> Result<E> {
    let store: E = trial.open(Setup { keyspaces: LOG_KEYSPACES, ..trial.defaults() })?;
    for (number, keyspace) in (0..trial.n).zip(all_of(&store, LOG_KEYSPACES)?.into_iter().cycle()) {
        store.put_across([(keyspace, entry(number, 1000))])?;
    }
    Ok(store)
}

pub(super) fn reopen<E: Features>(trial: &Trial) -> Result<()> {
    let setup = Setup { keyspaces: LOG_KEYSPACES, ..trial.limited_to(16) };
    let store: E = trial.memory(Per::Store, || trial.open(setup))?;
    check_dealt(&store, &all_of(&store, LOG_KEYSPACES)?, 0..trial.n, 1000)
}

pub(super) fn open_read_only<E: Features>(trial: &Trial) -> Result<()> {
    let setup = Setup { keyspaces: LOG_KEYSPACES, access: Access::ReadOnly, ..trial.defaults() };
    trial.time("read-only open", 1, |_| {
        let store: E = trial.open(setup)?;
        check_dealt(&store, &all_of(&store, LOG_KEYSPACES)?, 0..LOG_KEYSPACES, 1000)
    })
}

//! Merges and transactions that come back to the same keys.

use std::collections::VecDeque;

use anyhow::{Context, Result, ensure};
use fusekv_benches::engine::{Access, Features, Move, Operator, Setup, Transaction};
use fusekv_benches::random::mix;

use super::trial::{Trial, check, check_get, check_move, entry, key, noise};
use crate::entries::time_threads;

/// After every hundredth merge: a get, a new snapshot, and a get at the oldest of ten.
pub(super) fn merged_counter<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(Setup { operator: Some(Operator::Counter), ..trial.defaults() })?;
    let mut snapshots = VecDeque::new();
    trial.time_settled(&store, "merge", trial.n, |round| {
        store.merge(b"count", &1u64.to_le_bytes())?;
        if round % 100 == 0 {
            let count = (round + 1).to_le_bytes();
            check_get(&store, (b"count", count))?;
            snapshots.push_back((store.snapshot()?, count));
            if snapshots.len() > 10
                && let Some((snapshot, count)) = snapshots.pop_front()
            {
                check(store.get_at(&snapshot, b"count")?, &count)?;
            }
        }
        Ok(())
    })
}

/// The list is read ten times at either size, so that the bytes returned grow as the appends do.
pub(super) fn appended_list<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(Setup { operator: Some(Operator::Append), ..trial.defaults() })?;
    let mut list = Vec::new();
    trial.written("append", trial.n, || {
        trial.time_settled(&store, "append", trial.n, |round| {
            let item = noise(round, 100);
            store.merge(b"list", &item)?;
            list.extend(item);
            let reads = round % trial.n.div_ceil(10) == 0;
            if reads { check_get(&store, (b"list", &list)) } else { Ok(()) }
        })
    })?;
    check_get(&store, (b"list", list))
}

/// Two threads add one to two of ten counters at a time, and try again after a conflict.
pub(super) fn hot_transactions<E: Features>(trial: &Trial) -> Result<()> {
    const KEYS: u64 = 10;
    let store: E = trial.open(Setup { access: Access::Transact, ..trial.defaults() })?;
    (0..KEYS).try_for_each(|number| store.put(&key(number), &key(0)))?;
    let chosen = |round: u64| [mix(round) % KEYS, mix(!round) % KEYS];
    let add = |round| {
        let mut transaction = store.transaction()?;
        for key in chosen(round).map(key) {
            let count =
                transaction.get(&key)?.context("a counter is missing")?.as_ref().try_into()?;
            transaction.put(&key, &(u64::from_be_bytes(count) + 1).to_be_bytes())?;
        }
        transaction.commit()
    };
    trial.time_whole("transaction", trial.n, || {
        time_threads(2, |thread| {
            for round in (thread..trial.n).step_by(2) {
                while !add(round)? {}
            }
            Ok(())
        })?;
        store.settle()
    })?;
    (0..KEYS).try_for_each(|number| {
        let count = (0..trial.n).flat_map(chosen).filter(|it| *it == number).count();
        check_get(&store, (key(number), key(count as u64)))
    })
}

pub(super) fn large_transaction<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(Setup { access: Access::Transact, ..trial.defaults() })?;
    trial.time_whole("put, get and seek, with the commit", trial.n, || {
        let mut transaction = store.transaction()?;
        for round in 0..trial.n {
            transaction.put(&key(mix(round)), &noise(mix(round), 100))?;
            let (key, value) = entry(mix(round / 2), 100);
            check(transaction.get(&key)?, &value)?;
            check_move(&mut transaction.cursor(), Move::Seek(&key), (key, value))?;
        }
        ensure!(transaction.commit()?, "the only transaction met a conflict");
        Ok(())
    })?;
    (0..trial.n).try_for_each(|round| check_get(&store, entry(mix(round), 100)))
}

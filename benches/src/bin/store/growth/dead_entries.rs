//! Reads with old versions, deleted keys or expired entries in their way.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use fusekv_benches::data::Loaded;
use fusekv_benches::engine::{Cursor, Entry, Features, Move, Setup};
use fusekv_benches::random::{mix, shuffled};

use super::trial::{
    Per, Trial, check, check_holds, check_move, check_scan, entry, key, load, noise, put,
};

const VALUE_BYTES: usize = 100;

/// Takes the entry at one end, which must be `expected`, and deletes it.
fn pop(store: &impl Features, end: Move<'_>, expected: impl Entry + Copy) -> Result<()> {
    check_move(&mut store.cursor()?, end, expected)?;
    store.delete(expected.parts().0)
}

pub(super) fn old_versions<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(trial.defaults())?;
    (0..3).try_for_each(|number| store.put(&key(number), &key(0)))?;
    let snapshot = store.snapshot()?;
    (1..=trial.n).try_for_each(|version| store.put(&key(1), &key(version)))?;
    let live = [(key(0), key(0)), (key(1), key(trial.n)), (key(2), key(0))];
    let reads = trial.fixed(10_000);
    trial.time("scan", reads, |_| check_scan(&store, Move::First, live))?;
    trial
        .time("reverse scan", reads, |_| check_scan(&store, Move::Last, live.into_iter().rev()))?;
    trial.time("snapshot get", reads, |_| check(store.get_at(&snapshot, &key(1))?, &key(0)))
}

pub(super) fn queue<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(trial.defaults())?;
    (0..10).try_for_each(|number| put(&store, number, VALUE_BYTES))?;
    trial.time_settled(&store, "push and pop", trial.n, |round| {
        put(&store, round + 10, VALUE_BYTES)?;
        pop(&store, Move::First, (key(round), &noise(round, VALUE_BYTES)))
    })
}

/// A pop's CPU time over that of the random puts that end the load, which cause no flush.
pub(super) fn pops<E: Features>(trial: &Trial, end: Move<'_>) -> Result<()> {
    let (store, n) = (trial.open::<E>(trial.defaults())?, trial.n);
    let (loaded, sample) = (Loaded::new(n), trial.fixed(10_000).min(n / 2));
    let ranked = |rank| (loaded.id(rank).key(), loaded.id(rank).value(0));
    let nth_put = |position| ranked(shuffled(position, n));
    for start in (0..n - sample).step_by(1000) {
        store.put_batch((start..(start + 1000).min(n - sample)).map(nth_put))?;
    }
    store.flush()?;
    store.settle()?;
    let put_micros = trial.micros(sample, || {
        (n - sample..n).map(nth_put).try_for_each(|(key, value)| store.put(&key, &value))
    })?;
    let few = trial.fixed(2000).min(n / 4);
    let stretches = [
        ("at the start", 0..few),
        ("over the first half", few..n / 2),
        ("with half popped", n / 2..n / 2 + few),
    ];
    for (when, pops) in stretches {
        let count = pops.end - pops.start;
        let ranks = pops.map(|pop| if matches!(end, Move::First) { pop } else { n - 1 - pop });
        let pop_all = || ranks.map(ranked).try_for_each(|entry| pop(&store, end, entry));
        trial
            .record(format!("puts per pop, {when}"), trial.micros(count, pop_all)? / put_micros)?;
    }
    Ok(())
}

pub(super) fn priority_queue<E: Features>(trial: &Trial) -> Result<()> {
    let (store, mut waiting) = (trial.open::<E>(trial.defaults())?, BTreeSet::new());
    // Two pushes for each pop, so that new keys keep falling among the dead ones and the live.
    trial.time_settled(&store, "two pushes and a pop", trial.n, |round| {
        for priority in [mix(2 * round), mix(2 * round + 1)] {
            waiting.insert(priority);
            put(&store, priority, VALUE_BYTES)?;
        }
        let least = waiting.pop_first().context("the queue is empty")?;
        pop(&store, Move::First, (key(least), &noise(least, VALUE_BYTES)))
    })?;
    check_holds(&store, waiting.into_iter(), VALUE_BYTES)
}

pub(super) fn deleted_tail<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(trial.defaults())?;
    load(&store, 0..10 + trial.n, VALUE_BYTES)?;
    (10..10 + trial.n).try_for_each(|number| store.delete(&key(number)))?;
    trial.time("reverse scan", trial.n.div_ceil(30), |_| {
        check_scan(&store, Move::Last, (0..10).rev().map(|number| entry(number, VALUE_BYTES)))
    })
}

pub(super) fn trimmed_log<E: Features>(trial: &Trial) -> Result<()> {
    let store: E = trial.open(trial.defaults())?;
    trial.time_settled(&store, "append", trial.n, |number| {
        put(&store, number, VALUE_BYTES)?;
        if number % 100 == 99 {
            store.delete_range(&key(0), &key(number - 10))?;
            check_holds(&store, number - 10..=number, VALUE_BYTES)?;
        }
        Ok(())
    })
}

pub(super) fn expiring_window<E: Features>(trial: &Trial) -> Result<()> {
    const WINDOW: u64 = 1000;
    let store: E = trial.open(Setup { ttl_ticks: Some(WINDOW), ..trial.defaults() })?;
    trial.time_settled(&store, "append", trial.n, |tick| {
        store.set_tick(tick);
        put(&store, tick, VALUE_BYTES)?;
        if tick % 100 == 0 {
            let (oldest, mut cursor) = ((tick + 1).saturating_sub(WINDOW), store.cursor()?);
            let to = if E::HIDES_EXPIRED { Move::First } else { Move::Seek(&key(oldest)) };
            check_move(&mut cursor, to, entry(oldest, VALUE_BYTES))?;
        }
        Ok(())
    })?;
    store.set_tick(trial.n + WINDOW);
    store.flush()?;
    store.settle()?;
    ensure!(!E::HIDES_EXPIRED || store.cursor()?.go(Move::First)?.is_none(), "an entry lives on");
    trial.disk(Per::Store)
}

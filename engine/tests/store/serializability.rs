//! Concurrent transactions must have read what they would have read alone, in the order of their
//! commits. Each appends its number to one key, which records that order and causes no conflict.

use std::collections::BTreeMap;
use std::sync::{Arc, Barrier};

use fusekv::fs::sim::SimFileSystem;
use fusekv::{Append, Error, Keyspace, Transaction};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::*;

const THREADS: u32 = 3;
const ROUNDS: u32 = 300;
const KEYS: u8 = 24;

/// Whether the commit checks gets and scans. Written keys are always checked, so that no anomaly is
/// merely a lost update.
#[derive(Clone, Copy)]
struct Checks {
    gets: bool,
    scans: bool,
}

/// Each is on one of two keyspaces. Reads hold what they found.
enum Step {
    Get(usize, u8, Option<Vec<u8>>),
    Scan(usize, [u8; 2], Vec<Entry>),
    Set(usize, u8, Option<Vec<u8>>),
}

#[derive(Debug, PartialEq)]
enum Anomaly {
    WriteSkew,
    Phantom,
    Other,
}

fn take_step(it: &mut Transaction, spaces: &[Keyspace], checks: Checks, rng: &mut StdRng) -> Step {
    let (space, key) = (rng.random_range(0..2), rng.random_range(0..KEYS));
    let keyspace = &spaces[space];
    let reader = |checked| if checked { it.reader(keyspace) } else { it.untracked(keyspace) };
    match rng.random_range(0..4) {
        0 => Step::Get(space, key, reader(checks.gets).get([key]).unwrap().map(Vec::from)),
        1 => {
            let iter = reader(checks.scans).between([key], [key + 3]);
            let mut found = if rng.random() { entries(iter) } else { entries(iter.rev()) };
            found.sort();
            Step::Scan(space, [key, key + 3], found)
        }
        _ => {
            let value = rng.random_bool(0.6).then(|| rng.random::<[u8; 8]>().to_vec());
            match &value {
                Some(value) => it.put(keyspace, [key], value),
                None => it.delete(keyspace, [key]),
            };
            Step::Set(space, key, value)
        }
    }
}

/// The steps of the transactions that committed, in that order.
fn run(checks: Checks) -> Vec<Vec<Step>> {
    let db = open(tiny(&SimFileSystem::new()).background_threads(true));
    let spaces = ["a", "b"].map(|name| db.keyspace(name, tiny_tables()).unwrap());
    let order = db.keyspace("order", tiny_tables().merge_operator(Arc::new(Append))).unwrap();
    // The transactions of a round all overlap, on any number of processors.
    let all_have_read = Barrier::new(THREADS as usize);
    let transact = &|number: u32| {
        let (mut transaction, rng) = (db.transaction(), &mut StdRng::seed_from_u64(number.into()));
        let steps: Vec<_> =
            (0..5).map(|_| take_step(&mut transaction, &spaces, checks, rng)).collect();
        for step in &steps {
            if let Step::Set(space, key, _) = step {
                let since = transaction.snapshot().clone();
                transaction.watch(&spaces[*space], [*key], &since);
            }
        }
        transaction.merge(&order, "", number.to_le_bytes());
        all_have_read.wait();
        match transaction.commit() {
            Err(Error::Conflict { .. }) => None,
            outcome => outcome.map(|()| Some((number, steps))).unwrap(),
        }
    };
    let mut committed: BTreeMap<_, _> = std::thread::scope(|scope| {
        let work = |thread| (0..ROUNDS).filter_map(move |round| transact(round * THREADS + thread));
        let threads: Vec<_> =
            (0..THREADS).map(|it| scope.spawn(move || Vec::from_iter(work(it)))).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    let order = get(&order, "").unwrap();
    assert_eq!(order.len(), 4 * committed.len());
    assert!((ROUNDS..ROUNDS * THREADS).contains(&(committed.len() as u32)));
    let numbers = order.as_chunks().0.iter().map(|number| u32::from_le_bytes(*number));
    numbers.map(|number| committed.remove(&number).unwrap()).collect()
}

fn anomalies(history: Vec<Vec<Step>>) -> Vec<Anomaly> {
    let (mut maps, mut found) = ([BTreeMap::new(), BTreeMap::new()], Vec::new());
    for step in history.into_iter().flatten() {
        match step {
            Step::Set(space, key, Some(value)) => drop(maps[space].insert(vec![key], value)),
            Step::Set(space, key, None) => drop(maps[space].remove(&vec![key])),
            Step::Get(space, key, read) => {
                let is_stale = read.as_ref() != maps[space].get(&vec![key]);
                found.extend(is_stale.then_some(Anomaly::WriteSkew));
            }
            Step::Scan(space, [start, end], read) => {
                let alone = maps[space].range(vec![start]..vec![end]);
                if alone.clone().any(|(key, _)| read.iter().all(|it| it.0 != *key)) {
                    found.push(Anomaly::Phantom);
                } else if !alone.eq(read.iter().map(|(key, value)| (key, value))) {
                    found.push(Anomaly::Other);
                }
            }
        }
    }
    found
}

#[test]
fn concurrent_transactions_are_serializable() {
    must_finish(|| assert_eq!(anomalies(run(Checks { gets: true, scans: true })), []));
}

#[test]
fn the_checker_finds_write_skew_if_gets_are_not_checked() {
    must_finish(|| {
        let found = anomalies(run(Checks { gets: false, scans: true }));
        assert!(!found.is_empty() && found.iter().all(|it| *it == Anomaly::WriteSkew));
    });
}

#[test]
fn the_checker_finds_phantoms_if_scans_are_not_checked() {
    must_finish(|| {
        let found = anomalies(run(Checks { gets: true, scans: false }));
        assert!(found.contains(&Anomaly::Phantom) && !found.contains(&Anomaly::WriteSkew));
    });
}

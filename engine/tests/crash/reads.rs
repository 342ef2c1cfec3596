//! Every way to read, checked against the model. A read may fail, but never be wrong.

use std::collections::VecDeque;
use std::ops::Bound;

use fusekv::{Bytes, Db, Iter, Keyspace, ReadOptions, Reader, Result, Snapshot};
use rand::{RngExt, SeedableRng};

use crate::generate::key;
use crate::history::Entries;
use crate::op::Name;
use crate::support::Rng;

/// A keyspace as it was at some moment.
pub(crate) struct View {
    pub(crate) name: Name,
    snapshot: Snapshot,
    entries: Entries,
    /// Gone once it has ended or failed.
    scan: Option<Scan>,
}

/// An iterator beside what it has yet to yield.
struct Scan {
    iter: Iter,
    left: VecDeque<(Bytes, Bytes)>,
}

impl View {
    pub(crate) fn take(db: &Db, name: Name, entries: &Entries) -> Result<Self> {
        Ok(Self {
            name,
            snapshot: db.snapshot(),
            entries: entries.clone(),
            scan: Some(Scan::new(db.open_keyspace(name)?.iter(), entries, |_| true)),
        })
    }

    pub(crate) fn check(&mut self, keyspace: &Keyspace, seed: u64) -> Result<()> {
        let rng = &mut Rng::seed_from_u64(seed);
        if let Some(mut scan) = self.scan.take()
            && scan.advance(3, rng)?
        {
            self.scan = Some(scan);
        }
        check_reader(&keyspace.at(&self.snapshot), &self.entries, rng)
    }
}

impl Scan {
    fn new(iter: Iter, entries: &Entries, wanted: impl Fn(&Bytes) -> bool) -> Self {
        let left = entries.iter().filter(|(key, _)| wanted(key));
        let left = left.map(|(k, v)| (k.clone(), v.clone())).collect();
        Self { iter, left }
    }

    /// Takes up to `count` entries from either end, and returns whether there may be more.
    fn advance(&mut self, count: usize, rng: &mut Rng) -> Result<bool> {
        for _ in 0..count {
            let (found, expected) = match rng.random() {
                true => (self.iter.next(), self.left.pop_front()),
                false => (self.iter.next_back(), self.left.pop_back()),
            };
            assert_eq!(found.transpose()?, expected, "a scan is wrong");
            if expected.is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

pub(crate) fn check_latest(keyspace: &Keyspace, entries: &Entries, seed: u64) -> Result<()> {
    let rng = &mut Rng::seed_from_u64(seed);
    let options = ReadOptions::default().fill_cache(rng.random());
    check_reader(&keyspace.reader(options), entries, rng)
}

fn check_reader(reader: &Reader, entries: &Entries, rng: &mut Rng) -> Result<()> {
    let keys: [_; 6] = std::array::from_fn(|at| key(rng.random_range(0..6 << at)));
    let expected = keys.each_ref().map(|key| entries.get(key).cloned());
    let [one, other] = [&keys[4], &keys[5]];
    let (low, high) = (one.min(other), one.max(other));
    match rng.random_range(0..6) {
        0 | 1 => {
            for (key, expected) in keys.iter().zip(expected) {
                assert_eq!(reader.get(key)?, expected, "get({key:?}) is wrong");
                assert_eq!(reader.contains_key(key)?, expected.is_some(), "{key:?}");
                assert!(expected.is_none() || reader.may_contain(key), "{key:?}");
            }
        }
        2 => assert_eq!(reader.multi_get(&keys)?, expected, "multi_get is wrong"),
        3 => {
            let inside = |key: &Bytes| (low..=high).contains(&key);
            Scan::new(reader.range(low..=high), entries, inside).advance(40, rng)?;
        }
        // Enough to pay for the scan filters of old tables, and in time to teach the store a shape.
        4 if rng.random_ratio(1, 4) => {
            for prefix in (4..150).map(key) {
                let inside = |key: &Bytes| key.starts_with(&prefix);
                Scan::new(reader.prefix(&prefix), entries, inside).advance(1, rng)?;
            }
        }
        4 => {
            let prefix = &one[..one.len().min(rng.random_range(1..=2))];
            let inside = |key: &Bytes| key.starts_with(prefix);
            Scan::new(reader.prefix(prefix), entries, inside).advance(40, rng)?;
        }
        _ => {
            let mut cursor = reader.iter().into_cursor();
            let mut after = entries.range::<Bytes, _>((Bound::Included(one), Bound::Unbounded));
            let first = after.next().map(|(key, value)| (&key[..], &value[..]));
            assert_eq!(cursor.seek(one)?, first, "seek({one:?}) is wrong");
            let mut before = entries.range::<Bytes, _>(..=other);
            let last = before.next_back().map(|(key, value)| (&key[..], &value[..]));
            assert_eq!(cursor.seek_back(other)?, last, "seek_back({other:?}) is wrong");
        }
    }
    Ok(())
}

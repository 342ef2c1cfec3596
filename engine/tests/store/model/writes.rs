//! The operations that change data.

use std::collections::BTreeMap;
use std::sync::Arc;

use fusekv::fs::FileSystem;
use fusekv::{
    CompactionFilter, Decision, Keyspace, KeyspaceOptions, ReadOptions, WriteBatch, WriteOptions,
};
use rand::RngExt;

use super::expected::Edit;
use super::reads::check_reader;
use super::{Model, Stamps};
use crate::clock::seconds;
use crate::support::{entry, write_table};

/// Drops the keys that end in one byte, and changes the values of those that end in another.
#[derive(Debug)]
struct ByLastByte(u8, u8);

impl CompactionFilter for ByLastByte {
    fn decide(&self, _: &fusekv::CompactionContext, key: &[u8], _: &[u8]) -> Decision {
        match key.last() {
            Some(&last) if last == self.0 => Decision::Drop,
            Some(&last) if last == self.1 => Decision::Change(b"filtered".to_vec()),
            _ => Decision::Keep,
        }
    }
}

impl Model {
    /// With the time to live that they set.
    pub(super) fn write_options(&mut self) -> (WriteOptions, Option<u64>) {
        let options = match self.rng.random_range(0..100) {
            0..5 => WriteOptions::default().sync(true),
            5..7 => {
                self.has_unlogged_writes = true;
                WriteOptions::default().logged(false)
            }
            _ => WriteOptions::default(),
        };
        let ttl = self.ttl();
        (ttl.map_or(options, |ttl| options.ttl(seconds(ttl))), ttl)
    }

    fn ttl(&mut self) -> Option<u64> {
        (self.config.stamps == Stamps::OperandsAndExpiry && self.chance(15))
            .then(|| self.rng.random_range(1..30))
    }

    /// Mostly a narrow range, so that the maps keep growing. It may be empty.
    fn range_to_delete(&mut self) -> (Vec<u8>, Vec<u8>) {
        let shared = if self.chance(5) { 0 } else { self.rng.random_range(2..=3) };
        let prefix = self.letters(shared);
        let [a, b] = [self.key(), self.key()].map(|key| [prefix.clone(), key].concat());
        if a <= b { (a, b) } else { (b, a) }
    }

    pub(super) fn edit(&mut self) -> Edit {
        match self.rng.random_range(0..1000) {
            0..2 => Edit::DeleteFrom([vec![0xff], self.key()].concat()),
            2..25 => {
                let (start, end) = self.range_to_delete();
                Edit::DeleteRange(start, end)
            }
            25..150 => Edit::Delete(self.key()),
            150..400 if self.config.stamps > Stamps::None => {
                Edit::Merge(self.key(), self.letters(2))
            }
            _ => match self.ttl() {
                Some(ttl) => Edit::PutFor(self.key(), self.value(), ttl),
                None => Edit::Put(self.key(), self.value()),
            },
        }
    }

    pub(super) fn expect(&mut self, keyspace: &Keyspace, edit: Edit, ttl: Option<u64>) {
        self.expected.apply(keyspace.name(), edit, ttl.or(self.config.ttl_of(keyspace.name())));
    }

    pub(super) fn write_one(&mut self) {
        let (keyspace, edit) = (self.keyspace(), self.edit());
        self.write(&keyspace, edit);
    }

    fn write(&mut self, keyspace: &Keyspace, edit: Edit) {
        let (options, ttl) = self.write_options();
        let writer = keyspace.writer(options);
        match &edit {
            Edit::Put(key, value) => writer.put(key, value),
            Edit::PutFor(key, value, ttl) => {
                keyspace.writer(options.ttl(seconds(*ttl))).put(key, value)
            }
            Edit::Merge(key, operand) => writer.merge(key, operand),
            Edit::Delete(key) => writer.delete(key),
            Edit::DeleteRange(start, end) => writer.delete_range(start, end),
            Edit::DeleteFrom(start) => writer.delete_from(start),
        }
        .unwrap();
        self.expect(keyspace, edit, ttl);
    }

    /// Enough operands in a row for the store to fold them early.
    pub(super) fn merge_often(&mut self) {
        let (keyspace, key) = (self.keyspace(), self.key());
        let count = if self.config.stamps == Stamps::None { 0 } else { 50 };
        for _ in 0..count {
            let operand = self.letters(1);
            self.write(&keyspace, Edit::Merge(key.clone(), operand));
            match self.rng.random_range(0..40) {
                0 => self.wait(),
                1 => self.take_snapshot(),
                _ => {}
            }
        }
    }

    /// Leaves a stretch of dead keys, which scans remember.
    pub(super) fn pop_many(&mut self) {
        let (keyspace, bound, is_forward) = (self.keyspace(), self.key(), self.chance(50));
        for _ in 0..30 {
            let (map, bound) = (self.map(&keyspace), bound.clone());
            let (found, expected) = match is_forward {
                true => (keyspace.range(bound.clone()..).next(), map.range(bound..).next()),
                false => {
                    (keyspace.range(..bound.clone()).next_back(), map.range(..bound).next_back())
                }
            };
            let found = found.map(entry);
            assert_eq!(found.as_ref().map(|(key, value)| (key, value)), expected);
            found.into_iter().for_each(|(key, _)| self.write(&keyspace, Edit::Delete(key)));
        }
    }

    pub(super) fn wait(&mut self) {
        self.clock.set(self.expected.wait(self.rng.random_range(1..8)));
    }

    pub(super) fn write_batch(&mut self) {
        let (mut batch, (options, ttl)) = (WriteBatch::new(), self.write_options());
        for _ in 0..self.rng.random_range(0..20) {
            let (keyspace, edit) = (self.keyspace(), self.edit());
            match &edit {
                Edit::Put(key, value) => batch.put(&keyspace, key, value),
                Edit::PutFor(key, value, ttl) => {
                    batch.put_with_ttl(&keyspace, key, value, seconds(*ttl))
                }
                Edit::Merge(key, operand) => batch.merge(&keyspace, key, operand),
                Edit::Delete(key) => batch.delete(&keyspace, key),
                Edit::DeleteRange(start, end) => batch.delete_range(&keyspace, start, end),
                Edit::DeleteFrom(start) => batch.delete_from(&keyspace, start),
            };
            self.expect(&keyspace, edit, ttl);
            if self.chance(1) {
                check_reader(&batch.reader(&keyspace, ReadOptions::default()), self.map(&keyspace));
            }
        }
        self.db.write_with(&batch, options).unwrap();
    }

    pub(super) fn put_if_absent(&mut self) {
        let (keyspace, key, value) = (self.keyspace(), self.key(), self.value());
        let was_put = keyspace.put_if_absent(&key, &value).unwrap();
        assert_eq!(was_put, !self.map(&keyspace).contains_key(&key));
        if was_put {
            self.expect(&keyspace, Edit::Put(key, value), None);
        }
    }

    pub(super) fn compare_and_swap(&mut self) {
        let (keyspace, key) = (self.keyspace(), self.key());
        let current = self.map(&keyspace).get(&key).cloned();
        let expected = if self.chance(60) { current.clone() } else { self.value_or_deletion() };
        let new = self.value_or_deletion();
        let outcome = keyspace.compare_and_swap(&key, expected.as_deref(), new.as_deref());
        match outcome.unwrap() {
            Ok(()) => {
                assert_eq!(expected, current);
                self.expect(&keyspace, set(key, new), None);
            }
            Err(mismatch) => {
                assert_ne!(expected, current);
                assert_eq!(mismatch.current.map(Vec::from), current);
            }
        }
    }

    /// Disjoint tables into one keyspace, or any tables into any.
    pub(super) fn ingest(&mut self) {
        let mut tables = Vec::new();
        let groups = if self.chance(60) { 1 } else { 3 };
        for _ in 0..groups {
            // A shared prefix keeps the tables narrow, so that some sink below level 0.
            let (keyspace, shared) = (self.keyspace(), self.rng.random_range(0..=3));
            let prefix = self.letters(shared);
            let changes: BTreeMap<_, _> = (0..self.rng.random_range(1..40))
                .map(|_| ([prefix.clone(), self.key()].concat(), self.value_or_deletion()))
                .collect();
            let changes = Vec::from_iter(changes);
            let paths =
                changes.chunks(15).rev().map(|chunk| write_table(&keyspace, chunk.to_vec()));
            tables.extend(paths.map(|path| (keyspace.clone(), path)));
            for (key, value) in changes {
                self.expected.apply(keyspace.name(), set(key, value), None);
            }
        }
        match groups {
            1 => tables[0].0.ingest(tables.iter().map(|(_, path)| path)),
            _ => self.db.ingest_all(tables.iter().map(|(keyspace, path)| (keyspace, path))),
        }
        .unwrap();
        tables.iter().for_each(|(_, path)| self.fs.remove_file(path).unwrap());
    }

    /// What snapshots would see depends on which of their values are the newest.
    pub(super) fn filter_by_compaction(&mut self) {
        let (keyspace, letters) = (self.keyspace(), self.letters(2));
        let filter = Arc::new(ByLastByte(letters[0], letters[1]));
        self.snapshots.clear();
        let options = KeyspaceOptions::default();
        self.db
            .keyspace(keyspace.name(), options.clone().compaction_filter(filter.clone()))
            .unwrap();
        keyspace.compact().unwrap();
        self.db.keyspace(keyspace.name(), options.no_compaction_filter()).unwrap();
        let map = self.expected.maps.get_mut(keyspace.name()).unwrap();
        map.retain(|key, value| match filter.decide(&Default::default(), key, value) {
            Decision::Change(new) => (*value = new, true).1,
            decision => decision == Decision::Keep,
        });
    }

    fn value_or_deletion(&mut self) -> Option<Vec<u8>> {
        self.chance(75).then(|| self.value())
    }
}

fn set(key: Vec<u8>, value: Option<Vec<u8>>) -> Edit {
    match value {
        Some(value) => Edit::Put(key, value),
        None => Edit::Delete(key),
    }
}

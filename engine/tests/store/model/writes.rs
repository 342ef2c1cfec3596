//! The operations that change data.

use std::collections::BTreeMap;

use fusekv::fs::FileSystem;
use fusekv::{WriteBatch, WriteOptions};
use rand::RngExt;

use super::{Map, Model};
use crate::support::write_table;

impl Model {
    fn write_options(&mut self) -> WriteOptions {
        let options = WriteOptions::default();
        match self.rng.random_range(0..100) {
            0..5 => options.sync(true),
            5..7 => {
                self.has_unlogged_writes = true;
                options.logged(false)
            }
            _ => options,
        }
    }

    /// Mostly a narrow range, so that the maps keep growing. It may be empty.
    fn range_to_delete(&mut self) -> (Vec<u8>, Vec<u8>) {
        let shared = if self.chance(5) { 0 } else { self.rng.random_range(2..=3) };
        let prefix = self.letters(shared);
        let [a, b] = [self.key(), self.key()].map(|key| [prefix.clone(), key].concat());
        if a <= b { (a, b) } else { (b, a) }
    }

    pub(super) fn put(&mut self) {
        let (keyspace, key, value) = (self.keyspace(), self.key(), self.value());
        keyspace.writer(self.write_options()).put(&key, &value).unwrap();
        self.map(&keyspace).insert(key, value);
    }

    pub(super) fn delete(&mut self) {
        let (keyspace, key) = (self.keyspace(), self.key());
        keyspace.writer(self.write_options()).delete(&key).unwrap();
        self.map(&keyspace).remove(&key);
    }

    pub(super) fn delete_range(&mut self) {
        let (keyspace, (start, end)) = (self.keyspace(), self.range_to_delete());
        keyspace.writer(self.write_options()).delete_range(&start, &end).unwrap();
        remove_range(self.map(&keyspace), start, end);
    }

    pub(super) fn write_batch(&mut self) {
        let mut batch = WriteBatch::new();
        let length = self.rng.random_range(0..20);
        for _ in 0..length {
            let (keyspace, key) = (self.keyspace(), self.key());
            if self.chance(88) {
                let value = self.value();
                batch.put(&keyspace, &key, &value);
                self.map(&keyspace).insert(key, value);
            } else if self.chance(90) {
                batch.delete(&keyspace, &key);
                self.map(&keyspace).remove(&key);
            } else {
                let (start, end) = self.range_to_delete();
                batch.delete_range(&keyspace, &start, &end);
                remove_range(self.map(&keyspace), start, end);
            }
        }
        let options = self.write_options();
        self.db.write_with(&batch, options).unwrap();
    }

    pub(super) fn put_if_absent(&mut self) {
        let (keyspace, key, value) = (self.keyspace(), self.key(), self.value());
        let was_put = keyspace.put_if_absent(&key, &value).unwrap();
        assert_eq!(was_put, !self.map(&keyspace).contains_key(&key));
        self.map(&keyspace).entry(key).or_insert(value);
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
                set(self.map(&keyspace), key, new);
            }
            Err(mismatch) => {
                assert_ne!(expected, current);
                assert_eq!(mismatch.current.map(Vec::from), current);
            }
        }
    }

    pub(super) fn ingest(&mut self) {
        let keyspace = self.keyspace();
        // A shared prefix keeps the tables narrow, so that some sink below level 0.
        let shared = self.rng.random_range(0..=3);
        let prefix = self.letters(shared);
        let changes: BTreeMap<_, _> = (0..self.rng.random_range(1..40))
            .map(|_| ([prefix.clone(), self.key()].concat(), self.value_or_deletion()))
            .collect();
        let changes = Vec::from_iter(changes);
        let paths: Vec<_> = (changes.chunks(15).rev())
            .map(|chunk| write_table(&keyspace, chunk.to_vec()))
            .collect();
        keyspace.ingest(&paths).unwrap();
        for path in paths {
            self.fs.remove_file(&path).unwrap();
        }
        for (key, value) in changes {
            set(self.map(&keyspace), key, value);
        }
    }

    fn value_or_deletion(&mut self) -> Option<Vec<u8>> {
        self.chance(75).then(|| self.value())
    }
}

fn set(map: &mut Map, key: Vec<u8>, value: Option<Vec<u8>>) {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    };
}

fn remove_range(map: &mut Map, start: Vec<u8>, end: Vec<u8>) {
    map.extract_if(start..end, |_, _| true).for_each(drop);
}

//! The operations that read, now or at a snapshot.

use std::collections::VecDeque;
use std::ops::{Bound, RangeBounds};

use fusekv::{BackgroundJob, Db, Iter, Keyspace, ReadOptions, Reader, Snapshot};
use rand::RngExt;

use super::{Map, Maps, Model};
use crate::support::{Entry, entries, entry};

type Bounds = (Bound<Vec<u8>>, Bound<Vec<u8>>);

/// How far a check follows a long scan.
const SCAN_STEPS: usize = 60;

impl Model {
    /// Calls `check` with a reader and its map: of the present, or of a snapshot.
    fn with_view<T>(&mut self, check: impl FnOnce(&Reader, &Map) -> T) -> T {
        let keyspace = self.keyspace();
        self.with_view_of(&keyspace, check)
    }

    fn with_view_of<T>(
        &mut self,
        keyspace: &Keyspace,
        check: impl FnOnce(&Reader, &Map) -> T,
    ) -> T {
        let options = ReadOptions::default().fill_cache(self.chance(80));
        let choice = self.rng.random_range(0..=2 * self.snapshots.len());
        let (options, maps) = match self.snapshots.get(choice) {
            Some((snapshot, maps)) => (options.snapshot(snapshot), maps),
            None => (options, &self.expected.maps),
        };
        check(&keyspace.reader(options), &maps[keyspace.name()])
    }

    /// Any pair of bounds, in the wrong order too.
    fn bounds(&mut self) -> Bounds {
        let mut keys = [self.key(), self.key()];
        if self.chance(90) {
            keys.sort();
        }
        keys.map(|key| match self.rng.random_range(0..7) {
            0 => Bound::Unbounded,
            1..4 => Bound::Included(key),
            _ => Bound::Excluded(key),
        })
        .into()
    }

    /// A range's or a prefix's iterator, with all that it must yield.
    fn iterator(&mut self, keyspace: &Keyspace, by_prefix: bool) -> (Iter, VecDeque<Entry>) {
        let (bounds, prefix) = (self.bounds(), self.key());
        self.with_view_of(keyspace, |reader, map| {
            let (iter, start) = match by_prefix {
                true => (reader.prefix(&prefix), Bound::Included(prefix.clone())),
                false => (reader.range(bounds.clone()), bounds.0.clone()),
            };
            let expected = (map.range((start, Bound::Unbounded)))
                .take_while(|(key, _)| match by_prefix {
                    true => key.starts_with(&prefix),
                    false => bounds.contains(*key),
                })
                .map(|(key, value)| (key.clone(), value.clone()));
            (iter, expected.collect())
        })
    }

    fn any_iterator(&mut self) -> (Iter, VecDeque<Entry>) {
        let (keyspace, by_prefix) = (self.keyspace(), self.chance(30));
        self.iterator(&keyspace, by_prefix)
    }

    pub(super) fn check_get(&mut self) {
        let key = self.key();
        self.with_view(|reader, map| {
            let expected = map.get(&key);
            assert_eq!(reader.get(&key).unwrap().map(Vec::from).as_ref(), expected, "{key:?}");
            assert_eq!(reader.contains_key(&key).unwrap(), expected.is_some(), "{key:?}");
            assert!(reader.may_contain(&key) || expected.is_none(), "{key:?}");
        });
    }

    pub(super) fn check_multi_get(&mut self) {
        let keys: Vec<_> = (0..self.rng.random_range(0..80)).map(|_| self.key()).collect();
        self.with_view(|reader, map| {
            let found = reader.multi_get(&keys).unwrap();
            assert_eq!(found.len(), keys.len());
            for (key, found) in keys.iter().zip(found) {
                assert_eq!(found.map(Vec::from).as_ref(), map.get(key), "{key:?}");
            }
        });
    }

    pub(super) fn check_range(&mut self) {
        self.check_scan(false);
    }

    pub(super) fn check_prefix(&mut self) {
        self.check_scan(true);
    }

    /// Enough prefixes of one length for the store to learn it, and to filter its old tables by it.
    pub(super) fn check_many_like_scans(&mut self) {
        let (keyspace, length) = (self.keyspace(), self.rng.random_range(4..=6));
        for round in 1..=300 {
            let prefix = self.letters(length);
            self.with_view_of(&keyspace, |reader, map| {
                let expected =
                    map.range(prefix.clone()..).take_while(|it| it.0.starts_with(&prefix));
                assert_eq!(reader.prefix(&prefix).count(), expected.count(), "{prefix:?}");
            });
            if round % 100 == 0 && !self.config.threads {
                self.db.run_background_job(BackgroundJob::Housekeeping).unwrap();
            }
        }
    }

    /// Reads forwards, backwards, or from both ends until they meet.
    fn check_scan(&mut self, by_prefix: bool) {
        let keyspace = self.keyspace();
        let (mut iter, mut expected) = self.iterator(&keyspace, by_prefix);
        let forward_percent = self.rng.random_range(0..3) * 50;
        for _ in 0..SCAN_STEPS.min(expected.len() + 3) {
            check_step(&mut iter, &mut expected, self.chance(forward_percent));
        }
    }

    /// Seeks one end of an iterator again and again, to keys in and out of its range.
    pub(super) fn check_seeks(&mut self) {
        let ((mut iter, all), forward) = (self.any_iterator(), self.chance(50));
        for _ in 0..4 {
            let target = self.key();
            let mut expected = all.clone();
            if forward {
                iter.seek(&target);
                expected.retain(|(key, _)| *key >= target);
            } else {
                iter.seek_back(&target);
                expected.retain(|(key, _)| *key <= target);
            }
            for _ in 0..self.rng.random_range(0..6) {
                check_step(&mut iter, &mut expected, forward);
            }
        }
    }

    pub(super) fn check_cursor(&mut self) {
        let (iter, all) = self.any_iterator();
        let mut cursor = iter.into_cursor();
        let mut position: Option<usize> = None;
        for _ in 0..SCAN_STEPS {
            let target = self.key();
            let (found, index) = match (self.rng.random_range(0..20), position) {
                (0..8, Some(index)) => (cursor.advance(), Some(index + 1)),
                (8..16, Some(index)) => (cursor.retreat(), index.checked_sub(1)),
                (16, _) => (cursor.first(), Some(0)),
                (17, _) => (cursor.last(), all.len().checked_sub(1)),
                (choice, _) if choice % 2 == 0 => {
                    let below = all.partition_point(|(key, _)| *key < target);
                    (cursor.seek(&target), Some(below))
                }
                _ => {
                    let up_to = all.partition_point(|(key, _)| *key <= target);
                    (cursor.seek_back(&target), up_to.checked_sub(1))
                }
            };
            position = index.filter(|&index| index < all.len());
            let expected = position.map(|index| (&all[index].0[..], &all[index].1[..]));
            assert_eq!(found.unwrap(), expected);
        }
    }

    pub(super) fn open_iterator(&mut self) {
        let keyspace = self.keyspace();
        let (iter, expected) = self.iterator(&keyspace, false);
        self.iterators.truncate(3);
        self.iterators.insert(0, (keyspace.name().to_owned(), iter, expected));
    }

    pub(super) fn advance_open_iterator(&mut self) {
        for (_, iter, expected) in &mut self.iterators {
            let forward = self.rng.random();
            (0..5).for_each(|_| check_step(iter, expected, forward));
        }
    }

    pub(super) fn take_snapshot(&mut self) {
        if self.snapshots.len() < 5 {
            self.snapshots.push((self.db.snapshot(), self.expected.maps.clone()));
        }
    }

    pub(super) fn release_snapshot(&mut self) {
        if !self.snapshots.is_empty() {
            let index = self.rng.random_range(0..self.snapshots.len());
            let (snapshot, maps) = self.snapshots.swap_remove(index);
            check_store(&self.db, Some(&snapshot), &maps);
        }
    }

    pub(super) fn check_everything(&self) {
        check_store(&self.db, None, &self.expected.maps);
        for (snapshot, maps) in &self.snapshots {
            check_store(&self.db, Some(snapshot), maps);
        }
    }
}

#[track_caller]
fn check_step(iter: &mut Iter, expected: &mut VecDeque<Entry>, forward: bool) {
    if forward {
        assert_eq!(iter.next().map(entry), expected.pop_front(), "forwards");
    } else {
        assert_eq!(iter.next_back().map(entry), expected.pop_back(), "backwards");
    }
}

/// Scans every keyspace, and looks up every key, so that any false negative shows.
pub(super) fn check_store(db: &Db, snapshot: Option<&Snapshot>, maps: &Maps) {
    let mut names = db.keyspace_names();
    names.sort();
    assert!(names.iter().eq(maps.keys()), "{names:?}");
    for (name, map) in maps {
        let keyspace = db.open_keyspace(name).unwrap();
        let reader = match snapshot {
            Some(snapshot) => keyspace.at(snapshot),
            None => keyspace.reader(ReadOptions::default()),
        };
        check_reader(&reader, map);
    }
}

pub(super) fn check_reader(reader: &Reader, map: &Map) {
    let (mut forwards, mut backwards) = (reader.iter(), entries(reader.iter().rev()));
    for (key, value) in map {
        let expected = Some((key.clone(), value.clone()));
        assert_eq!(forwards.next().map(entry), expected, "{reader:?}");
        assert_eq!(backwards.pop(), expected, "{reader:?}");
        assert_eq!(reader.get(key).unwrap().as_deref(), Some(&value[..]), "{key:?} in {reader:?}");
    }
    assert_eq!((forwards.next().map(entry), backwards.pop()), (None, None), "{reader:?}");
}

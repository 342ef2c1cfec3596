//! The memtable against a sorted list.

use std::cmp::Reverse;
use std::sync::Arc;

use fusekv_filter::HashedKey;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Memtable, MemtableCursor};
use crate::entry::Sequence;
use crate::tests::put;

const FIRST: Sequence = 1000;

type Entry = (Vec<u8>, Reverse<Sequence>);

/// Zeros, and lengths around a word's, are where a key could pass for another.
fn key(rng: &mut StdRng) -> Vec<u8> {
    let padding = vec![0; [0, 0, 7, 15][rng.random_range(0..4)]];
    padding.into_iter().chain((0..rng.random_range(0..4)).map(|_| rng.random_range(0..3))).collect()
}

fn value(sequence: Sequence) -> Vec<u8> {
    vec![sequence as u8; sequence as usize % 300]
}

/// A memtable with no room to spare, half of which has been copied from a smaller one.
fn filled(count: u64, rng: &mut StdRng) -> (Arc<Memtable>, Vec<Entry>) {
    let mut entries: Vec<_> = (FIRST..FIRST + count).map(|it| (key(rng), Reverse(it))).collect();
    let cost = |(key, Reverse(sequence)): &Entry| Memtable::cost(&put(key, &value(*sequence)));
    let mut memtable = Memtable::none();
    for part in entries.chunks(entries.len().div_ceil(2)) {
        let larger =
            Memtable::new(memtable.capacity() + part.iter().map(cost).sum::<usize>()).unwrap();
        larger.copy_from(&memtable);
        part.iter().for_each(|(key, Reverse(at))| larger.apply(&put(key, &value(*at)), *at));
        memtable = larger;
    }
    assert!(!memtable.has_room(1));
    entries.sort();
    (memtable, entries)
}

fn landing(
    cursor: &mut MemtableCursor,
    go: impl FnOnce(&mut MemtableCursor) -> bool,
) -> Option<Entry> {
    go(cursor).then(|| {
        assert_eq!(cursor.value(), value(cursor.trailer().sequence()));
        (cursor.key().to_vec(), Reverse(cursor.trailer().sequence()))
    })
}

#[test]
fn every_search_agrees_with_a_sorted_list() {
    for (seed, count) in (0..).zip([1, 2, 10, 100, 1000]) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (memtable, entries) = filled(count, rng);
        for _ in 0..500 {
            let (sought, read_at) = (key(rng), rng.random_range(FIRST - 1..FIRST + count));
            let seen = || entries.iter().filter(|(_, Reverse(at))| *at <= read_at).cloned();
            let cursor = &mut MemtableCursor::new(memtable.clone(), read_at);

            let found = memtable.find(HashedKey::new(&sought), read_at);
            let expected = seen().find(|(key, _)| *key == sought);
            assert_eq!(found.map(|it| it.trailer().sequence()), expected.map(|it| it.1.0));

            let mut after = seen().filter(|(key, _)| *key >= sought);
            assert_eq!(landing(cursor, |it| it.seek(&sought)), after.next());
            assert_eq!(landing(cursor, MemtableCursor::advance), after.next());
            let mut before = seen().filter(|(key, _)| *key < sought);
            assert_eq!(landing(cursor, |it| it.seek_before(Some(&sought))), before.next_back());
            assert_eq!(landing(cursor, MemtableCursor::retreat), before.next_back());
        }
    }
}

#[test]
fn a_search_for_newer_entries_passes_exactly_the_old_ones_of_its_range() {
    for (seed, count) in (0..).zip([1, 2, 10, 100, 1000]) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (memtable, entries) = filled(count, rng);
        let cursor = &mut MemtableCursor::new(memtable, Sequence::MAX);
        for _ in 0..1000 {
            let (start, reach) = (key(rng), [5, count + 2][rng.random_range(0..2)]);
            let (end, old) = (
                Some(key(rng)).filter(|end| *end > start),
                FIRST + count - rng.random_range(1..=reach),
            );
            let is_inside =
                |key: &Vec<u8>| *key >= start && end.as_ref().is_none_or(|end| key < end);
            let stops =
                || entries.iter().filter(|(key, at)| at.0 > old || !is_inside(key)).cloned();
            let first = stops().find(|(key, _)| *key >= start);
            assert_eq!(landing(cursor, |it| it.seek_newer(&start, end.as_deref(), old)), first);
            let last = stops().rfind(|(key, _)| end.as_ref().is_none_or(|end| key < end));
            assert_eq!(
                landing(cursor, |it| it.seek_newer_before(&start, end.as_deref(), old)),
                last
            );
        }
    }
}

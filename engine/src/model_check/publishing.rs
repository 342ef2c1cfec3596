//! A reader never meets half an entry, and finds every write up to the sequence number it has read.

#[path = "../memtable/skiplist.rs"]
mod skiplist;
#[path = "../memtable/table.rs"]
mod table;

use std::sync::Arc;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

use fusekv_filter::HashedKey;
use loom::sync::atomic;

use crate::tests::put;
use table::Memtable;

fn zeroed_words(count: usize) -> Option<Box<[atomic::AtomicU64]>> {
    Some((0..count).map(|_| 0.into()).collect())
}

fn check(key: &'static [u8], publish: Ordering) {
    super::check(2, move || {
        let (memtable, last) = (Memtable::new(128).unwrap(), Arc::new(atomic::AtomicU64::new(1)));
        memtable.apply(&put(b"b", b"1"), 1);
        let writer = loom::thread::spawn({
            let (memtable, last) = (memtable.clone(), last.clone());
            move || {
                memtable.apply(&put(key, b"2"), 2);
                last.store(2, publish);
            }
        });
        let read_at = last.load(Acquire);
        let get = |key, read_at| memtable.find(HashedKey::new(key), read_at).map(|it| it.value());
        match (read_at, get(key, 2)) {
            (2, found) => {
                assert_eq!(found.as_deref(), Some(&b"2"[..]), "a published write is missing")
            }
            (_, Some(value)) => {
                assert!(value == "2" || key == b"b" && value == "1", "half an entry")
            }
            (_, None) => assert_ne!(key, b"b", "an old entry is hidden"),
        }
        writer.join().unwrap();
    });
}

#[test]
fn an_entry_is_whole_when_it_is_linked_and_linked_when_it_is_published() {
    [b"a", b"b", b"c"].into_iter().for_each(|key| check(key, Release));
}

#[test]
#[should_panic(expected = "a published write is missing")]
fn the_model_finds_a_sequence_number_that_is_published_without_order() {
    check(b"a", Relaxed);
}

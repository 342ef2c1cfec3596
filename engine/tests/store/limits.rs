//! Input at and past the stated limits.

use fusekv::fs::sim::SimFileSystem;
use fusekv::{
    Db, Error, FilterBudget, MAX_BATCH_BYTES, MAX_KEY_BYTES, MAX_VALUE_BYTES, WriteBatch,
};

use crate::support::*;

#[test]
fn the_longest_keys_and_a_value_larger_than_the_memtable_round_trip() {
    let fs = SimFileSystem::new();
    let expected: Vec<Entry> =
        (0..4).map(|i| (vec![0xfc + i; MAX_KEY_BYTES], vec![i; 1 << 20])).collect();
    let db = open(tiny(&fs));
    for (key, value) in &expected {
        db.put(key, value).unwrap();
    }
    let db = open(tiny(&fs.after_process_death()));
    db.compact().unwrap();
    assert!(entries(db.iter()) == expected);
    db.delete_range(&expected[0].0, &expected[3].0).unwrap();
    db.flush().unwrap();
    assert!(entries(db.iter().rev()) == expected[3..]);
}

#[test]
fn oversized_keys_and_values_are_refused_before_they_reach_the_log() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs));
    let (long_key, long_value) = (vec![0; MAX_KEY_BYTES + 1], vec![0; MAX_VALUE_BYTES + 1]);
    let in_a_batch = |key: &[u8], value: &[u8]| {
        let mut batch = WriteBatch::new();
        batch.put(&db, "fine", "fine");
        batch.put(&db, key, value);
        db.write(&batch)
    };
    let written = fs.counts().bytes_written;
    for result in [
        db.put(&long_key, "v"),
        db.delete(&long_key),
        db.delete_range(&long_key, [1]),
        db.delete_range(&long_key[..1], &long_key),
        db.put_if_absent(&long_key, "v").map(drop),
        db.compare_and_swap(&long_key, None, Some(b"v")).map(drop),
        in_a_batch(&long_key, b"v"),
    ] {
        assert!(matches!(result, Err(Error::KeyTooLarge { .. })), "{result:?}");
    }
    for result in [
        db.put("k", &long_value),
        db.put_if_absent("k", &long_value).map(drop),
        in_a_batch(b"k", &long_value),
    ] {
        assert!(matches!(result, Err(Error::ValueTooLarge { .. })), "{result:?}");
    }
    assert_eq!(fs.counts().bytes_written, written);
    fill(&db, 0..1);
    assert_holds(&db, 0..1);
}

#[test]
fn an_oversized_batch_is_refused_and_can_be_reused() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs));
    let largest = vec![0; MAX_VALUE_BYTES];
    let mut batch = WriteBatch::new();
    for _ in 0..MAX_BATCH_BYTES / MAX_VALUE_BYTES {
        batch.put(&db, "k", &largest);
    }
    let written = fs.counts().bytes_written;
    assert!(matches!(db.write(&batch), Err(Error::BatchTooLarge { .. })));
    assert_eq!(fs.counts().bytes_written, written);

    batch.clear();
    batch.put(&db, key(0), value(0));
    db.write(&batch).unwrap();
    assert_holds(&db, 0..1);
}

#[test]
fn a_backwards_range_deletion_is_refused() {
    let db = open(on(&SimFileSystem::new()));
    fill(&db, 0..10);
    assert!(matches!(db.delete_range(key(8), key(2)), Err(Error::InvalidArgument(_))));
    assert_holds(&db, 0..10);
}

#[test]
fn a_budget_that_is_not_a_size_is_refused() {
    let db = open(on(&SimFileSystem::new()));
    for bits in [-1.0, f64::NAN, f64::INFINITY] {
        let budget = FilterBudget::BitsPerKey(bits);
        assert!(matches!(db.set_filter_budget(budget), Err(Error::InvalidArgument(_))));
        let opened = Db::open(STORE, on(&SimFileSystem::new()).filter_budget(budget));
        assert!(matches!(opened, Err(Error::InvalidArgument(_))));
    }
}

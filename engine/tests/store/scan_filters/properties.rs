//! No shape and no range hides a key or a tombstone.

use std::collections::BTreeSet;
use std::ops::{Bound, RangeBounds};

use fusekv::FilterBudget;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::*;

const LETTERS: [u8; 6] = [0, 1, b'/', b'a', 0xfe, 0xff];

fn letters(rng: &mut StdRng, most: usize) -> Vec<u8> {
    (0..rng.random_range(0..=most)).map(|_| *LETTERS.choose(rng).unwrap()).collect()
}

fn any_shape(rng: &mut StdRng) -> ScanShape {
    let anchor = ScanShape::delimiter(*LETTERS.choose(rng).unwrap(), rng.random_range(0..3));
    anchor.plus_bits(rng.random_range(0..6) * 8 + rng.random_range(0..2) * rng.random_range(0..8))
}

fn check_scans(db: &Db, live: &BTreeSet<Vec<u8>>, rng: &mut StdRng) {
    let keys = |iter: &mut dyn Iterator<Item = _>| Vec::from_iter(iter.map(|it| entry(it).0));
    let stem = letters(rng, 4);
    let expected = Vec::from_iter(live.iter().filter(|key| key.starts_with(&stem)).cloned());
    assert_eq!(keys(&mut db.prefix(&stem).take(3)), expected[..expected.len().min(3)], "{stem:?}");

    let bounds: (_, _) = [0, 1]
        .map(|_| {
            let key = [stem.clone(), letters(rng, 2)].concat();
            if rng.random() { Bound::Included(key) } else { Bound::Excluded(key) }
        })
        .into();
    let expected = live.iter().rev().filter(|key| bounds.contains(*key)).take(3).cloned();
    assert_eq!(
        keys(&mut db.range(bounds.clone()).rev().take(3)),
        Vec::from_iter(expected),
        "{bounds:?}"
    );
}

#[test]
fn scans_agree_with_a_set_under_any_shapes() {
    let (mut stored_skips, mut built_skips) = (0, 0);
    for seed in 0..8 {
        let mut rng = StdRng::seed_from_u64(seed);
        let shapes = |rng: &mut StdRng| {
            KeyspaceOptions::default().scan_shapes([0; 3].map(|_| any_shape(rng)))
        };
        let options = paused(&SimFileSystem::new()).filter_budget(FilterBudget::BitsPerKey(100.0));
        let db = open(options.default_keyspace(shapes(&mut rng).block_size(128)));
        let mut live = BTreeSet::new();
        for run in 0..3 {
            for _ in 0..120 >> run {
                let key = letters(&mut rng, 6);
                db.put(&key, "").unwrap();
                live.insert(key);
            }
            for key in live.extract_if(.., |_| run > 0 && rng.random_ratio(1, 4)) {
                db.delete(key).unwrap();
            }
            db.flush().unwrap();
        }
        for _ in 0..2 {
            warm_up(&db, 400, |_| check_scans(&db, &live, &mut rng));
            for filter in tables(&db).iter().flat_map(|table| &table.scan_filters) {
                *(if filter.disk_bytes > 0 { &mut stored_skips } else { &mut built_skips }) +=
                    filter.negatives;
            }
            db.keyspace("default", shapes(&mut rng)).unwrap();
        }
    }
    assert!(stored_skips > 500 && built_skips > 200, "{stored_skips} and {built_skips} skips");
}

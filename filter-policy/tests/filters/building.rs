//! A build always succeeds, and its bytes depend on the set of keys alone.

use fusekv_filter::hash_key;
use rand::seq::SliceRandom;

use super::*;

const BYTE: FilterSize = FilterSize::Width(8);

#[test]
fn an_empty_filter_passes_nothing() {
    for kind in KINDS {
        for size in [BYTE, FilterSize::BitsPerKey(0.1), FilterSize::FalsePositiveRate(0.3)] {
            let filter = build(kind, size, &[]);
            assert_eq!(count_passing(filter.view(), &random_hashes(1000, 1)), 0);
            assert_eq!(filter.false_positive_rate(), Some(0.0));
        }
    }
}

#[test]
fn every_small_count_builds_as_the_kind_asked_for() {
    for kind in KINDS {
        let mut builder = FuseBuilder::new(kind, FilterSize::BitsPerKey(11.0)).unwrap();
        for keys in (1..=700).chain((700..9000).step_by(97)).chain(4090..4100) {
            let filter = finish(&mut builder, &random_hashes(keys, keys as u64));
            assert_eq!((filter.view().kind(), filter.view().keys()), (kind, keys));
        }
    }
}

#[test]
fn the_counts_where_the_papers_geometry_fails_take_the_usual_space() {
    for (kind, most) in KINDS.into_iter().zip([1.26, 1.26, 1.015]) {
        let mut builder = FuseBuilder::new(kind, BYTE).unwrap();
        for keys in 11_480..=11_521 {
            let filter = finish(&mut builder, &random_hashes(keys, keys as u64));
            assert!(filter.memory_bytes() as f64 <= most * keys as f64, "{filter:?}");
            // The seed counts the tries that failed.
            assert!(filter.as_bytes()[5] <= 3, "{filter:?}");
        }
    }
}

#[test]
fn repeats_and_order_leave_the_bytes_unchanged() {
    let mut rng = rng(1);
    let draws: Vec<u64> = (0..40_000).map(|_| rng.random_range(0..1_000_000)).collect();
    let cycles: Vec<u64> = (0..200_000).map(|index| index % 3).collect();
    for kind in KINDS {
        for hashes in [&draws, &cycles, &vec![7; 100_000]] {
            let mut distinct = hashes.clone();
            distinct.sort_unstable();
            distinct.dedup();
            distinct.shuffle(&mut rng);
            let filter = build(kind, BYTE, hashes);
            assert_eq!(filter.view().keys(), distinct.len());
            assert!(filter.as_bytes() == build(kind, BYTE, &distinct).as_bytes());
        }
    }
}

#[test]
fn threads_leave_the_bytes_unchanged() {
    let random = random_hashes(150_000, 1);
    let repeated = [&random[..70_000], &random[..30_000]].concat();
    for (kind, size) in [
        (FuseKind::Ring, BYTE),
        (FuseKind::Ring, FilterSize::BitsPerKey(10.3)),
        (FuseKind::FourWise, BYTE),
    ] {
        for hashes in [&random[..], &repeated, &random[..32_768], &random[..100], &[]] {
            let alone = build(kind, size, hashes);
            for threads in [0, 2, 3, 7, usize::MAX] {
                let mut builder = FuseBuilder::new(kind, size).unwrap().with_threads(threads);
                let filter = finish(&mut builder, hashes);
                assert!(filter.as_bytes() == alone.as_bytes(), "{kind}, {threads} threads");
            }
        }
    }
}

#[test]
fn regular_hashes_are_as_good_as_random_ones() {
    for kind in KINDS {
        let builder = &mut FuseBuilder::new(kind, BYTE).unwrap();
        for (keys, shift) in [(500_000, 0), (20_000, 16), (20_000, 32), (20_000, 48)] {
            let hashes: Vec<u64> = (0..2 * keys as u64).map(|index| index << shift).collect();
            let filter = finish(builder, &hashes[..keys]);
            let usual = finish(builder, &random_hashes(keys, 1));
            assert!(filter.memory_bytes() <= usual.memory_bytes() * 101 / 100);
            assert_rate_is_as_stated(filter.view(), &hashes[keys..]);
        }
    }
}

#[test]
fn a_reused_builder_forgets_its_last_filter() {
    for kind in KINDS {
        let mut builder = FuseBuilder::new(kind, BYTE).unwrap();
        let mut hashes = random_hashes(30_000, 1);
        for keys in [30_000, 10, 0, 5000, 5000] {
            // Each set starts with the hash that ended the one before.
            hashes.truncate(keys);
            let filter = finish(&mut builder, &hashes);
            assert!(filter.as_bytes() == build(kind, BYTE, &hashes).as_bytes());
            hashes.reverse();
            hashes.extend(random_hashes(5000, keys as u64 + 2));
        }
    }
}

/// Fails on any machine that builds other bytes, and on any change that does.
#[test]
fn the_bytes_are_the_same_everywhere() {
    let digest = |kind| {
        let filters = [3, 1000, 11_500, 50_000].map(|keys: u32| {
            let hashes: Vec<u64> = (0..keys).map(|key| hash_key(&key.to_le_bytes())).collect();
            build(kind, FilterSize::BitsPerKey(10.5), &hashes).as_bytes().to_vec()
        });
        hash_key(&filters.concat())
    };
    assert_eq!(
        KINDS.map(digest),
        [2_392_290_673_651_021_231, 7_625_538_154_584_720_882, 1_688_081_401_808_080_905]
    );
}

#[test]
#[ignore = "takes minutes: cargo test --release -p fusekv-filter -- --ignored"]
fn every_count_to_20_000_builds_and_wide_rates_hold() {
    for kind in KINDS {
        let mut builder = FuseBuilder::new(kind, FilterSize::Width(24)).unwrap();
        for keys in 0..=20_000 {
            assert_eq!(finish(&mut builder, &random_hashes(keys, keys as u64)).view().kind(), kind);
        }
        let filter = finish(&mut builder, &random_hashes(100_000, 1));
        let passed =
            (2..2050).map(|seed| count_passing(filter.view(), &random_hashes(1 << 20, seed))).sum();
        assert_count_is_likely(passed, 128.0, 0.0, kind.name());
    }
}

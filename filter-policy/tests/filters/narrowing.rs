//! Narrowing never loses a key, and wastes no byte.

use super::*;

#[test]
fn any_sequence_of_narrowings_keeps_the_keys_and_the_stated_rate() {
    let absent = random_hashes(50_000, 0);
    for kind in KINDS {
        for seed in 1..=40 {
            let mut rng = rng(seed);
            let hashes = random_hashes(2f64.powf(rng.random_range(0.0..15.0)) as usize, seed);
            let mut filter =
                build(kind, FilterSize::BitsPerKey(rng.random_range(8.0..45.0)), &hashes);
            loop {
                let len = filter.memory_bytes();
                let cut = if rng.random() {
                    rng.random_range(1..10)
                } else {
                    rng.random_range(1..len / 2)
                };
                let Some(narrower) = filter.view().to_narrowed(len - cut) else {
                    assert!(len - cut < 23 + 4 * (hashes.len() / 4096), "{filter:?}");
                    break;
                };
                assert!((len - cut - 1..=len - cut).contains(&narrower.memory_bytes()));
                assert!(narrower.false_positive_rate() >= filter.false_positive_rate());
                assert_holds(narrower.view(), &hashes);
                if hashes.len() >= 500 {
                    assert_rate_is_as_stated(narrower.view(), &absent);
                }
                filter = narrower;
            }
        }
    }
}

#[test]
fn narrowing_gives_the_bytes_of_a_filter_built_that_narrow() {
    for kind in KINDS {
        let hashes = random_hashes(5000, 1);
        let built: Vec<_> =
            (1..=32).map(|width| build(kind, FilterSize::Width(width), &hashes)).collect();
        for (index, wide) in built.iter().enumerate() {
            for narrow in &built[..=index] {
                let narrowed = wide.view().to_narrowed(narrow.memory_bytes()).unwrap();
                assert!(narrowed.as_bytes() == narrow.as_bytes(), "{wide:?} to {narrow:?}");
            }
        }
        let fractional = build(kind, FilterSize::BitsPerKey(10.0), &hashes);
        let narrowed = built[23].view().to_narrowed(6250).unwrap();
        assert!(narrowed.as_bytes() == fractional.as_bytes());
    }
}

#[test]
fn more_room_gives_a_plain_copy() {
    for kind in KINDS {
        for keys in [0, 1000] {
            let filter = build(kind, FilterSize::BitsPerKey(10.0), &random_hashes(keys, 1));
            for room in [filter.memory_bytes(), filter.memory_bytes() + 1, usize::MAX] {
                assert!(filter.view().to_narrowed(room).unwrap().as_bytes() == filter.as_bytes());
            }
            assert!(filter.narrowed(22).is_none() && filter.narrowed(0).is_none());
        }
    }
}

#[test]
fn a_filter_just_short_of_a_whole_width_gains_no_bit() {
    // Its slots and extra bits are padded apart, so it can be longer than the next whole width.
    for keys in 300..340 {
        let hashes = random_hashes(keys, 1);
        for step in 1..20 {
            let rate = (1.0 + f64::from(step + 780) / 1000.0) / 16.0;
            let filter = build(FuseKind::Ring, FilterSize::FalsePositiveRate(rate), &hashes);
            let narrower = filter.view().to_narrowed(filter.memory_bytes() - 1).unwrap();
            assert_holds(narrower.view(), &hashes);
        }
    }
}

#[test]
fn a_filter_of_headers_alone_passes_everything() {
    for kind in KINDS {
        let filter = build(kind, FilterSize::Width(8), &random_hashes(1000, 1));
        let bare = filter.view().to_narrowed(23).unwrap();
        assert_holds(bare.view(), &random_hashes(1000, 2));
        assert_eq!(bare.false_positive_rate(), Some(1.0));
    }
}

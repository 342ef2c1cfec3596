//! Widths, rates and bits per key.

use fusekv_filter::FilterError;

use super::*;

#[test]
fn each_width_halves_the_false_positives() {
    let (hashes, absent) = (random_hashes(6000, 1), random_hashes(300_000, 2));
    for kind in KINDS {
        for width in 1..=32 {
            let filter = build(kind, FilterSize::Width(width), &hashes);
            assert_eq!(filter.view().width(), f64::from(width));
            assert_eq!(filter.false_positive_rate(), Some(0.5f64.powi(width.into())));
            assert_rate_is_as_stated(filter.view(), &absent);
        }
    }
}

#[test]
fn a_million_keys_take_the_space_that_the_paper_gives() {
    let (hashes, absent) = (random_hashes(1_000_000, 1), random_hashes(1_000_000, 2));
    for (kind, most_bits) in KINDS.into_iter().zip([9.1, 8.65, 8.0 * 1.015]) {
        let filter = build(kind, FilterSize::Width(8), &hashes);
        assert!(filter.memory_bytes() as f64 * 8.0 <= most_bits * 1e6, "{filter:?}");
        assert_rate_is_as_stated(filter.view(), &absent);
    }
}

#[test]
fn a_ring_stays_near_the_bound() {
    let mut builder = FuseBuilder::new(FuseKind::Ring, FilterSize::Width(8)).unwrap();
    for (keys, most) in [(1000, 1.04), (10_000, 1.015), (12_289, 1.015), (70_000, 1.015)] {
        for seed in 0..20 {
            let filter = finish(&mut builder, &random_hashes(keys, seed));
            assert!(filter.memory_bytes() as f64 <= most * keys as f64, "{filter:?}");
        }
    }
}

#[test]
fn bits_per_key_are_used_to_the_last_byte() {
    let mut rng = rng(1);
    let absent = random_hashes(100_000, 0);
    for kind in KINDS {
        for seed in 1..150 {
            let keys = 2f64.powf(rng.random_range(8.0..15.0)) as usize;
            let bits = rng.random_range(1.0..32.0);
            let filter = build(kind, FilterSize::BitsPerKey(bits), &random_hashes(keys, seed));
            let budget = (keys as f64 * bits / 8.0) as usize;
            assert!(
                (budget - 1..=budget).contains(&filter.memory_bytes()),
                "{bits} bits: {filter:?}"
            );
            assert_rate_is_as_stated(filter.view(), &absent);
        }
    }
}

#[test]
fn a_ring_that_outgrows_its_first_width_still_fits() {
    // Budgets right at a whole width, where each slot that a shard adds can cost the last bit.
    for seed in 0..10 {
        let hashes = random_hashes(9000, seed);
        let whole = build(FuseKind::Ring, FilterSize::Width(9), &hashes).memory_bytes();
        for budget in whole - 6..whole + 3 {
            let size = FilterSize::BitsPerKey((budget as f64 + 0.5) * 8.0 / 9000.0);
            assert!(build(FuseKind::Ring, size, &hashes).memory_bytes() <= budget);
        }
    }
}

#[test]
fn fractions_of_a_bit_pay_off_in_rings_of_one_or_two_shards() {
    for keys in [2000, 6000] {
        let filter = build(FuseKind::Ring, FilterSize::BitsPerKey(10.0), &random_hashes(keys, 1));
        // Nine whole bits would give 1.95 in 1,000.
        assert!(filter.false_positive_rate().unwrap() < 1.35e-3, "{filter:?}");
    }
}

#[test]
fn a_rate_is_met_with_little_to_spare() {
    let absent = random_hashes(200_000, 0);
    for kind in KINDS {
        for keys in [1, 100, 3000, 30_000] {
            let hashes = random_hashes(keys, 1);
            let near_whole = (0..12).map(|step| (1.0 + f64::from(step) / 150.0) / 64.0);
            for rate in [0.9, 0.5, 0.3, 0.01, 1.0 / 256.0, 1e-4, 1e-9].into_iter().chain(near_whole)
            {
                let filter = build(kind, FilterSize::FalsePositiveRate(rate), &hashes);
                let stated = filter.false_positive_rate().unwrap();
                let least = if keys < 3000 { 0.5 } else { 0.9 };
                assert!(stated <= rate && stated >= least * rate, "{rate}: {stated}, {filter:?}");
                if keys >= 3000 {
                    assert_rate_is_as_stated(filter.view(), &absent);
                }
            }
        }
    }
}

#[test]
fn tiny_sets_get_the_width_that_they_ask_for() {
    for kind in KINDS {
        for keys in [1, 10, 63] {
            let filter = build(kind, FilterSize::BitsPerKey(9.5), &random_hashes(keys, 1));
            assert_eq!(filter.view().width(), 10.0);
        }
    }
}

#[test]
fn sizes_beyond_32_bits_are_clamped() {
    let huge = [
        FilterSize::Width(200),
        FilterSize::BitsPerKey(1000.0),
        FilterSize::BitsPerKey(f64::INFINITY),
        FilterSize::FalsePositiveRate(1e-300),
    ];
    for kind in KINDS {
        for hashes in [random_hashes(5, 1), random_hashes(500, 1)] {
            let widest = build(kind, FilterSize::Width(32), &hashes);
            for size in huge {
                assert!(build(kind, size, &hashes).as_bytes() == widest.as_bytes(), "{size:?}");
            }
        }
    }
}

#[test]
fn sizes_that_mean_nothing_are_refused() {
    let rates = [0.0, 1.0, -0.5, f64::NAN].map(FilterSize::FalsePositiveRate);
    let bits = [0.0, -1.0, f64::NAN].map(FilterSize::BitsPerKey);
    for size in rates.into_iter().chain(bits).chain([FilterSize::Width(0)]) {
        let refused = FuseBuilder::new(FuseKind::Ring, size);
        assert!(matches!(refused, Err(FilterError::InvalidSize(_))), "{size:?}");
    }
}

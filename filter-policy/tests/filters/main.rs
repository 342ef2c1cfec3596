//! The filters, through the public API. Every test is seeded.
#![allow(clippy::unwrap_used, reason = "helpers of tests")]

mod building;
mod damage;
mod memory;
mod narrowing;
mod policies;
mod scans;
mod shape_choice;
mod sizing;

use fusekv_filter::{Filter, FilterSize, FuseBuilder, FuseFilter, FuseKind, FuseView};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

const KINDS: [FuseKind; 3] = [FuseKind::ThreeWise, FuseKind::FourWise, FuseKind::Ring];

fn rng(seed: u64) -> SmallRng {
    SmallRng::seed_from_u64(seed)
}

fn random_hashes(count: usize, seed: u64) -> Vec<u64> {
    rng(seed).random_iter().take(count).collect()
}

/// Builds a filter, and checks that it has every hash.
fn finish(builder: &mut FuseBuilder, hashes: &[u64]) -> FuseFilter {
    hashes.iter().for_each(|&hash| builder.add_hash(hash));
    let filter = FuseFilter::open(builder.finish().unwrap()).unwrap();
    assert_holds(filter.view(), hashes);
    filter
}

fn build(kind: FuseKind, size: FilterSize, hashes: &[u64]) -> FuseFilter {
    finish(&mut FuseBuilder::new(kind, size).unwrap(), hashes)
}

fn count_passing(view: FuseView<'_>, hashes: &[u64]) -> usize {
    let mut answers = vec![false; hashes.len()];
    view.contains_hashes(hashes, &mut answers);
    answers.iter().filter(|&&passed| passed).count()
}

#[track_caller]
fn assert_holds(view: FuseView<'_>, hashes: &[u64]) {
    assert!(hashes.iter().all(|&hash| view.contains_hash(hash)), "{view:?}");
    assert_eq!(count_passing(view, hashes), hashes.len(), "{view:?}");
}

/// Allows five standard deviations, and `tolerance` as a share of the expected count.
#[track_caller]
fn assert_count_is_likely(passed: usize, expected: f64, tolerance: f64, case: &str) {
    let allowed = 5.0 * expected.sqrt() + tolerance * expected + 1.0;
    assert!(
        (passed as f64 - expected).abs() <= allowed,
        "{case}: {passed} passed, not {expected:.1}"
    );
}

#[track_caller]
fn assert_rate_is_as_stated(view: FuseView<'_>, absent: &[u64]) {
    let expected = view.false_positive_rate().unwrap() * absent.len() as f64;
    assert_count_is_likely(count_passing(view, absent), expected, 0.0, &format!("{view:?}"));
}

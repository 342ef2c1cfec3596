//! What allocates, and how much.

use allocation_counter::measure;
use fusekv_filter::{BuildContext, HashedKey, POLICY_NAMES, policy_by_name};

use super::*;

#[test]
fn opening_and_asking_a_view_allocates_nothing() {
    let hashes = random_hashes(10_000, 1);
    for kind in KINDS {
        let filter = build(kind, FilterSize::BitsPerKey(10.0), &hashes);
        let mut answers = [false; 100];
        let counted = measure(|| {
            let view = FuseView::open(filter.as_bytes()).unwrap();
            assert!(view.contains_hash(hashes[0]));
            view.contains_hashes(&hashes, &mut answers);
        });
        assert_eq!((counted.count_total, answers), (0, [true; 100]));
    }
}

#[test]
fn a_policy_reuses_its_scratch_from_table_to_table() {
    for name in &POLICY_NAMES[1..] {
        let policy = policy_by_name(name).unwrap();
        let build = || {
            let mut builder = policy.builder(&BuildContext::new(8.0)).unwrap();
            (0..70_000u32).for_each(|key| builder.add(HashedKey::new(&key.to_le_bytes())));
            builder.finish().unwrap();
        };
        let (first, second) = (measure(build), measure(build));
        assert!(first.bytes_max > 1_000_000, "{name}: {first:?}");
        assert!(second.bytes_total < 2 * 70_000, "{name}: {second:?}");
    }
}

#[test]
fn a_policy_frees_the_scratch_of_a_large_table() {
    let policy = policy_by_name("fuse-ring").unwrap();
    let counted = measure(|| {
        let mut builder = policy.builder(&BuildContext::new(8.0)).unwrap();
        (0..600_000u32).for_each(|key| builder.add(HashedKey::new(&key.to_le_bytes())));
        builder.finish().unwrap();
    });
    assert_eq!(counted.bytes_current, 0);
}

#[test]
fn a_builder_holds_no_more_than_its_stated_bound() {
    let hashes = random_hashes(600_000, 1);
    for (kind, bytes_per_key) in KINDS.into_iter().zip([20, 20, 10]) {
        let mut builder = FuseBuilder::new(kind, FilterSize::BitsPerKey(24.0)).unwrap();
        let mut filter_bytes = 0;
        let peak =
            measure(|| filter_bytes = finish(&mut builder, &hashes).memory_bytes()).bytes_max;
        let scratch = peak - filter_bytes as u64;
        assert!(scratch <= (2 << 20) + bytes_per_key * 600_000, "{kind}: {scratch}");
    }
}

#[test]
fn a_filter_holds_what_it_reports() {
    let wide = build(FuseKind::Ring, FilterSize::Width(24), &random_hashes(10_000, 1));
    let mut narrow = None;
    let held = measure(|| narrow = wide.view().to_narrowed(12_500)).bytes_current;
    assert_eq!(held, narrow.unwrap().memory_bytes() as i64);
}

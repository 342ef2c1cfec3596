//! The built-in policies, as a table uses them.

use fusekv_filter::{
    BuildContext, FilterError, FilterPolicy, FusePolicy, HashedKey, POLICY_NAMES, default_policy,
    policy_by_name,
};

use super::*;

fn keys(range: std::ops::Range<u32>) -> Vec<String> {
    range.map(|key| format!("key-{key}")).collect()
}

fn bytes_of(policy: &dyn FilterPolicy, bits_per_key: f64, keys: &[String]) -> Vec<u8> {
    let mut builder = policy.builder(&BuildContext::new(bits_per_key)).unwrap();
    keys.iter().for_each(|key| builder.add(HashedKey::new(key.as_bytes())));
    builder.finish().unwrap()
}

/// Asks one by one and in a batch, which must agree.
fn passing(filter: &dyn Filter, keys: &[String]) -> usize {
    let keys: Vec<_> = keys.iter().map(|key| HashedKey::new(key.as_bytes())).collect();
    let mut answers = vec![false; keys.len()];
    filter.may_contain_batch(&keys, &mut answers);
    assert!(keys.iter().zip(&answers).all(|(&key, &passed)| filter.may_contain(key) == passed));
    answers.iter().filter(|&&passed| passed).count()
}

#[test]
fn each_name_gives_the_policy_of_that_name() {
    for name in POLICY_NAMES {
        assert_eq!(policy_by_name(name).unwrap().name(), *name);
    }
    assert_eq!(default_policy().name(), "fuse-ring");
    assert!(policy_by_name("ribbon").is_none());
}

#[test]
fn every_policy_keeps_its_keys_its_budget_and_its_stated_rate() {
    let absent = keys(100_000..200_000);
    for name in &POLICY_NAMES[1..] {
        let policy = policy_by_name(name).unwrap();
        for count in [0, 1, 2, 3, 100, 20_000] {
            let present = keys(0..count);
            let repeated = [&present[..], &present].concat();
            for bits in [0.5, 2.0, 10.0, 20.0] {
                let filter = policy.open(bytes_of(&*policy, bits, &repeated)).unwrap();
                assert_eq!(passing(&*filter, &present), present.len(), "{name}");
                assert_eq!(filter.narrowed(usize::MAX).is_some(), policy.can_narrow());
                if count == 20_000 {
                    let budget = (2500.0 * bits) as usize;
                    assert!((budget - 64..=budget).contains(&filter.memory_bytes()), "{name}");
                    let expected = filter.false_positive_rate().unwrap() * 1e5;
                    assert_count_is_likely(passing(&*filter, &absent), expected, 0.03, name);
                }
            }
        }
    }
}

#[test]
fn bloom_passes_under_one_percent_at_10_bits() {
    let policy = policy_by_name("bloom").unwrap();
    let filter = policy.open(bytes_of(&*policy, 10.0, &keys(0..50_000))).unwrap();
    assert!(filter.false_positive_rate().unwrap() < 0.01);
}

#[test]
fn bloom_refuses_a_damaged_header_and_any_other_length() {
    let policy = policy_by_name("bloom").unwrap();
    let bytes = bytes_of(&*policy, 10.0, &keys(0..200));
    for bit in 0..13 * 8 {
        let mut damaged = bytes.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(policy.open(damaged).is_err(), "bit {bit}");
    }
    for len in (0..bytes.len() + 70).filter(|&len| len != bytes.len()) {
        let mut resized = bytes.clone();
        resized.resize(len, 0);
        assert!(policy.open(resized).is_err(), "{len} bytes");
    }
}

#[test]
fn no_policy_misreads_the_bytes_of_another() {
    let present = keys(0..1000);
    for writer in &POLICY_NAMES[1..] {
        let bytes = bytes_of(&*policy_by_name(writer).unwrap(), 10.0, &present);
        for reader in POLICY_NAMES {
            if let Ok(filter) = policy_by_name(reader).unwrap().open(bytes.clone()) {
                assert_eq!(passing(&*filter, &present), 1000, "{writer} read by {reader}");
            }
        }
    }
}

#[test]
fn policies_decline_when_there_are_no_bits() {
    assert!(policy_by_name("none").unwrap().builder(&BuildContext::new(10.0)).is_none());
    for name in POLICY_NAMES {
        for bits in [0.0, -1.0, f64::NAN] {
            assert!(policy_by_name(name).unwrap().builder(&BuildContext::new(bits)).is_none());
        }
    }
}

#[test]
fn a_policys_own_size_overrides_the_context() {
    let policy = FusePolicy::new(FuseKind::Ring).with_size(FilterSize::Width(5));
    let bytes = bytes_of(&policy, 20.0, &keys(0..100));
    assert_eq!(FuseView::open(&bytes).unwrap().width(), 5.0);

    let builder = policy.with_size(FilterSize::Width(0)).builder(&BuildContext::new(10.0));
    assert!(matches!(builder.unwrap().finish(), Err(FilterError::InvalidSize(_))));
}

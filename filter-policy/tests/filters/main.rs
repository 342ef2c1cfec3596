//! The filters, through the public API.
use fusekv_filter::*;

#[test]
fn every_policy_finds_its_keys_before_and_after_narrowing() {
    for name in &POLICY_NAMES[1..] {
        let policy = policy_by_name(name).unwrap();
        for count in (0..300u32).chain([1000, 2000, 10_000, 11_500, 70_000, 300_000]) {
            let keys: Vec<_> = (0..count).map(u32::to_le_bytes).collect();
            let mut builder = policy.builder(&BuildContext::new(16.0)).unwrap();
            keys.iter().for_each(|key| builder.add(HashedKey::new(key)));
            let wide = policy.open(builder.finish().unwrap()).unwrap();
            let narrow = wide.narrowed(count as usize * 10 / 8);
            for filter in [Some(wide), narrow].into_iter().flatten() {
                assert!(
                    keys.iter()
                        .all(|key| filter.may_contain(HashedKey::new(key)))
                );
                if count >= 1000 {
                    let fp = (0..500_000u64)
                        .filter(|k| filter.may_contain(HashedKey::new(&k.to_le_bytes())))
                        .count();
                    println!(
                        "{name} {count} {} {fp} {:.0}",
                        filter.memory_bytes(),
                        filter.false_positive_rate().unwrap() * 5e5
                    );
                }
            }
        }
    }
}

//! A filter of each policy: empty, small, and with several shards at a fractional width.

use fusekv::filter::{BuildContext, Filter, HashedKey, POLICY_NAMES, policy_by_name};

use crate::{assert_same_bytes, golden, key};

fn passing(filter: &dyn Filter, numbers: std::ops::Range<usize>) -> usize {
    numbers.filter(|&number| filter.may_contain(HashedKey::new(key(number).as_bytes()))).count()
}

#[test]
fn filters_hold_their_keys_and_are_built_alike() {
    for name in POLICY_NAMES.iter().filter(|&&name| name != "none") {
        let policy = policy_by_name(name).unwrap();
        for (keys, bits) in [(0, 10.0), (300, 16.0), (9000, 4.5)] {
            let mut builder = policy.builder(&BuildContext::new(bits)).unwrap();
            (0..keys).for_each(|number| builder.add(HashedKey::new(key(number).as_bytes())));
            let fresh = builder.finish().unwrap();
            let path = golden(&format!("filters/{name}-{keys}.filter"), &fresh);

            let filter = policy.open(std::fs::read(&path).unwrap()).unwrap();
            assert_eq!(passing(&*filter, 0..keys), keys, "{}", path.display());
            assert!(passing(&*filter, keys..keys + 1000) < 200, "{}", path.display());
            if policy.can_narrow() && keys > 0 {
                let narrower = filter.narrowed(filter.memory_bytes() * 3 / 4).unwrap();
                assert_eq!(passing(&*narrower, 0..keys), keys, "{}", path.display());
            }
            assert_same_bytes(&path, &fresh);
        }
    }
}

//! The policy on its own, given bad settings, bad bytes and a bad extractor.

use std::sync::Arc;

use fusekv_slatedb::FuseFilterPolicy;
use slatedb::bytes::Bytes;
use slatedb::{FilterPolicy, FilterQuery, PrefixExtractor, PrefixTarget, RowEntry, ValueDeletable};

use crate::site::first_bytes;

fn encoded(policy: &FuseFilterPolicy, keys: impl IntoIterator<Item = String>) -> Vec<u8> {
    let mut builder = policy.builder();
    for key in keys {
        builder.add_entry(&RowEntry {
            key: Bytes::from(key),
            value: ValueDeletable::Tombstone,
            seq: 0,
            create_ts: None,
            expire_ts: None,
        });
    }
    let mut bytes = Vec::new();
    builder.build().clamp_allocated_size().encode(&mut bytes);
    bytes
}

fn point(key: &str) -> FilterQuery {
    FilterQuery::point(Bytes::from(key.to_owned()))
}

#[test]
fn names_keep_their_spelling() {
    let policy = FuseFilterPolicy::new(7.5).unwrap();
    assert_eq!(policy.name(), "fusekv.fuse");
    let policy = policy.with_prefix_extractor(first_bytes(3));
    assert_eq!(policy.name(), "fusekv.fuse:p=first-3");
    let policy = policy.with_whole_key_filtering(false);
    assert_eq!(policy.name(), "fusekv.fuse:wh=0:p=first-3");
}

#[test]
fn sizes_out_of_range_are_refused() {
    for bits in [0.0, -1.0, 1.9, 32.1, f64::NAN, f64::INFINITY] {
        let message = FuseFilterPolicy::new(bits).unwrap_err().to_string();
        assert_eq!(message, format!("bits per key must be 2 to 32, not {bits}"));
    }
}

#[test]
fn versions_of_a_key_take_no_extra_room() {
    let policy = FuseFilterPolicy::new(9.5).unwrap();
    let size = encoded(&policy, (0..30_000).map(|i| (i / 3).to_string())).len();
    let estimate = policy.estimate_size(10_000);
    assert!(size.abs_diff(estimate) < estimate / 100, "{size} bytes");
}

#[test]
fn truncated_bytes_answer_maybe() {
    let policy = FuseFilterPolicy::default();
    let bytes = encoded(&policy, (0..100).map(|i| i.to_string()));
    assert!(!policy.decode(&bytes).might_match(&point("absent")));
    for len in 0..bytes.len() {
        let filter = policy.decode(&bytes[..len]);
        assert!(filter.might_match(&point("absent")), "cut to {len} bytes");
    }
}

#[test]
fn keys_with_no_prefix_pass_a_filter_of_prefixes() {
    let policy = FuseFilterPolicy::default()
        .with_prefix_extractor(first_bytes(3))
        .with_whole_key_filtering(false);
    let filter = policy.decode(&encoded(&policy, ["ab".to_owned()]));
    assert!(filter.might_match(&point("ab")));
    assert!(filter.might_match(&FilterQuery::prefix(Bytes::from("a"))));
    assert!(!filter.might_match(&point("abc")));
}

#[test]
fn an_extractor_that_overruns_a_key_costs_the_filter_and_no_key() {
    struct Overruns;
    impl PrefixExtractor for Overruns {
        fn name(&self) -> &str {
            "overruns"
        }
        fn prefix_len(&self, _target: &PrefixTarget) -> Option<usize> {
            Some(3)
        }
    }
    let policy = FuseFilterPolicy::default().with_prefix_extractor(Arc::new(Overruns));
    let keys = ["aaaa", "b", "cccc"];
    let filter = policy.decode(&encoded(&policy, keys.map(str::to_owned)));
    assert!(keys.iter().all(|key| filter.might_match(&point(key))));
    assert!(filter.might_match(&FilterQuery::prefix(Bytes::from("b"))));
}

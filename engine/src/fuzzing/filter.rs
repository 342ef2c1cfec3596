//! The bytes of every built-in filter. The first byte says how much of the rest to repair.

use std::ops::Bound::{Excluded, Included};

use fusekv_filter::{
    BuildContext, Filter, FilterSize, FuseView, HashedKey, POLICY_NAMES, ScanAnswer, ScanFilter,
    ScanFilterBuilder, ScanRange, ScanShape, policy_by_name,
};

use super::sample_keys;

const FIX_PARITY: u8 = 1;
const FIX_LENGTH: u8 = 2;
const FUSE_HEADER_BYTES: usize = 15;
const BLOOM_HEADER_BYTES: usize = 13;
const MAX_FIXED_BYTES: u64 = 1 << 18;

/// Whatever opens answers alike singly and in a batch, and passes no fewer keys once narrowed.
pub fn run(input: &[u8]) {
    let Some((&mode, bytes)) = input.split_first() else { return };
    run_scan_filter(mode, bytes);
    let mut bytes = bytes.to_vec();
    let is_bloom = bytes.get(1) == Some(&b'B');
    if mode & FIX_LENGTH != 0 && !is_bloom {
        fix_fuse_length(&mut bytes);
    }
    let header_bytes = if is_bloom { BLOOM_HEADER_BYTES } else { FUSE_HEADER_BYTES };
    if let Some([fields @ .., parity]) = bytes.get_mut(..header_bytes)
        && mode & FIX_PARITY != 0
    {
        *parity = fields.iter().fold(0, |parity, byte| parity ^ byte);
    }

    // With no spare capacity, the sanitizer sees any read past the end.
    let exact = Box::<[u8]>::from(&bytes[..]);
    let asked: Vec<[u8; 2]> = (0..70).map(|number| [mode, number]).collect();
    let keys: Vec<_> = asked.iter().map(|key| HashedKey::new(key)).collect();
    if let Ok(view) = FuseView::open(&exact) {
        let hashes: Vec<_> = keys.iter().map(HashedKey::hash).collect();
        keys.iter().for_each(|&key| view.prefetch(key));
        let mut answers = vec![false; hashes.len()];
        view.contains_hashes(&hashes, &mut answers);
        assert!(hashes.iter().map(|&hash| view.contains_hash(hash)).eq(answers));
    }
    for name in POLICY_NAMES {
        let Ok(filter) = policy_by_name(name).unwrap().open(bytes.clone()) else { continue };
        let wide = answers(&*filter, &keys);
        if let Some(narrower) = filter.narrowed(filter.memory_bytes() * usize::from(mode) / 256) {
            assert!(answers(&*narrower, &keys).into_iter().zip(wide).all(|(now, was)| now >= was));
        }
        return;
    }
}

/// Whatever opens can be stored again, and finds no more ranges empty once narrowed.
fn run_scan_filter(mode: u8, bytes: &[u8]) {
    let Ok(filter) = ScanFilter::open(bytes.to_vec()) else { return };
    let stored = ScanFilter::open(filter.to_bytes()).unwrap();
    let narrower = filter.to_narrowed(filter.memory_bytes() * usize::from(mode) / 256);
    let keys: Vec<_> = sample_keys(12).chain([vec![], vec![mode], vec![0xff; 20]]).collect();
    let between = keys.windows(2).map(|it| ScanRange::new(Excluded(&it[0]), Included(&it[1])));
    for range in between.chain(keys.iter().map(|key| ScanRange::prefix(key))) {
        let answer = filter.ask(&range);
        assert_eq!(stored.ask(&range), answer);
        assert!(answer == ScanAnswer::Empty || narrower.iter().all(|it| it.ask(&range) == answer));
    }
}

fn answers(filter: &dyn Filter, keys: &[HashedKey<'_>]) -> Vec<bool> {
    let mut answers = vec![false; keys.len()];
    filter.may_contain_batch(keys, &mut answers);
    assert!(keys.iter().map(|&key| filter.may_contain(key)).eq(answers.iter().copied()));
    assert!(filter.false_positive_rate().is_none_or(|rate| (0.0..=1.0).contains(&rate)));
    answers
}

/// Stretches or cuts the slots to the size that the header and the last shard bound call for.
fn fix_fuse_length(bytes: &mut Vec<u8>) -> Option<()> {
    let number = |at: usize| Some(u64::from(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?)));
    let (keys, wide_slots, slots) = (number(6)?, number(10)?, number(bytes.len() - 4)?);
    let shards = if bytes[3] >> 5 == 5 { keys.div_ceil(4096).max(1) } else { 1 };
    let body = (slots * u64::from(bytes[4])).div_ceil(8) + wide_slots.div_ceil(8);
    let bounds_at = bytes.len().checked_sub(4 * (shards as usize + 1))?;
    if body <= MAX_FIXED_BYTES && bounds_at >= FUSE_HEADER_BYTES {
        let bounds = bytes.split_off(bounds_at);
        bytes.resize(FUSE_HEADER_BYTES + body as usize, 0x5a);
        bytes.extend(bounds);
    }
    Some(())
}

/// A filter of each policy at several sizes. The largest has several shards, and its slots cut out.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for name in POLICY_NAMES {
        for (count, bits) in [(0, 10.0), (3, 10.0), (200, 7.5), (9000, 12.3)] {
            let policy = policy_by_name(name).unwrap();
            let Some(mut builder) = policy.builder(&BuildContext::new(bits)) else { continue };
            sample_keys(count).for_each(|key| builder.add(HashedKey::new(&key)));
            let mut bytes = builder.finish().unwrap();
            if bytes.len() > 1000 {
                bytes.drain(100..bytes.len() - 100);
            }
            seeds.push([&[0xa0 | FIX_PARITY | FIX_LENGTH], &bytes[..]].concat());
        }
    }
    for shape in
        [ScanShape::bytes(6), ScanShape::bits(53), ScanShape::delimiter(b'y', 1).plus_bits(200)]
    {
        let mut builder = ScanFilterBuilder::new(shape, FilterSize::Width(9)).unwrap();
        sample_keys(60).for_each(|key| builder.add(&key));
        seeds.push([vec![0xc0], builder.finish().unwrap().to_bytes()].concat());
    }
    seeds
}

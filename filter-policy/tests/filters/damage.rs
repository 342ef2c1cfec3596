//! Bytes at odd addresses work. Malformed bytes are an error, and never a panic or an "absent".

use fusekv_filter::FilterError;

use super::*;

const HEADER_BYTES: usize = 15;

fn samples() -> impl Iterator<Item = (Vec<u8>, Vec<u64>)> {
    let cases = KINDS.into_iter().flat_map(|kind| [0, 1, 300, 9000].map(|keys| (kind, keys)));
    cases.map(|(kind, keys)| {
        let hashes = random_hashes(keys, 1);
        (build(kind, FilterSize::BitsPerKey(6.5), &hashes).as_bytes().to_vec(), hashes)
    })
}

fn fix_parity(bytes: &mut [u8]) {
    bytes[HEADER_BYTES - 1] =
        bytes[..HEADER_BYTES - 1].iter().fold(0, |parity, byte| parity ^ byte);
}

#[test]
fn a_view_works_at_any_address() {
    for (bytes, hashes) in samples() {
        for offset in 0..9 {
            let moved = [&vec![0xff; offset][..], &bytes].concat();
            assert_holds(FuseView::open(&moved[offset..]).unwrap(), &hashes);
        }
    }
}

#[test]
fn any_other_length_is_an_error() {
    for (mut bytes, _) in samples() {
        for len in 0..bytes.len() {
            assert!(FuseView::open(&bytes[..len]).is_err(), "cut to {len}");
            assert!(FuseView::open(&bytes[bytes.len() - len..]).is_err(), "last {len}");
        }
        for _ in 0..16 {
            bytes.push(0);
            assert!(FuseView::open(&bytes).is_err());
        }
    }
}

#[test]
fn a_flipped_bit_in_the_header_is_an_error() {
    for (bytes, _) in samples() {
        for bit in 0..HEADER_BYTES * 8 {
            let mut damaged = bytes.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(FuseView::open(&damaged).is_err(), "bit {bit}");
        }
    }
}

#[test]
fn a_newer_version_says_so() {
    let (mut bytes, _) = samples().next().unwrap();
    bytes[2] = 2;
    assert_eq!(FuseFilter::open(bytes).unwrap_err(), FilterError::UnsupportedVersion(2));
}

#[test]
fn impossible_shard_bounds_are_an_error_or_answer_maybe() {
    let hashes = random_hashes(9000, 1);
    let filter = build(FuseKind::Ring, FilterSize::BitsPerKey(10.0), &hashes);
    // Of three shards, the second starts at a bound that leaves both its neighbours impossible.
    for bound in [20_000, 1 << 31, u32::MAX] {
        let mut bytes = filter.as_bytes().to_vec();
        let at = bytes.len() - 12;
        bytes[at..at + 4].copy_from_slice(&bound.to_le_bytes());
        assert_holds(FuseView::open(&bytes).unwrap(), &hashes);
        assert!(matches!(FuseFilter::open(bytes), Err(FilterError::Malformed(_))));
    }
}

/// Forges headers and bounds, with the parity and the length made right, so that many open.
#[test]
fn whatever_opens_can_be_asked_and_narrowed() {
    let mut rng = rng(1);
    let asked = random_hashes(100, 2);
    let mut opened = 0;
    for _ in 0..20_000 {
        let (arity, segment_bits, width) =
            (rng.random_range(3..=5u8), rng.random_range(0..8), rng.random_range(0..35));
        let slots = rng.random_range(0..20_000u32) >> rng.random_range(0..12)
            & !0 << rng.random_range(0..8);
        let keys = rng.random_range(0..=slots + 1);
        let wide_slots = rng.random_range(0..=slots + 1) * rng.random_range(0..2);
        let mut bytes = vec![0xf5, b'F', 1, arity << 5 | segment_bits, width, rng.random()];
        bytes.extend([keys, wide_slots].map(u32::to_le_bytes).as_flattened());
        let body = (slots * u32::from(width)).div_ceil(8) + wide_slots.div_ceil(8);
        bytes.resize(HEADER_BYTES + body as usize + 4, 0);
        fix_parity(&mut bytes);
        rng.fill(&mut bytes[HEADER_BYTES..][..body as usize]);
        for _ in 1..if arity == 5 { keys.div_ceil(4096) } else { 0 } {
            let bound = if rng.random() { rng.random_range(0..=slots + 9) } else { rng.random() };
            bytes.extend(bound.to_le_bytes());
        }
        bytes.extend(slots.to_le_bytes());

        // With no spare capacity, a memory checker sees any read past the end.
        let bytes = bytes.into_boxed_slice();
        let Ok(view) = FuseView::open(&bytes) else {
            continue;
        };
        opened += 1;
        let singly = asked.iter().filter(|&&hash| view.contains_hash(hash)).count();
        assert_eq!(count_passing(view, &asked), singly);
        assert!((0.0..=1.0).contains(&view.false_positive_rate().unwrap()));
        if let Some(narrower) = view
            .to_narrowed(bytes.len() - (rng.random_range(..bytes.len()) >> rng.random_range(0..12)))
        {
            assert!(
                asked
                    .iter()
                    .all(|&hash| !view.contains_hash(hash) || narrower.view().contains_hash(hash))
            );
        }
    }
    assert!(opened > 2000, "only {opened} opened");
}

//! Tests that need the internals: each instruction set, and hashes made to collide.

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::build::Scratch;
use super::format::Stored;
use super::query::Reader;
use super::{FilterSize, FuseKind, FuseView};
use crate::cpu::Cpu;
use crate::mix::{mix, salt, unmix};

const KINDS: [FuseKind; 3] = [FuseKind::ThreeWise, FuseKind::FourWise, FuseKind::Ring];

fn random(count: usize, seed: u64) -> Vec<u64> {
    SmallRng::seed_from_u64(seed).random_iter().take(count).collect()
}

fn build(cpu: Cpu, kind: FuseKind, size: FilterSize, hashes: &[u64]) -> Vec<u8> {
    let mut scratch = Scratch::default();
    scratch.cpu = cpu;
    hashes.iter().for_each(|&hash| scratch.hashes.push(hash));
    scratch.build(kind, size).unwrap()
}

/// The query as the format's documentation gives it: bit by bit, with every access checked.
fn by_the_book(bytes: &[u8], hash: u64) -> bool {
    let word = |at: usize| u64::from(u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap()));
    let (arity, segment) = (u64::from(bytes[3] >> 5), 1u64 << (bytes[3] & 31));
    let (width, keys, wide_slots) = (u64::from(bytes[4]), word(6), word(10));
    let slot_count = word(bytes.len() - 4);
    if keys == 0 {
        return false;
    }
    let golden = 0x9e37_79b9_7f4a_7c15_u64;
    let mut x = hash ^ (u64::from(bytes[5]) + 1).wrapping_mul(golden);
    for factor in [0xff51_afd7_ed55_8ccd, 0xc4ce_b9fe_1a85_ec53] {
        x = x.wrapping_mul(factor);
        x ^= x >> 32;
    }
    let lane = |index: u64| (x.wrapping_mul(golden) >> (16 * index)) & 0xffff;

    let (slots, reach): (Vec<u64>, u64) = if arity == 5 {
        let shards = keys.div_ceil(4096);
        let (shard, turn) = (((x >> 32) * shards) >> 32, ((x >> 32) * shards) & 0xffff_ffff);
        let at = bytes.len() - 4 * (shards + 1 - shard) as usize;
        let (start, len) = (word(at), word(at + 4) - word(at));
        let offset = |index, range| (lane(index) >> (len % 8)) % range;
        let first = (turn * len) >> 32;
        let far = first + 1 + 6 * segment + offset(2, 8 * segment);
        let near = [first + 1 + offset(0, segment), first + 1 + segment + offset(1, segment)];
        let slots = [first, near[0], near[1], far, far + 1 + offset(3, segment)];
        (slots.map(|slot| start + slot % len).into(), start + (first + 15 * segment).min(len - 1))
    } else {
        let first = ((x >> 32) * (slot_count - (arity - 1) * segment)) >> 32;
        let later = (1..arity).map(|step| (first + step * segment) ^ (lane(4 - step) % segment));
        let slots: Vec<u64> = [first].into_iter().chain(later).collect();
        let reach = slots[slots.len() - 1];
        (slots, reach)
    };

    let bit = |at: u64| u64::from(bytes[15 + at as usize / 8] >> (at % 8) & 1);
    let extra_bits = (slot_count * width).next_multiple_of(8);
    (0..width + u64::from(reach < wide_slots)).all(|index| {
        let place = |slot| {
            if index < width { slot * width + index } else { extra_bits + slot }
        };
        slots.iter().fold(0, |xor, &slot| xor ^ bit(place(slot))) == x >> index & 1
    })
}

#[test]
fn every_instruction_set_builds_the_same_bytes() {
    for kind in KINDS {
        for keys in [0, 1, 70, 1000, 9000, 150_000] {
            let hashes = random(keys, 1);
            let build = |cpu| build(cpu, kind, FilterSize::BitsPerKey(13.3), &hashes);
            let built: Vec<_> = Cpu::all().into_iter().map(build).collect();
            assert!(built.iter().all(|bytes| *bytes == built[0]), "{kind}, {keys} keys");
        }
    }
}

#[test]
fn every_query_path_follows_the_documented_format() {
    let whole = (1..=32).map(FilterSize::Width);
    let fractional = [0.7, 1.9, 3.5, 9.5, 18.0, 26.0, 30.0].map(FilterSize::BitsPerKey);
    for size in whole.chain(fractional) {
        for (kind, keys) in
            KINDS.into_iter().flat_map(|kind| [0, 5, 150, 9000].map(|keys| (kind, keys)))
        {
            let hashes = random(keys, 2);
            let bytes = build(Cpu::best(), kind, size, &hashes);
            let mut asked = random(400, 3);
            asked.iter_mut().step_by(3).zip(&hashes).for_each(|(asked, &hash)| *asked = hash);
            let expected: Vec<bool> = asked.iter().map(|&hash| by_the_book(&bytes, hash)).collect();
            assert!(expected.iter().step_by(3).take(keys).all(|&passed| passed));

            for cpu in Cpu::all() {
                let reader = Reader::new(Stored::open(&bytes[..]).unwrap(), cpu);
                let case = format!("{kind}, {keys} keys, {size:?}, {cpu:?}");
                for (&hash, &expected) in asked.iter().zip(&expected) {
                    reader.prefetch(hash);
                    assert_eq!(reader.contains(hash), expected, "{case}");
                    assert_eq!(reader.contains_inline(hash), expected, "{case}");
                }
                for len in (0..70).chain([400]) {
                    let mut answers: Vec<bool> =
                        expected[..len].iter().map(|passed| !passed).collect();
                    reader.contains_all(&asked, &mut answers);
                    assert_eq!(answers, expected[..len], "{case}, batch of {len}");
                }
            }
        }
    }
}

/// Hashes whose first slot is the same under `seed`.
fn crowd(count: usize, seed: u8) -> impl Iterator<Item = u64> {
    random(count, seed.into()).into_iter().map(move |bits| unmix(bits >> 24, salt(seed)))
}

fn assert_built_in_usual_space(kind: FuseKind, hashes: &[u64]) -> FuseKind {
    let bytes = build(Cpu::best(), kind, FilterSize::Width(8), hashes);
    let view = FuseView::open(&bytes).unwrap();
    assert!(hashes.iter().all(|&hash| view.contains_hash(hash)), "{kind}");
    assert!(bytes.len() < hashes.len() * 3 / 2, "{kind}: {} bytes", bytes.len());
    view.kind()
}

#[test]
fn hashes_that_crowd_one_slot_or_shard_get_another_seed() {
    for kind in KINDS {
        // Around the counts at which a cell overflows, then a shard, then the spare buffer.
        for crowded in [10, 63, 64, 65, 129, 257, 700, 9000, 200_000] {
            let hashes: Vec<u64> = crowd(crowded, 0).chain(random(20_000, 9)).collect();
            assert_eq!(assert_built_in_usual_space(kind, &hashes), kind);
        }
    }
}

#[test]
fn a_ring_that_is_crowded_under_all_its_seeds_becomes_fuse4() {
    let hashes: Vec<u64> = (0..4).flat_map(|seed| crowd(9000, seed)).collect();
    assert_eq!(assert_built_in_usual_space(FuseKind::Ring, &hashes), FuseKind::FourWise);
}

#[test]
fn a_ring_may_have_empty_shards() {
    let in_upper_half = |bits: u64| unmix(bits | 1 << 63, salt(0));
    let hashes: Vec<u64> = random(4200, 1).into_iter().map(in_upper_half).collect();
    assert_eq!(assert_built_in_usual_space(FuseKind::Ring, &hashes), FuseKind::Ring);
}

#[test]
fn sorting_agrees_with_the_standard_library() {
    for len in [0, 63, 64, 1000, 6144, 6145, 70_000, 300_000] {
        // Uniform; with repeats; and crowded at each depth of the radix sort.
        for mask in [u64::MAX, 0xfff0 << 48, u64::MAX >> 12, u64::MAX >> 30, 0xffff] {
            let mut values: Vec<u64> = random(len, 4).iter().map(|bits| bits & mask).collect();
            let mut expected = values.clone();
            expected.sort_unstable();
            let may_repeat = crate::sort::sort(&mut values, &mut Vec::new());
            assert!(values == expected, "{len} values, mask {mask:x}");
            assert!(may_repeat || values.is_sorted_by(|a, b| a < b));
        }
    }
}

#[test]
fn unmixing_undoes_mixing() {
    for (hash, seed) in random(256, 5).into_iter().zip(0..=u8::MAX) {
        assert_eq!(unmix(mix(hash, salt(seed)), salt(seed)), hash);
    }
}

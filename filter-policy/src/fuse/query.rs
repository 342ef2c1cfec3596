//! Single queries.

use super::format::{HEADER_BYTES, Stored};
use super::place::{FuseKind, chain_slots, ring_shard, ring_slots};
use crate::mix::{mix, salt};

pub(super) fn contains(stored: Stored<&[u8]>, hash: u64) -> bool {
    let shape = stored.shape();
    if shape.keys == 0 {
        return false;
    }
    let mixed = mix(hash, salt(shape.seed));
    let starts = shape.slots - shape.span();
    match shape.kind {
        FuseKind::ThreeWise => {
            let slots = chain_slots::<3>(mixed, starts, shape.segment());
            matches(stored, mixed, &slots, slots[2])
        }
        FuseKind::FourWise => {
            let slots = chain_slots::<4>(mixed, starts, shape.segment());
            matches(stored, mixed, &slots, slots[3])
        }
        FuseKind::Ring => {
            let (shard, turn) = ring_shard(mixed, shape.shards());
            let [start, end] =
                [shard, shard + 1].map(|i| u32::from_le_bytes(stored.bounds()[i as usize]));
            if end > shape.slots || end.saturating_sub(start) <= shape.span() {
                return true;
            }
            let slots =
                ring_slots(mixed, turn, end - start, shape.segment()).map(|slot| start + slot);
            matches(
                stored,
                mixed,
                &slots,
                (slots[0] + shape.span()).min(end - 1),
            )
        }
    }
}

fn matches(stored: Stored<&[u8]>, mixed: u64, slots: &[u32], reach: u32) -> bool {
    let shape = stored.shape();
    let bits_at = |offset: u64, bit: u64| {
        let word = stored.bytes()[(offset + bit / 8) as usize..].first_chunk();
        word.map_or(0, |word| u64::from_le_bytes(*word) >> (bit % 8))
    };
    let xor = |offset: u64, width: u8| {
        let read = |slot: &u32| bits_at(offset, u64::from(*slot) * u64::from(width));
        slots.iter().map(read).fold(0, |xor, bits| xor ^ bits)
    };
    (xor(HEADER_BYTES as u64, shape.width) ^ mixed) & ((1 << shape.width) - 1) == 0
        && (reach >= shape.wide_slots
            || (xor(shape.extra_bits_offset(), 1) ^ (mixed >> shape.width)) & 1 == 0)
}

//! Narrowing: XOR works bit by bit, so the low bits of every slot are a filter of their own.

use super::format::{HEADER_BYTES, Shape, Stored};
use super::pack::BitWriter;

/// The bytes of the best copy within `max_bytes`, if even the headers fit.
pub(super) fn narrowed(stored: Stored<&[u8]>, max_bytes: usize) -> Option<Vec<u8>> {
    if max_bytes >= stored.bytes().len() {
        return Some(stored.bytes().to_vec());
    }
    let target = stored.shape().within(max_bytes as u64);
    (target.total_bytes() <= max_bytes as u64).then(|| repack(stored, target))
}

/// Rewrites a filter as `target`, which has no bit that the filter lacks.
pub(super) fn repack(stored: Stored<&[u8]>, target: Shape) -> Vec<u8> {
    let source = stored.shape();
    let bits_at = |offset: u64, bit: u64| {
        let word = stored.bytes()[(offset + bit / 8) as usize..].first_chunk();
        word.map_or(0, |word| u64::from_le_bytes(*word) >> (bit % 8))
    };
    let slot = |slot: u32| {
        bits_at(
            HEADER_BYTES as u64,
            u64::from(slot) * u64::from(source.width),
        )
    };
    let mut slots = BitWriter::new(HEADER_BYTES, target.total_bytes() as usize);
    for index in 0..target.slots {
        slots.push(slot(index) & ((1 << target.width) - 1), target.width);
    }
    let mut extra = BitWriter::new(0, 0);
    for index in 0..target.wide_slots {
        let bits = if target.width < source.width {
            slot(index) >> target.width
        } else {
            bits_at(source.extra_bits_offset(), index.into())
        };
        extra.push(bits & 1, 1);
    }
    let mut bytes = slots.finish();
    bytes[..HEADER_BYTES].copy_from_slice(&target.header());
    bytes.extend(extra.finish());
    bytes.extend(stored.bounds().as_flattened());
    bytes
}

//! Narrowing: XOR works bit by bit, so the low bits of every slot are a filter of their own.

use super::bits::{self, Group};
use super::format::{HEADER_BYTES, Shape, Stored};
use super::pack::{CHUNK_GROUPS, assemble};
use crate::cpu::Cpu;

/// The bytes of the best copy within `max_bytes`, if even the headers fit.
pub(super) fn narrowed(stored: Stored<&[u8]>, max_bytes: usize) -> Option<Vec<u8>> {
    if max_bytes >= stored.bytes().len() {
        return Some(stored.bytes().to_vec());
    }
    let target = stored.shape().within(max_bytes as u64, stored.shape().width);
    (target.total_bytes() <= max_bytes as u64).then(|| repack(stored, target))
}

/// Rewrites a filter as `target`, which has no bit that the filter lacks.
pub(super) fn repack(stored: Stored<&[u8]>, target: Shape) -> Vec<u8> {
    let source = stored.shape();
    assert!(
        (target.width, target.wide_slots) <= (source.width, source.wide_slots),
        "made-up bits would lose keys"
    );
    let (head, extra_bits) = stored.bytes().split_at(source.extra_bits_offset() as usize);
    // The last group may overrun the slots by up to 28 bytes, of which the bounds absorb 8.
    let mut bytes = Vec::with_capacity(target.total_bytes() as usize + 20);
    if target.width == source.width {
        bytes.extend(head);
        return assemble(&target, bytes, extra_bits, stored.bounds());
    }

    bytes.resize(HEADER_BYTES, 0);
    let (groups, wide_groups) =
        (source.slots.div_ceil(8) as usize, target.wide_slots.div_ceil(8) as usize);
    let mut extra_bits = Vec::with_capacity(wide_groups);
    let mut chunk = [Group::default(); CHUNK_GROUPS];
    Cpu::best().run(
        #[inline(always)]
        || {
            for first in (0..groups).step_by(CHUNK_GROUPS) {
                let chunk = &mut chunk[..CHUNK_GROUPS.min(groups - first)];
                bits::unpack(
                    &head[HEADER_BYTES + first * usize::from(source.width)..],
                    source.width,
                    chunk,
                );
                bits::pack(chunk, target.width, &mut bytes);
                let wide = wide_groups.saturating_sub(first).min(chunk.len());
                bits::pack_bit(&chunk[..wide], target.width, &mut extra_bits);
            }
        },
    );
    assemble(&target, bytes, &extra_bits, stored.bounds())
}

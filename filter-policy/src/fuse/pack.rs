//! Turns slot values into a filter's bytes.

use super::bits::{self, Group};
use super::format::{HEADER_BYTES, MAX_WIDTH, Shape, Stored};
use super::narrow;
use crate::FilterError;

/// Values are packed this many groups at a time, within the L1 cache.
pub(super) const CHUNK_GROUPS: usize = 128;

/// Packs slots as they are solved, so that no array of 32-bit values spans the filter.
///
/// The width may depend on the number of slots, which a ring knows only at the end. So slots are
/// packed at the greatest width that they may get, each with its extra bit, and trimmed afterwards.
pub(super) struct Packer {
    width: u8,
    bytes: Vec<u8>,
    extra_bits: Option<Vec<u8>>,
    chunk: [Group; CHUNK_GROUPS],
    chunk_len: usize,
}

impl Packer {
    /// `estimate` has no more slots than the filter will have.
    pub(super) fn new(estimate: &Shape, fractional: bool) -> Self {
        let len = estimate.total_bytes() as usize;
        let mut bytes = Vec::with_capacity(len + len / 256 + 64);
        bytes.resize(HEADER_BYTES, 0);
        let extra_bytes = (estimate.slots / 8 + estimate.slots / 2048) as usize + 8;
        Self {
            width: estimate.width,
            bytes,
            extra_bits: (fractional && estimate.width < MAX_WIDTH)
                .then(|| Vec::with_capacity(extra_bytes)),
            chunk: [Group::default(); CHUNK_GROUPS],
            chunk_len: 0,
        }
    }

    #[inline(always)]
    pub(super) fn extend(&mut self, mut slots: &[u32]) {
        while !slots.is_empty() {
            let room = &mut self.chunk.as_flattened_mut()[self.chunk_len..];
            let taken = room.len().min(slots.len());
            room[..taken].copy_from_slice(&slots[..taken]);
            slots = &slots[taken..];
            self.chunk_len += taken;
            if self.chunk_len == CHUNK_GROUPS * 8 {
                self.flush();
            }
        }
    }

    #[inline(always)]
    fn flush(&mut self) {
        let groups = &self.chunk[..self.chunk_len.div_ceil(8)];
        bits::pack(groups, self.width, &mut self.bytes);
        if let Some(extra_bits) = &mut self.extra_bits {
            bits::pack_bit(groups, self.width, extra_bits);
        }
        self.chunk_len = 0;
    }

    pub(super) fn finish(
        mut self,
        shape: Shape,
        bounds: &[[u8; 4]],
    ) -> Result<Vec<u8>, FilterError> {
        self.flush();
        let extra_bits = self.extra_bits.unwrap_or_default();
        if shape.width == self.width {
            return Ok(assemble(&shape, self.bytes, &extra_bits, bounds));
        }
        let packed = Shape { width: self.width, wide_slots: 0, ..shape };
        let packed = assemble(&packed, self.bytes, &[], bounds);
        Ok(narrow::repack(Stored::open(&packed[..])?, shape))
    }
}

/// Completes `bytes`, which hold room for the header and then the slots. Both they and
/// `extra_bits` may run on past what `shape` needs.
pub(super) fn assemble(
    shape: &Shape,
    mut bytes: Vec<u8>,
    extra_bits: &[u8],
    bounds: &[[u8; 4]],
) -> Vec<u8> {
    bytes[..HEADER_BYTES].copy_from_slice(&shape.header());
    bits::truncate(&mut bytes, HEADER_BYTES, u64::from(shape.slots) * u64::from(shape.width));
    let start = bytes.len();
    bytes.extend(&extra_bits[..shape.wide_slots.div_ceil(8) as usize]);
    bits::truncate(&mut bytes, start, shape.wide_slots.into());
    bytes.extend(bounds.as_flattened());
    bytes
}

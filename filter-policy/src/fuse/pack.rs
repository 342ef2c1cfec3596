//! Writing slots into a filter's bytes.

use super::format::Stored;
use super::format::{HEADER_BYTES, MAX_WIDTH, Shape};
use super::narrow;
use crate::FilterError;

/// Packs slots as they are solved, before the final width is known: at an upper bound on the whole
/// width, with an extra bit for every slot.
pub(super) struct Packer {
    width: u8,
    slots: BitWriter,
    extra_bits: BitWriter,
}

impl Packer {
    /// `estimate` has the greatest whole width that the filter may get.
    pub(super) fn new(estimate: &Shape) -> Self {
        let bytes = estimate.total_bytes() as usize;
        Self {
            width: estimate.width,
            slots: BitWriter::new(HEADER_BYTES, bytes + bytes / 256 + 64),
            extra_bits: BitWriter::new(0, estimate.slots as usize / 8 + 64),
        }
    }

    pub(super) fn extend(&mut self, values: impl Iterator<Item = u32>) {
        for value in values {
            let value = u64::from(value);
            self.slots.push(value & ((1 << self.width) - 1), self.width);
            self.extra_bits.push(value >> self.width & 1, 1);
        }
    }

    pub(super) fn finish(self, shape: Shape, bounds: &[[u8; 4]]) -> Result<Vec<u8>, FilterError> {
        let packed = match shape.width.cmp(&self.width) {
            std::cmp::Ordering::Equal => shape,
            _ => Shape {
                width: self.width.min(MAX_WIDTH),
                wide_slots: 0,
                ..shape
            },
        };
        let mut bytes = self.slots.finish();
        let mut extra = self.extra_bits.finish();
        extra.truncate(packed.wide_slots.div_ceil(8) as usize);
        if let (Some(last), used @ 1..) = (extra.last_mut(), packed.wide_slots % 8) {
            *last &= (1 << used) - 1;
        }
        bytes[..HEADER_BYTES].copy_from_slice(&packed.header());
        bytes.extend(extra);
        bytes.extend(bounds.as_flattened());
        if packed != shape {
            return Ok(narrow::repack(Stored::open(&bytes[..])?, shape));
        }
        Ok(bytes)
    }
}

pub(super) struct BitWriter {
    bytes: Vec<u8>,
    pending: u64,
    pending_bits: u8,
}

impl BitWriter {
    pub(super) fn new(skip: usize, capacity: usize) -> Self {
        let mut bytes = Vec::with_capacity(capacity);
        bytes.resize(skip, 0);
        Self {
            bytes,
            pending: 0,
            pending_bits: 0,
        }
    }

    #[inline]
    pub(super) fn push(&mut self, value: u64, bits: u8) {
        self.pending |= value << self.pending_bits;
        self.pending_bits += bits;
        if self.pending_bits >= 32 {
            self.bytes.extend((self.pending as u32).to_le_bytes());
            self.pending >>= 32;
            self.pending_bits -= 32;
        }
    }

    pub(super) fn finish(mut self) -> Vec<u8> {
        let rest = usize::from(self.pending_bits.div_ceil(8));
        self.bytes.extend(&self.pending.to_le_bytes()[..rest]);
        self.bytes
    }
}

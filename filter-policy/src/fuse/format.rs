//! The stored bytes: a header, the packed slots, the extra bits, and the shard bounds.
//!
//! A fractional width is a whole width for every slot and one extra bit for the first few. The
//! extra bits lie apart, so a query reads them only once the other bits have matched.

use std::ops::Deref;

use super::place::{FuseKind, MAX_CHAIN_SEGMENT_BITS, MAX_RING_SEGMENT_BITS, MAX_SHARD_SLOTS};
use crate::FilterError;

const MAGIC: [u8; 2] = [0xf5, b'F'];
const VERSION: u8 = 1;
pub(super) const HEADER_BYTES: usize = 15;
pub(super) const MAX_WIDTH: u8 = 32;
pub(super) const MAX_KEYS: u32 = 1 << 30;
/// Leaves room to add segments to a slot number in 32 bits.
const MAX_SLOTS: u32 = 1 << 31;

/// Everything about a filter but its slots and shard bounds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Shape {
    pub kind: FuseKind,
    pub segment_bits: u8,
    pub seed: u8,
    /// The bits that every slot has.
    pub width: u8,
    pub keys: u32,
    pub slots: u32,
    /// The slots before this one have an extra bit.
    pub wide_slots: u32,
}

impl Shape {
    #[inline]
    pub(super) fn segment(&self) -> u32 {
        1 << self.segment_bits
    }

    /// [`FuseKind::span`] in slots.
    #[inline]
    pub(super) fn span(&self) -> u32 {
        self.kind.span() << self.segment_bits
    }

    #[inline]
    pub(super) fn shards(&self) -> u32 {
        self.kind.shards(self.keys)
    }

    #[inline]
    pub(super) fn extra_bits_offset(&self) -> u64 {
        HEADER_BYTES as u64 + (u64::from(self.slots) * u64::from(self.width)).div_ceil(8)
    }

    #[inline]
    pub(super) fn bounds_offset(&self) -> u64 {
        self.extra_bits_offset() + u64::from(self.wide_slots.div_ceil(8))
    }

    /// The bounds take at least 8 bytes, so a 64-bit load at any slot stays within the filter.
    #[inline]
    pub(super) fn total_bytes(&self) -> u64 {
        self.bounds_offset() + 4 * (u64::from(self.shards()) + 1)
    }

    pub(super) fn header(&self) -> [u8; HEADER_BYTES] {
        let kind = self.kind.arity() as u8;
        let mut header = [0; HEADER_BYTES];
        header[..2].copy_from_slice(&MAGIC);
        header[2..6].copy_from_slice(&[
            VERSION,
            kind << 5 | self.segment_bits,
            self.width,
            self.seed,
        ]);
        header[6..10].copy_from_slice(&self.keys.to_le_bytes());
        header[10..14].copy_from_slice(&self.wide_slots.to_le_bytes());
        header[14] = parity(&header);
        header
    }

    #[inline]
    fn parse(bytes: &[u8]) -> Result<Self, FilterError> {
        let (Some(header), Some(last_bound)) = (bytes.first_chunk(), bytes.last_chunk()) else {
            return Err(FilterError::malformed("shorter than a header"));
        };
        let [m0, m1, version, layout, width, seed, k0, k1, k2, k3, w0, w1, w2, w3, _] = *header;
        if [m0, m1] != MAGIC {
            return Err(FilterError::malformed("not a fuse filter"));
        }
        if version > VERSION {
            return Err(FilterError::UnsupportedVersion(version.into()));
        }
        if version != VERSION || parity(header) != 0 {
            return Err(FilterError::malformed("damaged header"));
        }
        let kind = match layout >> 5 {
            3 => FuseKind::ThreeWise,
            4 => FuseKind::FourWise,
            5 => FuseKind::Ring,
            _ => return Err(FilterError::malformed("unknown kind of fuse filter")),
        };
        let shape = Self {
            kind,
            segment_bits: layout & 31,
            seed,
            width,
            keys: u32::from_le_bytes([k0, k1, k2, k3]),
            slots: u32::from_le_bytes(*last_bound),
            wide_slots: u32::from_le_bytes([w0, w1, w2, w3]),
        };
        if shape.total_bytes() != bytes.len() as u64 {
            return Err(FilterError::malformed("length differs from the header's"));
        }
        if !shape.is_possible() {
            return Err(FilterError::malformed("impossible geometry"));
        }
        Ok(shape)
    }

    #[inline]
    fn is_possible(&self) -> bool {
        let segments_fit = match self.kind {
            FuseKind::Ring => self.segment_bits <= MAX_RING_SEGMENT_BITS,
            FuseKind::ThreeWise | FuseKind::FourWise => {
                self.segment_bits <= MAX_CHAIN_SEGMENT_BITS
                    && self.slots & (self.segment() - 1) == 0
            }
        };
        let slots_fit = match self.keys {
            0 => self.slots == 0,
            keys => (keys..=MAX_SLOTS).contains(&self.slots) && self.slots > self.span(),
        };
        let width_fits = match self.wide_slots {
            0 => self.width <= MAX_WIDTH,
            wide_slots => self.width < MAX_WIDTH && wide_slots < self.slots,
        };
        segments_fit && slots_fit && width_fits && self.keys <= MAX_KEYS
    }
}

/// Whether `start..end` can be a shard, in a ring of this `span` and this many `slots`.
#[inline(always)]
pub(super) fn is_shard(start: u32, end: u32, span: u32, slots: u32) -> bool {
    end.checked_sub(start).is_some_and(|len| len > span && len <= MAX_SHARD_SLOTS) && end <= slots
}

#[inline]
fn parity(header: &[u8; HEADER_BYTES]) -> u8 {
    header.iter().fold(0, |parity, byte| parity ^ byte)
}

/// Bytes whose length matches a possible shape. Unchecked loads rely on that, so the fields are
/// private, and `B` is only ever a borrowed or a boxed slice.
#[derive(Clone, Copy)]
pub(super) struct Stored<B> {
    bytes: B,
    shape: Shape,
}

impl<B: Deref<Target = [u8]>> Stored<B> {
    /// Takes constant time: of the shard bounds it checks the first and the last.
    #[inline]
    pub(super) fn open(bytes: B) -> Result<Self, FilterError> {
        let shape = Shape::parse(&bytes)?;
        let stored = Self { bytes, shape };
        if stored.bounds()[0] != [0; 4] {
            return Err(FilterError::malformed("damaged shard bounds"));
        }
        Ok(stored)
    }

    pub(super) fn check_bounds(&self) -> Result<(), FilterError> {
        let is_shard = |pair: &[[u8; 4]; 2]| {
            let [start, end] = pair.map(u32::from_le_bytes);
            is_shard(start, end, self.shape.span(), self.shape.slots)
        };
        let has_shards = self.shape.kind == FuseKind::Ring && self.shape.keys > 0;
        if has_shards && !self.bounds().array_windows().all(is_shard) {
            return Err(FilterError::malformed("damaged shard bounds"));
        }
        Ok(())
    }

    #[inline]
    pub(super) fn borrowed(&self) -> Stored<&[u8]> {
        Stored { bytes: &self.bytes, shape: self.shape }
    }

    #[inline]
    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    #[inline]
    pub(super) fn shape(&self) -> &Shape {
        &self.shape
    }

    /// The first slot of each shard, then the number of slots.
    #[inline]
    pub(super) fn bounds(&self) -> &[[u8; 4]] {
        self.bytes[self.shape.bounds_offset() as usize..].as_chunks().0
    }
}

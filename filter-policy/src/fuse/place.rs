//! Where a key's slots lie. Everything here is part of the format.
//!
//! Functions take the mixed hash. Its high half picks the first slot, so sorted hashes are in
//! slot order; its low half is the fingerprint; a product of the whole picks the other slots.

use std::fmt;

use crate::mix::{GOLDEN, reduce};

/// A ring has one shard for each this many keys, rounded up.
pub(super) const SHARD_KEYS: u32 = 4096;
/// Twice the mean, and small enough for 16-bit lanes.
pub(super) const MAX_SHARD_SLOTS: u32 = 8191;
/// A shard's length, modulo this, picks the bits that place its keys.
pub(super) const RING_VARIANTS: u32 = 8;
/// For each slot of a key after its first: how many segments past the first slot its range starts,
/// and how many it covers. The last is counted from the one before it instead.
///
/// Three slots lie close together and two more further on, so a query reads 2.6 cache lines at 10
/// bits. Five evenly spaced slots solve in the same space, but lie in 4.3.
pub(super) const RING_STEPS: [(u32, u32); 4] = [(0, 1), (1, 1), (6, 8), (0, 1)];
/// How many segments past its first slot a key of a ring can reach.
pub(super) const RING_SPAN: u32 = 15;
pub(super) const RING_ARITY: usize = 5;
pub(super) const MAX_RING_SEGMENT_BITS: u8 = 4;
pub(super) const MAX_CHAIN_SEGMENT_BITS: u8 = 16;

/// How a fuse filter lays out its slots.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FuseKind {
    /// `fuse3`, the 3-wise binary fuse filter: the fastest, and 13% over the bound at 1M keys.
    ThreeWise,
    /// `fuse4`, the 4-wise binary fuse filter: 8% over the bound at 1M keys.
    FourWise,
    /// `fuse-ring`: five slots in a shard that wraps around. Within 1.5% from 10,000 keys.
    Ring,
}

impl FuseKind {
    /// The name of the kind's policy.
    pub fn name(self) -> &'static str {
        match self {
            Self::ThreeWise => "fuse3",
            Self::FourWise => "fuse4",
            Self::Ring => "fuse-ring",
        }
    }

    /// The number of slots of each key.
    #[inline]
    pub(super) fn arity(self) -> u32 {
        match self {
            Self::ThreeWise => 3,
            Self::FourWise => 4,
            Self::Ring => RING_ARITY as u32,
        }
    }

    /// How many segments a key's slots can reach past its first segment, or in a ring its first slot.
    #[inline]
    pub(super) fn span(self) -> u32 {
        match self {
            Self::Ring => RING_SPAN,
            Self::ThreeWise | Self::FourWise => self.arity() - 1,
        }
    }

    #[inline]
    pub(super) fn shards(self, keys: u32) -> u32 {
        match self {
            Self::Ring => keys.div_ceil(SHARD_KEYS).max(1),
            Self::ThreeWise | Self::FourWise => 1,
        }
    }
}

impl fmt::Display for FuseKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The slots of a key in the paper's layout, a chain of aligned segments with two ends.
///
/// `starts` is the number of slots outside the last `ARITY - 1` segments.
#[inline(always)]
pub(super) fn chain_slots<const ARITY: usize>(
    mixed: u64,
    starts: u32,
    segment: u32,
) -> [u32; ARITY] {
    let first = reduce((mixed >> 32) as u32, starts);
    let offsets = mixed.wrapping_mul(GOLDEN);
    let mut slots = [first; ARITY];
    for (step, slot) in slots.iter_mut().enumerate().skip(1) {
        let offset = (offsets >> (64 - 16 * step)) as u32 & (segment - 1);
        *slot = (first + step as u32 * segment) ^ offset;
    }
    slots
}

/// A key's shard, and how far around that shard its first slot lies, in 2^32 parts.
#[inline(always)]
pub(super) fn ring_shard(mixed: u64, shards: u32) -> (u32, u32) {
    let product = (mixed >> 32) * u64::from(shards);
    ((product >> 32) as u32, product as u32)
}

/// The slots of a key within its shard, which is longer than `RING_SPAN` segments.
///
/// The last four are worked out together, in the 16-bit lanes of one word. They depend on the
/// shard's length, so a builder gets a fresh try by adding a slot, and no attempt is stored.
#[inline(always)]
pub(super) fn ring_slots(
    mixed: u64,
    turn: u32,
    shard_slots: u32,
    steps: RingSteps,
) -> [u32; RING_ARITY] {
    let first = reduce(turn, shard_slots);
    let len = u64::from(shard_slots);
    let ahead = ring_distances(mixed, shard_slots, steps) + u64::from(first) * LANES;
    let past_end = (ahead + (0x8000 - len) * LANES) >> 15 & LANES;
    let lanes = ahead - past_end * len;
    let lane = |index: u32| u32::from((lanes >> (16 * index)) as u16);
    [first, lane(0), lane(1), lane(2), lane(3)]
}

/// How far past a key's first slot its other four lie, before wrapping: one in each 16-bit lane.
#[inline(always)]
pub(super) fn ring_distances(mixed: u64, shard_slots: u32, steps: RingSteps) -> u64 {
    let offsets = mixed.wrapping_mul(GOLDEN) >> (shard_slots % RING_VARIANTS);
    let offsets = offsets & steps.offset_masks;
    let third_in_fourth = offsets >> 32 << 48;
    offsets + third_in_fourth + steps.range_starts
}

/// A one in each 16-bit lane.
pub(super) const LANES: u64 = 0x0001_0001_0001_0001;

/// The constants of [`ring_distances`] for one segment length.
#[derive(Clone, Copy)]
pub(super) struct RingSteps {
    offset_masks: u64,
    /// How far past the first slot each range starts.
    range_starts: u64,
}

impl RingSteps {
    #[inline(always)]
    pub(super) fn new(segment: u32) -> Self {
        let in_lanes =
            |values: [u32; 4]| values.iter().rfold(0, |word, &value| word << 16 | u64::from(value));
        let starts = RING_STEPS.map(|(start, _)| start);
        let covers = RING_STEPS.map(|(_, cover)| cover);
        let starts = in_lanes(starts).wrapping_mul(segment.into()).wrapping_add(LANES);
        Self {
            offset_masks: in_lanes(covers).wrapping_mul(segment.into()).wrapping_sub(LANES),
            range_starts: starts.wrapping_add(starts >> 32 << 48),
        }
    }
}

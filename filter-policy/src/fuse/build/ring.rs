//! Builds a ring shard by shard, lengthening each until its equations have a solution.

use super::geometry;
use super::shard::Solver;
use crate::fuse::FuseKind;
use crate::fuse::format::Shape;
use crate::fuse::pack::Packer;
use crate::fuse::place::{MAX_RING_SEGMENT_BITS, RING_SPAN, RingSteps, ring_shard};

const MAX_ATTEMPTS: u32 = 32;

/// Five slots a key leave 0.7% of the slots untouched, so there must be more slack than that.
fn first_slots(keys: u32, shards: u32) -> u32 {
    keys + keys / 112 + 4 * shards
}

/// The geometry with the fewest slots that a ring of `keys` can get.
pub(super) fn shape(keys: u32) -> Shape {
    let shards = FuseKind::Ring.shards(keys);
    // Each shard rounds its slack down, and may lose up to a slot by it.
    let slots = first_slots(keys, shards) - (shards - 1);
    let slots = slots.max(RING_SPAN + 1);
    let segment_bits = (((slots - 1) / RING_SPAN).ilog2() as u8).min(MAX_RING_SEGMENT_BITS);
    geometry(FuseKind::Ring, keys, slots, segment_bits)
}

/// Packs the slots and returns the shard bounds, unless a shard is too crowded.
#[inline(always)]
pub(super) fn solve(
    solver: &mut Solver,
    mut hashes: &[u64],
    shape: &Shape,
    packer: &mut Packer,
) -> Option<Vec<[u8; 4]>> {
    let shards = shape.shards();
    let mut bounds = Vec::with_capacity(shards as usize + 1);
    let steps = RingSteps::new(shape.segment());
    let mut end = 0u32;
    bounds.push(end.to_le_bytes());
    for shard in 0..shards {
        let keys = hashes.partition_point(|&mixed| ring_shard(mixed, shards).0 == shard);
        let own = hashes.split_off(..keys)?;
        let first = first_slots(keys as u32, 1).max(shape.span() + 1);
        // Odd, so that the attempts go through every variant of the offsets.
        let step = (keys as u32 / 1024) | 1;
        let mut attempts = (0..MAX_ATTEMPTS).map(|attempt| first + attempt * step);
        let slots = loop {
            let slots = attempts.next()?;
            if let Some(values) = solver.solve(own, shards, slots, steps) {
                packer.extend(values);
                break slots;
            }
        };
        end += slots;
        bounds.push(end.to_le_bytes());
    }
    Some(bounds)
}

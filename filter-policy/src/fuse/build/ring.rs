//! Builds a ring shard by shard, lengthening each until its equations have a solution.

use std::ops::Range;

use super::geometry;
use super::shard::Solver;
use crate::cpu::Cpu;
use crate::fuse::FuseKind;
use crate::fuse::format::Shape;
use crate::fuse::pack::Packer;
use crate::fuse::place::{MAX_RING_SEGMENT_BITS, RING_SPAN, RingSteps, SHARD_KEYS, ring_shard};
use crate::threads::beside;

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

/// The sorted hashes of one ring. No shard depends on another, so any thread may solve it.
pub(super) struct Ring<'a> {
    hashes: &'a [u64],
    shape: &'a Shape,
    cpu: Cpu,
}

impl<'a> Ring<'a> {
    pub(super) fn new(hashes: &'a [u64], shape: &'a Shape, cpu: Cpu) -> Self {
        Self { hashes, shape, cpu }
    }

    /// Packs the slots and returns the shard bounds, unless a shard is too crowded.
    pub(super) fn solve(
        &self,
        threads: usize,
        solver: &mut Solver,
        packer: &mut Packer,
    ) -> Option<Vec<[u8; 4]>> {
        let bound =
            |part: usize| (part as u64 * u64::from(self.shape.shards()) / threads as u64) as u32;
        let solve_apart = |shards: Range<u32>| {
            let mut slots = Vec::with_capacity(shards.len() * (SHARD_KEYS as usize * 33 / 32));
            let keep = |values: &[u32]| slots.extend_from_slice(values);
            Some((self.solve_shards(shards, &mut Solver::default(), keep)?, slots))
        };
        let (own, others) = beside(
            (1..threads).map(|part| bound(part)..bound(part + 1)).collect(),
            solve_apart,
            || {
                self.solve_shards(
                    0..bound(1),
                    solver,
                    #[inline(always)]
                    |values| packer.extend(values),
                )
            },
        );
        let mut lengths = own?;
        for other in others {
            let (more, slots) = other?;
            lengths.extend(more);
            self.cpu.run(
                #[inline(always)]
                || packer.extend(&slots),
            );
        }
        let ends = lengths.into_iter().scan(0, |end, len| {
            *end += len;
            Some(*end)
        });
        Some(std::iter::once(0).chain(ends).map(u32::to_le_bytes).collect())
    }

    /// Hands each shard's slots to `take`, and returns their numbers.
    fn solve_shards(
        &self,
        range: Range<u32>,
        solver: &mut Solver,
        mut take: impl FnMut(&[u32]),
    ) -> Option<Vec<u32>> {
        let (shards, steps) = (self.shape.shards(), RingSteps::new(self.shape.segment()));
        let start = |shard| self.hashes.partition_point(|&it| ring_shard(it, shards).0 < shard);
        let mut lengths = Vec::with_capacity(range.len());
        for shard in range {
            let own = &self.hashes[start(shard)..start(shard + 1)];
            let first = first_slots(own.len() as u32, 1).max(self.shape.span() + 1);
            // Odd, so that the attempts go through every variant of the offsets.
            let step = (own.len() as u32 / 1024) | 1;
            lengths.push((0..MAX_ATTEMPTS).map(|attempt| first + attempt * step).find(
                |&slots| {
                    self.cpu.run(
                        #[inline(always)]
                        || match solver.solve(own, shards, slots, steps) {
                            Some(values) => {
                                take(values);
                                true
                            }
                            None => false,
                        },
                    )
                },
            )?);
        }
        Some(lengths)
    }
}

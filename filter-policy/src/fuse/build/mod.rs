//! Finds slot values such that the slots of every key XOR to its fingerprint.

mod chain;
mod dense;
mod ring;
mod shard;

use self::ring::Ring;
use super::format::{MAX_KEYS, Shape};
use super::pack::Packer;
use super::size::settle;
use super::{FilterSize, FuseKind};
use crate::FilterError;
use crate::cpu::Cpu;
use crate::hashes::Hashes;
use crate::threads::worthwhile;

/// The seeds that a ring tries before it gives way to `fuse4`.
const RING_SEEDS: u8 = 4;

/// A builder's hashes, and the memory that it keeps between filters.
#[derive(Default)]
pub(super) struct Scratch {
    pub hashes: Hashes,
    pub cpu: Cpu,
    /// The threads that a build may start beside the caller's.
    pub extra_threads: usize,
    shard: Option<shard::Solver>,
}

impl Scratch {
    /// Builds the filter of the hashes, and forgets them.
    pub(super) fn build(
        &mut self,
        kind: FuseKind,
        size: FilterSize,
    ) -> Result<Vec<u8>, FilterError> {
        let bytes = self.try_seeds(kind, size);
        self.hashes.clear();
        bytes
    }

    pub(super) fn memory_bytes(&self) -> usize {
        let shard = self.shard.as_ref().map_or(0, |_| shard::Solver::MEMORY_BYTES);
        self.hashes.memory_bytes() + shard
    }

    fn threads(&self) -> usize {
        worthwhile(self.extra_threads + 1, self.hashes.as_slice().len())
    }

    fn try_seeds(&mut self, kind: FuseKind, size: FilterSize) -> Result<Vec<u8>, FilterError> {
        // A chain's bytes do not depend on the order of its hashes, and one with a repeat cannot be
        // peeled. So it is tried before paying for a full sort.
        let added = self.hashes.as_slice().len();
        let tries_unsorted = kind != FuseKind::Ring && added > 0 && self.hashes.try_grouping();
        if tries_unsorted
            && let Some(bytes) = self.try_shape(chain::shape(kind, added as u32, 0), size)
        {
            return bytes;
        }
        self.hashes.sort_distinct(self.threads());
        let keys = self.hashes.as_slice().len();
        if keys > MAX_KEYS as usize {
            let reason =
                format!("{keys} keys are more than the {MAX_KEYS} that a fuse filter holds");
            return Err(FilterError::Build(reason));
        }
        let first_seed = u8::from(tries_unsorted && keys == added);
        let keys = keys as u32;
        if keys == 0 {
            let shape = size.apply(geometry(kind, 0, 0, 0));
            return Packer::new(&shape, false).finish(shape, &[[0; 4]; 2]);
        }
        for seed in first_seed..=u8::MAX {
            if seed > 0 {
                self.hashes.reseed(seed - 1, seed);
            }
            let shape = match kind {
                FuseKind::Ring if seed < RING_SEEDS => ring::shape(keys),
                FuseKind::Ring => chain::shape(FuseKind::FourWise, keys, seed - RING_SEEDS),
                FuseKind::ThreeWise | FuseKind::FourWise => chain::shape(kind, keys, seed),
            };
            if let Some(bytes) = self.try_shape(Shape { seed, ..shape }, size) {
                return bytes;
            }
        }
        Err(FilterError::Build("the hashes collide under all 256 seeds".to_owned()))
    }

    /// `None` if the hashes have no solution in this geometry.
    fn try_shape(
        &mut self,
        shape: Shape,
        size: FilterSize,
    ) -> Option<Result<Vec<u8>, FilterError>> {
        let shape = size.upper_bound(shape);
        let mut packer = Packer::new(&shape, size.may_be_fractional());
        let bounds = if shape.kind == FuseKind::Ring {
            let ring = Ring::new(self.hashes.as_slice(), &shape, self.cpu);
            ring.solve(self.threads(), self.shard.get_or_insert_default(), &mut packer)?
        } else {
            self.cpu.run(
                #[inline(always)]
                || self.solve_chain(&shape, &mut packer),
            )?
        };
        let slots = u32::from_le_bytes(bounds[bounds.len() - 1]);
        Some(packer.finish(settle(size, Shape { slots, ..shape }, &bounds), &bounds))
    }

    /// Packs the slots and returns the shard bounds, unless this seed fails.
    #[inline(always)]
    fn solve_chain(&mut self, shape: &Shape, packer: &mut Packer) -> Option<Vec<[u8; 4]>> {
        let (hashes, scratch) = self.hashes.with_scratch(chain::scratch_words(shape));
        match shape.kind {
            FuseKind::ThreeWise => chain::solve::<3>(hashes, shape, scratch, packer)?,
            _ => chain::solve::<4>(hashes, shape, scratch, packer)?,
        }
        Some(vec![[0; 4], shape.slots.to_le_bytes()])
    }
}

fn geometry(kind: FuseKind, keys: u32, slots: u32, segment_bits: u8) -> Shape {
    Shape { kind, segment_bits, seed: 0, width: 0, keys, slots, wide_slots: 0 }
}

/// Visits the index of each item that passes `test`. Vectors test 64 items at a time.
#[inline(always)]
fn for_each_where<T: Copy>(items: &[T], test: impl Fn(T) -> bool, mut visit: impl FnMut(usize)) {
    let (blocks, rest) = items.as_chunks::<64>();
    for (block_index, block) in blocks.iter().enumerate() {
        let mut passing = 0u64;
        for (index, &item) in block.iter().enumerate() {
            passing |= u64::from(test(item)) << index;
        }
        while passing != 0 {
            visit(block_index * 64 + passing.trailing_zeros() as usize);
            passing &= passing - 1;
        }
    }
    for (index, &item) in (blocks.len() * 64..).zip(rest) {
        if test(item) {
            visit(index);
        }
    }
}

//! The paper's construction, for `fuse3` and `fuse4`: peel every key, then assign in reverse.

use super::geometry;
use crate::fuse::FuseKind;
use crate::fuse::format::Shape;
use crate::fuse::pack::Packer;
use crate::fuse::place::{MAX_CHAIN_SEGMENT_BITS, chain_slots};

/// The geometry of the paper's Table 1, changed after `failures` seeds have failed.
pub(super) fn shape(kind: FuseKind, keys: u32, failures: u8) -> Shape {
    let log_keys = log2(keys.max(2));
    let (factor, segment_bits) = match kind {
        FuseKind::ThreeWise => (
            0.875 + 0.25 * (log2(1_000_000) / log_keys).max(1.0),
            log_keys / 1.735_522 + 2.25, // 1.735522 = log2(3.33)
        ),
        _ => (
            0.77 + 0.305 * (log2(600_000) / log_keys).max(1.0),
            log_keys / 1.541_019 - 0.5, // 1.541019 = log2(2.91)
        ),
    };
    // Just past a size where the segment doubles, a chain has so few segments that most seeds
    // fail. Every second try halves them in the same space; from the fifth, the array grows too.
    let segment_bits = (segment_bits as u8)
        .min(MAX_CHAIN_SEGMENT_BITS)
        .saturating_sub(failures % 2);
    let growth = 1.0 + f64::from((failures / 4).min(32)) / 64.0;
    let segments = ((f64::from(keys) * factor * growth) as u32).div_ceil(1 << segment_bits);
    geometry(
        kind,
        keys,
        segments.max(kind.arity()) << segment_bits,
        segment_bits,
    )
}

/// A binary logarithm to 20 bits. The standard library's may round differently on each system.
fn log2(value: u32) -> f64 {
    let mut log = f64::from(value.ilog2());
    let mut mantissa = f64::from(value) / f64::from(1u32 << value.ilog2());
    let mut bit = 1.0;
    for _ in 0..20 {
        mantissa *= mantissa;
        bit /= 2.0;
        if mantissa >= 2.0 {
            mantissa /= 2.0;
            log += bit;
        }
    }
    log
}

/// Peeling sweeps forward this many slots at a time, so that it works within the cache.
const SWEEP_SLOTS: usize = 2048;
/// Keys are looked up this many at a time before any is removed, so that the lookups overlap.
const STAGE_KEYS: usize = 32;
/// The low bits of a cell count the slot's keys. The rest sum their indexes, modulo 2^26.
const COUNT_BITS: u32 = 6;
const COUNT_MASK: u32 = (1 << COUNT_BITS) - 1;

/// The 32-bit words of scratch that `solve` needs.
pub(super) fn scratch_words(shape: &Shape) -> usize {
    2 * shape.slots as usize + 1
}

/// Packs the slots, unless some keys cannot be peeled. `scratch` must be zero.
#[inline(always)]
pub(super) fn solve<const ARITY: usize>(
    hashes: &[u64],
    shape: &Shape,
    scratch: &mut [u32],
    packer: &mut Packer,
) -> Option<()> {
    let keys = Keys::<ARITY>::new(hashes, shape);
    let (cells, queue) = scratch.split_at_mut(shape.slots as usize);
    count(&keys, cells)?;
    let order = peel(&keys, cells, queue)?;
    assign(&keys, cells, order);
    packer.extend(cells);
    Some(())
}

/// The sorted keys and their slots.
struct Keys<'a, const ARITY: usize> {
    hashes: &'a [u64],
    starts: u32,
    segment_bits: u8,
    /// For each segment, the index of the first key that may have a slot in it.
    first_keys: Vec<u32>,
}

impl<'a, const ARITY: usize> Keys<'a, ARITY> {
    fn new(hashes: &'a [u64], shape: &Shape) -> Self {
        let starts = shape.slots - shape.span();
        let first_key = |segment_start: u32| {
            let is_before = |&mixed: &u64| {
                chain_slots::<ARITY>(mixed, starts, shape.segment())[ARITY - 1] < segment_start
            };
            hashes.partition_point(is_before) as u32
        };
        let first_keys = (0..shape.slots)
            .step_by(shape.segment() as usize)
            .map(first_key)
            .collect();
        Self {
            hashes,
            starts,
            segment_bits: shape.segment_bits,
            first_keys,
        }
    }

    #[inline(always)]
    fn slots(&self, mixed: u64) -> [u32; ARITY] {
        chain_slots(mixed, self.starts, 1 << self.segment_bits)
    }

    /// The hash of the one key that the `cell` of `slot` sums. For an empty cell, any hash.
    ///
    /// No slot has more than 63 keys, so fewer than 2^26 keys can reach one segment, and the low
    /// bits of an index give all of it.
    #[inline(always)]
    fn hash(&self, slot: u32, cell: u32) -> u64 {
        let first = self.first_keys[(slot >> self.segment_bits) as usize];
        let index = first + (cell.wrapping_sub(first << COUNT_BITS) >> COUNT_BITS);
        self.hashes.get(index as usize).copied().unwrap_or(0)
    }
}

/// Fails if hashes crowd a slot so that its count overflows.
#[inline(always)]
fn count<const ARITY: usize>(keys: &Keys<'_, ARITY>, cells: &mut [u32]) -> Option<()> {
    let mut key_cell = 1u32;
    for &mixed in keys.hashes {
        for slot in keys.slots(mixed) {
            cells[slot as usize] = cells[slot as usize].wrapping_add(key_cell);
        }
        key_cell = key_cell.wrapping_add(1 << COUNT_BITS);
    }
    let counted: u64 = cells.iter().map(|&cell| u64::from(cell & COUNT_MASK)).sum();
    (counted == keys.hashes.len() as u64 * ARITY as u64).then_some(())
}

/// Returns the slot that each key owns, in the order of peeling. Every count ends as zero, and an
/// owned slot keeps its key's index.
///
/// `queue` holds the slots that came down to one key; the part already read holds the result.
#[inline(always)]
fn peel<'a, const ARITY: usize>(
    keys: &Keys<'_, ARITY>,
    cells: &mut [u32],
    queue: &'a mut [u32],
) -> Option<&'a [u32]> {
    let (mut head, mut tail, mut peeled) = (0, 0, 0);
    for start in (0..cells.len()).step_by(SWEEP_SLOTS) {
        let swept = (start + SWEEP_SLOTS).min(cells.len());
        for (slot, &cell) in (start as u32..).zip(&cells[start..swept]) {
            queue[tail] = slot;
            tail += usize::from(cell & COUNT_MASK == 1);
        }
        while head < tail {
            let staged = (tail - head).min(STAGE_KEYS);
            let mut hashes = [0; STAGE_KEYS];
            for (mixed, &own) in hashes.iter_mut().zip(&queue[head..head + staged]) {
                *mixed = keys.hash(own, cells[own as usize]);
            }
            for &mixed in &hashes[..staged] {
                let own = queue[head];
                head += 1;
                // The cell is zero if its key went by another slot. Then nothing below has effect.
                let key_cell = cells[own as usize];
                let limit = swept as u32 * (key_cell & 1);
                queue[peeled] = own;
                peeled += (key_cell & 1) as usize;
                for slot in keys.slots(mixed) {
                    let cell = cells[slot as usize].wrapping_sub(key_cell);
                    cells[slot as usize] = cell;
                    queue[tail] = slot;
                    tail += usize::from((cell & COUNT_MASK == 1) & (slot < limit));
                }
                cells[own as usize] = key_cell & !COUNT_MASK;
            }
        }
    }
    (peeled == keys.hashes.len()).then(|| &queue[..peeled])
}

/// Replaces the cells with the slots' values.
#[inline(always)]
fn assign<const ARITY: usize>(keys: &Keys<'_, ARITY>, cells: &mut [u32], order: &[u32]) {
    for stage in order.rchunks(STAGE_KEYS) {
        let mut hashes = [0; STAGE_KEYS];
        for (mixed, &own) in hashes.iter_mut().zip(stage) {
            *mixed = keys.hash(own, std::mem::take(&mut cells[own as usize]));
        }
        for (&own, &mixed) in stage.iter().zip(&hashes).rev() {
            let mut value = mixed as u32;
            for slot in keys.slots(mixed) {
                value ^= cells[slot as usize];
            }
            cells[own as usize] = value;
        }
    }
}

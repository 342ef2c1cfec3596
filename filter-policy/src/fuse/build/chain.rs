//! The paper's construction, for `fuse3` and `fuse4`: peel every key, then assign in reverse.

use super::{for_each_where, geometry};
use crate::cpu::prefetch;
use crate::fuse::FuseKind;
use crate::fuse::format::Shape;
use crate::fuse::pack::Packer;
use crate::fuse::place::{MAX_CHAIN_SEGMENT_BITS, chain_slots};
use crate::sort::MAX_SPARE;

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
    let segment_bits =
        (segment_bits as u8).min(MAX_CHAIN_SEGMENT_BITS).saturating_sub(failures % 2);
    let growth = 1.0 + f64::from((failures / 4).min(32)) / 64.0;
    let segments = ((f64::from(keys) * factor * growth) as u32).div_ceil(1 << segment_bits);
    geometry(kind, keys, segments.max(kind.arity()) << segment_bits, segment_bits)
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
/// Keys are looked up and placed this many at a time, so that the lookups overlap and the
/// arithmetic fills vectors.
const STAGE: usize = 32;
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

/// Some keys, each with its own slot moved to the first step.
struct Stage<const ARITY: usize> {
    hashes: [u64; STAGE],
    slots: [[u32; STAGE]; ARITY],
}

/// The keys and their slots. More than `MAX_SPARE` keys must be sorted; fewer may be in any order.
struct Keys<'a, const ARITY: usize> {
    hashes: &'a [u64],
    starts: u32,
    segment_bits: u8,
    /// For each segment, an index before which no key has a slot in it.
    first_keys: Vec<u32>,
}

impl<'a, const ARITY: usize> Keys<'a, ARITY> {
    fn new(hashes: &'a [u64], shape: &Shape) -> Self {
        let starts = shape.slots - shape.span();
        let first_key = |segment_start: u32| {
            if hashes.len() <= MAX_SPARE {
                return 0;
            }
            let is_before = |&mixed: &u64| {
                chain_slots::<ARITY>(mixed, starts, shape.segment())[ARITY - 1] < segment_start
            };
            hashes.partition_point(is_before) as u32
        };
        let first_keys =
            (0..shape.slots).step_by(shape.segment() as usize).map(first_key).collect();
        Self { hashes, starts, segment_bits: shape.segment_bits, first_keys }
    }

    /// `slots[step][key]`.
    #[inline(always)]
    fn slots(&self, hashes: &[u64; STAGE]) -> [[u32; STAGE]; ARITY] {
        let mut slots = [[0; STAGE]; ARITY];
        for (key, &mixed) in hashes.iter().enumerate() {
            let own = chain_slots::<ARITY>(mixed, self.starts, 1 << self.segment_bits);
            for step in 0..ARITY {
                slots[step][key] = own[step];
            }
        }
        slots
    }

    /// Looks up the key of each slot in `owned`, of which there are up to `STAGE`.
    #[inline(always)]
    fn stage(&self, owned: &[u32], cells: &[u32]) -> Stage<ARITY> {
        let (mut own, mut hashes) = ([0; STAGE], [0; STAGE]);
        for (key, &slot) in owned.iter().enumerate().take(STAGE) {
            own[key] = slot;
            let index = self.index(slot, cells[slot as usize]);
            hashes[key] = self.hashes[index * usize::from(index < self.hashes.len())];
        }
        let mut slots = self.slots(&hashes);
        for step in 1..ARITY {
            for key in 0..STAGE {
                let slot = slots[step][key];
                slots[step][key] = if slot == own[key] { slots[0][key] } else { slot };
            }
        }
        slots[0] = own;
        Stage { hashes, slots }
    }

    /// The index of the one key that the `cell` of `slot` sums. For an empty cell, any number.
    ///
    /// No slot has more than 63 keys, so fewer than 2^26 keys can reach one segment, and the low
    /// bits of an index give all of it.
    #[inline(always)]
    fn index(&self, slot: u32, cell: u32) -> usize {
        let first = self.first_keys[(slot >> self.segment_bits) as usize];
        let past_first = cell.wrapping_sub(first << COUNT_BITS) >> COUNT_BITS;
        first as usize + past_first as usize
    }
}

/// Fails if hashes crowd a slot so that its count overflows.
#[inline(always)]
fn count<const ARITY: usize>(keys: &Keys<'_, ARITY>, cells: &mut [u32]) -> Option<()> {
    let mut key_cell = 1u32;
    let (whole, rest) = keys.hashes.as_chunks();
    let mut padded = [0; STAGE];
    padded[..rest.len()].copy_from_slice(rest);
    for (hashes, len) in whole.iter().map(|hashes| (hashes, STAGE)).chain([(&padded, rest.len())]) {
        let slots = keys.slots(hashes);
        for key in 0..len.min(STAGE) {
            for step in &slots {
                let cell = &mut cells[step[key] as usize];
                *cell = cell.wrapping_add(key_cell);
            }
            key_cell = key_cell.wrapping_add(1 << COUNT_BITS);
        }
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
        for_each_where(
            &cells[start..swept],
            |cell| cell & COUNT_MASK == 1,
            #[inline(always)]
            |slot| {
                queue[tail] = (start + slot) as u32;
                tail += 1;
            },
        );
        // The keys that start here, and the cells that they reach, will be visited at random.
        // Fetching them in order is quicker.
        let keys_before = |slot: usize| {
            (slot as u64 * keys.hashes.len() as u64 / u64::from(keys.starts)) as usize
        };
        for index in (keys_before(start)..keys_before(swept)).step_by(8) {
            prefetch(keys.hashes, index);
        }
        let reach = (ARITY as u32) << keys.segment_bits;
        for slot in (start..swept).step_by(16) {
            prefetch(cells, slot + reach as usize);
        }
        while head < tail {
            let len = (tail - head).min(STAGE);
            let Stage { slots, .. } = keys.stage(&queue[head..head + len], cells);
            head += len;
            // A cell is zero if its key went by another slot. Then nothing below has any effect.
            let (mut key_cells, mut left) = ([0; STAGE], [[0; STAGE]; ARITY]);
            for key in 0..len {
                let key_cell = cells[slots[0][key] as usize];
                cells[slots[0][key] as usize] = key_cell & !COUNT_MASK;
                key_cells[key] = key_cell;
                for step in 1..ARITY {
                    let cell = &mut cells[slots[step][key] as usize];
                    *cell = cell.wrapping_sub(key_cell);
                    left[step][key] = *cell;
                }
            }
            for key in 0..len {
                queue[peeled] = slots[0][key];
                peeled += (key_cells[key] & 1) as usize;
            }
            for step in 1..ARITY {
                let mut singles = 0u32;
                for key in 0..STAGE {
                    let is_single = (left[step][key] & COUNT_MASK == 1) & (key_cells[key] != 0);
                    singles |= u32::from(is_single & (slots[step][key] < swept as u32)) << key;
                }
                while singles != 0 {
                    queue[tail] = slots[step][singles.trailing_zeros() as usize % STAGE];
                    tail += 1;
                    singles &= singles - 1;
                }
            }
        }
    }
    (peeled == keys.hashes.len()).then(|| &queue[..peeled])
}

/// Replaces the cells with the slots' values.
#[inline(always)]
fn assign<const ARITY: usize>(keys: &Keys<'_, ARITY>, cells: &mut [u32], order: &[u32]) {
    let mut ahead = order.rchunks(STAGE).skip(2);
    for owned in order.rchunks(STAGE) {
        for &slot in ahead.next().unwrap_or_default() {
            prefetch(keys.hashes, keys.index(slot, cells[slot as usize]));
        }
        let Stage { hashes, slots } = keys.stage(owned, cells);
        for key in (0..owned.len().min(STAGE)).rev() {
            let mut value = hashes[key] as u32;
            for step in &slots[1..] {
                value ^= cells[step[key] as usize];
            }
            cells[slots[0][key] as usize] = value;
        }
    }
}

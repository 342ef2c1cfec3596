//! One query: the hottest code of a store.
//!
//! Opening picks a function compiled for the filter's kind, its width if that is whole bytes, and
//! the processor. None waits for a slot to take a branch that is hard to predict, so queries overlap
//! their cache misses.
#![expect(unsafe_code, reason = "unchecked loads, and functions that need BMI2")]

use crate::cpu::{Cpu, Level, prefetch};
use crate::fuse::FuseKind;
use crate::fuse::format::{HEADER_BYTES, Shape, is_shard};
use crate::fuse::place::{
    LANES, RING_ARITY, RingSteps, chain_slots, ring_distances, ring_shard, ring_slots,
};
use crate::mix::{mix, reduce, salt};

/// In place of a constant width: the shape's, which is whole.
const WHOLE: u8 = 0;
/// In place of a constant width: the shape's, and some slots have an extra bit.
const FRACTIONAL: u8 = u8::MAX;

type Probe = unsafe fn(&Plan, *const u8, u64) -> bool;

/// All that a query needs of a shape, in the form that takes it the fewest instructions.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    probe: Probe,
    salt: u64,
    steps: RingSteps,
    bounds_offset: usize,
    extra_bits_offset: usize,
    width: u64,
    fingerprint_mask: u32,
    segment: u32,
    span: u32,
    /// What the hash is reduced to: a ring's shards, or the slots where a chain's keys can start.
    range: u32,
    slots: u32,
    wide_slots: u32,
    is_three_bytes: bool,
}

impl Plan {
    #[inline]
    pub(super) fn new(shape: &Shape, cpu: Cpu) -> Self {
        let (probe, range) = match shape.kind {
            _ if shape.keys == 0 => ((|_, _, _| false) as Probe, 0),
            FuseKind::ThreeWise => (for_width::<3>(shape, cpu), shape.slots - shape.span()),
            FuseKind::FourWise => (for_width::<4>(shape, cpu), shape.slots - shape.span()),
            FuseKind::Ring => (for_width::<RING_ARITY>(shape, cpu), shape.shards()),
        };
        Self {
            probe,
            salt: salt(shape.seed),
            steps: RingSteps::new(shape.segment()),
            bounds_offset: shape.bounds_offset() as usize,
            extra_bits_offset: shape.extra_bits_offset() as usize,
            width: shape.width.into(),
            fingerprint_mask: ((1u64 << shape.width) - 1) as u32,
            segment: shape.segment(),
            span: shape.span(),
            range,
            slots: shape.slots,
            wide_slots: shape.wide_slots,
            is_three_bytes: (shape.kind, shape.width, shape.wide_slots)
                == (FuseKind::ThreeWise, 8, 0)
                && shape.keys > 0,
        }
    }

    /// # Safety
    /// `bytes` must be those of a `Stored` whose shape made this plan.
    #[inline]
    pub(super) unsafe fn contains(&self, bytes: &[u8], hash: u64) -> bool {
        // SAFETY: the caller vouches for the bytes, and `for_cpu` for the instructions.
        unsafe { (self.probe)(self, bytes.as_ptr(), hash) }
    }

    /// A query of `fuse3` at 8 bits is so short that a call would be a quarter of it.
    ///
    /// # Safety
    /// As for `contains`.
    #[inline]
    pub(super) unsafe fn contains_inline(&self, bytes: &[u8], hash: u64) -> bool {
        // SAFETY: the caller vouches for the bytes, and `new` for the arity and width.
        unsafe {
            if self.is_three_bytes {
                return probe::<3, 8>(self, bytes.as_ptr(), hash);
            }
            self.contains(bytes, hash)
        }
    }

    /// # Safety
    /// As for `contains`; and `shape` made this plan.
    #[inline]
    pub(super) unsafe fn prefetch(&self, shape: &Shape, bytes: &[u8], hash: u64) {
        let mixed = mix(hash, self.salt);
        // SAFETY: the same contract; and the filter has keys and this arity.
        unsafe {
            match shape.kind {
                _ if shape.keys == 0 => {}
                FuseKind::ThreeWise => prefetch_slots::<3>(self, bytes, mixed),
                FuseKind::FourWise => prefetch_slots::<4>(self, bytes, mixed),
                FuseKind::Ring => prefetch_slots::<RING_ARITY>(self, bytes, mixed),
            }
        }
    }
}

/// # Safety
/// As for `probe`.
#[inline(always)]
unsafe fn prefetch_slots<const ARITY: usize>(plan: &Plan, bytes: &[u8], mixed: u64) {
    // SAFETY: the same contract.
    let Some((slots, _)) = (unsafe { place::<ARITY>(plan, bytes.as_ptr(), mixed) }) else { return };
    for slot in slots {
        prefetch(bytes, HEADER_BYTES + (u64::from(slot) * plan.width / 8) as usize);
    }
}

#[inline]
fn for_width<const ARITY: usize>(shape: &Shape, cpu: Cpu) -> Probe {
    match (shape.width, shape.wide_slots) {
        (8, 0) => probe::<ARITY, 8>,
        (16, 0) => probe::<ARITY, 16>,
        (_, 0) => for_cpu::<ARITY, WHOLE>(cpu),
        _ => for_cpu::<ARITY, FRACTIONAL>(cpu),
    }
}

#[inline]
fn for_cpu<const ARITY: usize, const WIDTH: u8>(cpu: Cpu) -> Probe {
    match cpu.level() {
        Level::Portable => probe::<ARITY, WIDTH>,
        #[cfg(target_arch = "x86_64")]
        Level::Avx2 | Level::Avx512 => probe_bmi2::<ARITY, WIDTH>,
    }
}

/// Without BMI2, each variable shift takes three micro-operations and a fixed register.
///
/// # Safety
/// As for `probe`.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "bmi1,bmi2")]
unsafe fn probe_bmi2<const ARITY: usize, const WIDTH: u8>(
    plan: &Plan,
    bytes: *const u8,
    hash: u64,
) -> bool {
    // SAFETY: the same contract.
    unsafe { probe::<ARITY, WIDTH>(plan, bytes, hash) }
}

/// # Safety
/// As for `Plan::contains`; and the filter has keys, this arity and this width.
#[inline(always)]
unsafe fn probe<const ARITY: usize, const WIDTH: u8>(
    plan: &Plan,
    bytes: *const u8,
    hash: u64,
) -> bool {
    let mixed = mix(hash, plan.salt);
    // SAFETY: the same contract.
    unsafe {
        match ARITY {
            RING_ARITY => probe_ring::<WIDTH>(plan, bytes, mixed),
            _ => probe_slots::<ARITY, WIDTH>(plan, bytes, mixed),
        }
    }
}

/// Any key of any kind.
///
/// # Safety
/// As for `probe`.
#[inline(always)]
unsafe fn probe_slots<const ARITY: usize, const WIDTH: u8>(
    plan: &Plan,
    bytes: *const u8,
    mixed: u64,
) -> bool {
    // SAFETY: the same contract.
    let Some((slots, _)) = (unsafe { place::<ARITY>(plan, bytes, mixed) }) else { return true };
    let mut xor = 0;
    for slot in slots {
        // SAFETY: the slots are the filter's.
        xor ^= unsafe { field::<WIDTH>(plan, bytes, slot as usize) };
    }
    // SAFETY: the same contract.
    unsafe { matches::<ARITY, WIDTH>(plan, bytes, mixed, xor) }
}

/// Only one key in 17 can wrap around its shard. For the others, one product gives the bit offsets
/// of four slots. Out of the cache, the fewer its instructions, the more queries overlap.
///
/// # Safety
/// As for `probe`.
#[inline(always)]
unsafe fn probe_ring<const WIDTH: u8>(plan: &Plan, bytes: *const u8, mixed: u64) -> bool {
    // SAFETY: the same contract.
    let Some((start, len, turn)) = (unsafe { find_shard(plan, bytes, mixed) }) else { return true };
    let first = reduce(turn, len);
    if first + plan.span >= len {
        // SAFETY: the same contract.
        return unsafe { probe_wrapping::<WIDTH>(plan, bytes, mixed) };
    }
    let (first, distances) = ((start + first) as usize, ring_distances(mixed, len, plan.steps));
    let lane = |lanes: u64, index: u32| usize::from((lanes >> (16 * index)) as u16);
    // SAFETY: no distance exceeds the span, so the slots lie in the shard; and 8 bytes follow the last.
    unsafe {
        let mut xor = field::<WIDTH>(plan, bytes, first);
        if matches!(WIDTH, 8 | 16) {
            for index in 0..4 {
                xor ^= field::<WIDTH>(plan, bytes, first + lane(distances, index));
            }
        } else {
            let first_bit = first as u64 * plan.width;
            let first_byte = bytes.add(HEADER_BYTES + (first_bit / 8) as usize);
            // A lane holds at most 240 slots of 32 bits, and 7 bits more.
            let bits = distances * plan.width + first_bit % 8 * LANES;
            let shifts = bits & (7 * LANES);
            let offsets = (bits ^ shifts) / 8;
            for index in 0..4 {
                let word = u64::from_le_bytes(load(first_byte, lane(offsets, index)));
                xor ^= word.wrapping_shr(lane(shifts, index) as u32) as u32;
            }
        }
        matches::<RING_ARITY, WIDTH>(plan, bytes, mixed, xor)
    }
}

/// # Safety
/// As for `probe`.
#[cold]
#[inline(never)]
unsafe fn probe_wrapping<const WIDTH: u8>(plan: &Plan, bytes: *const u8, mixed: u64) -> bool {
    // SAFETY: the same contract.
    unsafe { probe_slots::<RING_ARITY, WIDTH>(plan, bytes, mixed) }
}

/// Whether a key passes, given the `xor` of its slots.
///
/// # Safety
/// As for `probe`.
#[inline(always)]
unsafe fn matches<const ARITY: usize, const WIDTH: u8>(
    plan: &Plan,
    bytes: *const u8,
    mixed: u64,
    xor: u32,
) -> bool {
    let difference = xor ^ mixed as u32;
    let matches = match WIDTH {
        8 | 16 => difference << (32 - WIDTH) == 0,
        _ => difference & plan.fingerprint_mask == 0,
    };
    // SAFETY: the same contract.
    matches && (WIDTH != FRACTIONAL || unsafe { extra_bit_matches::<ARITY>(plan, bytes, mixed) })
}

/// Few absent keys come here. Placing the key again spares all the others from keeping its slots.
///
/// # Safety
/// As for `probe`; and some slots have an extra bit.
#[inline(never)]
unsafe fn extra_bit_matches<const ARITY: usize>(plan: &Plan, bytes: *const u8, mixed: u64) -> bool {
    // SAFETY: the same contract.
    let Some((slots, reach)) = (unsafe { place::<ARITY>(plan, bytes, mixed) }) else { return true };
    // Which keys are wide cannot be predicted: the others read slot 0.
    let is_wide = reach < plan.wide_slots;
    let mut xor = (mixed >> plan.width) as u32;
    for slot in slots {
        let bit = std::hint::select_unpredictable(is_wide, slot, 0);
        // SAFETY: the slot is wide, and at least 8 bytes follow the extra bits.
        xor ^= unsafe { bits_at(bytes, plan.extra_bits_offset, bit.into()) };
    }
    xor & u32::from(is_wide) == 0
}

/// A key's slots, and the last slot that a key with its first can have. `None` in a damaged shard.
///
/// # Safety
/// As for `probe`.
#[inline(always)]
unsafe fn place<const ARITY: usize>(
    plan: &Plan,
    bytes: *const u8,
    mixed: u64,
) -> Option<([u32; ARITY], u32)> {
    if ARITY == RING_ARITY {
        // SAFETY: the same contract.
        let (start, len, turn) = unsafe { find_shard(plan, bytes, mixed) }?;
        let slots = ring_slots(mixed, turn, len, plan.steps);
        let reach = start + (slots[0] + plan.span).min(len - 1);
        Some((std::array::from_fn(|index| start + slots[index]), reach))
    } else {
        let slots = chain_slots(mixed, plan.range, plan.segment);
        Some((slots, slots[ARITY - 1]))
    }
}

/// The start and length of a key's shard, and the key's turn around it. `None` if it is damaged.
///
/// # Safety
/// As for `probe`, of a ring.
#[inline(always)]
unsafe fn find_shard(plan: &Plan, bytes: *const u8, mixed: u64) -> Option<(u32, u32, u32)> {
    let (shard, turn) = ring_shard(mixed, plan.range);
    let bound = |index: usize| {
        // SAFETY: `shard` is below the number of shards, and there is one bound more than that.
        u32::from_le_bytes(unsafe { load(bytes, plan.bounds_offset + 4 * index) })
    };
    let (start, end) = (bound(shard as usize), bound(shard as usize + 1));
    is_shard(start, end, plan.span, plan.slots).then(|| (start, end - start, turn))
}

/// A slot's value, in the low bits.
///
/// # Safety
/// As for `probe`; and the slot is the filter's.
#[inline(always)]
unsafe fn field<const WIDTH: u8>(plan: &Plan, bytes: *const u8, slot: usize) -> u32 {
    // SAFETY: at least 8 bytes follow the last slot.
    unsafe {
        match WIDTH {
            8 => u8::from_le_bytes(load(bytes, HEADER_BYTES + slot)).into(),
            16 => u16::from_le_bytes(load(bytes, HEADER_BYTES + 2 * slot)).into(),
            _ => bits_at(bytes, HEADER_BYTES, slot as u64 * plan.width),
        }
    }
}

/// The 32 bits from `bit` on, counted from the byte `offset`.
///
/// # Safety
/// 8 bytes must be readable from the byte that holds `bit`.
#[inline(always)]
unsafe fn bits_at(bytes: *const u8, offset: usize, bit: u64) -> u32 {
    // SAFETY: the caller's contract.
    let word = u64::from_le_bytes(unsafe { load(bytes, offset + (bit / 8) as usize) });
    (word >> (bit % 8)) as u32
}

/// # Safety
/// `N` bytes must be readable at `offset`.
#[inline(always)]
unsafe fn load<const N: usize>(bytes: *const u8, offset: usize) -> [u8; N] {
    // SAFETY: the caller's contract; an array of bytes needs no alignment.
    unsafe { bytes.add(offset).cast::<[u8; N]>().read() }
}

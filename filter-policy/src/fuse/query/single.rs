//! One query: the hottest code of a store.
//!
//! Opening picks a function compiled for the filter's kind, its width if that is whole bytes, and
//! the processor. None branches on the key before the answer, so queries overlap their cache misses.
#![expect(unsafe_code, reason = "unchecked loads, and functions that need BMI2")]

use crate::cpu::{Cpu, Level};
use crate::fuse::FuseKind;
use crate::fuse::format::{HEADER_BYTES, Shape, is_shard};
use crate::fuse::place::{RING_ARITY, RingSteps, chain_slots, ring_shard, ring_slots};
use crate::mix::{mix, salt};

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
    // `reach` is the last slot that a key with this first slot can have.
    let (slots, reach): ([u32; ARITY], u32) = if ARITY == RING_ARITY {
        let (shard, turn) = ring_shard(mixed, plan.range);
        let bound = |index: usize| {
            // SAFETY: `shard` is below the number of shards, and there is one bound more than that.
            u32::from_le_bytes(unsafe { load(bytes, plan.bounds_offset + 4 * index) })
        };
        let (start, end) = (bound(shard as usize), bound(shard as usize + 1));
        if !is_shard(start, end, plan.span, plan.slots) {
            return true;
        }
        let slots = ring_slots(mixed, turn, end - start, plan.steps);
        let reach = (start + slots[0] + plan.span).min(end - 1);
        (std::array::from_fn(|index| start + slots[index]), reach)
    } else {
        let slots = chain_slots(mixed, plan.range, plan.segment);
        (slots, slots[ARITY - 1])
    };

    let mut xor = mixed as u32;
    for slot in slots {
        // SAFETY: the slots are the filter's, and at least 8 bytes follow the last.
        xor ^= unsafe {
            match WIDTH {
                8 => u8::from_le_bytes(load(bytes, HEADER_BYTES + slot as usize)).into(),
                16 => u16::from_le_bytes(load(bytes, HEADER_BYTES + 2 * slot as usize)).into(),
                _ => bits_at(bytes, HEADER_BYTES, u64::from(slot) * plan.width),
            }
        };
    }
    let matches = match WIDTH {
        8 | 16 => xor << (32 - WIDTH) == 0,
        _ => xor & plan.fingerprint_mask == 0,
    };
    if WIDTH != FRACTIONAL || !matches {
        return matches;
    }

    // Hits come here, and which of them are wide cannot be predicted: the others read slot 0.
    let is_wide = reach < plan.wide_slots;
    let mut xor = (mixed >> plan.width) as u32;
    for slot in slots {
        let bit = std::hint::select_unpredictable(is_wide, slot, 0);
        // SAFETY: the slot is wide, and at least 8 bytes follow the extra bits.
        xor ^= unsafe { bits_at(bytes, plan.extra_bits_offset, bit.into()) };
    }
    xor & u32::from(is_wide) == 0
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

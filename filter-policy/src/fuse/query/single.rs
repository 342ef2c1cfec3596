//! One query: the hottest code of a store.
//!
//! Opening picks a function compiled for the filter's kind, its width if that is whole bytes, and
//! the processor. None branches on the key before the answer, so queries overlap their cache misses.
#![expect(unsafe_code, reason = "unchecked loads, and functions that need BMI2")]

use crate::cpu::{Cpu, Level};
use crate::fuse::FuseKind;
use crate::fuse::format::{HEADER_BYTES, Shape};
use crate::fuse::place::{RING_ARITY, RingSteps, chain_slots, ring_shard, ring_slots};
use crate::mix::{mix, salt};

/// In place of a constant width: whatever the shape says.
const ANY_WIDTH: u8 = 0;

type Probe = unsafe fn(&Plan, *const u8, u64) -> bool;

/// A shape, and all that a query would otherwise work out from it.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    probe: Probe,
    salt: u64,
    steps: RingSteps,
    bounds_offset: usize,
    fingerprint_mask: u32,
    segment: u32,
    /// What the hash is reduced to: a ring's shards, or the slots where a chain's keys can start.
    range: u32,
    shape: Shape,
}

impl Plan {
    #[inline]
    pub(super) fn new(shape: &Shape, cpu: Cpu) -> Self {
        let probe = match (shape.kind, shape.width) {
            _ if shape.keys == 0 => |_: &_, _, _| false,
            (FuseKind::ThreeWise, 8) => pick::<3, 8>(cpu),
            (FuseKind::ThreeWise, 16) => pick::<3, 16>(cpu),
            (FuseKind::ThreeWise, _) => pick::<3, ANY_WIDTH>(cpu),
            (FuseKind::FourWise, 8) => pick::<4, 8>(cpu),
            (FuseKind::FourWise, 16) => pick::<4, 16>(cpu),
            (FuseKind::FourWise, _) => pick::<4, ANY_WIDTH>(cpu),
            (FuseKind::Ring, 8) => pick::<RING_ARITY, 8>(cpu),
            (FuseKind::Ring, 16) => pick::<RING_ARITY, 16>(cpu),
            (FuseKind::Ring, _) => pick::<RING_ARITY, ANY_WIDTH>(cpu),
        };
        Self {
            probe,
            salt: salt(shape.seed),
            steps: RingSteps::new(shape.segment()),
            bounds_offset: shape.bounds_offset() as usize,
            fingerprint_mask: ((1u64 << shape.width) - 1) as u32,
            segment: shape.segment(),
            range: match shape.kind {
                FuseKind::Ring => shape.shards(),
                FuseKind::ThreeWise | FuseKind::FourWise => {
                    shape.slots.saturating_sub(shape.span())
                }
            },
            shape: *shape,
        }
    }

    /// # Safety
    /// `bytes` must be those of a `Stored` whose shape made this plan.
    #[inline]
    pub(super) unsafe fn contains(&self, bytes: &[u8], hash: u64) -> bool {
        // SAFETY: the caller vouches for the bytes, and `pick` for the instructions.
        unsafe { (self.probe)(self, bytes.as_ptr(), hash) }
    }

    /// Calls `then` with the key's slots, all below `shape.slots`, and the last slot that a key
    /// starting there can reach. Answers "maybe" if the bounds of its shard are damaged.
    ///
    /// # Safety
    /// As for `contains`; and the filter has keys, and this arity.
    #[inline(always)]
    unsafe fn with_slots<const ARITY: usize>(
        &self,
        bytes: *const u8,
        mixed: u64,
        then: impl FnOnce([u32; ARITY], u32) -> bool,
    ) -> bool {
        if ARITY != RING_ARITY {
            let slots = chain_slots::<ARITY>(mixed, self.range, self.segment);
            return then(slots, slots[ARITY - 1]);
        }
        let (shard, turn) = ring_shard(mixed, self.range);
        // SAFETY: `shard` is below the number of shards, and there is one bound more than that.
        let [start, end] = unsafe { load(bytes, self.bounds_offset + 4 * shard as usize) };
        let (start, end) = (u32::from_le_bytes(start), u32::from_le_bytes(end));
        if !self.shape.is_shard(start, end) {
            return true;
        }
        let slots = ring_slots(mixed, turn, end - start, self.steps);
        let reach = (start + slots[0] + (RING_ARITY as u32 - 1) * self.segment).min(end - 1);
        then(std::array::from_fn(|index| start + slots[index]), reach)
    }
}

#[inline]
fn pick<const ARITY: usize, const WIDTH: u8>(cpu: Cpu) -> Probe {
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
/// As for `Plan::with_slots`; and the filter has this width.
#[inline(always)]
unsafe fn probe<const ARITY: usize, const WIDTH: u8>(
    plan: &Plan,
    bytes: *const u8,
    hash: u64,
) -> bool {
    let mixed = mix(hash, plan.salt);
    // SAFETY: the slots are the filter's, and at least 8 bytes follow the last.
    let matches = unsafe {
        plan.with_slots::<ARITY>(
            bytes,
            mixed,
            #[inline(always)]
            |slots, _| {
                let mut xor = mixed as u32;
                for slot in slots {
                    xor ^= match WIDTH {
                        8 => u8::from_le_bytes(load(bytes, HEADER_BYTES + slot as usize)).into(),
                        16 => {
                            u16::from_le_bytes(load(bytes, HEADER_BYTES + 2 * slot as usize)).into()
                        }
                        _ => bits_at(
                            bytes,
                            HEADER_BYTES,
                            u64::from(slot) * u64::from(plan.shape.width),
                        ),
                    };
                }
                xor & plan.fingerprint_mask == 0
            },
        )
    };
    if plan.shape.wide_slots == 0 || !matches {
        return matches;
    }
    // SAFETY: the same contract.
    unsafe { extra_bit_matches::<ARITY>(plan, bytes, mixed) }
}

/// Finds the slots anew: keeping them would cost every miss some registers.
///
/// # Safety
/// As for `Plan::with_slots`.
#[inline(never)]
unsafe fn extra_bit_matches<const ARITY: usize>(plan: &Plan, bytes: *const u8, mixed: u64) -> bool {
    let offset = plan.shape.extra_bits_offset() as usize;
    // SAFETY: a bit is read only for slots up to `reach`, and then they are all wide.
    unsafe {
        plan.with_slots::<ARITY>(
            bytes,
            mixed,
            #[inline(always)]
            |slots, reach| {
                let is_wide = u32::from(reach < plan.shape.wide_slots);
                let mut xor = (mixed >> plan.shape.width) as u32;
                for slot in slots {
                    xor ^= bits_at(bytes, offset, (slot & is_wide.wrapping_neg()).into());
                }
                xor & is_wide == 0
            },
        )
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
/// `T` must be an array of bytes, and readable at `offset`.
#[inline(always)]
unsafe fn load<T: Copy>(bytes: *const u8, offset: usize) -> T {
    // SAFETY: the caller's contract.
    unsafe { bytes.add(offset).cast::<T>().read_unaligned() }
}

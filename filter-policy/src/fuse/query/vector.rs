//! A batch of queries in vector registers, one key to a 32-bit lane.
//!
//! This repeats the arithmetic of `place` and `single`, and a test holds it to their answers.
#![expect(unsafe_code, reason = "gathers")]

use super::Hashed;
use crate::cpu::{prefetch, prefetch_near};
use crate::fuse::FuseKind;
use crate::fuse::format::{HEADER_BYTES, Shape, Stored};
use crate::fuse::place::{MAX_SHARD_SLOTS, RING_ARITY, RING_STEPS, RING_VARIANTS};
use crate::mix::{FIRST, GOLDEN, SECOND, salt};

/// A larger filter is far from the core, and worth the instructions that prefetching takes.
const CACHED_BYTES: usize = 4 << 20;
/// How far ahead hashes are prefetched. Amid the gathers, the processor loses track of their stream.
const KEYS_AHEAD: usize = 256;
/// Enough to keep the processor busy, and as many as a mask of lanes has bits.
const KEYS_IN_FLIGHT: usize = 32;
/// A 32-bit load at any bit of a byte holds this many whole bits.
const MAX_WIDTH: u8 = 25;
/// Bit offsets must fit a lane.
const MAX_BYTES: usize = 1 << 29;

/// The operations of an instruction set. A value of the type proves that the processor has it.
pub(super) trait Simd: Copy {
    /// `LANES` values of 32 bits.
    type V: Copy;
    const LANES: usize;

    /// Runs `work` compiled for the instruction set, as far as it is `#[inline(always)]`.
    fn run<T>(self, work: impl FnOnce() -> T) -> T;

    fn splat(self, value: u32) -> Self::V;
    fn add(self, a: Self::V, b: Self::V) -> Self::V;
    fn sub(self, a: Self::V, b: Self::V) -> Self::V;
    fn and(self, a: Self::V, b: Self::V) -> Self::V;
    fn xor(self, a: Self::V, b: Self::V) -> Self::V;
    fn min(self, a: Self::V, b: Self::V) -> Self::V;
    fn shift_right(self, a: Self::V, bits: Self::V) -> Self::V;
    fn mul_low(self, a: Self::V, b: Self::V) -> Self::V;
    fn mul_high(self, a: Self::V, b: Self::V) -> Self::V;
    /// One bit for each lane in which `a <= b`.
    fn at_most(self, a: Self::V, b: Self::V) -> u32;
    fn for_each_lane(self, a: Self::V, visit: impl FnMut(u32));
    /// # Safety
    /// Four bytes must be readable at each offset from `base`, and offsets be below 2^31.
    unsafe fn gather(self, base: *const u8, offsets: Self::V) -> Self::V;
    /// # Safety
    /// As for `gather`, but eight bytes.
    unsafe fn gather_64(self, base: *const u8, offsets: Self::V) -> Wide<Self::V>;
    /// Zeroes each lane whose bit is clear.
    fn keep(self, bits: u32, a: Self::V) -> Self::V;
    /// Writes the low `LANES` bits.
    fn store_bits(self, bits: u32, answers: &mut [bool]);

    /// The hashes of the first `LANES` keys.
    fn load_hashes(self, keys: &[impl Hashed]) -> Wide<Self::V>;
    fn xor_64(self, a: Wide<Self::V>, b: u64) -> Wide<Self::V>;
    fn mul_64(self, a: Wide<Self::V>, b: u64) -> Wide<Self::V>;
    /// `a ^ a >> 32`.
    fn fold_64(self, a: Wide<Self::V>) -> Wide<Self::V>;
    /// The low halves and the high halves, in order.
    fn split_64(self, a: Wide<Self::V>) -> [Self::V; 2];
}

/// `LANES` values of 64 bits, laid out as the instruction set multiplies them fastest.
#[derive(Clone, Copy)]
pub(super) struct Wide<V>(pub(super) V, pub(super) V);

/// Answers a prefix of `keys`, and returns its length. It leaves the last few keys, those from a
/// damaged shard on, and all if the filter is too wide, too large or empty.
#[inline(always)]
pub(super) fn answer<S: Simd, K: Hashed>(
    simd: S,
    stored: &Stored<&[u8]>,
    keys: &[K],
    answers: &mut [bool],
) -> usize {
    let shape = stored.shape();
    if keys.len() < S::LANES
        || shape.keys == 0
        || shape.width > MAX_WIDTH
        || stored.bytes().len() > MAX_BYTES
    {
        return 0;
    }
    match shape.kind {
        FuseKind::ThreeWise => simd.run(
            #[inline(always)]
            move || answer_with::<S, K, 3>(simd, stored, keys, answers),
        ),
        FuseKind::FourWise => simd.run(
            #[inline(always)]
            move || answer_with::<S, K, 4>(simd, stored, keys, answers),
        ),
        FuseKind::Ring => simd.run(
            #[inline(always)]
            move || answer_with::<S, K, RING_ARITY>(simd, stored, keys, answers),
        ),
    }
}

/// One vector of keys, as `single::place` gives one key.
#[derive(Clone, Copy)]
struct Placed<V, const ARITY: usize> {
    fingerprints: V,
    slots: [V; ARITY],
    reach: V,
}

#[inline(always)]
fn answer_with<S: Simd, K: Hashed, const ARITY: usize>(
    s: S,
    stored: &Stored<&[u8]>,
    keys: &[K],
    answers: &mut [bool],
) -> usize {
    let mut done = 0;
    // Two vectors at a time, as the multiplications of one wait on each other, unless one is wide
    // enough. Near the end they overlap, which beats answering the rest one by one.
    let is_twofold = S::LANES < KEYS_IN_FLIGHT;
    let second_after = if is_twofold { S::LANES } else { 0 };
    while keys.len() - done > S::LANES / 4 {
        let last = keys.len() - S::LANES;
        if K::COMES_IN_LONG_ARRAYS {
            for key in (0..second_after + S::LANES).step_by(64 / size_of::<K>()) {
                prefetch_near(keys, done + KEYS_AHEAD + key);
            }
        }
        let starts = [done.min(last), (done + second_after).min(last)];
        let first = place::<S, K, ARITY>(s, stored, &keys[starts[0]..]);
        let second =
            if is_twofold { place::<S, K, ARITY>(s, stored, &keys[starts[1]..]) } else { first };
        let (Some(first), Some(second)) = (first, second) else {
            break;
        };
        if stored.bytes().len() > CACHED_BYTES {
            prefetch_slots(s, stored, &first);
            if is_twofold {
                prefetch_slots(s, stored, &second);
            }
        }
        s.store_bits(passing(s, stored, &first), &mut answers[starts[0]..]);
        if is_twofold && starts[1] > starts[0] {
            s.store_bits(passing(s, stored, &second), &mut answers[starts[1]..]);
        }
        done = starts[1] + S::LANES;
    }
    done
}

#[inline(always)]
fn place<S: Simd, K: Hashed, const ARITY: usize>(
    s: S,
    stored: &Stored<&[u8]>,
    keys: &[K],
) -> Option<Placed<S::V, ARITY>> {
    let shape = stored.shape();
    let salted = s.xor_64(s.load_hashes(&keys[..S::LANES]), salt(shape.seed));
    let mixed = s.fold_64(s.mul_64(s.fold_64(s.mul_64(salted, FIRST)), SECOND));
    if ARITY == RING_ARITY {
        place_in_ring(s, stored, mixed)
    } else {
        Some(place_in_chain(s, shape, mixed))
    }
}

#[inline(always)]
fn place_in_chain<S: Simd, const ARITY: usize>(
    s: S,
    shape: &Shape,
    mixed: Wide<S::V>,
) -> Placed<S::V, ARITY> {
    let [fingerprints, high] = s.split_64(mixed);
    let first = s.mul_high(high, s.splat(shape.slots - shape.span()));
    let [low, high] = s.split_64(s.mul_64(mixed, GOLDEN));
    let offsets = [s.shift_right(high, s.splat(16)), high, s.shift_right(low, s.splat(16))];
    let mut slots = [first; ARITY];
    for step in 1..ARITY.min(4) {
        let offset = s.and(offsets[step - 1], s.splat(shape.segment() - 1));
        slots[step] = s.xor(s.add(first, s.splat(step as u32 * shape.segment())), offset);
    }
    Placed { fingerprints, slots, reach: slots[ARITY - 1] }
}

#[inline(always)]
fn place_in_ring<S: Simd, const ARITY: usize>(
    s: S,
    stored: &Stored<&[u8]>,
    mixed: Wide<S::V>,
) -> Option<Placed<S::V, ARITY>> {
    let shape = stored.shape();
    let [fingerprints, high] = s.split_64(mixed);
    let shards = s.splat(shape.shards());
    let (shard, turn) = (s.mul_high(high, shards), s.mul_low(high, shards));
    let (bounds, at) = (stored.bounds().as_flattened(), s.mul_low(shard, s.splat(4)));
    // SAFETY: each `shard` is below the number of shards, and there is one bound more than that.
    let [start, end] = s.split_64(unsafe { s.gather_64(bounds.as_ptr(), at) });
    let len = s.sub(end, start);
    let is_shard = s.at_most(start, end)
        & s.at_most(end, s.splat(shape.slots))
        & s.at_most(s.splat(shape.span() + 1), len)
        & s.at_most(len, s.splat(MAX_SHARD_SLOTS));
    if is_shard != u32::MAX >> (32 - S::LANES) {
        return None;
    }

    let variant = s.and(len, s.splat(RING_VARIANTS - 1));
    let offsets = s.split_64(s.mul_64(mixed, GOLDEN));
    let first = s.mul_high(turn, len);
    let mut slots = [s.add(start, first); ARITY];
    let mut ahead = first;
    for (step, (skipped, covered)) in RING_STEPS.into_iter().enumerate().take(ARITY - 1) {
        let shift = s.add(variant, s.splat(step as u32 % 2 * 16));
        let offset = s.shift_right(offsets[step / 2], shift);
        let offset = s.and(offset, s.splat(covered * shape.segment() - 1));
        let from = if step == RING_STEPS.len() - 1 { ahead } else { first };
        ahead = s.add(s.add(from, s.splat(1 + skipped * shape.segment())), offset);
        slots[step + 1] = s.add(start, s.min(ahead, s.sub(ahead, len)));
    }
    let reach = s.min(s.add(slots[0], s.splat(shape.span())), s.sub(end, s.splat(1)));
    Some(Placed { fingerprints, slots, reach })
}

#[inline(always)]
fn prefetch_slots<S: Simd, const ARITY: usize>(
    s: S,
    stored: &Stored<&[u8]>,
    keys: &Placed<S::V, ARITY>,
) {
    for (step, slots) in keys.slots.into_iter().enumerate() {
        // A ring's slots form two clusters, each shorter than a cache line: fetch the ends of both.
        // One line left out would cost the whole batch a second wait for memory.
        let byte_of_load = match (ARITY, step) {
            (RING_ARITY, 1) => continue,
            (RING_ARITY, 2 | 4) => size_of::<u32>() - 1,
            _ => 0,
        };
        let bits = s.mul_low(slots, s.splat(stored.shape().width.into()));
        let offsets = s.shift_right(bits, s.splat(3));
        s.for_each_lane(offsets, |offset| {
            prefetch(stored.bytes(), HEADER_BYTES + byte_of_load + offset as usize);
        });
    }
}

/// One bit for each key that passes.
#[inline(always)]
fn passing<S: Simd, const ARITY: usize>(
    s: S,
    stored: &Stored<&[u8]>,
    keys: &Placed<S::V, ARITY>,
) -> u32 {
    let (shape, zero) = (stored.shape(), s.splat(0));
    let (slot_bytes, width) =
        (stored.bytes()[HEADER_BYTES..].as_ptr(), s.splat(shape.width.into()));
    let mut xor = keys.fingerprints;
    for slots in keys.slots {
        // SAFETY: the slots are the filter's, and at least 8 bytes follow the last.
        let fields = unsafe {
            match shape.width {
                8 => s.gather(slot_bytes, slots),
                _ => bits_at(s, slot_bytes, s.mul_low(slots, width)),
            }
        };
        xor = s.xor(xor, fields);
    }
    let passing = s.at_most(s.and(xor, s.splat((1 << shape.width) - 1)), zero);
    if shape.wide_slots == 0 || passing == 0 {
        return passing;
    }

    let extra_bits = stored.bytes()[shape.extra_bits_offset() as usize..].as_ptr();
    let last_wide = s.splat(shape.wide_slots - 1);
    // The other lanes read the first bit, which costs no cache miss.
    let unsure = passing & s.at_most(keys.reach, last_wide);
    let mut xor = s.shift_right(keys.fingerprints, width);
    for slots in keys.slots {
        // SAFETY: only wide slots are read, and at least 8 bytes follow their bits.
        xor = s.xor(xor, unsafe { bits_at(s, extra_bits, s.keep(unsure, slots)) });
    }
    passing & (s.at_most(s.and(xor, s.splat(1)), zero) | !unsure)
}

/// At least 25 bits from each of `bits` on.
///
/// # Safety
/// Four bytes must be readable from each byte that holds one of `bits`.
#[inline(always)]
unsafe fn bits_at<S: Simd>(s: S, base: *const u8, bits: S::V) -> S::V {
    // SAFETY: the caller's contract; and an eighth of a 32-bit value is below 2^31.
    let words = unsafe { s.gather(base, s.shift_right(bits, s.splat(3))) };
    s.shift_right(words, s.and(bits, s.splat(7)))
}

/// Defines methods of [`Simd`] whose bodies need nothing but the instruction set.
macro_rules! intrinsic_methods {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty $body:block)*) => {$(
        #[inline(always)]
        fn $name(self, $($argument: $type),*) -> $output {
            // SAFETY: `self` proves that the processor has the instructions.
            unsafe { $body }
        }
    )*};
}
pub(super) use intrinsic_methods;

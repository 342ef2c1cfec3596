//! Two vectors that work as one of twice the lanes.
//!
//! A query is one long chain of multiplications and loads. With narrow vectors, the processor sees
//! too little of the next chain to overlap them, unless their instructions alternate.
#![expect(unsafe_code, reason = "gathers")]

use super::Hashed;
use super::vector::{Simd, Wide};

#[derive(Clone, Copy)]
pub(super) struct Pair<S>(pub(super) S);

macro_rules! on_both {
    ($($name:ident),*) => {$(
        #[inline(always)]
        fn $name(self, a: Self::V, b: Self::V) -> Self::V {
            [self.0.$name(a[0], b[0]), self.0.$name(a[1], b[1])]
        }
    )*};
}

#[inline(always)]
fn join<V>(first: Wide<V>, second: Wide<V>) -> Wide<[V; 2]> {
    Wide([first.0, second.0], [first.1, second.1])
}

#[inline(always)]
fn part<V: Copy>(both: Wide<[V; 2]>, index: usize) -> Wide<V> {
    Wide(both.0[index], both.1[index])
}

impl<S: Simd> Simd for Pair<S> {
    type V = [S::V; 2];
    const LANES: usize = 2 * S::LANES;

    #[inline]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        self.0.run(work)
    }

    on_both!(add, sub, and, xor, min, shift_right, mul_low, mul_high);

    #[inline(always)]
    fn splat(self, value: u32) -> Self::V {
        [self.0.splat(value); 2]
    }

    #[inline(always)]
    fn at_most(self, a: Self::V, b: Self::V) -> u32 {
        self.0.at_most(a[0], b[0]) | self.0.at_most(a[1], b[1]) << S::LANES
    }

    #[inline(always)]
    fn for_each_lane(self, a: Self::V, mut visit: impl FnMut(u32)) {
        self.0.for_each_lane(a[0], &mut visit);
        self.0.for_each_lane(a[1], &mut visit);
    }

    #[inline(always)]
    unsafe fn gather(self, base: *const u8, offsets: Self::V) -> Self::V {
        // SAFETY: the same contract.
        unsafe { [self.0.gather(base, offsets[0]), self.0.gather(base, offsets[1])] }
    }

    #[inline(always)]
    unsafe fn gather_64(self, base: *const u8, offsets: Self::V) -> Wide<Self::V> {
        // SAFETY: the same contract.
        unsafe { join(self.0.gather_64(base, offsets[0]), self.0.gather_64(base, offsets[1])) }
    }

    #[inline(always)]
    fn keep(self, bits: u32, a: Self::V) -> Self::V {
        [self.0.keep(bits, a[0]), self.0.keep(bits >> S::LANES, a[1])]
    }

    #[inline(always)]
    fn store_bits(self, bits: u32, answers: &mut [bool]) {
        self.0.store_bits(bits, answers);
        self.0.store_bits(bits >> S::LANES, &mut answers[S::LANES..]);
    }

    #[inline(always)]
    fn load_hashes(self, keys: &[impl Hashed]) -> Wide<Self::V> {
        join(self.0.load_hashes(keys), self.0.load_hashes(&keys[S::LANES..]))
    }

    #[inline(always)]
    fn xor_64(self, a: Wide<Self::V>, b: u64) -> Wide<Self::V> {
        join(self.0.xor_64(part(a, 0), b), self.0.xor_64(part(a, 1), b))
    }

    #[inline(always)]
    fn mul_64(self, a: Wide<Self::V>, b: u64) -> Wide<Self::V> {
        join(self.0.mul_64(part(a, 0), b), self.0.mul_64(part(a, 1), b))
    }

    #[inline(always)]
    fn fold_64(self, a: Wide<Self::V>) -> Wide<Self::V> {
        join(self.0.fold_64(part(a, 0)), self.0.fold_64(part(a, 1)))
    }

    #[inline(always)]
    fn split_64(self, a: Wide<Self::V>) -> [Self::V; 2] {
        let (first, second) = (self.0.split_64(part(a, 0)), self.0.split_64(part(a, 1)));
        [[first[0], second[0]], [first[1], second[1]]]
    }
}

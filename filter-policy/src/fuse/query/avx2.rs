//! The vector operations in AVX2, which cannot multiply 64 bits: a [`Wide`] holds the low halves,
//! then the high ones.
#![expect(unsafe_code, reason = "intrinsics")]

use std::arch::x86_64::*;

use super::Hashed;
use super::vector::{Simd, Wide, intrinsic_methods};
use crate::cpu::{Cpu, Level, with_avx2};

#[derive(Clone, Copy)]
pub(super) struct Avx2(());

impl Avx2 {
    #[inline]
    pub(super) fn new(cpu: Cpu) -> Option<Self> {
        (cpu.level() != Level::Portable).then_some(Self(()))
    }

    #[inline(always)]
    fn halves(self, lane: impl Fn(usize) -> u64) -> Wide<__m256i> {
        // In this order, the shuffles need not cross the middle of a register.
        let values = [lane(0), lane(1), lane(4), lane(5), lane(2), lane(3), lane(6), lane(7)];
        // SAFETY: `self` proves that the processor has the instructions. Both types are 64 bytes,
        // and any bits are valid in either.
        unsafe {
            let [a, b] = std::mem::transmute::<[u64; 8], [__m256; 2]>(values);
            let (low, high) = (_mm256_shuffle_ps::<0x88>(a, b), _mm256_shuffle_ps::<0xdd>(a, b));
            Wide(_mm256_castps_si256(low), _mm256_castps_si256(high))
        }
    }
}

impl Simd for Avx2 {
    type V = __m256i;
    const LANES: usize = 8;

    #[inline]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        // SAFETY: `self` proves that the processor has the features.
        unsafe { with_avx2(work) }
    }

    intrinsic_methods! {
        fn splat(value: u32) -> __m256i { _mm256_set1_epi32(value as i32) }
        fn add(a: __m256i, b: __m256i) -> __m256i { _mm256_add_epi32(a, b) }
        fn sub(a: __m256i, b: __m256i) -> __m256i { _mm256_sub_epi32(a, b) }
        fn and(a: __m256i, b: __m256i) -> __m256i { _mm256_and_si256(a, b) }
        fn xor(a: __m256i, b: __m256i) -> __m256i { _mm256_xor_si256(a, b) }
        fn min(a: __m256i, b: __m256i) -> __m256i { _mm256_min_epu32(a, b) }
        fn shift_right(a: __m256i, b: __m256i) -> __m256i { _mm256_srlv_epi32(a, b) }
        fn mul_low(a: __m256i, b: __m256i) -> __m256i { _mm256_mullo_epi32(a, b) }

        fn at_most(a: __m256i, b: __m256i) -> u32 {
            let equal = _mm256_cmpeq_epi32(a, _mm256_min_epu32(a, b));
            _mm256_movemask_ps(_mm256_castsi256_ps(equal)) as u32
        }

        fn keep(bits: u32, a: __m256i) -> __m256i {
            let own_bits = _mm256_setr_epi32(1, 2, 4, 8, 16, 32, 64, 128);
            let set = _mm256_and_si256(_mm256_set1_epi32(bits as i32), own_bits);
            _mm256_and_si256(a, _mm256_cmpeq_epi32(set, own_bits))
        }

        fn mul_high(a: __m256i, b: __m256i) -> __m256i {
            let even = _mm256_mul_epu32(a, b);
            let odd = _mm256_mul_epu32(_mm256_srli_epi64::<32>(a), _mm256_srli_epi64::<32>(b));
            _mm256_blend_epi32::<0xaa>(_mm256_srli_epi64::<32>(even), odd)
        }
    }

    #[inline(always)]
    fn xor_64(self, Wide(low, high): Wide<__m256i>, b: u64) -> Wide<__m256i> {
        Wide(self.xor(low, self.splat(b as u32)), self.xor(high, self.splat((b >> 32) as u32)))
    }

    #[inline(always)]
    fn mul_64(self, Wide(low, high): Wide<__m256i>, b: u64) -> Wide<__m256i> {
        let (b_low, b_high) = (self.splat(b as u32), self.splat((b >> 32) as u32));
        let cross = self.add(self.mul_low(low, b_high), self.mul_low(high, b_low));
        Wide(self.mul_low(low, b_low), self.add(self.mul_high(low, b_low), cross))
    }

    #[inline(always)]
    fn fold_64(self, Wide(low, high): Wide<__m256i>) -> Wide<__m256i> {
        Wide(self.xor(low, high), high)
    }

    #[inline(always)]
    fn split_64(self, Wide(low, high): Wide<__m256i>) -> [__m256i; 2] {
        [low, high]
    }

    #[inline(always)]
    fn for_each_lane(self, a: __m256i, visit: impl FnMut(u32)) {
        // SAFETY: both types are 32 bytes, and any bits are valid in either.
        unsafe { std::mem::transmute::<__m256i, [u32; 8]>(a) }.into_iter().for_each(visit);
    }

    #[inline(always)]
    unsafe fn gather(self, base: *const u8, offsets: __m256i) -> __m256i {
        // SAFETY: the caller vouches for the addresses, and `self` for the instruction.
        unsafe { _mm256_i32gather_epi32::<1>(base.cast(), offsets) }
    }

    #[inline(always)]
    unsafe fn gather_64(self, base: *const u8, offsets: __m256i) -> Wide<__m256i> {
        // SAFETY: as in `for_each_lane`; and the caller vouches for the addresses.
        unsafe {
            let offsets = std::mem::transmute::<__m256i, [u32; 8]>(offsets);
            self.halves(|lane| base.add(offsets[lane] as usize).cast::<u64>().read_unaligned())
        }
    }

    #[inline(always)]
    fn store_bits(self, bits: u32, answers: &mut [bool]) {
        // SAFETY: the slice has 8 bytes, and each becomes 0 or 1.
        unsafe {
            let own_bits = _mm_set1_epi64x(0x8040_2010_0804_0201_u64 as i64);
            let bytes =
                _mm_min_epu8(_mm_and_si128(_mm_set1_epi8(bits as i8), own_bits), _mm_set1_epi8(1));
            _mm_storel_epi64(answers[..8].as_mut_ptr().cast(), bytes);
        }
    }

    #[inline(always)]
    fn load_hashes(self, keys: &[impl Hashed]) -> Wide<__m256i> {
        self.halves(|lane| keys[lane].key_hash())
    }
}

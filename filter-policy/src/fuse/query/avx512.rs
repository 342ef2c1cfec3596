//! The vector operations in AVX-512. A [`Wide`] holds the first eight values, then the rest.
#![expect(unsafe_code, reason = "intrinsics")]

use std::arch::x86_64::*;

use super::Hashed;
use super::vector::{Simd, Wide, intrinsic_methods};
use crate::cpu::{Cpu, Level, with_avx512};

#[derive(Clone, Copy)]
pub(super) struct Avx512(());

impl Avx512 {
    #[inline]
    pub(super) fn new(cpu: Cpu) -> Option<Self> {
        (cpu.level() == Level::Avx512).then_some(Self(()))
    }
}

impl Simd for Avx512 {
    type V = __m512i;
    const LANES: usize = 16;

    #[inline]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        // SAFETY: `self` proves that the processor has the features.
        unsafe { with_avx512(work) }
    }

    intrinsic_methods! {
        fn splat(value: u32) -> __m512i { _mm512_set1_epi32(value as i32) }
        fn add(a: __m512i, b: __m512i) -> __m512i { _mm512_add_epi32(a, b) }
        fn sub(a: __m512i, b: __m512i) -> __m512i { _mm512_sub_epi32(a, b) }
        fn and(a: __m512i, b: __m512i) -> __m512i { _mm512_and_si512(a, b) }
        fn xor(a: __m512i, b: __m512i) -> __m512i { _mm512_xor_si512(a, b) }
        fn min(a: __m512i, b: __m512i) -> __m512i { _mm512_min_epu32(a, b) }
        fn shift_right(a: __m512i, b: __m512i) -> __m512i { _mm512_srlv_epi32(a, b) }
        fn mul_low(a: __m512i, b: __m512i) -> __m512i { _mm512_mullo_epi32(a, b) }
        fn keep(bits: u32, a: __m512i) -> __m512i { _mm512_maskz_mov_epi32(bits as u16, a) }
        fn at_most(a: __m512i, b: __m512i) -> u32 { _mm512_cmple_epu32_mask(a, b).into() }

        fn mul_high(a: __m512i, b: __m512i) -> __m512i {
            let even = _mm512_mul_epu32(a, b);
            let odd = _mm512_mul_epu32(_mm512_srli_epi64::<32>(a), _mm512_srli_epi64::<32>(b));
            _mm512_mask_shuffle_epi32::<0xf5>(odd, 0x5555, even)
        }

        fn xor_64(a: Wide<__m512i>, b: u64) -> Wide<__m512i> {
            let b = _mm512_set1_epi64(b as i64);
            Wide(_mm512_xor_si512(a.0, b), _mm512_xor_si512(a.1, b))
        }

        fn mul_64(a: Wide<__m512i>, b: u64) -> Wide<__m512i> {
            let b = _mm512_set1_epi64(b as i64);
            Wide(_mm512_mullo_epi64(a.0, b), _mm512_mullo_epi64(a.1, b))
        }

        fn fold_64(a: Wide<__m512i>) -> Wide<__m512i> {
            let highs = Wide(_mm512_srli_epi64::<32>(a.0), _mm512_srli_epi64::<32>(a.1));
            Wide(_mm512_xor_si512(a.0, highs.0), _mm512_xor_si512(a.1, highs.1))
        }

        fn split_64(values: Wide<__m512i>) -> [__m512i; 2] {
            let even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
            let odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));
            let Wide(a, b) = values;
            [_mm512_permutex2var_epi32(a, even, b), _mm512_permutex2var_epi32(a, odd, b)]
        }
    }

    #[inline(always)]
    fn for_each_lane(self, a: __m512i, visit: impl FnMut(u32)) {
        // SAFETY: both types are 64 bytes, and any bits are valid in either.
        unsafe { std::mem::transmute::<__m512i, [u32; 16]>(a) }.into_iter().for_each(visit);
    }

    #[inline(always)]
    unsafe fn gather(self, base: *const u8, offsets: __m512i) -> __m512i {
        // SAFETY: the caller vouches for the addresses, and `self` for the instruction.
        unsafe { _mm512_i32gather_epi32::<1>(offsets, base.cast()) }
    }

    #[inline(always)]
    unsafe fn gather_64(self, base: *const u8, offsets: __m512i) -> Wide<__m512i> {
        // SAFETY: as in `gather`.
        unsafe {
            Wide(
                _mm512_i32gather_epi64::<1>(_mm512_castsi512_si256(offsets), base.cast()),
                _mm512_i32gather_epi64::<1>(_mm512_extracti64x4_epi64::<1>(offsets), base.cast()),
            )
        }
    }

    #[inline(always)]
    fn store_bits(self, bits: u32, answers: &mut [bool]) {
        // SAFETY: the slice has 16 bytes, and each becomes 0 or 1.
        unsafe {
            _mm_storeu_si128(answers[..16].as_mut_ptr().cast(), _mm_maskz_set1_epi8(bits as u16, 1))
        }
    }

    #[inline(always)]
    fn load_hashes(self, keys: &[impl Hashed]) -> Wide<__m512i> {
        let hashes: [u64; 16] = std::array::from_fn(|index| keys[index].key_hash());
        // SAFETY: both types are 128 bytes, and any bits are valid in either.
        let [first, second] = unsafe { std::mem::transmute::<[u64; 16], [__m512i; 2]>(hashes) };
        Wide(first, second)
    }
}

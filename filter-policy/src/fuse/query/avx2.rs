//! The vector operations in AVX2.
#![expect(unsafe_code, reason = "intrinsics")]

use std::arch::x86_64::*;

use super::Hashed;
use super::vector::{Simd, intrinsic_methods};
use crate::cpu::{Cpu, Level, with_avx2};

#[derive(Clone, Copy)]
pub(super) struct Avx2(());

impl Avx2 {
    #[inline]
    pub(super) fn new(cpu: Cpu) -> Option<Self> {
        (cpu.level() != Level::Portable).then_some(Self(()))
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
        fn fold_64(a: __m256i) -> __m256i { _mm256_xor_si256(a, _mm256_srli_epi64::<32>(a)) }
        fn splat_64(value: u64) -> __m256i { _mm256_set1_epi64x(value as i64) }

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

        fn mul_64(a: __m256i, b: __m256i) -> __m256i {
            let high_low = _mm256_mul_epu32(_mm256_srli_epi64::<32>(a), b);
            let low_high = _mm256_mul_epu32(a, _mm256_srli_epi64::<32>(b));
            let cross = _mm256_slli_epi64::<32>(_mm256_add_epi64(high_low, low_high));
            _mm256_add_epi64(_mm256_mul_epu32(a, b), cross)
        }

        fn split_64(values: [__m256i; 2]) -> (__m256i, __m256i) {
            let lows_first = _mm256_setr_epi32(0, 2, 4, 6, 1, 3, 5, 7);
            let a = _mm256_permutevar8x32_epi32(values[0], lows_first);
            let b = _mm256_permutevar8x32_epi32(values[1], lows_first);
            (_mm256_permute2x128_si256::<0x20>(a, b), _mm256_permute2x128_si256::<0x31>(a, b))
        }
    }

    #[inline(always)]
    fn to_array(self, a: __m256i) -> impl AsRef<[u32]> {
        // SAFETY: both types are 32 bytes, and any bits are valid in either.
        unsafe { std::mem::transmute::<__m256i, [u32; 8]>(a) }
    }

    #[inline(always)]
    unsafe fn gather(self, base: *const u8, offsets: __m256i) -> __m256i {
        // SAFETY: the caller vouches for the addresses, and `self` for the instruction.
        unsafe { _mm256_i32gather_epi32::<1>(base.cast(), offsets) }
    }

    #[inline(always)]
    unsafe fn gather_64(self, base: *const u8, offsets: __m256i) -> [__m256i; 2] {
        // SAFETY: as in `gather`.
        unsafe {
            [
                _mm256_i32gather_epi64::<1>(base.cast(), _mm256_castsi256_si128(offsets)),
                _mm256_i32gather_epi64::<1>(base.cast(), _mm256_extracti128_si256::<1>(offsets)),
            ]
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
    fn load_hashes(self, keys: &[impl Hashed]) -> __m256i {
        let hashes: [u64; 4] = std::array::from_fn(|index| keys[index].key_hash());
        // SAFETY: both types are 32 bytes, and any bits are valid in either.
        unsafe { std::mem::transmute(hashes) }
    }
}

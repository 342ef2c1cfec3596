//! Which instructions this processor has. Every choice gives the same bytes and answers.

use std::sync::LazyLock;

/// An instruction set that the processor is known to have: only this module makes one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Cpu(Level);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Level {
    Portable,
    /// AVX2, BMI1 and BMI2.
    #[cfg(target_arch = "x86_64")]
    Avx2,
    /// All of `Avx2`, and AVX-512 F, BW, DQ and VL.
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Cpu {
    #[inline]
    pub(crate) fn best() -> Self {
        // One load in place of seven, for callers that open a view for every lookup.
        static BEST: LazyLock<Cpu> = LazyLock::new(Cpu::detect);
        *BEST
    }

    fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            use std::arch::is_x86_feature_detected as has;
            if has!("avx2") && has!("bmi1") && has!("bmi2") {
                let wide =
                    has!("avx512f") && has!("avx512bw") && has!("avx512dq") && has!("avx512vl");
                return Self(if wide { Level::Avx512 } else { Level::Avx2 });
            }
        }
        Self(Level::Portable)
    }

    /// Every instruction set that can run here, the portable one first. Those that cannot are
    /// named on standard error, or fail the test if `FUSEKV_TEST_EVERY_CPU` is set.
    #[cfg(test)]
    pub(crate) fn all() -> Vec<Self> {
        use std::io::Write;

        static REPORT: std::sync::Once = std::sync::Once::new();
        // Each level includes those before it.
        let levels = [
            Level::Portable,
            #[cfg(target_arch = "x86_64")]
            Level::Avx2,
            #[cfg(target_arch = "x86_64")]
            Level::Avx512,
        ];
        let best = levels.iter().position(|&level| level == Self::best().0).unwrap();
        let (present, missing) = levels.split_at(best + 1);
        if !missing.is_empty() {
            let notice = format!("NOT TESTED: this processor lacks {missing:?}");
            assert!(std::env::var_os("FUSEKV_TEST_EVERY_CPU").is_none(), "{notice}");
            // `eprintln!` would be captured, and shown only if the test failed.
            REPORT.call_once(|| writeln!(std::io::stderr(), "{notice}").unwrap());
        }
        present.iter().copied().map(Self).collect()
    }

    #[inline]
    pub(crate) fn level(self) -> Level {
        self.0
    }

    /// Runs `work` compiled for this instruction set, as far as it is `#[inline(always)]`.
    #[inline(always)]
    #[cfg_attr(target_arch = "x86_64", expect(unsafe_code))]
    pub(crate) fn run<T>(self, work: impl FnOnce() -> T) -> T {
        match self.0 {
            Level::Portable => work(),
            // SAFETY: `detect` found these features.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { with_avx2(work) },
            // SAFETY: `detect` found these features.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { with_avx512(work) },
        }
    }
}

impl Default for Cpu {
    fn default() -> Self {
        Self::best()
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,bmi1,bmi2")]
pub(crate) fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,bmi1,bmi2,avx512f,avx512bw,avx512dq,avx512vl")]
pub(crate) fn with_avx512<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// Asks for the cache line of `items[index]`. An index out of bounds does no harm.
#[inline(always)]
#[cfg_attr(any(target_arch = "x86_64", target_arch = "aarch64"), expect(unsafe_code))]
pub fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    // SAFETY: a prefetch never faults, and every x86-64 processor has SSE.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    // SAFETY: `prfm` never faults, and changes no register, flag or memory.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        std::arch::asm!(
            "prfm pldl2keep, [{}]",
            in(reg) address,
            options(readonly, nostack, preserves_flags),
        );
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// As [`prefetch`], but all the way into the L1 cache.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
#[expect(unsafe_code)]
pub(crate) fn prefetch_near<T>(items: &[T], index: usize) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: as in `prefetch`.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(items.as_ptr().wrapping_add(index).cast()) }
}

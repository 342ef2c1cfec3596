//! Queries, in place on the stored bytes.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "x86_64")]
mod pair;
mod single;
#[cfg(target_arch = "x86_64")]
mod vector;

use std::ops::Deref;

use super::format::Stored;
use crate::HashedKey;
use crate::cpu::Cpu;
use single::Plan;

/// What a batch is made of.
pub(super) trait Hashed {
    /// Whether what follows a batch in memory is likely to be the next batch.
    #[cfg(target_arch = "x86_64")]
    const COMES_IN_LONG_ARRAYS: bool = false;

    fn key_hash(&self) -> u64;
}

impl Hashed for u64 {
    #[cfg(target_arch = "x86_64")]
    const COMES_IN_LONG_ARRAYS: bool = true;

    #[inline(always)]
    fn key_hash(&self) -> u64 {
        *self
    }
}

impl Hashed for HashedKey<'_> {
    #[inline(always)]
    fn key_hash(&self) -> u64 {
        self.hash()
    }
}

/// A filter's bytes, beside what queries need of them. `plan` was made from `stored`.
#[derive(Clone, Copy)]
pub(super) struct Reader<B> {
    stored: Stored<B>,
    plan: Plan,
    cpu: Cpu,
}

impl<B: Deref<Target = [u8]>> Reader<B> {
    #[inline]
    pub(super) fn new(stored: Stored<B>, cpu: Cpu) -> Self {
        let plan = Plan::new(stored.shape(), cpu);
        Self { stored, plan, cpu }
    }

    #[inline]
    pub(super) fn stored(&self) -> &Stored<B> {
        &self.stored
    }

    #[inline]
    pub(super) fn borrowed(&self) -> Reader<&[u8]> {
        Reader { stored: self.stored.borrowed(), plan: self.plan, cpu: self.cpu }
    }

    #[inline]
    #[expect(unsafe_code)]
    pub(super) fn contains(&self, hash: u64) -> bool {
        // SAFETY: the plan was made from the shape of these bytes.
        unsafe { self.plan.contains(self.stored.bytes(), hash) }
    }

    /// The same, with the paper's own filter compiled into the caller's loop.
    #[inline]
    #[expect(unsafe_code)]
    pub(super) fn contains_inline(&self, hash: u64) -> bool {
        // SAFETY: the plan was made from the shape of these bytes.
        unsafe { self.plan.contains_inline(self.stored.bytes(), hash) }
    }

    #[inline]
    #[expect(unsafe_code)]
    pub(super) fn prefetch(&self, hash: u64) {
        // SAFETY: the plan was made from the shape of these bytes.
        unsafe { self.plan.prefetch(self.stored.shape(), self.stored.bytes(), hash) }
    }

    /// Answers as far as the shorter slice reaches.
    pub(super) fn contains_all(&self, keys: &[impl Hashed], answers: &mut [bool]) {
        let keys = &keys[..keys.len().min(answers.len())];
        let done = self.answer_in_vectors(keys, answers);
        // No branch depends on a miss, so the processor overlaps these queries by itself.
        for (key, answer) in keys[done..].iter().zip(&mut answers[done..]) {
            *answer = self.contains(key.key_hash());
        }
    }

    #[cfg(target_arch = "x86_64")]
    fn answer_in_vectors(&self, keys: &[impl Hashed], answers: &mut [bool]) -> usize {
        let stored = &self.stored.borrowed();
        let mut done = 0;
        if let Some(simd) = avx512::Avx512::new(self.cpu) {
            done = vector::answer(simd, stored, keys, answers);
        }
        let Some(simd) = avx2::Avx2::new(self.cpu) else { return done };
        if done == 0 {
            done = vector::answer(pair::Pair(pair::Pair(simd)), stored, keys, answers);
        }
        if done == 0 {
            done = vector::answer(simd, stored, keys, answers);
        }
        done
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn answer_in_vectors(&self, _: &[impl Hashed], _: &mut [bool]) -> usize {
        0
    }
}

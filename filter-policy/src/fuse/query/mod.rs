//! Queries, in place on the stored bytes.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod single;
#[cfg(target_arch = "x86_64")]
mod vector;

use std::ops::Deref;

use super::format::Stored;
use crate::HashedKey;
use crate::cpu::Cpu;
use single::Plan;

/// Keys are answered this many at a time.
const BATCH: usize = 32;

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
        Reader {
            stored: self.stored.borrowed(),
            plan: self.plan,
            cpu: self.cpu,
        }
    }

    #[inline]
    #[expect(unsafe_code)]
    pub(super) fn contains(&self, hash: u64) -> bool {
        // SAFETY: the plan was made from the shape of these bytes.
        unsafe { self.plan.contains(self.stored.bytes(), hash) }
    }

    pub(super) fn contains_all(&self, hashes: &[u64], answers: &mut [bool]) {
        self.answer(hashes, answers, |&hash| hash);
    }

    pub(super) fn contains_keys(&self, keys: &[HashedKey<'_>], answers: &mut [bool]) {
        self.answer(keys, answers, HashedKey::hash);
    }

    #[inline]
    fn answer<K>(&self, keys: &[K], answers: &mut [bool], hash: impl Fn(&K) -> u64) {
        for (keys, answers) in keys.chunks(BATCH).zip(answers.chunks_mut(BATCH)) {
            if let (Ok(keys), Ok(answers)) = (<&[K; BATCH]>::try_from(keys), answers.try_into()) {
                self.answer_batch(&keys.each_ref().map(&hash), BATCH, answers);
                continue;
            }
            let len = keys.len().min(answers.len());
            let (mut hashes, mut padded) = ([0; BATCH], [false; BATCH]);
            for (padded, key) in hashes.iter_mut().zip(keys) {
                *padded = hash(key);
            }
            self.answer_batch(&hashes, len, &mut padded);
            answers[..len].copy_from_slice(&padded[..len]);
        }
    }

    /// Answers the first `len` hashes, and perhaps more.
    fn answer_batch(&self, hashes: &[u64; BATCH], len: usize, answers: &mut [bool; BATCH]) {
        #[cfg(target_arch = "x86_64")]
        if len >= vector::MIN_KEYS {
            let stored = self.stored.borrowed();
            let answered = if let Some(simd) = avx512::Avx512::new(self.cpu) {
                simd.run(
                    #[inline(always)]
                    || vector::answer(simd, &stored, hashes, len, answers),
                )
            } else if let Some(simd) = avx2::Avx2::new(self.cpu) {
                simd.run(
                    #[inline(always)]
                    || vector::answer(simd, &stored, hashes, len, answers),
                )
            } else {
                None
            };
            if answered.is_some() {
                return;
            }
        }
        for (answer, &hash) in answers.iter_mut().zip(&hashes[..len]) {
            *answer = self.contains(hash);
        }
    }
}

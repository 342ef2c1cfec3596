//! The hashes that a builder has collected: mixed, then sorted and made distinct.
//!
//! Sorting makes a ring's bytes depend on the set of keys alone, and puts keys in the order of their slots.

use crate::mix::{mix, salt, unmix};
use crate::sort::{MAX_SPARE, at_least, group, sort, sort_on};

#[derive(Default)]
pub(crate) struct Hashes {
    mixed: Vec<u64>,
    spare: Vec<u64>,
}

impl Hashes {
    /// Adds a hash, mixed with seed 0. Versions of a key and its prefixes repeat back to back.
    #[inline]
    pub(crate) fn push(&mut self, hash: u64) {
        let mixed = mix(hash, salt(0));
        if self.mixed.last() == Some(&mixed) {
            return;
        }
        if self.mixed.len() == self.mixed.capacity() {
            self.grow();
        }
        self.mixed.push(mixed);
    }

    /// Doubling a long list would break the bound on scratch.
    #[cold]
    fn grow(&mut self) {
        let len = self.mixed.len();
        self.mixed.reserve_exact(len.clamp(64, 1 << 13).max(len / 8));
    }

    pub(crate) fn as_slice(&self) -> &[u64] {
        &self.mixed
    }

    /// The hashes, and zeroed scratch in the buffer that sorting has finished with.
    pub(crate) fn with_scratch(&mut self, words: usize) -> (&[u64], &mut [u32]) {
        self.spare.clear();
        let spare = at_least(&mut self.spare, words.div_ceil(2));
        (&self.mixed, bytemuck::cast_slice_mut(spare))
    }

    pub(crate) fn clear(&mut self) {
        self.mixed.clear();
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        (self.mixed.capacity() + self.spare.capacity()) * size_of::<u64>()
    }

    /// Puts a short list roughly in order, repeats and all. Returns `false` if it is too long.
    pub(crate) fn try_grouping(&mut self) -> bool {
        let is_short = self.mixed.len() <= MAX_SPARE;
        if is_short {
            group(&mut self.mixed, &mut self.spare);
        }
        is_short
    }

    pub(crate) fn sort_distinct(&mut self, threads: usize) {
        if sort_on(threads, &mut self.mixed, &mut self.spare) {
            self.mixed.dedup();
        }
    }

    /// Moves distinct hashes from one seed to another, and sorts them again.
    pub(crate) fn reseed(&mut self, from: u8, to: u8) {
        for value in &mut self.mixed {
            *value = mix(unmix(*value, salt(from)), salt(to));
        }
        sort(&mut self.mixed, &mut self.spare);
    }
}

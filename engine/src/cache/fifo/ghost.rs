//! Remembers which keys were evicted lately, in two bytes each.

use super::slots::Hash;

const WAYS: u32 = 4;

/// Each word is a queue of four fingerprints. It may forget a key early, or claim one falsely.
#[derive(Default)]
pub(super) struct Ghost(Box<[u64]>);

impl Ghost {
    pub(super) fn memory_bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    /// Hashes map to words in order, so copying the nearest word keeps most of what is known.
    pub(super) fn resize(&mut self, keys: usize) {
        let (old, words) = (std::mem::take(&mut self.0), keys.div_ceil(WAYS as usize));
        let nearest = |word| old.get((2 * word + 1) * old.len() / (2 * words)).copied();
        self.0 = (0..words).map(|word| nearest(word).unwrap_or(0)).collect();
    }

    #[inline]
    pub(super) fn insert(&mut self, hash: Hash) {
        if let Some(word) = self.0.get_mut(hash.scaled(self.0.len())) {
            *word = *word << 16 | u64::from(fingerprint(hash));
        }
    }

    #[inline]
    pub(super) fn contains(&self, hash: Hash) -> bool {
        let holds =
            |word: &u64| (0..WAYS).any(|way| (word >> (16 * way)) as u16 == fingerprint(hash));
        self.0.get(hash.scaled(self.0.len())).is_some_and(holds)
    }
}

#[inline]
fn fingerprint(hash: Hash) -> u16 {
    (hash.0 as u16).max(1)
}

//! Key order, key ranges, and fast search among sorted keys.

use std::cmp::Ordering;
use std::ops::Bound;

use crate::bounds::KeyBounds;

/// The first eight bytes as a number that sorts as they do, padded with zeros.
#[inline]
pub(crate) fn head(key: &[u8]) -> u64 {
    match key.first_chunk() {
        Some(bytes) => u64::from_be_bytes(*bytes),
        None => (key.iter().zip((0..8).rev()))
            .fold(0, |word, (&byte, place)| word | u64::from(byte) << (8 * place)),
    }
}

/// Bytewise order. Most keys differ early, and then this spares the call to `memcmp`.
#[inline]
pub(crate) fn compare(a: &[u8], b: &[u8]) -> Ordering {
    match (a.first_chunk::<8>(), b.first_chunk::<8>()) {
        (Some(a), Some(b)) if a != b => u64::from_be_bytes(*a).cmp(&u64::from_be_bytes(*b)),
        _ => a.cmp(b),
    }
}

#[inline]
pub(crate) fn common_prefix_len(a: &[u8], b: &[u8]) -> usize {
    let mut shared = 0;
    for (a, b) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0) {
        let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
        if difference != 0 {
            return shared + difference.trailing_zeros() as usize / 8;
        }
        shared += 8;
    }
    shared + a[shared..].iter().zip(&b[shared..]).take_while(|(a, b)| a == b).count()
}

/// The first key after `key`.
pub(crate) fn successor(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

/// The keys from `start` up to, but not including, `end`.
#[derive(Debug, Clone, Default)]
pub(crate) struct KeyRange {
    pub(crate) start: Vec<u8>,
    pub(crate) end: Option<Vec<u8>>,
}

impl KeyRange {
    pub(crate) fn new(bounds: &impl KeyBounds) -> Self {
        let (start, end) = bounds.key_bounds();
        let start = match start {
            Bound::Included(key) => key.to_vec(),
            Bound::Excluded(key) => successor(key),
            Bound::Unbounded => Vec::new(),
        };
        let end = match end {
            Bound::Included(key) => Some(successor(key)),
            Bound::Excluded(key) => Some(key.to_vec()),
            Bound::Unbounded => None,
        };
        Self { start, end }
    }

    pub(crate) fn inclusive(first: &[u8], last: &[u8]) -> Self {
        Self::new(&(first..=last))
    }

    pub(crate) fn with_prefix(prefix: &[u8]) -> Self {
        let end = prefix.iter().rposition(|&byte| byte != 0xff).map(|last| {
            let mut end = prefix[..=last].to_vec();
            end[last] += 1;
            end
        });
        Self { start: prefix.to_vec(), end }
    }

    #[inline]
    pub(crate) fn ends_after(&self, key: &[u8]) -> bool {
        self.end.as_ref().is_none_or(|end| compare(key, end).is_lt())
    }

    /// The range of one key.
    pub(crate) fn only(key: &[u8]) -> Self {
        Self::inclusive(key, key)
    }

    pub(crate) fn is_one_key(&self) -> bool {
        self.end.as_deref().and_then(|end| end.strip_suffix(&[0])) == Some(&self.start)
    }

    /// Grows to hold the keys from `start` up to `end` too.
    pub(crate) fn extend(&mut self, start: &[u8], end: Option<&[u8]>) {
        if *start < *self.start {
            start.clone_into(&mut self.start);
        }
        match (&mut self.end, end) {
            (Some(own), Some(end)) if **own < *end => end.clone_into(own),
            (own, None) => *own = None,
            _ => {}
        }
    }

    /// Grows `hull` to hold the keys from `start` up to `end`, or makes it of them.
    pub(crate) fn widen(hull: &mut Option<Self>, start: &[u8], end: Option<&[u8]>) {
        match hull {
            Some(hull) => hull.extend(start, end),
            None => *hull = Some(Self { start: start.to_vec(), end: end.map(<[u8]>::to_vec) }),
        }
    }

    /// Neither range may be empty.
    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        self.ends_after(&other.start) && other.ends_after(&self.start)
    }
}

/// Keys in ascending order, laid out so that a search compares numbers and rarely bytes.
#[derive(Debug, Default)]
pub(crate) struct SortedKeys {
    /// What all the keys start with.
    prefix: Box<[u8]>,
    /// The [`head`] of what follows the prefix in each key.
    heads: Box<[u64]>,
    /// Where each key's remainder after the prefix ends in `suffixes`.
    ends: Box<[u32]>,
    suffixes: Box<[u8]>,
}

impl SortedKeys {
    pub(crate) fn new<K: AsRef<[u8]>>(keys: &[K]) -> Self {
        let first = keys.first().map_or(&[][..], AsRef::as_ref);
        let shared = keys.iter().map(|key| common_prefix_len(first, key.as_ref())).min();
        let prefix = &first[..shared.unwrap_or(0)];
        let suffixes = || keys.iter().map(|key| &key.as_ref()[prefix.len()..]);
        let mut bytes = Vec::new();
        let ends = suffixes().map(|suffix| {
            bytes.extend_from_slice(suffix);
            bytes.len() as u32
        });
        Self {
            prefix: prefix.into(),
            heads: suffixes().map(head).collect(),
            ends: ends.collect(),
            suffixes: bytes.into(),
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.heads.len()
    }

    /// The index of the first key at or after `key`, and whether it is `key` itself.
    #[inline]
    pub(crate) fn search(&self, key: &[u8]) -> (usize, bool) {
        if !self.prefix.is_empty() && common_prefix_len(key, &self.prefix) < self.prefix.len() {
            return (if *key < *self.prefix { 0 } else { self.len() }, false);
        }
        let suffix = &key[self.prefix.len()..];
        let wanted = head(suffix);
        let first = self.heads.partition_point(|&head| head < wanted);
        if self.heads.get(first) != Some(&wanted) {
            return (first, false);
        }
        self.search_equal_heads(first, suffix)
    }

    fn search_equal_heads(&self, mut low: usize, suffix: &[u8]) -> (usize, bool) {
        let mut high = self.heads.partition_point(|&head| head <= self.heads[low]);
        while low < high {
            let middle = low.midpoint(high);
            if self.suffix(middle) < suffix {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        (low, low < self.len() && self.suffix(low) == suffix)
    }

    fn suffix(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.suffixes[start as usize..self.ends[index] as usize]
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    fn awkward_key(rng: &mut StdRng, shared: usize) -> Vec<u8> {
        let mut key = vec![1; shared];
        key.resize(shared + rng.random_range(0..12), 0);
        key.extend((0..rng.random_range(0..3)).map(|_| [0, 1, 255][rng.random_range(0..3)]));
        key
    }

    #[test]
    fn search_agrees_with_a_plain_binary_search() {
        let mut rng = StdRng::seed_from_u64(1);
        for round in 0..500 {
            let shared = round % 11;
            let mut keys: Vec<_> = (0..round % 40).map(|_| awkward_key(&mut rng, shared)).collect();
            keys.sort();
            let sorted = SortedKeys::new(&keys);
            for probe in 0..60 {
                let key = awkward_key(&mut rng, if probe < 50 { shared } else { probe - 50 });
                let expected = keys.partition_point(|other| *other < key);
                assert_eq!(sorted.search(&key), (expected, keys.get(expected) == Some(&key)));
                assert!(keys.iter().all(|other| compare(other, &key) == other.cmp(&key)));
            }
        }
    }

    #[test]
    fn a_prefix_range_ends_after_its_last_key() {
        assert_eq!(KeyRange::with_prefix(b"a\xff").end, Some(b"b".to_vec()));
        assert_eq!(KeyRange::with_prefix(b"\xff\xff").end, None);
        assert_eq!(KeyRange::with_prefix(b"").end, None);
    }
}

//! The hashes that a builder has collected: mixed, then sorted and made distinct.
//!
//! Sorting makes the bytes depend on the set of keys alone, and puts keys in the order of their
//! slots. The values are uniform, so a radix sort on their top bits does nearly all of it.

use crate::mix::{mix, salt, unmix};

/// Longer lists are first split in place, so that the spare buffer stays within 1 MiB.
const MAX_SPARE: usize = 1 << 17;
/// Lists split in place aim for parts of this length, which sort within the L2 cache.
const PART_LEN: usize = 1 << 14;
const MIN_RADIX_LEN: usize = 64;
const MAX_DIGITS: usize = 1 << 10;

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
        self.mixed
            .reserve_exact(len.clamp(64, 1 << 13).max(len / 8));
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

    pub(crate) fn sort_distinct(&mut self) {
        sort(&mut self.mixed, 0, &mut self.spare);
        self.mixed.dedup();
    }

    /// Moves distinct hashes from one seed to another, and sorts them again.
    pub(crate) fn reseed(&mut self, from: u8, to: u8) {
        for value in &mut self.mixed {
            *value = mix(unmix(*value, salt(from)), salt(to));
        }
        sort(&mut self.mixed, 0, &mut self.spare);
    }
}

/// Sorts values that agree in their top `shared_bits`.
fn sort(values: &mut [u64], shared_bits: u32, spare: &mut Vec<u64>) {
    if values.len() < MIN_RADIX_LEN || shared_bits > 32 {
        values.sort_unstable();
    } else if values.len() <= MAX_SPARE {
        sort_top_bits(values, shared_bits, spare);
        finish_nearly_sorted(values);
    } else {
        let bits = (values.len() / PART_LEN).ilog2().min(8);
        let mut start = 0;
        for end in split_in_place(values, shared_bits, bits) {
            sort(&mut values[start..end], shared_bits + bits, spare);
            start = end;
        }
    }
}

/// Two counting passes over enough bits that few values tie.
fn sort_top_bits(values: &mut [u64], shared_bits: u32, spare: &mut Vec<u64>) {
    let bits = (values.len().ilog2() / 2 + 3).min(MAX_DIGITS.ilog2());
    let digits = 1 << bits;
    let mask = (digits - 1) % MAX_DIGITS;
    let high = |value: u64| (value >> (64 - shared_bits - bits)) as usize & mask;
    let low = |value: u64| (value >> (64 - shared_bits - 2 * bits)) as usize & mask;

    let (mut highs, mut lows) = ([0u32; MAX_DIGITS], [0u32; MAX_DIGITS]);
    for &value in &*values {
        highs[high(value)] += 1;
        lows[low(value)] += 1;
    }
    for counts in [&mut highs, &mut lows] {
        let mut start = 0;
        for count in &mut counts[..digits] {
            start += std::mem::replace(count, start);
        }
    }
    let spare = at_least(spare, values.len());
    scatter(values, spare, &mut lows, low);
    scatter(spare, values, &mut highs, high);
}

/// The first `len` words of `buffer`, which grows with zeros and to no more than that.
fn at_least(buffer: &mut Vec<u64>, len: usize) -> &mut [u64] {
    if buffer.capacity() < len {
        // Freed first, so that the old and the new are never both held.
        *buffer = Vec::new();
        *buffer = vec![0; len];
    } else if buffer.len() < len {
        buffer.resize(len, 0);
    }
    &mut buffer[..len]
}

#[inline(always)]
fn scatter(
    from: &[u64],
    to: &mut [u64],
    next: &mut [u32; MAX_DIGITS],
    digit: impl Fn(u64) -> usize,
) {
    for &value in from {
        let next = &mut next[digit(value)];
        to[*next as usize] = value;
        *next += 1;
    }
}

/// An insertion sort, which gives way to a comparison sort if crowded values make it slow.
fn finish_nearly_sorted(values: &mut [u64]) {
    let mut moves = 0;
    for index in 1..values.len() {
        let value = values[index];
        if values[index - 1] <= value {
            continue;
        }
        let mut hole = index;
        while hole > 0 && values[hole - 1] > value {
            values[hole] = values[hole - 1];
            hole -= 1;
        }
        values[hole] = value;
        moves += index - hole;
        if moves > 4 * values.len() {
            return values.sort_unstable();
        }
    }
}

/// Groups values by their next `bits`, at most 8, and returns where each group ends.
fn split_in_place(values: &mut [u64], shared_bits: u32, bits: u32) -> [usize; 256] {
    let digit = |value: u64| usize::from((value << shared_bits >> (64 - bits)) as u8);
    let mut ends = [0; 256];
    for &value in &*values {
        ends[digit(value)] += 1;
    }
    let (mut next, mut total) = ([0; 256], 0);
    for (next, end) in next.iter_mut().zip(&mut ends) {
        *next = total;
        total += *end;
        *end = total;
    }
    // Each swap settles one value. The value that comes back waits for the next sweep: following
    // it at once would chain every load to the one before.
    while next != ends {
        for group in 0..1 << bits {
            let unsettled = next[group]..ends[group];
            for index in unsettled {
                let home = &mut next[digit(values[index])];
                values.swap(index, *home);
                *home += 1;
            }
        }
    }
    ends
}

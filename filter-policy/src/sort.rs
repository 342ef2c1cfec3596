//! Sorts mixed hashes. They are uniform, so a radix sort on their top bits does nearly all of it.
//!
//! The list is split until its parts fit the L1 cache. Each part gets two counting passes, then an
//! insertion pass for the few values that still tie.

use crate::cpu::prefetch;
use crate::threads::beside;

/// Longer lists are split in place, so that sorting grows the spare buffer to 1 MiB at most.
pub(crate) const MAX_SPARE: usize = 1 << 17;
/// The longest list that is not split.
const MAX_PART: usize = 6144;
/// The values in a cache line.
const AHEAD: usize = 8;
const MIN_RADIX_LEN: usize = 64;

/// One entry for each value of a digit.
type Counts = [usize; 256];

/// Returns `false` only if the values are distinct.
pub(crate) fn sort(values: &mut [u64], spare: &mut Vec<u64>) -> bool {
    sort_after(values, 0, spare)
}

/// As [`sort`], with the values of each top byte left to one of `threads`.
pub(crate) fn sort_on(threads: usize, mut values: &mut [u64], spare: &mut Vec<u64>) -> bool {
    if threads == 1 {
        return sort(values, spare);
    }
    let digit = |value: u64| (value >> 56) as usize;
    let starts = starts_of(values, digit);
    let mut ends = starts;
    split_in_place(values, &mut ends, digit);
    let mut parts: Vec<_> =
        (0..ends.len()).filter_map(|at| values.split_off_mut(..ends[at] - starts[at])).collect();
    let sort_all = |parts: &mut [&mut [u64]], spare: &mut Vec<u64>| {
        parts.iter_mut().fold(false, |may_repeat, part| may_repeat | sort_after(part, 8, spare))
    };
    let mut shares = parts.chunks_mut(ends.len().div_ceil(threads));
    let own = shares.next().unwrap_or_default();
    let (may_repeat, others) =
        beside(shares.collect(), |it| sort_all(it, &mut Vec::new()), || sort_all(own, spare));
    may_repeat || others.contains(&true)
}

/// Orders up to `MAX_SPARE` values by their top byte alone, unless they fit the L1 cache as they are.
pub(crate) fn group(values: &mut [u64], spare: &mut Vec<u64>) {
    if values.len() > MAX_PART {
        let digit = |value: u64| (value >> 56) as usize;
        let (mut starts, spare) = (starts_of(values, digit), at_least(spare, values.len()));
        scatter::<true>(values, spare, &mut starts, digit);
        values.copy_from_slice(spare);
    }
}

/// The first `len` words of `buffer`, which grows with zeros and to no more than that.
pub(crate) fn at_least(buffer: &mut Vec<u64>, len: usize) -> &mut [u64] {
    if buffer.capacity() < len {
        // Freed first, so that the old and the new are never both held.
        *buffer = Vec::new();
        *buffer = vec![0; len];
    } else if buffer.len() < len {
        buffer.resize(len, 0);
    }
    &mut buffer[..len]
}

/// Sorts values that agree in their top `shared_bits`.
fn sort_after(values: &mut [u64], shared_bits: u32, spare: &mut Vec<u64>) -> bool {
    if values.len() < MIN_RADIX_LEN || shared_bits > 32 {
        values.sort_unstable();
        return true;
    }
    if values.len() <= MAX_PART {
        let spare = at_least(spare, values.len());
        let (mut highs, mut lows) = digit_starts(values, shared_bits);
        scatter::<false>(values, spare, &mut lows, |value| digits(value, shared_bits)[1]);
        scatter::<false>(spare, values, &mut highs, |value| digits(value, shared_bits)[0]);
        return finish_nearly_sorted(values);
    }
    let bits = (values.len() / (MAX_PART / 6)).ilog2().min(8);
    let digit = |value: u64| usize::from((value << shared_bits >> (64 - bits)) as u8);
    let starts = starts_of(values, digit);
    let mut ends = starts;
    if values.len() <= MAX_SPARE.max(spare.capacity()) {
        scatter::<true>(values, at_least(spare, values.len()), &mut ends, digit);
        let mut in_cache = Vec::new();
        let mut may_repeat = false;
        for (start, end) in starts.into_iter().zip(ends).take(1 << bits) {
            // Copied part by part, so that the copy is still in the cache when it is sorted.
            values[start..end].copy_from_slice(&spare[start..end]);
            may_repeat |= sort_after(&mut values[start..end], shared_bits + bits, &mut in_cache);
        }
        return may_repeat;
    }
    split_in_place(values, &mut ends, digit);
    let parts = starts.into_iter().zip(ends).take(1 << bits);
    parts.fold(false, |may_repeat, (start, end)| {
        may_repeat | sort_after(&mut values[start..end], shared_bits + bits, spare)
    })
}

/// The two bytes after the `shared_bits`.
#[inline(always)]
fn digits(value: u64, shared_bits: u32) -> [usize; 2] {
    let both = (value >> (48 - shared_bits)) as usize;
    [both >> 8 & 255, both & 255]
}

#[inline(always)]
fn starts_of(values: &[u64], digit: impl Fn(u64) -> usize) -> Counts {
    let mut starts = [0; 256];
    for &value in values {
        starts[digit(value)] += 1;
    }
    counts_to_starts(&mut starts);
    starts
}

fn digit_starts(values: &[u64], shared_bits: u32) -> (Counts, Counts) {
    let (mut highs, mut lows) = ([0; 256], [0; 256]);
    for &value in values {
        let [high, low] = digits(value, shared_bits);
        highs[high] += 1;
        lows[low] += 1;
    }
    counts_to_starts(&mut highs);
    counts_to_starts(&mut lows);
    (highs, lows)
}

fn counts_to_starts(counts: &mut Counts) {
    let mut start = 0;
    for count in counts {
        start += std::mem::replace(count, start);
    }
}

/// If `to` is `FAR` from the core, each digit's next cache line is fetched ahead of its writes.
#[inline(always)]
fn scatter<const FAR: bool>(
    from: &[u64],
    to: &mut [u64],
    next: &mut Counts,
    digit: impl Fn(u64) -> usize,
) {
    for &value in from {
        let next = &mut next[digit(value)];
        to[*next] = value;
        if FAR {
            prefetch(to, *next + AHEAD);
        }
        *next += 1;
    }
}

/// Does what `scatter` does, with no second buffer, and in no set order within a digit.
#[inline(always)]
fn split_in_place(values: &mut [u64], next: &mut Counts, digit: impl Fn(u64) -> usize) {
    let mut ends = [values.len(); 256];
    ends[..255].copy_from_slice(&next[1..]);
    // Each swap settles one value. The value that comes back waits for the next sweep: following
    // it at once would chain every load to the one before.
    while *next != ends {
        for (group, &end) in ends.iter().enumerate() {
            let unsettled = next[group]..end;
            for index in unsettled {
                let home = &mut next[digit(values[index])];
                values.swap(index, *home);
                prefetch(values, *home + AHEAD);
                *home += 1;
            }
        }
    }
}

/// An insertion sort, which gives way to a comparison sort if crowded values make it slow.
fn finish_nearly_sorted(values: &mut [u64]) -> bool {
    let (mut moves, mut may_repeat) = (0, false);
    for index in 1..values.len() {
        let value = values[index];
        if values[index - 1] < value {
            continue;
        }
        let mut hole = index;
        while hole > 0 && values[hole - 1] > value {
            values[hole] = values[hole - 1];
            hole -= 1;
        }
        values[hole] = value;
        may_repeat |= hole > 0 && values[hole - 1] == value;
        moves += index - hole;
        if moves > 4 * values.len() {
            values.sort_unstable();
            return true;
        }
    }
    may_repeat
}

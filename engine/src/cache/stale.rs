//! The key ranges in which cached entries are out of date. Nothing searches the cache for such
//! entries: they are ignored when they are found, and evicted as any unused entry is.

use super::epoch::Epoch;
use crate::key::KeyRange;

/// More ranges are joined with their neighbours, which only costs misses.
const MAX_RANGES: usize = 64;
/// Longer bounds are cut short, outward.
const MAX_BOUND_BYTES: usize = 128;

#[derive(Default, Clone)]
pub(super) struct StaleRanges {
    /// The latest among the ranges.
    latest: Epoch,
    /// Disjoint and in order. In each, entries of earlier epochs are stale.
    ranges: Vec<(KeyRange, Epoch)>,
}

impl StaleRanges {
    #[inline]
    pub(super) fn is_stale(&self, key: &[u8], cached_in: Epoch) -> bool {
        cached_in < self.latest && {
            let after = self.ranges.partition_point(|(range, _)| *range.start <= *key);
            let last = self.ranges[..after].last();
            last.is_some_and(|(range, since)| cached_in < *since && range.ends_after(key))
        }
    }

    /// Adds `ranges`, in which all that was cached before `latest` is stale.
    pub(super) fn with(&self, ranges: Vec<KeyRange>, latest: Epoch) -> Self {
        let mut all = self.ranges.clone();
        all.extend(ranges.into_iter().map(|range| (shortened(range), latest)));
        all.sort_by(|a, b| a.0.start.cmp(&b.0.start));
        all.dedup_by(|next, last| last.0.ends_after(&next.0.start) && join(last, next));
        while all.len() > MAX_RANGES {
            // Old ranges go first: few entries from before them are still cached.
            let mut ages: Vec<_> = all.windows(2).map(|pair| pair[0].1.max(pair[1].1)).collect();
            let median = *ages.select_nth_unstable(all.len() / 2 - 1).1;
            let mut has_joined = false;
            all.dedup_by(|next, last| {
                has_joined = !has_joined && last.1.max(next.1) <= median && join(last, next);
                has_joined
            });
        }
        all.shrink_to_fit();
        Self { latest, ranges: all }
    }
}

/// Widens `last` over `next`, which starts no earlier. Returns true, as `dedup_by` wants it.
fn join(last: &mut (KeyRange, Epoch), next: &mut (KeyRange, Epoch)) -> bool {
    last.0.end = last.0.end.take().zip(next.0.end.take()).map(|(a, b)| a.max(b));
    last.1 = last.1.max(next.1);
    true
}

fn shortened(range: KeyRange) -> KeyRange {
    let end = match range.end {
        Some(end) if end.len() > MAX_BOUND_BYTES => {
            KeyRange::with_prefix(&end[..MAX_BOUND_BYTES]).end
        }
        end => end,
    };
    KeyRange { start: range.start[..range.start.len().min(MAX_BOUND_BYTES)].to_vec(), end }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    fn range(first: u16, last: u16) -> KeyRange {
        KeyRange::inclusive(&first.to_be_bytes(), &last.to_be_bytes())
    }

    #[test]
    fn only_older_entries_inside_a_range_are_stale() {
        let stale = StaleRanges::default()
            .with(vec![range(10, 20)], Epoch(1))
            .with(vec![range(30, 40)], Epoch(2));
        let is_stale = |key: u16, cached_in| stale.is_stale(&key.to_be_bytes(), Epoch(cached_in));
        assert_eq!(
            [9, 10, 20, 21, 35].map(|key| is_stale(key, 0)),
            [false, true, true, false, true]
        );
        assert_eq!([is_stale(15, 1), is_stale(35, 1), is_stale(35, 2)], [false, true, false]);
    }

    #[test]
    fn joining_and_shortening_ranges_never_revives_an_entry() {
        let mut rng = StdRng::seed_from_u64(2);
        for padding in [0, MAX_BOUND_BYTES - 1] {
            let key = |number: usize| {
                [vec![0xFF; padding], (number as u16).to_be_bytes().into()].concat()
            };
            let (mut stale, mut since) = (StaleRanges::default(), [0; 3000]);
            for generation in 1..60 {
                let ranges = (0..if generation % 20 == 0 { 500 } else { 5 }).map(|_| {
                    let (first, len) = (rng.random_range(0..2990), rng.random_range(0..4));
                    since[first..=first + len].fill(generation);
                    KeyRange::inclusive(&key(first), &key(first + len))
                });
                stale = stale.with(ranges.collect(), Epoch(generation));
                assert!(stale.ranges.len() <= MAX_RANGES);
                for (number, &since) in since.iter().enumerate().filter(|(_, since)| **since > 0) {
                    assert!(stale.is_stale(&key(number), Epoch(since - 1)));
                    assert!(!stale.is_stale(&key(number), Epoch(generation)));
                }
            }
        }
    }
}

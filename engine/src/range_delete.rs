//! Range deletions, and the question that reads ask of them.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::entry::{FIRST_OWN_SEQUENCE, Sequence};

/// Deletes the entries in `start..end` that are older than `sequence`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct RangeDelete {
    pub(crate) start: Arc<[u8]>,
    pub(crate) end: Arc<[u8]>,
    pub(crate) sequence: Sequence,
}

/// An immutable set of range deletions that is cheap to clone and to extend.
///
/// Its trees at least halve in size down the list, so there are logarithmically many.
#[derive(Debug, Clone, Default)]
pub(crate) struct RangeDeletes {
    trees: Vec<Arc<IntervalTree>>,
}

impl RangeDeletes {
    pub(crate) fn with(&self, added: impl IntoIterator<Item = RangeDelete>) -> Self {
        let mut trees = self.trees.clone();
        let mut merged: Vec<_> = added.into_iter().collect();
        while let Some(last) = trees.pop_if(|last| last.deletes.len() < 2 * merged.len()) {
            merged.extend_from_slice(&last.deletes);
        }
        if !merged.is_empty() {
            trees.push(Arc::new(IntervalTree::new(merged)));
        }
        Self { trees }
    }

    /// This set less the deletions at these sequence numbers.
    pub(crate) fn without(&self, sequences: &BTreeSet<Sequence>) -> Self {
        let is_untouched = |tree: &&Arc<IntervalTree>| {
            let Reach { oldest, newest, .. } = tree.reach[tree.deletes.len() / 2];
            sequences.range(oldest..=newest).next().is_none()
        };
        let trees: Vec<_> = self.trees.iter().take_while(is_untouched).cloned().collect();
        let rest = self.trees[trees.len()..].iter().flat_map(|tree| &tree.deletes);
        Self { trees }.with(rest.filter(|delete| !sequences.contains(&delete.sequence)).cloned())
    }

    /// Both sets as one, for asking only: the result does not keep its trees in order of size.
    pub(crate) fn absorb(&mut self, other: &Self) {
        self.trees.extend_from_slice(&other.trees);
    }

    pub(crate) fn len(&self) -> usize {
        self.trees.iter().map(|tree| tree.deletes.len()).sum()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &RangeDelete> {
        self.trees.iter().flat_map(|tree| &tree.deletes)
    }

    /// Those that come after `sequence`, at a cost that the older ones add little to.
    pub(crate) fn after(&self, sequence: Sequence) -> impl Iterator<Item = &RangeDelete> {
        self.trees.iter().flat_map(move |tree| {
            let mut found = Vec::new();
            tree.collect_after(0, tree.deletes.len(), sequence, &mut found);
            found
        })
    }

    pub(crate) fn oldest(&self) -> Option<&RangeDelete> {
        let oldest = self.trees.iter().map(|tree| &tree.deletes[tree.oldest]);
        oldest.min_by_key(|delete| delete.sequence)
    }

    /// The sequence number of the newest, or 0.
    pub(crate) fn newest(&self) -> Sequence {
        self.trees.iter().map(|tree| tree.reach[tree.deletes.len() / 2].newest).max().unwrap_or(0)
    }

    /// Whether a reader at `read_at` sees the entry that wrote `key` at `written_at` as deleted.
    #[inline]
    pub(crate) fn hides(&self, key: &[u8], written_at: Sequence, read_at: Sequence) -> bool {
        self.hiding(key, written_at, read_at).is_some()
    }

    /// One of the deletions that [hide](Self::hides) the entry. It favours the newer ones, which
    /// hide more.
    #[inline]
    pub(crate) fn hiding(
        &self,
        key: &[u8],
        written_at: Sequence,
        read_at: Sequence,
    ) -> Option<&RangeDelete> {
        self.trees.iter().rev().find_map(|tree| {
            let is_own = tree.deletes[0].sequence >= FIRST_OWN_SEQUENCE;
            let read_at = if is_own { Sequence::MAX } else { read_at };
            tree.hiding(0, tree.deletes.len(), key, written_at, read_at)
        })
    }
}

/// Deletions sorted by start, then by age, and at least one. The middle of each slice is the root of that slice's subtree.
#[derive(Debug)]
struct IntervalTree {
    deletes: Vec<RangeDelete>,
    reach: Vec<Reach>,
    /// The index of the oldest deletion.
    oldest: usize,
}

/// The bounds that let a search skip a subtree.
#[derive(Debug, Clone, Copy, Default)]
struct Reach {
    /// The index of the deletion with the greatest end.
    furthest: usize,
    newest: Sequence,
    oldest: Sequence,
}

impl IntervalTree {
    fn new(mut deletes: Vec<RangeDelete>) -> Self {
        deletes.sort_by(|a, b| (&a.start, a.sequence).cmp(&(&b.start, b.sequence)));
        let oldest = (0..deletes.len()).min_by_key(|&index| deletes[index].sequence).unwrap_or(0);
        let mut tree = Self { reach: vec![Reach::default(); deletes.len()], deletes, oldest };
        tree.measure(0, tree.deletes.len());
        tree
    }

    fn measure(&mut self, low: usize, high: usize) -> Option<Reach> {
        if low == high {
            return None;
        }
        let root = low.midpoint(high);
        let sequence = self.deletes[root].sequence;
        let mut reach = Reach { furthest: root, newest: sequence, oldest: sequence };
        for child in [self.measure(low, root), self.measure(root + 1, high)].into_iter().flatten() {
            reach.newest = reach.newest.max(child.newest);
            reach.oldest = reach.oldest.min(child.oldest);
            if self.deletes[child.furthest].end > self.deletes[reach.furthest].end {
                reach.furthest = child.furthest;
            }
        }
        self.reach[root] = reach;
        Some(reach)
    }

    fn hiding(
        &self,
        low: usize,
        high: usize,
        key: &[u8],
        written_at: Sequence,
        read_at: Sequence,
    ) -> Option<&RangeDelete> {
        if low == high {
            return None;
        }
        let root = low.midpoint(high);
        let (delete, reach) = (&self.deletes[root], self.reach[root]);
        let is_out_of_time = reach.newest <= written_at || reach.oldest > read_at;
        if is_out_of_time || *self.deletes[reach.furthest].end <= *key {
            return None;
        }
        let applies = written_at < delete.sequence && delete.sequence <= read_at;
        let started = *delete.start <= *key;
        let later = started.then(|| self.hiding(root + 1, high, key, written_at, read_at));
        (later.flatten())
            .or((started && applies && *key < *delete.end).then_some(delete))
            .or_else(|| self.hiding(low, root, key, written_at, read_at))
    }

    fn collect_after<'a>(
        &'a self,
        low: usize,
        high: usize,
        sequence: Sequence,
        found: &mut Vec<&'a RangeDelete>,
    ) {
        let root = low.midpoint(high);
        if low < high && self.reach[root].newest > sequence {
            self.collect_after(low, root, sequence, found);
            found.extend(Some(&self.deletes[root]).filter(|delete| delete.sequence > sequence));
            self.collect_after(root + 1, high, sequence, found);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn hides_agrees_with_a_linear_search() {
        let mut rng = StdRng::seed_from_u64(2);
        let mut set = RangeDeletes::default();
        for sequence in 1..200 {
            let start: u8 = rng.random_range(0..240);
            let end = start + rng.random_range(1..12);
            set = set.with([RangeDelete { start: [start].into(), end: [end].into(), sequence }]);
            assert_eq!(set.len() as u64, sequence);
            assert!(set.trees.len() <= 8);
            assert_eq!((set.oldest().unwrap().sequence, set.newest()), (1, sequence));
            assert_eq!(set.after(sequence / 3).count() as u64, sequence - sequence / 3);
            for key in 0..=255 {
                let written_at = rng.random_range(0..=sequence);
                let read_at = rng.random_range(written_at..=sequence);
                let expected = set.iter().any(|delete| {
                    (delete.start[0]..delete.end[0]).contains(&key)
                        && (written_at + 1..=read_at).contains(&delete.sequence)
                });
                assert_eq!(set.hides(&[key], written_at, read_at), expected);
            }
        }
    }
}

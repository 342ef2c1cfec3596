//! Which keys a compaction that was asked for shows to the filter, and at which level. The engine
//! rewrites more than RocksDB would: all of level 0, and always the last level.

use fusekv::Keyspace;

/// The engine's.
pub(crate) const LAST_LEVEL: usize = 6;

/// Why a range is compacted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    /// The program called `compact_range`.
    Call { skips_last_level: bool },
    /// A table is older than the period.
    Age,
}

#[derive(Debug)]
pub(crate) struct Request {
    cause: Cause,
    start: Option<Vec<u8>>,
    end: Option<Vec<u8>>,
    /// The keys that were above the last level, sorted and disjoint. The engine may move a table
    /// down unread, and show it to the filter only as it rewrites the last level.
    upper: Vec<Span>,
}

#[derive(Debug)]
struct Span {
    first: Vec<u8>,
    last: Vec<u8>,
    level: usize,
}

impl Request {
    /// Both bounds are included. `keyspace` has just been flushed.
    pub(crate) fn new(
        keyspace: &Keyspace,
        start: Option<&[u8]>,
        end: Option<&[u8]>,
        cause: Cause,
    ) -> Self {
        let tables = keyspace.keyspace_stats().tables.into_iter();
        let mut upper: Vec<_> = (tables.filter(|table| table.level < LAST_LEVEL))
            .map(|it| Span {
                first: it.smallest_key.into(),
                last: it.largest_key.into(),
                level: it.level,
            })
            .collect();
        upper.sort_by(|a, b| a.first.cmp(&b.first));
        upper.dedup_by(|next, kept| {
            let overlaps = next.first <= kept.last;
            if overlaps {
                kept.level = kept.level.min(next.level);
                if next.last > kept.last {
                    kept.last = std::mem::take(&mut next.last);
                }
            }
            overlaps
        });
        Self { cause, start: start.map(Vec::from), end: end.map(Vec::from), upper }
    }

    pub(crate) fn is_manual(&self) -> bool {
        self.cause != Cause::Age
    }

    /// Whether a step that reads from `input_level` has nothing to show.
    pub(crate) fn spares_all(&self, input_level: usize) -> bool {
        input_level == LAST_LEVEL && self.skips_last_level() && self.upper.is_empty()
    }

    /// The level that `key` comes from, or `None` if it must be kept unseen.
    pub(crate) fn level_of(&self, key: &[u8], input_level: usize) -> Option<usize> {
        let is_outside = self.start.as_deref().is_some_and(|start| key < start)
            || self.end.as_deref().is_some_and(|end| key > end);
        // A periodic compaction makes every table that it rewrites young, so it spares no key.
        if is_outside && self.is_manual() {
            return None;
        }
        let next = self.upper.get(self.upper.partition_point(|span| *span.last < *key));
        match next.filter(|span| *span.first <= *key) {
            Some(span) if input_level == LAST_LEVEL => Some(span.level),
            // At any level, since a merge also takes in small neighbours from the last.
            None if self.skips_last_level() => None,
            _ => Some(input_level),
        }
    }

    fn skips_last_level(&self) -> bool {
        self.cause == Cause::Call { skips_last_level: true }
    }
}

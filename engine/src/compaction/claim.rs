//! The part of a tree that one job is changing.

use std::ops::RangeInclusive;

use crate::key::KeyRange;
use crate::versions::live_table::LiveTable;
use crate::versions::run::Totals;

/// Jobs whose claims do not conflict share no input, write no overlapping tables into one level,
/// and cannot pass each other's versions of a key. So they may run at once.
#[derive(Debug, Clone)]
pub(super) struct Claim {
    levels: RangeInclusive<usize>,
    keys: KeyRange,
    /// The tables that the job takes down from the first of its levels.
    leaving: Totals,
}

impl Claim {
    pub(super) fn new(levels: RangeInclusive<usize>, keys: KeyRange) -> Self {
        Self { levels, keys, leaving: Totals::default() }
    }

    pub(super) fn taking_down(self, leaving: Totals) -> Self {
        Self { leaving, ..self }
    }

    pub(super) fn of_table(level: usize, table: &LiveTable) -> Self {
        Self::new(level..=level, KeyRange::inclusive(table.smallest(), table.largest()))
    }

    pub(super) fn is_free(&self, busy: &[Self]) -> bool {
        !busy.iter().any(|other| self.conflicts_with(other))
    }

    pub(super) fn leaving(&self, level: usize) -> Option<Totals> {
        (*self.levels.start() == level).then_some(self.leaving)
    }

    fn conflicts_with(&self, other: &Self) -> bool {
        self.levels.start() <= other.levels.end()
            && other.levels.start() <= self.levels.end()
            && self.keys.overlaps(&other.keys)
    }
}

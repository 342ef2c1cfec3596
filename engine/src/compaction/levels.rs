//! How large each level should be. Targets follow from the size of the last level, so that about
//! nine tenths of the data lie there at every size of the store.

use std::sync::Arc;

use crate::counters::LEVELS;
use crate::versions::live_table::LiveTable;
use crate::versions::run::Run;
use crate::versions::{LAST_LEVEL, Version};

/// Level 0 is compacted when it has this many runs.
pub(crate) const LEVEL0_TRIGGER: usize = 4;
const FANOUT: u64 = 10;
/// Level 0 goes straight into a middle level of up to this many times its size. A level between
/// them would rewrite more than it saves, and give reads one more run.
const MAX_FIRST_FANOUT: u64 = 3;
const TINY_TABLE_DIVISOR: u64 = 32;

pub(crate) struct Targets {
    /// 0 for the levels that should be empty.
    pub(super) bytes: [u64; LEVELS],
    /// Where level 0 goes.
    pub(super) first_level: usize,
    pub(super) table_bytes: u64,
    limits: JobLimits,
}

/// What the store's memory allows one job.
#[derive(Clone, Copy, Default)]
pub(crate) struct JobLimits {
    pub(crate) memtable_bytes: u64,
    pub(crate) max_filter_keys: u64,
    /// For the blocks that a merge holds at once.
    pub(crate) block_bytes: u64,
}

impl Targets {
    pub(crate) fn new(version: &Version, limits: JobLimits, table_bytes: u64) -> Self {
        let mut sizes = [0; LEVELS];
        version.runs.iter().for_each(|run| sizes[run.level] += run.bytes());
        Self {
            table_bytes,
            limits,
            ..Self::for_sizes(sizes, LEVEL0_TRIGGER as u64 * limits.memtable_bytes)
        }
    }

    /// The bytes that must move down before no level is over its size.
    pub(crate) fn excess_bytes(&self, version: &Version) -> u64 {
        let is_level0_due = version.runs_at(0).len() >= LEVEL0_TRIGGER;
        let runs = version.runs.iter().filter(|run| run.level > 0 || is_level0_due);
        runs.map(|run| run.bytes().saturating_sub(self.bytes[run.level])).sum()
    }

    /// Whether tables of this size could have come from one memtable, and can share one filter.
    pub(super) fn fits_one_flush(&self, bytes: u64, entries: u64) -> bool {
        bytes <= self.limits.memtable_bytes && 2 * entries < self.limits.max_filter_keys
    }

    /// As many of the oldest `runs` as one merge has the memory for.
    pub(super) fn mergeable<'a>(&self, runs: &'a [Arc<Run>]) -> &'a [Arc<Run>] {
        let (mut first, mut held) = (runs.len(), 0);
        while let Some(run) = first.checked_sub(1).map(|index| &runs[index]) {
            held += run.tables.iter().map(|table| table.mean_block_bytes()).max().unwrap_or(0);
            if held > self.limits.block_bytes && first < runs.len() {
                break;
            }
            first -= 1;
        }
        &runs[first..]
    }

    /// Whether `table` is so small that merging it beats moving it.
    pub(super) fn is_tiny(&self, table: &LiveTable) -> bool {
        table.bytes() < self.table_bytes.min(self.limits.memtable_bytes) / TINY_TABLE_DIVISOR
    }

    fn for_sizes(sizes: [u64; LEVELS], base_bytes: u64) -> Self {
        let mut bytes = [0; LEVELS];
        let (mut level, mut size) = (LAST_LEVEL, sizes[1..].iter().copied().max().unwrap_or(0));
        bytes[level] = u64::MAX;
        let most_for_first = |level| {
            base_bytes.saturating_mul(if level == LAST_LEVEL { 1 } else { MAX_FIRST_FANOUT })
        };
        while size > most_for_first(level) && level > 1 {
            (level, size) = (level - 1, size / FANOUT);
            bytes[level] = size.max(base_bytes);
        }
        // Level 0 is newer than every other level, so it may pass none that holds tables.
        let first_level = (1..level).find(|&level| sizes[level] > 0).unwrap_or(level);
        Self { bytes, first_level, table_bytes: 0, limits: JobLimits::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn targets_shrink_tenfold_from_the_last_level() {
        let targets = Targets::for_sizes([0, 0, 0, 0, 0, 0, 50_000], 100);
        assert_eq!((targets.bytes, targets.first_level), ([0, 0, 0, 100, 500, 5000, u64::MAX], 3));
        assert_eq!(Targets::for_sizes([500, 0, 0, 0, 0, 0, 100], 100).first_level, LAST_LEVEL);
    }

    #[test]
    fn no_level_stands_above_one_of_nearly_its_size() {
        let targets = Targets::for_sizes([0, 0, 0, 0, 0, 0, 25_000], 100);
        assert_eq!((targets.bytes, targets.first_level), ([0, 0, 0, 0, 250, 2500, u64::MAX], 4));
    }

    #[test]
    fn level_0_never_passes_a_level_that_holds_tables() {
        assert_eq!(Targets::for_sizes([0, 0, 1, 0, 0, 0, 50], 100).first_level, 2);
    }
}

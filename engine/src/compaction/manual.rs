//! Takes a key range down to the last level, in steps of bounded size.

use super::job::Compaction;
use super::levels::Targets;
use super::pick::all_of_level0;
use crate::key::{KeyRange, successor};
use crate::versions::run::Run;
use crate::versions::{LAST_LEVEL, Version};

const TABLES_PER_STEP: usize = 4;

/// It only moves on, so it ends even if writes and other compactions go on between its steps.
#[derive(Clone)]
pub(crate) struct ManualCompaction {
    start: Vec<u8>,
    level: usize,
    /// What remains of the range at `level`.
    rest: KeyRange,
    /// Last-level tables from this number on were written after the start, and are left alone.
    first_fresh_table: u64,
}

impl ManualCompaction {
    pub(crate) fn new(range: KeyRange, first_fresh_table: u64) -> Self {
        Self { start: range.start.clone(), level: 0, rest: range, first_fresh_table }
    }

    pub(super) fn next_step(&mut self, version: &Version, targets: &Targets) -> Option<Compaction> {
        if self.level == 0 {
            self.level = 1;
            if version.runs_at(0).iter().any(|run| !run.span(&self.rest).is_empty()) {
                return Some(all_of_level0(version, targets));
            }
        }
        while self.level <= LAST_LEVEL {
            let level = self.level;
            let is_due = |number| level < LAST_LEVEL || number < self.first_fresh_table;
            let tables: Vec<_> = (version.overlapping(level, &self.rest).iter())
                .skip_while(|table| !is_due(table.number))
                .take_while(|table| is_due(table.number))
                .take(TABLES_PER_STEP)
                .cloned()
                .collect();
            let Some(last) = tables.last() else {
                (self.level, self.rest.start) = (level + 1, self.start.clone());
                continue;
            };
            self.rest.start = successor(last.largest());
            if level == LAST_LEVEL {
                return Some(Compaction::in_place(level, &tables));
            }
            let below = version.runs_below(level).first().map_or(LAST_LEVEL, |run| run.level);
            return Some(Compaction::down(version, targets, vec![Run::new(level, tables)], below));
        }
        None
    }
}

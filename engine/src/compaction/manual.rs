//! Takes a key range down to the last level, in steps of bounded size.

use super::job::Compaction;
use super::levels::Targets;
use super::pick::level0_down;
use crate::entry::Sequence;
use crate::key::{KeyRange, successor};
use crate::versions::run::Run;
use crate::versions::{LAST_LEVEL, Version};

/// A step takes this many tables, and more while they come to less than as many of the full size.
const TABLES_PER_STEP: u64 = 4;

/// It only moves on, so it ends even if writes and other compactions go on between its steps.
#[derive(Clone)]
pub(crate) struct ManualCompaction {
    start: Vec<u8>,
    level: usize,
    /// What remains of the range at `level`.
    rest: KeyRange,
    /// Last-level tables from this number on were written after the start, and are left alone.
    first_fresh_table: u64,
    /// Runs of level 0 with only later writes are left alone.
    flushed: Sequence,
}

impl ManualCompaction {
    pub(crate) fn new(range: KeyRange, first_fresh_table: u64, flushed: Sequence) -> Self {
        Self { start: range.start.clone(), level: 0, rest: range, first_fresh_table, flushed }
    }

    pub(super) fn next_step(&mut self, version: &Version, targets: &Targets) -> Option<Compaction> {
        if self.level == 0 {
            let mut due =
                version.runs_at(0).iter().filter(|run| run.min_sequence() <= self.flushed);
            if due.any(|run| !run.span(&self.rest).is_empty()) {
                return Some(level0_down(version, targets));
            }
            self.level = 1;
        }
        while self.level <= LAST_LEVEL {
            let level = self.level;
            let is_due = |number| level < LAST_LEVEL || number < self.first_fresh_table;
            let (mut count, mut bytes) = (0, 0);
            let tables: Vec<_> = (version.overlapping(level, &self.rest).iter())
                .skip_while(|table| !is_due(table.number))
                .take_while(|table| is_due(table.number))
                .take_while(|table| {
                    (count, bytes) = (count + 1, bytes + table.bytes());
                    count <= TABLES_PER_STEP || bytes / TABLES_PER_STEP <= targets.table_bytes
                })
                .cloned()
                .collect();
            let Some(last) = tables.last() else {
                (self.level, self.rest.start) = (level + 1, self.start.clone());
                continue;
            };
            self.rest.start = successor(last.largest());
            if level == LAST_LEVEL {
                return Some(Compaction::in_place(vec![Run::new(level, tables)]));
            }
            let below = version.runs_below(level).first().map_or(LAST_LEVEL, |run| run.level);
            return Some(Compaction::down(version, targets, vec![Run::new(level, tables)], below));
        }
        None
    }
}

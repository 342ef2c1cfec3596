//! Tables to merge into a level.

use std::sync::Arc;

use super::claim::Claim;
use super::levels::Targets;
use crate::key::KeyRange;
use crate::versions::live_table::LiveTable;
use crate::versions::run::{Run, bytes_of, range_of};
use crate::versions::{Edit, LAST_LEVEL, Version};

/// A table moves down unchanged only if the level after holds at most this many times its size
/// under it. More would make its next compaction huge.
const MAX_OVERLAP_OF_MOVE: u64 = 25;
/// A tiny neighbour up to this size joins a compaction, however small that is.
const MAX_JOINED_BYTES: u64 = 16 << 10;

pub(crate) struct Compaction {
    pub(crate) inputs: Vec<Arc<Run>>,
    pub(crate) output_level: usize,
    pub(super) is_manual: bool,
    has_tiny_tables: bool,
}

impl Compaction {
    /// Takes `inputs` down to `output_level`, with the tables there that they overlap.
    pub(super) fn down(
        version: &Version,
        targets: &Targets,
        mut inputs: Vec<Arc<Run>>,
        output_level: usize,
    ) -> Self {
        let tables = inputs.iter().flat_map(|run| &run.tables);
        let (range, has_tiny_tables) =
            (range_of(tables.clone()), tables.clone().any(|table| targets.is_tiny(table)));
        if let Some(run) = version.runs_at(output_level).first() {
            let mut span = run.span(&range);
            // Merge neighbouring tiny tables too, or a store that is often reopened fills with them.
            let most = MAX_JOINED_BYTES.max(inputs.iter().map(|run| 4 * run.bytes()).sum());
            let is_small = |table: &Arc<LiveTable>| targets.is_tiny(table) && table.bytes() <= most;
            let joins = |index| has_tiny_tables && run.tables.get(index).is_some_and(is_small);
            span.start -= usize::from(joins(span.start.wrapping_sub(1)));
            span.end += usize::from(joins(span.end));
            if !span.is_empty() {
                inputs.push(Run::new(output_level, run.tables[span].to_vec()));
            }
        }
        Self { inputs, output_level, is_manual: false, has_tiny_tables }
    }

    /// Rewrites `inputs`, which are of one level and adjacent in it.
    pub(super) fn in_place(inputs: Vec<Arc<Run>>) -> Self {
        let output_level = inputs.first().map_or(LAST_LEVEL, |run| run.level);
        Self { inputs, output_level, is_manual: false, has_tiny_tables: false }
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = &Arc<LiveTable>> + Clone {
        self.inputs.iter().flat_map(|run| &run.tables)
    }

    pub(crate) fn range(&self) -> KeyRange {
        range_of(self.tables())
    }

    pub(super) fn input_level(&self) -> usize {
        self.inputs.iter().map(|run| run.level).min().unwrap_or(self.output_level)
    }

    pub(super) fn claim(&self) -> Claim {
        let level = self.input_level();
        let upper = self.inputs.iter().find(|run| run.level == level && level < self.output_level);
        Claim::new(level..=self.output_level, self.range())
            .taking_down(upper.map(|run| run.total()).unwrap_or_default())
    }

    /// The edit that does the job without rewriting anything, if there is one.
    pub(crate) fn as_move(&self, version: &Version) -> Option<Edit> {
        let level = self.output_level;
        let should_merge = self.has_tiny_tables && self.tables().count() > 1;
        if should_merge || self.inputs.iter().any(|run| run.level == level) {
            return None;
        }
        let can_move = |table: &Arc<LiveTable>| match level {
            // Only a rewrite drops tombstones, and none may come for the last level.
            LAST_LEVEL => table.properties().tombstones == 0,
            _ => {
                bytes_of(version.overlapping(level + 1, &range_of([table]))) / MAX_OVERLAP_OF_MOVE
                    <= table.bytes()
            }
        };
        let moved = Run::new(level, self.tables().cloned().collect());
        (moved.is_disjoint() && moved.tables.iter().all(can_move))
            .then(|| self.edit(moved.tables.clone()))
    }

    /// The edit that replaces the inputs by `outputs`.
    pub(crate) fn edit(&self, outputs: Vec<Arc<LiveTable>>) -> Edit {
        Edit {
            removed: self.inputs.iter().flat_map(with_levels).collect(),
            added: outputs.into_iter().map(|table| (self.output_level, table)).collect(),
            ..Edit::default()
        }
    }
}

fn with_levels(run: &Arc<Run>) -> impl Iterator<Item = (usize, Arc<LiveTable>)> {
    run.tables.iter().map(|table| (run.level, table.clone()))
}

//! Choosing tables to merge, and merging them. Flushes write their tables with the same code.

pub(crate) mod levels;
pub(crate) mod manual;
pub(crate) mod output;
pub(crate) mod pick;
pub(crate) mod purge;
pub(crate) mod retention;

use std::sync::Arc;

use self::levels::Targets;
use crate::key::KeyRange;
use crate::version::live_table::LiveTable;
use crate::version::run::{Run, bytes_of, range_of};
use crate::version::{Edit, LAST_LEVEL, Version};

/// A table moves down unchanged only if the level after holds at most this many times its size
/// under it. More would make its next compaction huge.
const MAX_OVERLAP_OF_MOVE: u64 = 25;

/// Tables to merge into a level.
pub(crate) struct Compaction {
    pub(crate) inputs: Vec<Arc<Run>>,
    pub(crate) output_level: usize,
    has_scraps: bool,
}

impl Compaction {
    /// Takes `inputs` down to `output_level`, with the tables there that they overlap.
    fn down(
        version: &Version,
        targets: &Targets,
        mut inputs: Vec<Arc<Run>>,
        output_level: usize,
    ) -> Self {
        let tables = inputs.iter().flat_map(|run| &run.tables);
        let (range, has_scraps) =
            (range_of(tables.clone()), tables.clone().any(|table| targets.is_scrap(table)));
        if let Some(run) = version.runs_at(output_level).first() {
            let mut span = run.span(&range);
            // Scraps take their like along, or a store that is often reopened would fill with them.
            let joins = |index| {
                has_scraps
                    && run.tables.get(index).is_some_and(|table: &Arc<_>| targets.is_scrap(table))
            };
            span.start -= usize::from(joins(span.start.wrapping_sub(1)));
            span.end += usize::from(joins(span.end));
            if !span.is_empty() {
                inputs.push(Run::new(output_level, run.tables[span].to_vec()));
            }
        }
        Self { inputs, output_level, has_scraps }
    }

    fn in_place(level: usize, tables: &[Arc<LiveTable>]) -> Self {
        Self {
            inputs: vec![Run::new(level, tables.to_vec())],
            output_level: level,
            has_scraps: false,
        }
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = &Arc<LiveTable>> + Clone {
        self.inputs.iter().flat_map(|run| &run.tables)
    }

    pub(crate) fn range(&self) -> KeyRange {
        range_of(self.tables())
    }

    /// The edit that does the job without rewriting anything, if there is one.
    pub(crate) fn as_move(&self, version: &Version) -> Option<Edit> {
        let level = self.output_level;
        let should_merge = self.has_scraps && self.tables().count() > 1;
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
            removed: self.tables().map(|table| table.number).collect(),
            added: outputs.into_iter().map(|table| (self.output_level, table)).collect(),
            ..Edit::default()
        }
    }
}

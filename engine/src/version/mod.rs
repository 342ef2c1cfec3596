//! Which tables form a keyspace's tree, how that is recorded, and how filter memory is shared.

pub(crate) mod budget;
pub(crate) mod catalog;
pub(crate) mod change;
pub(crate) mod live_table;
pub(crate) mod manifest;
pub(crate) mod merge;
pub(crate) mod run;
pub(crate) mod run_cursor;
pub(crate) mod settings;
pub(crate) mod traffic;

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;

use self::change::Change;
use self::live_table::LiveTable;
use self::run::Run;
use crate::counters::LEVELS;
use crate::entry::{KeyspaceId, Sequence};
use crate::key::KeyRange;
use crate::range_delete::{RangeDelete, RangeDeletes};

pub(crate) const LAST_LEVEL: usize = LEVELS - 1;

/// One keyspace's tables at one moment. It never changes.
#[derive(Default)]
pub(crate) struct Version {
    /// Newest first: of two entries for one key, the one in the earlier run is newer.
    /// Level 0 has a run or more for each flush or ingest, and every other level at most one.
    pub(crate) runs: Vec<Arc<Run>>,
    /// Range deletions live here and not in tables, so that no filter can hide one.
    pub(crate) range_deletes: RangeDeletes,
    /// The writes up to this sequence number are in the version.
    pub(crate) flushed: Sequence,
}

/// The difference between one version and the next.
#[derive(Default)]
pub(crate) struct Edit {
    /// Table numbers. A table that moves is removed, and added at its new level.
    pub(crate) removed: BTreeSet<u64>,
    pub(crate) added: Vec<(usize, Arc<LiveTable>)>,
    pub(crate) added_deletes: Vec<RangeDelete>,
    pub(crate) removed_deletes: BTreeSet<Sequence>,
    pub(crate) flushed: Option<Sequence>,
}

impl Edit {
    pub(crate) fn changes(&self, id: KeyspaceId) -> Vec<Change> {
        (self.removed.iter().map(|&number| Change::RemoveTable(id, number)))
            .chain(
                self.added.iter().map(|(level, table)| Change::AddTable(id, table.record(*level))),
            )
            .chain(
                self.added_deletes.iter().map(|delete| Change::AddRangeDelete(id, delete.clone())),
            )
            .chain(
                self.removed_deletes
                    .iter()
                    .map(|&sequence| Change::RemoveRangeDelete(id, sequence)),
            )
            .chain(self.flushed.map(|sequence| Change::Flushed(id, sequence)))
            .collect()
    }
}

impl Version {
    pub(crate) fn edited(&self, edit: &Edit) -> Self {
        let mut levels: [Vec<_>; LEVELS] = Default::default();
        let kept = self.tables().filter(|(_, table)| !edit.removed.contains(&table.number));
        for (level, table) in kept.chain(edit.added.iter().map(|(level, table)| (*level, table))) {
            levels[level].push(table.clone());
        }
        let [mut newest, deeper @ ..] = levels;
        newest.sort_by_key(|table| Reverse(table.file.max_sequence()));
        let deeper = (1..).zip(deeper).filter(|(_, tables)| !tables.is_empty());
        let runs = level0_runs(newest).into_iter().map(|tables| (0, tables)).chain(deeper);

        let added = edit.added_deletes.iter().cloned();
        let range_deletes = if edit.removed_deletes.is_empty() {
            self.range_deletes.with(added)
        } else {
            let kept = self
                .range_deletes
                .iter()
                .filter(|delete| !edit.removed_deletes.contains(&delete.sequence));
            RangeDeletes::default().with(kept.cloned().chain(added))
        };
        Self {
            runs: runs.map(|(level, tables)| Run::new(level, tables)).collect(),
            range_deletes,
            flushed: edit.flushed.unwrap_or(self.flushed),
        }
    }

    /// Every table, after its level.
    pub(crate) fn tables(&self) -> impl Iterator<Item = (usize, &Arc<LiveTable>)> + Clone {
        self.runs.iter().flat_map(|run| run.tables.iter().map(|table| (run.level, table)))
    }

    pub(crate) fn runs_at(&self, level: usize) -> &[Arc<Run>] {
        let start = self.runs.partition_point(|run| run.level < level);
        &self.runs[start..self.runs.partition_point(|run| run.level <= level)]
    }

    pub(crate) fn runs_below(&self, level: usize) -> &[Arc<Run>] {
        &self.runs[self.runs.partition_point(|run| run.level <= level)..]
    }

    /// The tables of a level below 0 that overlap `range`.
    pub(crate) fn overlapping(&self, level: usize, range: &KeyRange) -> &[Arc<LiveTable>] {
        self.runs_at(level).first().map_or(&[], |run| run.overlapping(range))
    }
}

/// Groups the tables, newest first, whose sequence numbers interleave. They come from one flush or
/// ingest, so their keys never overlap.
fn level0_runs(tables: Vec<Arc<LiveTable>>) -> Vec<Vec<Arc<LiveTable>>> {
    let (mut runs, mut oldest) = (Vec::<Vec<_>>::new(), Sequence::MAX);
    for table in tables {
        let is_sibling = table.file.max_sequence() >= oldest;
        oldest = oldest.min(table.file.min_sequence());
        match runs.last_mut() {
            Some(run) if is_sibling => run.push(table),
            _ => runs.push(vec![table]),
        }
    }
    runs
}

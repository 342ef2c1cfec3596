//! One keyspace's tables at one moment.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;

use super::edit::{Edit, numbers_of};
use super::live_table::LiveTable;
use super::run::Run;
use crate::counters::LEVELS;
use crate::entry::Sequence;
use crate::key::KeyRange;
use crate::range_delete::RangeDeletes;

pub(crate) const LAST_LEVEL: usize = LEVELS - 1;

/// It never changes. The next version shares the runs that an edit leaves alone.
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

impl Version {
    /// It checks nothing: see [`validate`](super::validate::validate).
    pub(crate) fn edited(&self, edit: &Edit) -> Self {
        let removed = numbers_of(&edit.removed);
        let shrinking: BTreeSet<_> = edit.removed.iter().map(|&(level, _)| level).collect();
        let mut runs = Vec::with_capacity(self.runs.len() + 1);
        for level in 0..LEVELS {
            let added = edit.added.iter().filter(|added| added.0 == level);
            let mut added: Vec<_> = added.map(|(_, table)| table.clone()).collect();
            let old = self.runs_at(level);
            if added.is_empty() && !shrinking.contains(&level) {
                runs.extend_from_slice(old);
            } else if level == 0 {
                runs.extend(old.iter().filter_map(|run| run.without(&removed)));
                runs.extend(level0_runs(added));
                runs.sort_by_key(|run| Reverse(run.max_sequence()));
            } else {
                let kept = old.iter().flat_map(|run| &run.tables);
                added.extend(kept.filter(|table| !removed.contains(&table.number)).cloned());
                runs.extend((!added.is_empty()).then(|| Run::new(level, added)));
            }
        }
        let kept_deletes = self.range_deletes.without(&edit.removed_deletes);
        Self {
            runs,
            range_deletes: kept_deletes.with(edit.added_deletes.iter().cloned()),
            flushed: edit.flushed.unwrap_or(self.flushed),
        }
    }

    /// Every table, after its level.
    pub(crate) fn tables(&self) -> impl Iterator<Item = (usize, &Arc<LiveTable>)> + Clone {
        self.runs.iter().flat_map(|run| run.tables.iter().map(|table| (run.level, table)))
    }

    pub(crate) fn table_count(&self) -> usize {
        self.runs.iter().map(|run| run.tables.len()).sum()
    }

    pub(crate) fn entries(&self) -> u64 {
        self.runs.iter().map(|run| run.entries()).sum()
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.runs.iter().map(|run| run.bytes()).sum()
    }

    pub(crate) fn has_expiring(&self) -> bool {
        self.runs.iter().any(|run| run.total().expiring > 0)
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

/// Groups the tables whose sequence numbers interleave. They come from one flush or ingest, so
/// their keys never overlap.
fn level0_runs(mut tables: Vec<Arc<LiveTable>>) -> impl Iterator<Item = Arc<Run>> {
    tables.sort_by_key(|table| Reverse(table.file.max_sequence()));
    let (mut runs, mut oldest) = (Vec::<Vec<_>>::new(), Sequence::MAX);
    for table in tables {
        let is_sibling = table.file.max_sequence() >= oldest;
        oldest = oldest.min(table.file.min_sequence());
        match runs.last_mut() {
            Some(run) if is_sibling => run.push(table),
            _ => runs.push(vec![table]),
        }
    }
    runs.into_iter().map(|tables| Run::new(0, tables))
}

//! Clears up after range deletions: drops the tables that they cover, then the deletions themselves.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::claim::Claim;
use super::job::Compaction;
use super::levels::Targets;
use super::pick::level0_down;
use crate::key::KeyRange;
use crate::range_delete::{RangeDelete, RangeDeletes};
use crate::snapshots::Snapshots;
use crate::versions::live_table::LiveTable;
use crate::versions::run::Run;
use crate::versions::{Edit, Version};

/// Range deletions stay in memory and in the manifest. Past this many, tables are rewritten to
/// be rid of them.
pub(super) const MAX_DELETES: usize = 4096;
const MAX_DELETES_PER_TABLE: usize = 256;

/// The tables that may hold an entry that `delete` hides, each after its level.
fn pinning<'a>(
    version: &'a Version,
    delete: &'a RangeDelete,
) -> impl Iterator<Item = (usize, &'a Arc<LiveTable>)> {
    let range = KeyRange::new(&(&*delete.start..&*delete.end));
    (version.runs.iter())
        .flat_map(move |run| run.overlapping(&range).iter().map(|table| (run.level, table)))
        .filter(|(_, table)| table.file.min_sequence().max(table.purged) < delete.sequence)
}

/// The edit that removes the tables that `deletes` cover, and those of them that are then not
/// needed. It rewrites nothing, and leaves alone the tables that are `busy`.
pub(super) fn purge<'a>(
    version: &Version,
    deletes: impl Iterator<Item = &'a RangeDelete>,
    snapshots: &Snapshots,
    busy: &[Claim],
) -> Option<Edit> {
    let (mut edit, mut covered) = (Edit::default(), BTreeMap::new());
    for delete in deletes {
        let mut is_needed = false;
        for (level, table) in pinning(version, delete) {
            let is_covered = *delete.start <= *table.smallest()
                && *table.largest() < *delete.end
                && table.file.max_sequence() < delete.sequence
                && snapshots.first_to_see(table.file.min_sequence()) >= delete.sequence
                && Claim::of_table(level, table).is_free(busy);
            if is_covered {
                covered.insert(table.number, (level, table.clone()));
            }
            is_needed |= !is_covered;
        }
        if !is_needed {
            edit.removed_deletes.insert(delete.sequence);
        }
    }
    edit.removed = covered.into_values().collect();
    (!edit.removed.is_empty() || !edit.removed_deletes.is_empty()).then_some(edit)
}

/// Whether `deletes` together hide all of `table` from every reader.
pub(crate) fn is_covered(table: &LiveTable, deletes: &RangeDeletes, snapshots: &Snapshots) -> bool {
    let first_reader = snapshots.first_to_see(table.file.min_sequence());
    let mut key = table.smallest();
    while key <= table.largest() {
        match deletes.hiding(key, table.file.max_sequence(), first_reader) {
            Some(delete) => key = &delete.end,
            None => return false,
        }
    }
    true
}

/// A rewrite that brings the oldest range deletion nearer its end, if there are too many.
pub(super) fn relieve(
    version: &Version,
    targets: &Targets,
    snapshots: &Snapshots,
) -> Option<Compaction> {
    if version.range_deletes.len() <= MAX_DELETES + MAX_DELETES_PER_TABLE * version.table_count() {
        return None;
    }
    let oldest = version.range_deletes.oldest()?;
    Some(
        match pinning(version, oldest).next().filter(|_| oldest.sequence <= snapshots.oldest())? {
            (0, _) => level0_down(version, targets),
            (level, table) => Compaction::in_place(vec![Run::new(level, vec![table.clone()])]),
        },
    )
}

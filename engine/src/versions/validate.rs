//! The checks that every edit passes before it is durable. Each costs what the edit changes.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::catalog::{Catalog, KeyspaceRecord};
use super::edit::{Edit, numbers_of};
use super::live_table::LiveTable;
use super::version::{LAST_LEVEL, Version};
use crate::entry::{KeyspaceId, Sequence};
use crate::key::KeyRange;

/// The rule that an edit breaks.
pub(super) type Violation = String;

/// What an edit is checked against, beside its version.
pub(super) struct Bounds<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) keyspace: KeyspaceId,
    pub(super) next_file_number: u64,
    /// The highest sequence number that a write can have.
    pub(super) max_sequence: Sequence,
}

macro_rules! require {
    ($holds:expr, $($violation:tt)+) => {
        if !$holds {
            return Err(format!($($violation)+));
        }
    };
}

/// The version after `edit`, unless that would break the tree.
pub(super) fn validate(
    version: &Version,
    edit: &Edit,
    bounds: &Bounds<'_>,
) -> Result<Version, Violation> {
    let recorded = bounds.catalog.keyspaces.get(&bounds.keyspace);
    let recorded = recorded.ok_or("the keyspace does not exist")?;
    check_files(edit, recorded, bounds)?;
    check_sequences(version, edit, recorded, bounds)?;
    let next = version.edited(edit);
    if let Some(run) = next.runs.iter().find(|run| !run.is_disjoint()) {
        return Err(format!("tables of one run overlap in level {}", run.level));
    }
    check_order(version, edit)?;
    Ok(next)
}

fn check_files(
    edit: &Edit,
    recorded: &KeyspaceRecord,
    bounds: &Bounds<'_>,
) -> Result<(), Violation> {
    let removed = numbers_of(&edit.removed);
    require!(removed.len() == edit.removed.len(), "a table is removed twice");
    for (level, table) in &edit.removed {
        let (number, found) = (table.number, recorded.tables.get(&table.number));
        require!(found.is_some_and(|it| it.level == *level), "level {level} lacks table {number}");
    }
    let mut added = BTreeSet::new();
    for (level, table) in &edit.added {
        let number = table.number;
        require!(*level <= LAST_LEVEL, "there is no level {level}");
        require!(number < bounds.next_file_number, "the file number {number} was not given out");
        let is_free = removed.contains(&number) || !bounds.catalog.uses_number(number);
        require!(is_free && added.insert(number), "the file number {number} is in use");
        require!(table.properties().entries > 0, "table {number} is empty");
        require!(table.smallest() <= table.largest(), "table {number} ends before it starts");
    }
    Ok(())
}

fn check_sequences(
    version: &Version,
    edit: &Edit,
    recorded: &KeyspaceRecord,
    bounds: &Bounds<'_>,
) -> Result<(), Violation> {
    let (before, after) = (version.flushed, edit.flushed.unwrap_or(version.flushed));
    require!(before <= after, "the flushed sequence number goes back from {before} to {after}");
    // A compaction may end after an ingest is installed, and before its numbers are published.
    require!(after <= bounds.max_sequence.max(before), "no write has the sequence number {after}");
    for table in edit.new_tables() {
        let (number, file) = (table.number, &table.file);
        require!(file.max_sequence() <= after, "table {number} holds writes after {after}");
        let is_newest = edit.flushed.is_none() || file.min_sequence() > before;
        require!(is_newest, "table {number} holds writes that were flushed before");
    }
    for delete in &edit.added_deletes {
        let at = delete.sequence;
        require!(before < at && at <= after, "the range deletion at {at} is not in this flush");
    }
    for at in &edit.removed_deletes {
        require!(recorded.range_deletes.contains_key(at), "there is no range deletion at {at}");
    }
    Ok(())
}

/// Of two entries for one key, the newer must stay in the earlier run.
fn check_order(version: &Version, edit: &Edit) -> Result<(), Violation> {
    let Some(target) = edit.added.iter().map(|&(level, _)| level).max() else { return Ok(()) };
    let removed = numbers_of(&edit.removed);
    // Flushed and ingested entries come from above every run, and compacted ones from their inputs.
    let sources = if edit.flushed.is_some() { &edit.added } else { &edit.removed };
    require!(!sources.is_empty(), "a compaction adds tables and removes none");
    for (level, table) in sources {
        let from = if edit.flushed.is_some() { 0 } else { *level };
        require!(from <= target, "table {} moves up from level {from}", table.number);
        let range = KeyRange::inclusive(table.smallest(), table.largest());
        let passed = version.runs.iter().filter(|run| match run.level {
            0 if from == 0 && target > 0 => run.max_sequence() < table.file.max_sequence(),
            level => from < level && level <= target,
        });
        for run in passed {
            let left = run.overlapping(&range).iter().find(|it| !removed.contains(&it.number));
            if let Some(older) = left {
                let (newer, older) = (table.number, older.number);
                return Err(format!("table {newer} passes table {older}, which is older"));
            }
        }
    }
    Ok(())
}

/// Compares a whole version with the catalog, which costs what the keyspace holds.
pub(super) fn matches_catalog(version: &Version, recorded: &KeyspaceRecord) -> bool {
    let is_recorded = |(level, table): (usize, &Arc<LiveTable>)| {
        recorded.tables.get(&table.number) == Some(&table.record(level))
    };
    version.flushed == recorded.flushed
        && version.table_count() == recorded.tables.len()
        && version.tables().all(is_recorded)
        && version.range_deletes.len() == recorded.range_deletes.len()
}

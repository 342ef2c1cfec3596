//! The difference between one version and the next.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::change::Change;
use super::live_table::LiveTable;
use crate::entry::{KeyspaceId, Sequence};
use crate::key::KeyRange;
use crate::range_delete::RangeDelete;

/// Each table comes after its level. One that moves is removed, and added at its new level.
#[derive(Default)]
pub(crate) struct Edit {
    pub(crate) removed: Vec<(usize, Arc<LiveTable>)>,
    pub(crate) added: Vec<(usize, Arc<LiveTable>)>,
    pub(crate) added_deletes: Vec<RangeDelete>,
    pub(crate) removed_deletes: BTreeSet<Sequence>,
    /// Set by a flush or an ingest: the writes up to this sequence number are now in tables.
    pub(crate) flushed: Option<Sequence>,
    /// The keys among which a compaction filter has changed or dropped a value.
    pub(crate) filtered: Option<KeyRange>,
}

impl Edit {
    /// The tables that join the tree. One that only moves is not among them.
    pub(crate) fn new_tables(&self) -> impl Iterator<Item = &Arc<LiveTable>> {
        difference(&self.added, &self.removed)
    }

    /// The tables that leave the tree. One that only moves is not among them.
    pub(crate) fn obsolete_tables(&self) -> impl Iterator<Item = &Arc<LiveTable>> {
        difference(&self.removed, &self.added)
    }

    pub(crate) fn added_bytes(&self) -> u64 {
        self.added.iter().map(|(_, table)| table.bytes()).sum()
    }

    /// The edit as the manifest records it.
    pub(crate) fn changes(&self, id: KeyspaceId) -> Vec<Change> {
        let removed = numbers_of(&self.removed).into_iter();
        let mut changes: Vec<_> = removed.map(|number| Change::RemoveTable(id, number)).collect();
        for (level, table) in &self.added {
            changes.push(Change::AddTable(id, table.record(*level)));
        }
        let is_stamped = self.added.iter().any(|(_, table)| !table.properties().stamps.is_empty());
        changes.extend(is_stamped.then_some(Change::Stamped));
        for delete in &self.added_deletes {
            changes.push(Change::AddRangeDelete(id, delete.clone()));
        }
        for &sequence in &self.removed_deletes {
            changes.push(Change::RemoveRangeDelete(id, sequence));
        }
        changes.extend(self.flushed.map(|sequence| Change::Flushed(id, sequence)));
        changes
    }
}

pub(super) fn numbers_of(tables: &[(usize, Arc<LiveTable>)]) -> BTreeSet<u64> {
    tables.iter().map(|(_, table)| table.number).collect()
}

fn difference<'a>(
    tables: &'a [(usize, Arc<LiveTable>)],
    except: &[(usize, Arc<LiveTable>)],
) -> impl Iterator<Item = &'a Arc<LiveTable>> + use<'a> {
    let except = numbers_of(except);
    tables.iter().map(|(_, table)| table).filter(move |table| !except.contains(&table.number))
}

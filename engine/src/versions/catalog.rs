//! What the manifest's changes add up to.

use std::collections::{BTreeMap, BTreeSet};

use super::change::{Change, TableRecord};
use crate::entry::{KeyspaceId, Sequence};
use crate::fs::StoreFile;
use crate::range_delete::RangeDelete;
use crate::settings::Settings;
use crate::wal::log::LogState;

pub(crate) const DEFAULT_KEYSPACE_ID: KeyspaceId = 0;
pub(crate) const DEFAULT_KEYSPACE_NAME: &str = "default";
/// The most that a change takes beside its keys, and a keyspace with names of an ordinary length.
const CHANGE_BYTES: usize = 48;
const KEYSPACE_BYTES: usize = 400;

#[derive(Debug, Clone, Default)]
pub(crate) struct Catalog {
    pub(crate) keyspaces: BTreeMap<KeyspaceId, KeyspaceRecord>,
    pub(crate) next_keyspace: KeyspaceId,
    /// The live logs, by number.
    pub(crate) logs: BTreeMap<u64, LogState>,
    pub(crate) is_closed: bool,
    /// Whether an entry that carries a time has ever been written.
    pub(crate) is_stamped: bool,
    /// The tables of all keyspaces.
    table_numbers: BTreeSet<u64>,
    /// No less than the tables and the range deletions take in a manifest.
    record_bytes: usize,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct KeyspaceRecord {
    pub(crate) name: String,
    pub(crate) settings: Settings,
    pub(crate) flushed: Sequence,
    pub(crate) tables: BTreeMap<u64, TableRecord>,
    pub(crate) range_deletes: BTreeMap<Sequence, RangeDelete>,
    pub(crate) pending_deletes: BTreeMap<Sequence, RangeDelete>,
}

impl Catalog {
    /// `None` if the change refers to something that does not exist.
    pub(crate) fn apply(&mut self, change: Change) -> Option<()> {
        let keyspaces = &mut self.keyspaces;
        match change {
            Change::Keyspace(id, name, settings) => {
                self.next_keyspace = self.next_keyspace.max(id.checked_add(1)?);
                let keyspace = keyspaces.entry(id).or_default();
                (keyspace.name, keyspace.settings) = (name, settings);
            }
            Change::DropKeyspace(id) => {
                let dropped = keyspaces.remove(&id)?;
                for table in dropped.tables.values() {
                    self.table_numbers.remove(&table.number);
                    self.record_bytes -= table_bytes(table);
                }
                self.record_bytes -=
                    dropped.range_deletes.values().map(delete_bytes).sum::<usize>();
            }
            Change::Flushed(id, sequence) => {
                let keyspace = keyspaces.get_mut(&id)?;
                keyspace.flushed = sequence;
                keyspace.pending_deletes.retain(|&at, _| at > sequence);
            }
            Change::AddTable(id, table) => {
                let tables = &mut keyspaces.get_mut(&id)?.tables;
                self.table_numbers.insert(table.number);
                self.record_bytes += table_bytes(&table);
                tables.insert(table.number, table);
            }
            Change::RemoveTable(id, number) => {
                self.record_bytes -= table_bytes(&keyspaces.get_mut(&id)?.tables.remove(&number)?);
                self.table_numbers.remove(&number);
            }
            Change::AddRangeDelete(id, delete) => {
                self.record_bytes += delete_bytes(&delete);
                keyspaces.get_mut(&id)?.range_deletes.insert(delete.sequence, delete);
            }
            Change::PendingDelete(id, delete) => {
                keyspaces.get_mut(&id)?.pending_deletes.insert(delete.sequence, delete);
            }
            Change::RemoveRangeDelete(id, sequence) => {
                let removed = keyspaces.get_mut(&id)?.range_deletes.remove(&sequence)?;
                self.record_bytes -= delete_bytes(&removed);
            }
            Change::Log(number, log) => _ = self.logs.insert(number, log),
            Change::RetireLogsBefore(number) => self.logs = self.logs.split_off(&number),
            Change::NextKeyspace(id) => self.next_keyspace = self.next_keyspace.max(id),
            Change::Closed => self.is_closed = true,
            Change::Stamped => self.is_stamped = true,
        }
        Some(())
    }

    /// Applies changes that the store itself made.
    pub(crate) fn apply_all(&mut self, changes: impl IntoIterator<Item = Change>) {
        for change in changes {
            let applied = self.apply(change);
            debug_assert!(applied.is_some(), "a change names what the catalog lacks");
        }
    }

    /// The changes that make this catalog from nothing.
    pub(crate) fn as_changes(&self) -> Vec<Change> {
        let mut changes = vec![Change::NextKeyspace(self.next_keyspace)];
        changes.extend(self.is_stamped.then_some(Change::Stamped));
        for (&id, keyspace) in &self.keyspaces {
            changes.push(Change::Keyspace(id, keyspace.name.clone(), keyspace.settings.clone()));
            changes.push(Change::Flushed(id, keyspace.flushed));
            changes
                .extend(keyspace.tables.values().map(|table| Change::AddTable(id, table.clone())));
            let deletes = keyspace.range_deletes.values();
            changes.extend(deletes.map(|delete| Change::AddRangeDelete(id, delete.clone())));
            let pending = keyspace.pending_deletes.values();
            changes.extend(pending.map(|delete| Change::PendingDelete(id, delete.clone())));
        }
        changes.extend(self.logs.iter().map(|(&number, &log)| Change::Log(number, log)));
        changes.extend(self.is_closed.then_some(Change::Closed));
        changes
    }

    /// About the most that a new manifest of it would take.
    pub(crate) fn manifest_bytes(&self) -> usize {
        self.record_bytes + self.keyspaces.len() * KEYSPACE_BYTES
    }

    pub(crate) fn needs(&self, file: StoreFile) -> bool {
        match file {
            StoreFile::Lock | StoreFile::Manifest | StoreFile::Reserve => true,
            StoreFile::NewManifest => false,
            StoreFile::Log(number) => self.logs.contains_key(&number),
            StoreFile::Table(number) => self.table_numbers.contains(&number),
        }
    }

    pub(crate) fn uses_number(&self, number: u64) -> bool {
        self.needs(StoreFile::Table(number)) || self.needs(StoreFile::Log(number))
    }
}

fn table_bytes(table: &TableRecord) -> usize {
    CHANGE_BYTES + table.smallest.len() + table.largest.len()
}

fn delete_bytes(delete: &RangeDelete) -> usize {
    CHANGE_BYTES + delete.start.len() + delete.end.len()
}

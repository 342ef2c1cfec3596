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

#[derive(Debug, Clone, Default)]
pub(crate) struct Catalog {
    pub(crate) keyspaces: BTreeMap<KeyspaceId, KeyspaceRecord>,
    pub(crate) next_keyspace: KeyspaceId,
    /// The live logs, by number.
    pub(crate) logs: BTreeMap<u64, LogState>,
    pub(crate) is_closed: bool,
    /// The tables of all keyspaces.
    table_numbers: BTreeSet<u64>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct KeyspaceRecord {
    pub(crate) name: String,
    pub(crate) settings: Settings,
    pub(crate) flushed: Sequence,
    pub(crate) tables: BTreeMap<u64, TableRecord>,
    pub(crate) range_deletes: BTreeMap<Sequence, RangeDelete>,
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
                for number in keyspaces.remove(&id)?.tables.keys() {
                    self.table_numbers.remove(number);
                }
            }
            Change::Flushed(id, sequence) => keyspaces.get_mut(&id)?.flushed = sequence,
            Change::AddTable(id, table) => {
                let tables = &mut keyspaces.get_mut(&id)?.tables;
                self.table_numbers.insert(table.number);
                tables.insert(table.number, table);
            }
            Change::RemoveTable(id, number) => {
                keyspaces.get_mut(&id)?.tables.remove(&number)?;
                self.table_numbers.remove(&number);
            }
            Change::AddRangeDelete(id, delete) => {
                keyspaces.get_mut(&id)?.range_deletes.insert(delete.sequence, delete);
            }
            Change::RemoveRangeDelete(id, sequence) => {
                keyspaces.get_mut(&id)?.range_deletes.remove(&sequence)?;
            }
            Change::Log(number, log) => _ = self.logs.insert(number, log),
            Change::RetireLogsBefore(number) => self.logs = self.logs.split_off(&number),
            Change::NextKeyspace(id) => self.next_keyspace = self.next_keyspace.max(id),
            Change::Closed => self.is_closed = true,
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
        for (&id, keyspace) in &self.keyspaces {
            changes.push(Change::Keyspace(id, keyspace.name.clone(), keyspace.settings.clone()));
            changes.push(Change::Flushed(id, keyspace.flushed));
            changes
                .extend(keyspace.tables.values().map(|table| Change::AddTable(id, table.clone())));
            let deletes = keyspace.range_deletes.values();
            changes.extend(deletes.map(|delete| Change::AddRangeDelete(id, delete.clone())));
        }
        changes.extend(self.logs.iter().map(|(&number, &log)| Change::Log(number, log)));
        changes.extend(self.is_closed.then_some(Change::Closed));
        changes
    }

    pub(crate) fn needs(&self, file: StoreFile) -> bool {
        match file {
            StoreFile::Lock | StoreFile::Manifest => true,
            StoreFile::NewManifest => false,
            StoreFile::Log(number) => self.logs.contains_key(&number),
            StoreFile::Table(number) => self.table_numbers.contains(&number),
        }
    }

    pub(crate) fn uses_number(&self, number: u64) -> bool {
        self.needs(StoreFile::Table(number)) || self.needs(StoreFile::Log(number))
    }
}

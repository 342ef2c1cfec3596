//! What the manifest's changes add up to.

use std::collections::BTreeMap;

use super::change::{Change, TableRecord};
use super::settings::Settings;
use crate::entry::{KeyspaceId, Sequence};
use crate::fs::StoreFile;
use crate::range_delete::RangeDelete;
use crate::wal::logs::LogState;

pub(crate) const DEFAULT_KEYSPACE_ID: KeyspaceId = 0;
pub(crate) const DEFAULT_KEYSPACE_NAME: &str = "default";

#[derive(Debug, Clone, Default)]
pub(crate) struct Catalog {
    pub(crate) keyspaces: BTreeMap<KeyspaceId, KeyspaceRecord>,
    pub(crate) next_keyspace: KeyspaceId,
    /// The live logs, by number.
    pub(crate) logs: BTreeMap<u64, LogState>,
    pub(crate) is_closed: bool,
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
            Change::DropKeyspace(id) => _ = keyspaces.remove(&id)?,
            Change::Flushed(id, sequence) => keyspaces.get_mut(&id)?.flushed = sequence,
            Change::AddTable(id, table) => {
                _ = keyspaces.get_mut(&id)?.tables.insert(table.number, table)
            }
            Change::RemoveTable(id, number) => {
                _ = keyspaces.get_mut(&id)?.tables.remove(&number)?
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
            StoreFile::Table(number) => {
                self.keyspaces.values().any(|keyspace| keyspace.tables.contains_key(&number))
            }
        }
    }
}

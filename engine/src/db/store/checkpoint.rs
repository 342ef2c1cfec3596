//! Copies a live store.

use std::path::Path;
use std::sync::Arc;

use super::Store;
use super::flush::write_memtables;
use super::tree::Tree;
use crate::compaction::output::Output;
use crate::compaction::retention::Snapshots;
use crate::entry::Sequence;
use crate::error::Result;
use crate::fs::{Folder, StoreFile};
use crate::memtable::Memtable;
use crate::table::caches::TableCaches;
use crate::version::catalog::Catalog;
use crate::version::change::Change;
use crate::version::manifest::Manifest;
use crate::version::{Edit, Version};

/// One keyspace at the moment of the checkpoint. Holding it keeps its tables on disk.
struct Captured {
    tree: Arc<Tree>,
    memtables: Vec<Arc<Memtable>>,
    version: Arc<Version>,
}

impl Store {
    pub(crate) fn checkpoint(&self, destination: &Path) -> Result<()> {
        let (captured, sequence) = self.capture()?;
        let folder = self.folder.beside(destination)?;
        folder.create_empty()?;
        let _claim = folder.claim()?;
        self.copy_into(&folder, &captured, sequence).inspect_err(|_| {
            // The manifest goes first, so that what may be left is never taken for a store.
            folder.discard(StoreFile::Manifest);
            folder
                .list()
                .unwrap_or_default()
                .ours
                .into_iter()
                .rev()
                .for_each(|file| folder.discard(file));
        })
    }

    fn capture(&self) -> Result<(Vec<Captured>, Sequence)> {
        let _writes = self.write_state.lock();
        let capture = |tree: &Arc<Tree>| {
            let view = tree.view.load();
            view.check_open()?;
            let memtables =
                view.memtables().filter(|memtable| !memtable.is_empty()).cloned().collect();
            Ok(Captured { tree: tree.clone(), memtables, version: view.tables.version.clone() })
        };
        Ok((self.trees().iter().map(capture).collect::<Result<_>>()?, self.timeline.now()))
    }

    /// The copy has no log: what is in memtables becomes tables.
    fn copy_into(&self, folder: &Folder, captured: &[Captured], sequence: Sequence) -> Result<()> {
        let mut catalog = Catalog { is_closed: true, ..Catalog::default() };
        let caches = TableCaches::standalone(folder.fs.clone());
        for Captured { tree, memtables, version } in captured {
            version.tables().try_for_each(|(_, table)| {
                folder.link_or_copy(&self.folder, StoreFile::Table(table.number))
            })?;
            let stored = Edit {
                added: version.tables().map(|(level, table)| (level, table.clone())).collect(),
                added_deletes: version.range_deletes.iter().cloned().collect(),
                ..Edit::default()
            };
            let output = Output { folder, caches: &caches, ..self.flush_output(tree, memtables) };
            let recent = write_memtables(output, memtables, Snapshots::default(), sequence)?;
            catalog.apply_all([Change::Keyspace(
                tree.id,
                tree.name.clone(),
                tree.settings.lock().clone(),
            )]);
            catalog.apply_all(stored.changes(tree.id).into_iter().chain(recent.changes(tree.id)));
        }
        folder.sync()?;
        Manifest::create(folder, catalog).map(drop)
    }
}

//! Starts afresh from what is in memory: at every writable open, and to resume after a failure.
//!
//! All memtables become tables, and one new manifest names them and a new log. So nothing depends
//! on a file whose write or sync has failed, or on bytes that a dead process left unsynced.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Store;
use super::filters::TreeEdit;
use super::write::WriteState;
use crate::error::{Error, Result, catch_panic};
use crate::fs::StoreFile;
use crate::memtable::Memtable;
use crate::version::change::Change;
use crate::version::manifest::{Manifest, NewManifest};
use crate::wal::logs::{Log, LogAppender};

impl Store {
    pub(crate) fn resume(&self) -> Result<()> {
        let _jobs = (self.ingesting.lock(), self.compacting.lock());
        let mut state = self.write_state.lock();
        let _flushing = self.flushing.lock();
        match self.health.check() {
            stopped @ (Ok(()) | Err(Error::ReadOnly | Error::Closed)) => stopped,
            // A job panicked between its commit and showing it. Only the manifest is right.
            Err(cause) if !self.views_match_catalog() => Err(cause),
            Err(cause) => {
                catch_panic(|| self.restart(&mut state)).flatten()?;
                tracing::info!(%cause, "resumed after a failure");
                Ok(())
            }
        }
    }

    fn views_match_catalog(&self) -> bool {
        let manifest = self.manifest.lock();
        self.trees().iter().all(|tree| {
            let version = tree.version();
            let shown: BTreeMap<_, _> = version
                .tables()
                .map(|(level, table)| (table.number, table.record(level)))
                .collect();
            manifest.catalog.keyspaces.get(&tree.id).is_some_and(|recorded| {
                recorded.tables == shown
                    && recorded.range_deletes.len() == version.range_deletes.len()
            })
        })
    }

    /// No other job may be running. After an error the store holds what it did.
    pub(super) fn restart(&self, state: &mut WriteState) -> Result<()> {
        self.remove_orphaned_tables()?;
        let mut edits = Vec::new();
        let (log, manifest) = self.prepare_restart(&mut edits).inspect_err(|_| {
            let tables = edits.iter().flat_map(|edit| &edit.edit.added);
            tables.for_each(|(_, table)| self.folder.discard(StoreFile::Table(table.number)));
        })?;
        *self.manifest.lock() = manifest.install(&self.folder)?;

        for edit in &edits {
            self.publish(&edit.tree, |view| view.seal());
        }
        self.install(edits);
        self.sealed.lock().clear();
        *self.spare_log.lock() = None;
        self.logs.restart(log.clone());
        *state =
            WriteState { appender: Some(LogAppender::new(log, None)), ..WriteState::default() };
        self.health.set(None);
        self.retired.free_views();
        self.remove_unused_files();
        Ok(())
    }

    fn prepare_restart(&self, edits: &mut Vec<TreeEdit>) -> Result<(Arc<Log>, NewManifest)> {
        let mut catalog = self.manifest.lock().catalog.clone();
        for tree in self.trees().iter() {
            let flushed: Vec<Arc<Memtable>> = tree.view.load().memtables().cloned().collect();
            if flushed.iter().any(|memtable| !memtable.is_empty()) {
                let edit = self.flush_edit(tree, &flushed)?;
                catalog.apply_all(edit.changes(tree.id));
                edits.push(TreeEdit { tree: tree.clone(), edit, flushed });
            }
        }
        let number = self.next_file_number.fetch_add(1, Relaxed);
        let log = Log::create(&self.folder, number)?;
        catalog.apply_all([Change::RetireLogsBefore(number), Change::Log(number, log.state())]);
        catalog.is_closed = false;
        let manifest = NewManifest::write(&self.folder, catalog);
        Ok((log, manifest.inspect_err(|_| self.folder.discard(StoreFile::Log(number)))?))
    }

    /// What an unfinished job left may be all that fills the disk. The manifest there could still
    /// name it, or come to after a power loss, so that is replaced first.
    fn remove_orphaned_tables(&self) -> Result<()> {
        if self.unused_files().iter().any(|file| matches!(file, StoreFile::Table(_))) {
            let catalog = self.manifest.lock().catalog.clone();
            Manifest::create(&self.folder, catalog)?;
            self.remove_unused_files();
        }
        Ok(())
    }

    /// What cannot be listed or removed now is left for the next restart.
    fn remove_unused_files(&self) {
        self.unused_files().into_iter().for_each(|file| self.folder.discard(file));
    }

    fn unused_files(&self) -> Vec<StoreFile> {
        let manifest = self.manifest.lock();
        let mut files = self.folder.list().unwrap_or_default().ours;
        files.retain(|&file| !manifest.catalog.needs(file) && !self.retired.holds(file));
        files
    }
}

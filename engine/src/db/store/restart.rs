//! Starts afresh from what is in memory: at every writable open, and to resume after a failure.
//!
//! All memtables become tables, and one new manifest names them and a new log. So nothing depends
//! on a file whose write or sync has failed, or on bytes that a dead process left unsynced.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Store;
use super::filters::TreeEdit;
use super::write::WriteState;
use crate::error::{Error, Result, catch_panic};
use crate::fs::StoreFile;
use crate::memtable::Memtable;
use crate::version::change::Change;
use crate::version::manifest::NewManifest;
use crate::wal::logs::{Log, LogAppender};

impl Store {
    pub(crate) fn resume(&self) -> Result<()> {
        let _jobs = (self.ingesting.lock(), self.compacting.lock());
        let mut state = self.write_state.lock();
        let _flushing = self.flushing.lock();
        match self.health.check() {
            stopped @ (Ok(()) | Err(Error::ReadOnly | Error::Closed)) => stopped,
            Err(cause) => {
                catch_panic(|| self.restart(&mut state)).flatten()?;
                tracing::info!(%cause, "resumed after a failure");
                Ok(())
            }
        }
    }

    /// No other job may be running. After an error the store is as it was.
    pub(super) fn restart(&self, state: &mut WriteState) -> Result<()> {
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
        catalog.apply_all([
            Change::RetireLogsBefore(number),
            Change::Log { number, synced: log.synced() },
        ]);
        catalog.is_closed = false;
        let manifest = NewManifest::write(&self.folder, catalog);
        Ok((log, manifest.inspect_err(|_| self.folder.discard(StoreFile::Log(number)))?))
    }

    /// What cannot be listed or removed now is left for the next restart.
    fn remove_unused_files(&self) {
        let manifest = self.manifest.lock();
        let files = self.folder.list().unwrap_or_default().ours.into_iter();
        files
            .filter(|&file| !manifest.catalog.needs(file) && !self.retired.holds(file))
            .for_each(|file| self.folder.discard(file));
    }
}

//! Records changes in the manifest, and retires the logs that they make needless.

use std::sync::Arc;

use super::Store;
use crate::error::Result;
use crate::fs::StoreFile;
use crate::memtable::Memtable;
use crate::version::change::Change;

impl Store {
    /// Makes `changes` durable. A failure stops the store, and deletes nothing: the record may
    /// have reached the disk, and then the files that it names must exist.
    pub(super) fn commit(&self, mut changes: Vec<Change>) -> Result<()> {
        let mut manifest = self.manifest.lock();
        self.health.check()?;
        // Recovery tells damage from a torn tail by how far each log is known to be synced.
        let progress = self.logs.all().into_iter().filter_map(|log| {
            let state = log.state();
            (manifest.catalog.logs.get(&log.number)?.synced < state.synced)
                .then_some(Change::Log(log.number, state))
        });
        changes.splice(..0, progress.collect::<Vec<_>>());
        self.health.watch(manifest.commit(&self.folder, changes))
    }

    /// Commits `changes`, after which the writes of `finished` need no log.
    ///
    /// A power loss must leave a prefix of the write order, so the writes that precede
    /// `next_log` are made durable first, unless they all are in tables then.
    pub(super) fn commit_and_retire_logs(
        &self,
        mut changes: Vec<Change>,
        finished: &[Arc<Memtable>],
        next_log: u64,
    ) -> Result<()> {
        // The logs are listed first: a write after this goes to the newest of them, or a later one.
        let logs = self.logs.all();
        let mut oldest_needed = logs.last().map_or(0, |log| log.number);
        for tree in self.trees().iter() {
            let view = tree.view.load();
            let waiting = view
                .memtables()
                .filter(|memtable| !finished.iter().any(|done| Arc::ptr_eq(done, memtable)));
            oldest_needed =
                waiting.map(|memtable| memtable.first_log()).fold(oldest_needed, u64::min);
        }
        if oldest_needed < next_log {
            self.health.watch(self.logs.sync_to((next_log, 0)))?;
        }
        changes.push(Change::RetireLogsBefore(oldest_needed));
        self.commit(changes)?;
        self.logs.retire_before(oldest_needed);
        for log in logs.iter().filter(|log| log.number < oldest_needed) {
            self.folder.discard(StoreFile::Log(log.number));
        }
        Ok(())
    }
}

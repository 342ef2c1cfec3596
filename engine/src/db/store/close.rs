//! Closes a store.

use std::sync::Arc;
use std::sync::atomic::Ordering::Release;

use super::Store;
use super::tree::View;
use super::write::WriteState;
use crate::error::{Error, Result};
use crate::version::change::Change;
use crate::version::manifest::Manifest;

/// What the user's handles share. The store's own threads hold the store without it.
pub(crate) struct CloseOnDrop(pub(crate) Arc<Store>);

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        if let Err(error) = self.0.close() {
            tracing::error!(path = %self.0.folder.path.display(), %error, "cannot close the store cleanly");
        }
    }
}

impl Store {
    /// Whatever it returns, the store is closed and its folder free.
    pub(crate) fn close(&self) -> Result<()> {
        self.workers.stop();
        let _jobs = (self.ingesting.lock(), self.compacting.lock());
        let mut state = self.write_state.lock();
        let flushed = self.flush_unlogged_writes(&mut state);
        let _flushing = self.flushing.lock();
        let outcome = match self.health.check() {
            Ok(()) => flushed.and_then(|()| self.record_close()),
            Err(Error::Closed) => return Ok(()),
            Err(Error::ReadOnly) => Ok(()),
            Err(failure) => {
                // The failure is the answer either way, but the logs may still take a sync.
                let _ = self.logs.sync();
                Err(failure)
            }
        };
        self.health.set(Some(Error::Closed));
        self.release(&mut state);
        outcome
    }

    fn flush_unlogged_writes(&self, state: &mut WriteState) -> Result<()> {
        if state.has_unlogged_writes {
            self.health.check()?;
            self.seal(state, &self.trees())?;
            while self.flush_oldest(|| true)? {}
        }
        Ok(())
    }

    /// Leaves a manifest of one record, with the length of each log. Any later damage then shows.
    fn record_close(&self) -> Result<()> {
        self.sync_logs()?;
        let mut catalog = self.manifest.lock().catalog.clone();
        catalog.apply_all(self.logs.all().iter().map(|log| Change::Log(log.number, log.state())));
        catalog.is_closed = true;
        Manifest::create(&self.folder, catalog).map(drop)
    }

    /// Frees files and memory now, though handles may live on.
    fn release(&self, state: &mut WriteState) {
        *state = WriteState::default();
        *self.spare_log.lock() = None;
        *self.manifest.lock() = Manifest::frozen(Default::default());
        self.logs.close();
        self.sealed.lock().clear();
        let _tuning = self.tuning.lock();
        for tree in self.trees().iter() {
            self.publish(tree, |view| *view = View::empty(Some(Error::Closed)));
        }
        self.retired.free_all(&self.folder);
        self.retired.forget();
        self.caches.closed.store(true, Release);
        self.caches.set_capacities(0, 0);
        *self.folder_lock.lock() = None;
    }
}

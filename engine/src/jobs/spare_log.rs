//! The next log, made ahead so that a writer need not wait for its syncs.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::env::Env;
use crate::error::Result;
use crate::versions::change::Change;
use crate::versions::{Commit, VersionSet};
use crate::wal::log::Log;

pub(crate) struct SpareLog {
    env: Arc<Env>,
    versions: Arc<VersionSet>,
    /// Held while a log is made, so that logs are used in the order of their numbers.
    spare: Mutex<Option<Arc<Log>>>,
}

impl SpareLog {
    pub(super) fn new(env: Arc<Env>, versions: Arc<VersionSet>) -> Self {
        Self { env, versions, spare: Mutex::default() }
    }

    /// An empty log that the manifest names, which is now the newest live one.
    pub(crate) fn take(&self) -> Result<Arc<Log>> {
        let mut spare = self.spare.lock();
        let log = spare.take().map_or_else(|| self.create(), Ok)?;
        self.versions.logs().push(log.clone());
        Ok(log)
    }

    pub(super) fn prepare(&self) -> Result<()> {
        let mut spare = self.spare.lock();
        if spare.is_none() {
            *spare = Some(self.create()?);
        }
        Ok(())
    }

    pub(super) fn forget(&self) {
        *self.spare.lock() = None;
    }

    /// The manifest names a log before anything is written to it, so a missing one is noticed.
    fn create(&self) -> Result<Arc<Log>> {
        let number = self.env.file_numbers().take();
        let log = self.env.health().watch(Log::create(self.env.folder(), number))?;
        self.versions.log(Commit::Append(vec![Change::Log(number, log.state())]))?;
        Ok(log)
    }
}

//! The jobs of one store, wired together.

use std::sync::Arc;

use super::compaction_queue::{CompactionQueue, Purpose, Scope};
use super::compactor::Compactor;
use super::flusher::Flusher;
use super::installer::Installer;
use super::scan_learner::ScanLearner;
use super::table_factory::TableFactory;
use super::wakeups::{BackgroundJob, Wakeups};
use crate::env::Env;
use crate::error::{Error, Result, catch_panic};
use crate::memory::{Effort, Memory};
use crate::options::Options;
use crate::versions::VersionSet;
use crate::versions::reserve::MIN_STORE_BYTES;
use crate::wal::SyncedLog;

pub(crate) struct Jobs {
    env: Arc<Env>,
    versions: Arc<VersionSet>,
    memory: Arc<Memory>,
    wakeups: Arc<Wakeups>,
    queue: Arc<CompactionQueue>,
    factory: Arc<TableFactory>,
    installer: Arc<Installer>,
    flusher: Flusher,
    compactor: Compactor,
    scan_learner: ScanLearner,
}

impl Jobs {
    pub(crate) fn new(
        env: Arc<Env>,
        versions: Arc<VersionSet>,
        memory: Arc<Memory>,
        options: &Options,
    ) -> Arc<Self> {
        let wakeups = Arc::<Wakeups>::default();
        let queue = Arc::new(CompactionQueue::new(wakeups.clone(), options.compaction_paused));
        let factory = Arc::new(TableFactory::new(env.clone(), versions.clone(), memory.clone()));
        let installer = Arc::new(Installer::new(versions.clone(), memory.clone(), queue.clone()));
        let flusher = Flusher::new(
            env.clone(),
            versions.clone(),
            memory.clone(),
            factory.clone(),
            installer.clone(),
            wakeups.clone(),
            options.atomic_flush,
        );
        let compactor = Compactor::new(
            env.clone(),
            versions.clone(),
            queue.clone(),
            factory.clone(),
            installer.clone(),
            wakeups.clone(),
        );
        let scan_learner = ScanLearner::new(versions.clone(), memory.clone(), wakeups.clone());
        Arc::new(Self {
            env,
            versions,
            memory,
            wakeups,
            queue,
            factory,
            installer,
            flusher,
            compactor,
            scan_learner,
        })
    }

    pub(crate) fn wakeups(&self) -> &Arc<Wakeups> {
        &self.wakeups
    }

    #[inline]
    pub(crate) fn compactions(&self) -> &CompactionQueue {
        &self.queue
    }

    pub(crate) fn factory(&self) -> &TableFactory {
        &self.factory
    }

    pub(crate) fn installer(&self) -> &Installer {
        &self.installer
    }

    #[inline]
    pub(crate) fn flusher(&self) -> &Flusher {
        &self.flusher
    }

    pub(crate) fn compactor(&self) -> &Compactor {
        &self.compactor
    }

    pub(crate) fn scan_learner(&self) -> &ScanLearner {
        &self.scan_learner
    }

    /// Does one step of `job`. Returns whether any was due.
    pub(crate) fn run(&self, job: BackgroundJob) -> Result<bool> {
        match job {
            BackgroundJob::Flush => self.flusher.flush_oldest(|| true),
            BackgroundJob::Compaction => self.compactor.compact_once(),
            BackgroundJob::Housekeeping => self.keep_house(Effort::IfWorthwhile),
        }
    }

    /// Returns when no work is due or running, and helps with it meanwhile.
    pub(crate) fn settle(&self) -> Result<()> {
        while !matches!(self.env.health().check(), Err(Error::ReadOnly)) {
            let seen = self.queue.progress();
            let has_worked = self.run(BackgroundJob::Flush)?
                || self.run(BackgroundJob::Compaction)?
                || self.queue.wait_for_progress(seen, Scope::Store, Some(Purpose::Compaction));
            if !has_worked {
                break;
            }
        }
        self.keep_house(Effort::Exact).map(drop)
    }

    fn keep_house(&self, effort: Effort) -> Result<bool> {
        self.env.health().check_open()?;
        let logged: u64 = self.versions.logs().all().iter().map(|log| log.len()).sum();
        if logged + self.versions.table_bytes() >= MIN_STORE_BYTES
            && self.env.health().check().is_ok()
        {
            self.versions.try_to_keep_reserve();
        }
        let has_built = catch_panic(|| self.scan_learner.step(effort))?;
        let has_resized = catch_panic(|| self.memory.rebalance(&self.versions, effort))?;
        let has_retried = self.env.folder().discard_leftovers();
        Ok(self.versions.delete_obsolete_files() || has_resized || has_built || has_retried)
    }
}

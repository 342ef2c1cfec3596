//! An open store.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::folder_lock::FolderLock;
use super::follower::{Follower, Frame};
use super::ingest::Overlap;
use super::parts::Parts;
use super::quiesce::Quiesced;
use super::upkeep::Upkeep;
use super::{checkpoint, close, full_disk, ingest, keyspaces, open, stats};
use crate::env::Env;
use crate::error::{Error, IoContext, Result};
use crate::jobs::{BackgroundJob, Jobs, Scheduler};
use crate::key::KeyRange;
use crate::memory::{FilterSettings, Memory};
use crate::options::{KeyspaceOptions, Options};
use crate::stats::Stats;
use crate::versions::VersionSet;
use crate::versions::tree::Tree;
use crate::wal::operation::Operation;
use crate::write::{Share, WritePipeline};

/// Dropping it closes the store. Its threads hold the components, and not this.
pub(crate) struct Store {
    parts: Parts,
    upkeep: Arc<Upkeep>,
    /// Only a secondary has one.
    follower: Option<Follower>,
    scheduler: Scheduler,
    /// `None` for a secondary, and once the store has closed.
    folder_lock: Mutex<Option<FolderLock>>,
}

impl Store {
    pub(crate) fn open(path: &Path, options: &Options) -> Result<Self> {
        let (parts, folder_lock, follower) = match options.secondary {
            true => open::open_secondary(path, options).map(|it| (it.0, None, Some(it.1))),
            false => open::open_locked(path, options).map(|it| (it.0, Some(it.1), None)),
        }?;
        let (upkeep, scheduler) =
            (Arc::new(Upkeep::new(parts.clone())), Scheduler::new(parts.jobs.wakeups().clone()));
        let store = Self { parts, upkeep, follower, scheduler, folder_lock: folder_lock.into() };
        // A secondary's filters change only when it catches up.
        if options.background_threads && !options.secondary {
            store.start_threads(options)?;
        }
        Ok(store)
    }

    fn start_threads(&self, options: &Options) -> Result<()> {
        let wakeups = self.jobs().wakeups().clone();
        self.memory()
            .caches()
            .counters
            .pacer
            .set_waker(move || wakeups.wake(BackgroundJob::Housekeeping));
        let processors = || std::thread::available_parallelism().map_or(1, usize::from);
        let compactions =
            options.compaction_threads.unwrap_or_else(|| (processors() / 2).clamp(2, 8));
        let writing = std::iter::repeat_n(BackgroundJob::Compaction, compactions)
            .chain([BackgroundJob::Flush]);
        for job in writing.filter(|_| !options.read_only).chain([BackgroundJob::Housekeeping]) {
            let upkeep = self.upkeep.clone();
            let spawned = self.scheduler.spawn(job, move || upkeep.run_unattended(job));
            spawned.context("start a thread for", self.path())?;
        }
        Ok(())
    }

    pub(crate) fn path(&self) -> &Path {
        &self.parts.env.folder().path
    }

    #[inline]
    pub(crate) fn env(&self) -> &Env {
        &self.parts.env
    }

    #[inline]
    pub(crate) fn versions(&self) -> &VersionSet {
        &self.parts.versions
    }

    pub(crate) fn memory(&self) -> &Memory {
        &self.parts.memory
    }

    pub(crate) fn jobs(&self) -> &Jobs {
        &self.parts.jobs
    }

    #[inline]
    pub(crate) fn write(&self) -> &WritePipeline {
        &self.parts.write
    }

    pub(crate) fn check_owns(&self, tree: &Tree) -> Result<()> {
        if self.versions().owns(tree) {
            return Ok(());
        }
        tree.check_open()?;
        Err(Error::invalid(format!("the keyspace {:?} belongs to another store", tree.name())))
    }

    /// What a secondary's reads see. `None` for any other store.
    #[inline]
    pub(crate) fn frame(&self) -> Option<Arc<Frame>> {
        self.follower.as_ref().map(Follower::frame)
    }

    pub(crate) fn is_secondary(&self) -> bool {
        self.follower.is_some()
    }

    pub(crate) fn catch_up(&self) -> Result<()> {
        self.env().health().check_open()?;
        self.follower.as_ref().map_or(Ok(()), |follower| follower.catch_up(&self.parts))
    }

    pub(crate) fn configure_keyspace(
        &self,
        name: &str,
        options: &KeyspaceOptions,
    ) -> Result<Arc<Tree>> {
        keyspaces::configure(&self.parts, name, options)
    }

    pub(crate) fn drop_keyspace(&self, name: &str) -> Result<()> {
        let dropped = keyspaces::drop_keyspace(&self.parts, name);
        dropped.or_else(|error| full_disk::drop_keyspace(&self.parts, name, error))
    }

    /// For a write that has failed with `error`: does it all the same, if it only deletes ranges and
    /// the disk is full.
    #[cold]
    pub(crate) fn retry_on_full_disk<'o>(
        &self,
        shares: &[Share<'_>],
        operations: impl Iterator<Item = Operation<'o>> + Clone,
        error: Error,
    ) -> Result<()> {
        full_disk::delete_ranges(&self.parts, shares, operations, error)
    }

    pub(crate) fn compact_range(&self, tree: &Arc<Tree>, range: KeyRange) -> Result<()> {
        self.write().flush(Some(tree))?;
        self.jobs().compactor().compact_range(tree, range)
    }

    pub(crate) fn ingest(&self, files: &[(&Arc<Tree>, PathBuf)], overlap: Overlap) -> Result<()> {
        ingest::ingest(&self.parts, files, overlap)
    }

    pub(crate) fn checkpoint(&self, destination: &Path) -> Result<()> {
        if self.follower.is_some() {
            let reason = "a secondary cannot make a checkpoint: the writer may remove its files";
            return Err(Error::Unsupported(reason.to_owned()));
        }
        let captured = checkpoint::capture(&self.write().lock(), self.env(), self.versions())?;
        captured.write_to(destination, self.env().folder(), self.jobs().factory())?;
        self.upkeep.note_checkpoint(&captured);
        Ok(())
    }

    pub(crate) fn configure_filters(&self, change: impl FnOnce(&mut FilterSettings)) -> Result<()> {
        self.env().health().check_open()?;
        self.memory().filters().reconfigure(self.versions(), change);
        self.show_filters();
        Ok(())
    }

    pub(crate) fn run(&self, job: BackgroundJob) -> Result<bool> {
        self.upkeep.run(job).inspect(|_| self.show_filters())
    }

    pub(crate) fn settle(&self) -> Result<()> {
        self.upkeep.settle().inspect(|()| self.show_filters())
    }

    pub(crate) fn stats(&self) -> Stats {
        stats::gather(&self.parts, self.upkeep.obsolete_share())
    }

    pub(crate) fn resume(&self) -> Result<()> {
        full_disk::resume(&self.parts)
    }

    /// Whatever it returns, the store is closed and its folder free.
    pub(crate) fn close(&self) -> Result<()> {
        self.scheduler.stop();
        let mut quiesced = Quiesced::new(self.jobs(), self.write());
        let _catching_up = self.follower.as_ref().map(Follower::close);
        let outcome = close::close(&mut quiesced, self.env(), self.versions());
        self.memory().close();
        *self.folder_lock.lock() = None;
        outcome
    }

    fn show_filters(&self) {
        self.follower.as_ref().inspect(|follower| follower.show_filters(&self.parts));
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::error!(path = %self.path().display(), %error, "cannot close the store cleanly");
        }
    }
}

//! An open store.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::folder_lock::{FolderLock, lock_or_create};
use super::quiesce::Quiesced;
use super::{checkpoint, close, ingest, keyspaces, recover, replay, stats};
use crate::env::Env;
use crate::error::{Error, IoContext, Result};
use crate::fs::{Folder, StoreFile};
use crate::jobs::{BackgroundJob, Jobs, Scheduler, Scope};
use crate::key::KeyRange;
use crate::memory::{Effort, FilterSettings, Memory, MemoryLimits};
use crate::options::{KeyspaceOptions, Options};
use crate::stats::Stats;
use crate::versions::VersionSet;
use crate::versions::catalog::{Catalog, DEFAULT_KEYSPACE_ID, DEFAULT_KEYSPACE_NAME};
use crate::versions::manifest::read_catalog;
use crate::versions::registry::Registry;
use crate::versions::scan_sampler::Sampling;
use crate::versions::tree::Tree;
use crate::write::WritePipeline;

/// Dropping it closes the store. Its threads hold the components, and not this.
pub(crate) struct Store {
    env: Arc<Env>,
    versions: Arc<VersionSet>,
    memory: Arc<Memory>,
    jobs: Arc<Jobs>,
    write: Arc<WritePipeline>,
    scheduler: Scheduler,
    /// `None` once the store has closed.
    folder_lock: Mutex<Option<FolderLock>>,
}

impl Store {
    /// Nothing in the folder changes until the manifest, the tables and the logs have been read.
    pub(crate) fn open(path: &Path, options: &Options) -> Result<Self> {
        let limits = MemoryLimits::new(options)?;
        if let Some(budget) = options.filter_budget {
            budget.check()?;
            limits.filter_cap(budget)?;
        }
        options.default_keyspace.check()?;
        let (folder, folder_lock) =
            lock_or_create(Folder::new(options.fs.clone(), path)?, options)?;
        let catalog = configured_catalog(&folder, &options.default_keyspace)?;
        let last_file_number = folder.list()?.ours.into_iter().filter_map(StoreFile::number).max();

        let memory = Memory::new(limits, &folder, options);
        let env = Env::new(folder, last_file_number.unwrap_or(0));
        let registry = Registry::new(options);
        let sampling = Sampling::new(options.scan_filters);
        let versions =
            VersionSet::open(env.clone(), catalog.clone(), registry, sampling, memory.caches())?;
        if let Some(policy) = &options.default_keyspace.policy {
            versions.tree_named(DEFAULT_KEYSPACE_NAME)?.give_policy(policy.clone());
        }
        let jobs =
            Jobs::new(env.clone(), versions.clone(), memory.clone(), options.compaction_paused);
        let (parts, has_threads) =
            ((env.clone(), versions.clone(), memory.clone()), options.background_threads);
        let write =
            Arc::new(WritePipeline::new(parts.0, parts.1, parts.2, jobs.clone(), has_threads));

        replay::replay_logs(&env, &versions, &memory, &catalog)?;
        memory.filters().rebalance(&versions, Effort::Exact);
        if options.read_only {
            env.health().set(Some(Error::ReadOnly));
        } else {
            env.folder().create_all()?;
            recover::start_afresh(&mut Quiesced::new(&jobs, &write), &env, &versions, &jobs)?;
            memory.filters().rebalance(&versions, Effort::Exact);
        }
        memory.refit();
        for tree in versions.trees() {
            tree.version().tables().for_each(|(_, table)| table.file.preload_index());
        }
        // Now the index's size is known.
        memory.refit();

        let (scheduler, folder_lock) =
            (Scheduler::new(jobs.wakeups().clone()), Some(folder_lock).into());
        let store = Self { env, versions, memory, jobs, write, scheduler, folder_lock };
        if has_threads {
            store.start_threads(options)?;
        }
        Ok(store)
    }

    fn start_threads(&self, options: &Options) -> Result<()> {
        let wakeups = self.jobs.wakeups().clone();
        self.memory
            .caches()
            .counters
            .pacer
            .set_waker(move || wakeups.wake(BackgroundJob::Housekeeping));
        let writing = [BackgroundJob::Flush, BackgroundJob::Compaction];
        let writing = writing.into_iter().filter(|_| !options.read_only);
        for job in writing.chain([BackgroundJob::Housekeeping]) {
            let jobs = self.jobs.clone();
            // A job that fails has stopped the store, and writers report it.
            let spawned = self.scheduler.spawn(job, move || jobs.run(job).unwrap_or(false));
            spawned.context("start a thread for", self.path())?;
        }
        Ok(())
    }

    pub(crate) fn path(&self) -> &Path {
        &self.env.folder().path
    }

    #[inline]
    pub(crate) fn env(&self) -> &Env {
        &self.env
    }

    #[inline]
    pub(crate) fn versions(&self) -> &VersionSet {
        &self.versions
    }

    pub(crate) fn memory(&self) -> &Memory {
        &self.memory
    }

    pub(crate) fn jobs(&self) -> &Jobs {
        &self.jobs
    }

    #[inline]
    pub(crate) fn write(&self) -> &WritePipeline {
        &self.write
    }

    pub(crate) fn configure_keyspace(
        &self,
        name: &str,
        options: &KeyspaceOptions,
    ) -> Result<Arc<Tree>> {
        keyspaces::configure(&self.env, &self.versions, &self.memory, &self.write, name, options)
    }

    pub(crate) fn drop_keyspace(&self, name: &str) -> Result<()> {
        self.env.health().check()?;
        let tree = self.versions.tree_named(name)?;
        if tree.id() == DEFAULT_KEYSPACE_ID {
            return Err(Error::invalid("the default keyspace cannot be dropped"));
        }
        let _compactions = self.jobs.compactions().hold(Scope::Keyspace(tree.id()));
        let mut writes = self.write.lock_running()?;
        tree.check_open()?;
        writes.drop_tree(&tree)?;
        drop(writes);
        self.versions.delete_obsolete_files();
        // The average was taken over this keyspace's keys too.
        self.memory.filters().fit(&self.versions);
        Ok(())
    }

    pub(crate) fn compact_range(&self, tree: &Arc<Tree>, range: KeyRange) -> Result<()> {
        self.write.flush(Some(tree))?;
        self.jobs.compactor().compact_range(tree, range)
    }

    pub(crate) fn ingest(&self, tree: &Arc<Tree>, paths: &[PathBuf]) -> Result<()> {
        let before = self.env.snapshots().last_sequence();
        ingest::ingest(&self.env, &self.memory, &self.jobs, &self.write, tree, paths)?;
        self.jobs.scan_learner().adopt_ingested(tree, before);
        Ok(())
    }

    pub(crate) fn checkpoint(&self, destination: &Path) -> Result<()> {
        let captured = checkpoint::capture(&self.write.lock(), &self.env, &self.versions)?;
        captured.write_to(destination, self.env.folder(), self.jobs.factory())
    }

    pub(crate) fn configure_filters(&self, change: impl FnOnce(&mut FilterSettings)) -> Result<()> {
        self.env.health().check_open()?;
        self.memory.filters().reconfigure(&self.versions, change);
        Ok(())
    }

    pub(crate) fn stats(&self) -> Stats {
        stats::gather(&self.versions, &self.memory, &self.jobs, &self.write)
    }

    pub(crate) fn resume(&self) -> Result<()> {
        recover::resume(
            &mut Quiesced::new(&self.jobs, &self.write),
            &self.env,
            &self.versions,
            &self.jobs,
        )
    }

    /// Whatever it returns, the store is closed and its folder free.
    pub(crate) fn close(&self) -> Result<()> {
        self.scheduler.stop();
        let mut quiesced = Quiesced::new(&self.jobs, &self.write);
        let outcome = close::close(&mut quiesced, &self.env, &self.versions);
        self.memory.close();
        *self.folder_lock.lock() = None;
        outcome
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::error!(path = %self.path().display(), %error, "cannot close the store cleanly");
        }
    }
}

/// The folder's catalog, with the options that were given for the default keyspace.
fn configured_catalog(folder: &Folder, default: &KeyspaceOptions) -> Result<Catalog> {
    let mut catalog = read_catalog(folder)?;
    let keyspace = catalog.keyspaces.get_mut(&DEFAULT_KEYSPACE_ID);
    let Some(keyspace) = keyspace.filter(|keyspace| keyspace.name == DEFAULT_KEYSPACE_NAME) else {
        let manifest = folder.path_of(StoreFile::Manifest);
        return Err(Error::corruption(&manifest, 0, "there is no default keyspace"));
    };
    keyspace.settings = default.applied_to(&keyspace.settings);
    Ok(catalog)
}

//! Turns sealed memtables into tables of level 0, and removes the logs that this makes obsolete.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{Mutex, MutexGuard};

use super::flush_queue::{FlushJob, FlushQueue, FlushTicket};
use super::installer::Installer;
use super::spare_log::SpareLog;
use super::table_factory::TableFactory;
use super::wakeups::{BackgroundJob, Wakeups};
use crate::compaction::{Subject, write_memtables};
use crate::env::Env;
use crate::error::{Result, catch_panic};
use crate::fs::StoreFile;
use crate::memory::Memory;
use crate::memtable::Memtable;
use crate::versions::change::Change;
use crate::versions::tree::Tree;
use crate::versions::{Commit, TreeEdit, VersionSet};
use crate::wal::LogPosition;
use crate::wal::record::FILE_HEADER_BYTES;

pub(crate) struct Flusher {
    env: Arc<Env>,
    versions: Arc<VersionSet>,
    memory: Arc<Memory>,
    factory: Arc<TableFactory>,
    /// Its lock is the flush lock: a keyspace's memtables must be installed in order.
    installer: Mutex<Arc<Installer>>,
    wakeups: Arc<Wakeups>,
    queue: FlushQueue,
    spare_log: SpareLog,
    bytes_written: AtomicU64,
}

/// The flush lock. While it is held, no other thread flushes or removes a log.
pub(crate) struct FlushGuard<'a> {
    flusher: &'a Flusher,
    installer: MutexGuard<'a, Arc<Installer>>,
}

impl Flusher {
    pub(super) fn new(
        env: Arc<Env>,
        versions: Arc<VersionSet>,
        memory: Arc<Memory>,
        factory: Arc<TableFactory>,
        installer: Arc<Installer>,
        wakeups: Arc<Wakeups>,
        is_atomic: bool,
    ) -> Self {
        let (spare_log, installer) =
            (SpareLog::new(env.clone(), versions.clone()), installer.into());
        let (queue, bytes_written) = (FlushQueue::new(is_atomic), 0.into());
        Self { env, versions, memory, factory, installer, wakeups, queue, spare_log, bytes_written }
    }

    pub(crate) fn spare_log(&self) -> &SpareLog {
        &self.spare_log
    }

    pub(crate) fn bytes_written(&self) -> u64 {
        self.bytes_written.load(Relaxed)
    }

    /// Whether all memtables must be sealed together.
    pub(crate) fn is_atomic(&self) -> bool {
        self.queue.is_atomic()
    }

    pub(crate) fn enqueue(&self, jobs: Vec<FlushJob>) {
        self.queue.push(jobs);
        self.wakeups.wake(BackgroundJob::Flush);
    }

    pub(crate) fn last_ticket(&self) -> FlushTicket {
        self.queue.last_ticket()
    }

    /// How many memtables wait, and their memory.
    pub(crate) fn backlog(&self) -> (usize, usize) {
        self.queue.backlog()
    }

    pub(crate) fn lock(&self) -> FlushGuard<'_> {
        FlushGuard { flusher: self, installer: self.installer.lock() }
    }

    /// Flushes the oldest memtable, if that `is_needed` once this thread has the flush lock.
    /// Returns whether it did.
    pub(crate) fn flush_oldest(&self, is_needed: impl FnOnce() -> bool) -> Result<bool> {
        self.flush_first(None, |_| is_needed())
    }

    /// Returns when the jobs up to `last` are done: those of `tree`, or else all.
    pub(crate) fn flush_through(&self, last: FlushTicket, tree: Option<&Tree>) -> Result<()> {
        while self.queue.oldest(tree).is_some_and(|(ticket, _)| ticket <= last) {
            self.flush_first(tree, |ticket| ticket <= last)?;
        }
        self.env.health().check()
    }

    fn flush_first(
        &self,
        tree: Option<&Tree>,
        is_needed: impl FnOnce(FlushTicket) -> bool,
    ) -> Result<bool> {
        let guard = self.lock();
        let outcome = guard.flush_first(tree, is_needed);
        // A thread that waits for one keyspace must not wait for the whole queue.
        MutexGuard::unlock_fair(guard.installer);
        outcome
    }
}

impl FlushGuard<'_> {
    /// Flushes the oldest memtable, of `tree` if one is given, if its job `is_needed`. Returns
    /// whether it did.
    pub(crate) fn flush_first(
        &self,
        tree: Option<&Tree>,
        is_needed: impl FnOnce(FlushTicket) -> bool,
    ) -> Result<bool> {
        let Flusher { env, versions, memory, queue, .. } = self.flusher;
        env.health().check()?;
        let oldest = queue.oldest(tree).filter(|&(ticket, _)| is_needed(ticket));
        let Some((ticket, jobs)) = oldest else { return Ok(false) };
        let freed = jobs.iter().map(|job| job.memtable.capacity()).sum();
        env.health().watch(catch_panic(|| self.flush(jobs)).flatten())?;
        queue.remove(ticket);
        versions.obsolete().free_memory();
        memory.note_freed(freed);
        Ok(true)
    }

    /// Writes `memtables`, the oldest of `tree` and newest first, to tables in the store's folder.
    pub(crate) fn write(
        &self,
        tree: &Arc<Tree>,
        memtables: Vec<Arc<Memtable>>,
    ) -> Result<TreeEdit> {
        let Flusher { env, factory, bytes_written, .. } = self.flusher;
        let written = memtables.iter().map(|memtable| memtable.last_sequence());
        let version = &tree.version();
        let horizon = written.fold(version.flushed, u64::max);
        let output = factory.for_flush(tree, &memtables, factory.destination());
        let subject = Subject { tree, version, incidents: env.incidents() };
        let edit = write_memtables(output, subject, &memtables, env.snapshots().live(), horizon)?;
        let (tables, bytes) = (edit.added.len(), edit.added_bytes());
        bytes_written.fetch_add(bytes, Relaxed);
        tracing::info!(keyspace = tree.name(), tables, bytes, "flushed a memtable");
        Ok(TreeEdit { tree: tree.clone(), edit, flushed: memtables })
    }

    /// Removes the logs that no memtable needs, all of whose writes are before `logged_to`.
    pub(crate) fn remove_obsolete_logs(&self, logged_to: LogPosition) -> Result<()> {
        self.releasing_logs(&[], logged_to, |commit| self.flusher.versions.log(commit))
    }

    /// Drops `tree` with its memtables. The active one has pinned `first_log`.
    pub(crate) fn drop_tree(
        &self,
        tree: &Tree,
        first_log: Option<u64>,
        logged_to: LogPosition,
    ) -> Result<()> {
        let mut pins = self.flusher.queue.pins_of(tree);
        pins.extend(first_log);
        self.releasing_logs(&pins, logged_to, |commit| self.installer.drop_tree(tree, commit))?;
        self.flusher.queue.forget(Some(tree));
        Ok(())
    }

    /// Forgets every job and the spare log, for a store that has started afresh or closed.
    pub(crate) fn reset(&self) {
        let Flusher { queue, spare_log, .. } = self.flusher;
        queue.forget(None);
        spare_log.forget();
    }

    fn flush(&self, jobs: Vec<FlushJob>) -> Result<()> {
        self.flusher.spare_log.prepare()?;
        let pins: Vec<_> = jobs.iter().filter_map(|job| job.first_log).collect();
        let logged_to = jobs.iter().map(|job| job.logged_to).max().unwrap_or_default();
        let edits = jobs.into_iter().map(|job| self.write(&job.tree, vec![job.memtable]));
        let edits = edits.collect::<Result<_>>()?;
        self.releasing_logs(&pins, logged_to, |commit| self.installer.install(edits, commit))
    }

    /// Commits a change after which the memtables that hold these `pins` need no log.
    ///
    /// A power loss must leave a prefix of the write order, so the writes before `logged_to` are
    /// made durable first, unless they all are in tables then.
    fn releasing_logs(
        &self,
        pins: &[u64],
        logged_to: LogPosition,
        commit: impl FnOnce(Commit) -> Result<()>,
    ) -> Result<()> {
        let (env, logs) = (&self.flusher.env, self.flusher.versions.logs());
        let oldest_needed = logs.oldest_needed(pins);
        if (oldest_needed, FILE_HEADER_BYTES) < logged_to {
            env.health().watch(logs.sync_to(logged_to))?;
        }
        commit(Commit::Append(vec![Change::RetireLogsBefore(oldest_needed)]))?;
        for number in logs.release(pins, oldest_needed) {
            env.folder().discard(StoreFile::Log(number));
        }
        Ok(())
    }
}

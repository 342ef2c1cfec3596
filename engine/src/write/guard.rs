//! What the holder of the write lock can do.

use std::sync::Arc;

use parking_lot::MutexGuard;

use super::log_writer::LogWriter;
use super::memtables::{Active, ActiveMemtables, Share};
use super::stalls::Stalls;
use crate::counters::Counter;
use crate::entry::KeyspaceId;
use crate::env::Env;
use crate::error::{Error, Result};
use crate::jobs::{FlushGuard, FlushJob, Jobs};
use crate::memory::Memory;
use crate::options::WriteOptions;
use crate::versions::VersionSet;
use crate::versions::tree::Tree;
use crate::wal::log::Log;
use crate::wal::operation::Operation;
use crate::wal::{LogPosition, SyncedLog};

/// With more live logs, the keyspaces that need the oldest are flushed, however idle.
const MAX_LIVE_LOGS: usize = 8;

/// The parts of the write path that need no lock.
pub(super) struct WriteContext {
    pub(super) env: Arc<Env>,
    pub(super) versions: Arc<VersionSet>,
    pub(super) memory: Arc<Memory>,
    pub(super) jobs: Arc<Jobs>,
    pub(super) stalls: Stalls,
    pub(super) user_bytes: Counter,
    pub(super) log_bytes: Counter,
}

/// What the write lock guards.
#[derive(Default)]
pub(super) struct WriteState {
    /// `None` until the store has started, and once it has closed.
    log: Option<LogWriter>,
    memtables: ActiveMemtables,
    has_unlogged_writes: bool,
}

/// The write lock. While it is held, no other thread writes or creates, changes or drops a keyspace.
pub(crate) struct WriteGuard<'a> {
    context: &'a WriteContext,
    state: MutexGuard<'a, WriteState>,
}

impl<'a> WriteGuard<'a> {
    #[inline]
    pub(super) fn new(context: &'a WriteContext, state: MutexGuard<'a, WriteState>) -> Self {
        Self { context, state }
    }

    /// `operations` are those that `shares` were measured for, or none.
    #[inline]
    pub(crate) fn commit<'o>(
        mut self,
        shares: &[Share<'_>],
        operations: impl Iterator<Item = Operation<'o>> + Clone,
        options: WriteOptions,
    ) -> Result<()> {
        if operations.clone().next().is_some() {
            self.apply(shares, operations, options)?;
        }
        let Self { context, state } = self;
        let Some(log) = state.log.as_ref().filter(|_| options.sync) else { return Ok(()) };
        let position = log.position();
        // Others append while this one waits, and the next sync serves them all.
        drop(state);
        context.env.health().watch(context.versions.logs().sync_to(position))
    }

    /// Whether any write has skipped the log since the store last started afresh.
    pub(crate) fn has_unlogged_writes(&self) -> bool {
        self.state.has_unlogged_writes
    }

    /// Queues the active memtable of `tree` for a flush, or else all of them, and starts a new log.
    pub(crate) fn seal(&mut self, tree: Option<&Tree>) -> Result<()> {
        let memtables = &self.state.memtables;
        let mut ids = tree.map_or_else(|| memtables.ids(), |tree| [tree.id()].into());
        ids.retain(|&id| memtables.get(id).is_some());
        if ids.is_empty() { Ok(()) } else { self.rotate_and_seal(ids).map(drop) }
    }

    /// Notes in the log how far it is synced.
    pub(crate) fn mark_synced(&mut self) {
        let next = self.context.env.snapshots().last_sequence() + 1;
        self.mark(|log| log.mark_synced(next));
    }

    /// Notes in the log how far the tables of `tree` go.
    pub(crate) fn mark_flushed(&mut self, tree: &Tree) {
        self.mark(|log| log.mark_flushed(tree.id(), tree.version().flushed));
    }

    /// Only full memtables start new logs, and a store that only ingests has none.
    pub(crate) fn remove_log_of_markers(&mut self) -> Result<()> {
        if self.log()?.position().1 <= self.context.memory.limits().memtable_bytes() as u64 {
            return Ok(());
        }
        let (flushing, logged_to) = self.start_log_for_removal()?;
        flushing.remove_obsolete_logs(logged_to)
    }

    /// Drops `tree` durably, as a step in the write order. No compaction may be running on it.
    pub(crate) fn drop_tree(&mut self, tree: &Tree) -> Result<()> {
        // The old logs may hold nothing but this keyspace's writes.
        let (flushing, logged_to) = self.start_log_for_removal()?;
        let first_log = self.state.memtables.remove(tree.id()).and_then(|active| active.first_log);
        flushing.drop_tree(tree, first_log, logged_to)
    }

    /// Starts afresh with no memtable: on `log`, or with `None` for good.
    pub(crate) fn reset(&mut self, log: Option<Arc<Log>>) {
        *self.state = WriteState { log: log.map(LogWriter::new), ..WriteState::default() };
    }

    #[inline]
    fn apply<'o>(
        &mut self,
        shares: &[Share<'_>],
        operations: impl Iterator<Item = Operation<'o>> + Clone,
        options: WriteOptions,
    ) -> Result<()> {
        // A dropped keyspace has no memtable.
        if !shares.iter().all(|share| self.state.memtables.has_room(share)) {
            self.make_room(shares)?;
        }
        let (context, state) = (self.context, &mut *self.state);
        let first = context.env.snapshots().last_sequence() + 1;
        if options.logged {
            let log = state.log.as_mut().ok_or(Error::Closed)?;
            let appended = log.append_batch(first, operations.clone());
            context.log_bytes.add(context.env.health().watch(appended)?);
            for share in shares {
                if state.memtables.note_logged(share.tree.id(), log.position().0) {
                    context.versions.logs().pin(log.position().0);
                }
            }
        } else {
            state.has_unlogged_writes = true;
        }

        let (mut last, mut user_bytes) = (first, 0);
        for (sequence, operation) in (first..).zip(operations) {
            if let Some(memtable) = state.memtables.get(operation.keyspace) {
                memtable.apply(&operation, sequence);
            }
            user_bytes += operation.key.len() + operation.value.len();
            last = sequence;
        }
        context.user_bytes.add(user_bytes as u64);
        context.env.snapshots().publish(last);
        Ok(())
    }

    /// Active memtables count by their capacity, which is allocated whether or not it is filled.
    /// Each keyspace has a claim to a small one, and a new one may take what no other claims.
    #[cold]
    fn make_room(&mut self, shares: &[Share<'_>]) -> Result<()> {
        shares.iter().try_for_each(|share| share.tree.check_open())?;
        let (limits, trees) = (self.context.memory.limits(), self.context.versions.tree_count());
        let least = limits.least_memtable_bytes(trees);
        let claimed = |memtables: &ActiveMemtables| {
            let within = memtables.by_capacity().map(|(capacity, _)| capacity.min(least));
            trees * least + memtables.capacity() - within.sum::<usize>()
        };
        let memtables = &self.state.memtables;
        let lacking = shares.iter().filter(|share| !memtables.has_room(share));
        let mut due: Vec<_> = lacking.map(|share| share.tree.id()).collect();
        due.retain(|&id| memtables.get(id).is_some());
        if claimed(memtables) > limits.active_bytes() {
            due.extend(memtables.by_capacity().next().filter(|it| it.0 > least).map(|it| it.1));
        }
        if !due.is_empty() {
            self.rotate_and_seal(due)?;
        }
        self.wait_for_flushes()?;
        let memtables = &mut self.state.memtables;
        for share in shares {
            if !memtables.has_room(share) {
                let unclaimed = (limits.active_bytes() + least).saturating_sub(claimed(memtables));
                let capacity = unclaimed.clamp(least, limits.memtable_bytes()).max(share.cost);
                memtables.replace(share.tree, self.context.memory.new_memtable(capacity));
            }
        }
        Ok(())
    }

    /// Starts a new log, and seals these memtables along with those that need too old a log.
    fn rotate_and_seal(
        &mut self,
        ids: impl IntoIterator<Item = KeyspaceId>,
    ) -> Result<LogPosition> {
        let flusher = self.context.jobs.flusher();
        let log = self.log()?;
        log.rotate(|| flusher.spare_log().take())?;
        let (logged_to, logs) = (log.position(), self.context.versions.logs().all());
        let oldest_kept =
            logs.iter().rev().take(MAX_LIVE_LOGS).next_back().map_or(0, |log| log.number());
        let idle: Vec<_> = self.state.memtables.needing_logs_before(oldest_kept).collect();
        for id in ids.into_iter().chain(idle) {
            if let Some(Active { tree, memtable, first_log }) = self.state.memtables.remove(id) {
                tree.seal_active();
                flusher.enqueue(FlushJob { tree, memtable, first_log, logged_to });
            }
        }
        Ok(logged_to)
    }

    fn start_log_for_removal(&mut self) -> Result<(FlushGuard<'a>, LogPosition)> {
        self.wait_for_flushes()?;
        let flushing = self.context.jobs.flusher().lock();
        Ok((flushing, self.rotate_and_seal([])?))
    }

    /// Returns when the sealed memtables fit their share of memory, and pin few logs.
    fn wait_for_flushes(&self) -> Result<()> {
        let WriteContext { versions, memory, jobs, stalls, .. } = self.context;
        stalls.wait_for_flushes(|| {
            jobs.flusher().backlog().1 > memory.limits().sealed_bytes()
                || versions.logs().count() > MAX_LIVE_LOGS + 2
        })
    }

    /// The caller's own work has succeeded, so a failure here is for the next write to report.
    fn mark(&mut self, append: impl FnOnce(&mut LogWriter) -> Result<u64>) {
        let health = self.context.env.health();
        if let Some(log) = &mut self.state.log
            && health.check().is_ok()
            && let Ok(bytes) = health.watch(append(log))
        {
            self.context.log_bytes.add(bytes);
        }
    }

    fn log(&mut self) -> Result<&mut LogWriter> {
        self.state.log.as_mut().ok_or(Error::Closed)
    }
}

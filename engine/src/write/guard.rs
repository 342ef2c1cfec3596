//! What the holder of the write lock can do.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::MutexGuard;

use super::collapse::apply_collapsing;
use super::log_writer::LogWriter;
use super::memtables::{Active, ActiveMemtables, Share};
use super::room;
use super::stalls::Stalls;
use super::stamping::{self, Stamper};
use crate::clock::{Millis, WriteTime};
use crate::coding::Decoder;
use crate::counters::Counter;
use crate::entry::KeyspaceId;
use crate::env::Env;
use crate::error::{Error, Result};
use crate::jobs::{BackgroundJob, FlushGuard, FlushJob, Jobs};
use crate::memory::Memory;
use crate::options::WriteOptions;
use crate::versions::VersionSet;
use crate::versions::reserve::MIN_STORE_BYTES;
use crate::versions::tree::Tree;
use crate::wal::log::Log;
use crate::wal::operation::{Operation, Operations};
use crate::wal::{LogPosition, SyncedLog};

/// With more live logs, the keyspaces that need the oldest are flushed, however idle.
const MAX_LIVE_LOGS: usize = 8;
/// Up to this many keyspaces are flushed at once, and each starts a log. More are flushed one with
/// each write, and share logs.
const FEW_KEYSPACES: usize = 4;

/// The parts of the write path that need no lock.
pub(super) struct WriteContext {
    pub(super) env: Arc<Env>,
    pub(super) versions: Arc<VersionSet>,
    pub(super) memory: Arc<Memory>,
    pub(super) jobs: Arc<Jobs>,
    pub(super) stalls: Stalls,
    pub(super) has_threads: bool,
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
    /// The memtables that need a log before this one are yet to be sealed.
    overdue_before: Option<u64>,
    has_kept_reserve: bool,
}

/// The write lock. While it is held, no other thread writes or creates, changes or drops a keyspace.
pub(crate) struct WriteGuard<'a> {
    context: &'a WriteContext,
    /// It must be dropped before the lock is.
    time: Option<WriteTime<'a>>,
    state: MutexGuard<'a, WriteState>,
}

impl<'a> WriteGuard<'a> {
    #[inline]
    pub(super) fn new(context: &'a WriteContext, state: MutexGuard<'a, WriteState>) -> Self {
        Self { context, time: None, state }
    }

    /// The time that the write will carry.
    pub(crate) fn time(&mut self) -> Millis {
        self.time.get_or_insert_with(|| self.context.env.clock().begin_write()).now
    }

    /// `operations` are those that `shares` were measured for, or none.
    #[inline]
    pub(crate) fn commit<'o>(
        mut self,
        shares: &[Share<'_>],
        operations: impl Iterator<Item = Operation<'o>> + Clone,
        options: WriteOptions,
    ) -> Result<()> {
        match operations.clone().next() {
            Some(_) if stamping::is_needed(shares, options) => {
                self.stamp_and_apply(shares, operations, options)?
            }
            Some(_) => self.apply(shares, operations, options)?,
            None => {}
        }
        let Self { context, time, state } = self;
        drop(time);
        let Some(log) = state.log.as_ref().filter(|_| options.sync) else { return Ok(()) };
        let position = log.position();
        // Others append while this one waits, and the next sync serves them all.
        drop(state);
        let sync = || context.versions.logs().sync_to(position);
        context.env.health().watch(context.env.folder().turns().for_writer(sync))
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
        if ids.is_empty() { Ok(()) } else { self.seal_all(ids) }
    }

    /// Queues the memtables that hold back old logs, if the logs take more than a memtable does.
    /// Returns whether there were any.
    pub(super) fn seal_for_old_logs(&mut self) -> Result<bool> {
        let logs = self.context.versions.logs().all();
        let bytes: u64 = logs.iter().map(|log| log.len()).sum();
        let is_due = bytes
            > (self.context.memory.limits().memtable_bytes() as u64).max(MIN_STORE_BYTES)
            && self.state.memtables.len() > 0;
        if is_due { self.seal(None).map(|()| true) } else { Ok(false) }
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

    /// Leaves the newest log as long as its records.
    pub(crate) fn finish_log(&mut self) -> Result<()> {
        let env = &self.context.env;
        env.health().watch(self.log()?.finish(env.snapshots().last_sequence() + 1))
    }

    /// Starts afresh with no memtable: on `log`, or with `None` for good.
    pub(crate) fn reset(&mut self, log: Option<Arc<Log>>) {
        *self.state = WriteState { log: log.map(LogWriter::new), ..WriteState::default() };
    }

    #[inline(never)]
    fn stamp_and_apply<'o>(
        &mut self,
        shares: &[Share<'_>],
        operations: impl Iterator<Item = Operation<'o>> + Clone,
        options: WriteOptions,
    ) -> Result<()> {
        shares.iter().try_for_each(|share| share.tree.check_open())?;
        let mut encoded = Vec::with_capacity(shares.iter().map(|share| share.cost).sum());
        let shares = Stamper::new(&self.context.versions, options, &mut || self.time()).stamp(
            shares,
            operations,
            &mut encoded,
        )?;
        self.apply(&shares, Operations(Decoder(&encoded)), options)
    }

    #[inline]
    fn apply<'o>(
        &mut self,
        shares: &[Share<'_>],
        operations: impl Iterator<Item = Operation<'o>> + Clone,
        options: WriteOptions,
    ) -> Result<()> {
        // A dropped keyspace has no memtable.
        if !shares.iter().all(|share| self.state.memtables.has_room(share))
            || self.state.overdue_before.is_some()
        {
            self.make_room(shares)?;
        }
        let (context, state) = (self.context, &mut *self.state);
        let first = context.env.snapshots().last_sequence() + 1;
        if options.logged {
            let log = state.log.as_mut().ok_or(Error::Closed)?;
            let _buffer = context.memory.reserve_for_write(shares.iter().map(|it| it.cost).sum());
            let appended = log.append_batch(first, operations.clone());
            context.log_bytes.add(context.env.health().watch(appended)?);
            if !state.has_kept_reserve
                && context.log_bytes.get() + context.versions.table_bytes() >= MIN_STORE_BYTES
            {
                state.has_kept_reserve = true;
                match context.has_threads {
                    true => context.jobs.wakeups().wake(BackgroundJob::Housekeeping),
                    false => context.versions.try_to_keep_reserve(),
                }
            }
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
            if let Some(Active { tree, memtable, .. }) = state.memtables.active(operation.keyspace)
            {
                let spare = || {
                    let own = shares.iter().find(|share| share.tree.id() == operation.keyspace);
                    own.map_or(0, |own| {
                        (memtable.capacity() - memtable.bytes()).saturating_sub(own.cost)
                    })
                };
                apply_collapsing(tree, memtable, &operation, sequence, spare);
            }
            user_bytes += operation.key.len() + operation.value.len();
            last = sequence;
        }
        context.user_bytes.add(user_bytes as u64);
        context.env.snapshots().publish(last);
        Ok(())
    }

    #[cold]
    fn make_room(&mut self, shares: &[Share<'_>]) -> Result<()> {
        shares.iter().try_for_each(|share| share.tree.check_open())?;
        let WriteContext { versions, memory, .. } = self.context;
        let (limits, keyspaces, memtables) =
            (memory.limits(), versions.tree_count(), &self.state.memtables);
        let sealed = room::to_seal(memtables, shares, limits, keyspaces);
        let is_half_full =
            |id: &_| memtables.get(*id).is_some_and(|it| 2 * it.bytes() > limits.memtable_bytes());
        let busy: BTreeSet<_> = sealed.iter().copied().filter(is_half_full).collect();
        self.seal_all(sealed)?;
        self.wait_for_flushes()?;
        for share in shares {
            let memtables = &mut self.state.memtables;
            if memtables.has_room(share) {
                continue;
            }
            let old = memtables.get(share.tree.id());
            let held = old.map_or(0, |old| old.bytes());
            let mut capacity = room::capacity_for(held, share.cost, limits, keyspaces);
            let is_busy = keyspaces == 1 || busy.contains(&share.tree.id());
            if is_busy && memtables.capacity() + limits.memtable_bytes() <= limits.active_bytes() {
                capacity = capacity.max(limits.memtable_bytes());
            }
            let memtable = memory.new_memtable(capacity)?;
            old.inspect(|old| memtable.copy_from(old));
            memtables.replace(share.tree, memtable);
        }
        versions.obsolete().free_memory();
        Ok(())
    }

    /// Seals these memtables, along with some that need too old a log.
    fn seal_all(&mut self, mut ids: BTreeSet<KeyspaceId>) -> Result<()> {
        let (memtables, memtable_bytes) =
            (&self.state.memtables, self.context.memory.limits().memtable_bytes());
        let is_log_full =
            self.state.log.as_ref().is_some_and(|log| log.position().1 >= memtable_bytes as u64);
        let is_overdue = self.state.overdue_before.is_some();
        if self.context.jobs.flusher().is_atomic() && (is_overdue || !ids.is_empty()) {
            ids = memtables.ids();
        }
        let are_few_left = memtables.len() - ids.len() <= FEW_KEYSPACES;
        let needs_new_log = if are_few_left { !ids.is_empty() } else { is_log_full };
        if needs_new_log {
            self.rotate()?;
        }
        self.enqueue(ids).map(drop)
    }

    /// Starts a new log, unless the present one is empty.
    fn rotate(&mut self) -> Result<()> {
        let flusher = self.context.jobs.flusher();
        self.finish_log()?;
        self.log()?.rotate(|| flusher.spare_log().take())?;
        let logs = self.context.versions.logs().all();
        self.state.overdue_before =
            logs.iter().rev().take(MAX_LIVE_LOGS).next_back().map(|log| log.number());
        Ok(())
    }

    fn enqueue(&mut self, ids: BTreeSet<KeyspaceId>) -> Result<LogPosition> {
        let (logged_to, flusher) = (self.log()?.position(), self.context.jobs.flusher());
        let WriteState { memtables, overdue_before, .. } = &mut *self.state;
        let overdue = memtables
            .needing_logs_before(overdue_before.unwrap_or(0))
            .filter(|id| !ids.contains(id));
        let mut overdue: Vec<_> = overdue.take(FEW_KEYSPACES + 1).collect();
        if overdue.len() > FEW_KEYSPACES || flusher.is_atomic() && !overdue.is_empty() {
            overdue.truncate(usize::from(!flusher.is_atomic()));
        } else {
            *overdue_before = None;
        }
        let seal = |Active { tree, memtable, first_log }| {
            tree.seal_active();
            FlushJob { tree, memtable, first_log, logged_to }
        };
        let jobs: Vec<_> = ids
            .into_iter()
            .chain(overdue)
            .filter_map(|id| memtables.remove(id))
            .map(seal)
            .collect();
        if !jobs.is_empty() {
            flusher.enqueue(jobs);
        }
        Ok(logged_to)
    }

    fn start_log_for_removal(&mut self) -> Result<(FlushGuard<'a>, LogPosition)> {
        self.wait_for_flushes()?;
        let flushing = self.context.jobs.flusher().lock();
        self.rotate()?;
        self.enqueue(BTreeSet::new()).map(|logged_to| (flushing, logged_to))
    }

    /// Returns when the sealed memtables fit their share of memory, and pin few logs.
    fn wait_for_flushes(&self) -> Result<()> {
        let WriteContext { versions, memory, jobs, stalls, .. } = self.context;
        stalls.wait_for_flushes(|| {
            let (count, bytes) = jobs.flusher().backlog();
            let is_pacing = self.state.overdue_before.is_some();
            bytes > memory.limits().sealed_bytes()
                || count > 2 * FEW_KEYSPACES
                || !is_pacing && versions.logs().count() > MAX_LIVE_LOGS + 2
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

//! The write lock, and what writers do before they have it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

use super::guard::{WriteContext, WriteGuard, WriteState};
use super::memtables::Share;
use super::stalls::Stalls;
use crate::env::Env;
use crate::error::{Error, Result};
use crate::jobs::Jobs;
use crate::memory::Memory;
use crate::options::WriteOptions;
use crate::versions::VersionSet;
use crate::versions::tree::Tree;

/// By the clock and not by a count: on a busy machine, one yield can cost a whole time slice.
const SPIN_BEFORE_PARKING: Duration = Duration::from_micros(50);
/// Until then a waiter lets the holder write on, which keeps the memtable in one core's cache.
/// It sets the p99 of contended writes.
const WAIT_BEFORE_TURN: Duration = Duration::from_micros(3);
/// After that the holder is probably not running, and may need this core.
const SPIN_BEFORE_YIELDING: Duration = Duration::from_micros(25);
const SPINS_PER_TRY: usize = 16;

pub(crate) struct WritePipeline {
    context: WriteContext,
    state: Mutex<WriteState>,
    /// The waiters whose turn it is. While there are any, a thread that arrives waits a moment.
    overdue: AtomicUsize,
}

/// What writers have done since the store was opened.
pub(crate) struct WriteTotals {
    pub(crate) user_bytes: u64,
    pub(crate) log_bytes: u64,
    pub(crate) stalls: u64,
    pub(crate) stall_time: Duration,
}

impl WritePipeline {
    /// It takes no writes until it is [given a log](WriteGuard::reset).
    pub(crate) fn new(
        env: Arc<Env>,
        versions: Arc<VersionSet>,
        memory: Arc<Memory>,
        jobs: Arc<Jobs>,
        has_threads: bool,
    ) -> Self {
        let stalls = Stalls::new(jobs.clone(), has_threads);
        let (user_bytes, log_bytes) = Default::default();
        let context = WriteContext {
            env,
            versions,
            memory,
            jobs,
            stalls,
            has_threads,
            user_bytes,
            log_bytes,
        };
        Self { context, state: Mutex::default(), overdue: 0.into() }
    }

    /// Takes the write lock for a write to `shares`, once their keyspaces can take it.
    #[inline]
    pub(crate) fn begin(
        &self,
        shares: &[Share<'_>],
        options: WriteOptions,
    ) -> Result<WriteGuard<'_>> {
        if options.sync && !options.logged {
            return Err(Error::invalid("a write that skips the log cannot be synced"));
        }
        self.context.stalls.wait_for_compaction(shares)?;
        self.lock_running()
    }

    /// Takes the write lock, whether or not the store has stopped.
    #[inline]
    pub(crate) fn lock(&self) -> WriteGuard<'_> {
        let state = (self.overdue.load(Relaxed) == 0).then(|| self.state.try_lock()).flatten();
        WriteGuard::new(&self.context, state.unwrap_or_else(|| self.wait_for_lock()))
    }

    /// Takes the write lock of a store that has not stopped.
    #[inline]
    pub(crate) fn lock_running(&self) -> Result<WriteGuard<'_>> {
        let guard = self.lock();
        self.context.env.health().check()?;
        Ok(guard)
    }

    /// Returns when everything written so far is in tables: to `tree`, or else to any keyspace.
    pub(crate) fn flush(&self, tree: Option<&Arc<Tree>>) -> Result<()> {
        let (flusher, mut guard) = (self.context.jobs.flusher(), self.lock_running()?);
        tree.map_or(Ok(()), |tree| tree.check_open())?;
        guard.seal(tree.map(Arc::as_ref))?;
        let (last, has_unlogged_writes) = (flusher.last_ticket(), guard.has_unlogged_writes());
        drop(guard);
        flusher.flush_through(last, tree.map(Arc::as_ref))?;
        if has_unlogged_writes {
            let trees = tree.map_or_else(|| self.context.versions.trees(), |it| vec![it.clone()]);
            let mut guard = self.lock();
            trees.iter().for_each(|tree| guard.mark_flushed(tree));
        }
        Ok(())
    }

    /// See [`WriteGuard::seal_for_old_logs`]. It does nothing while another thread writes.
    pub(crate) fn seal_for_old_logs(&self) -> Result<bool> {
        let Some(state) = self.state.try_lock() else { return Ok(false) };
        self.context.env.health().check()?;
        WriteGuard::new(&self.context, state).seal_for_old_logs()
    }

    /// Makes the logs durable as far as they go.
    pub(crate) fn sync_logs(&self) -> Result<()> {
        let WriteContext { env, versions, .. } = &self.context;
        env.health().watch(env.folder().turns().for_writer(|| versions.logs().sync()))
    }

    pub(crate) fn totals(&self) -> WriteTotals {
        let WriteContext { stalls, user_bytes, log_bytes, .. } = &self.context;
        let (stalls, stall_time) = stalls.totals();
        WriteTotals { user_bytes: user_bytes.get(), log_bytes: log_bytes.get(), stalls, stall_time }
    }

    /// A write holds the lock for a few microseconds, and waking a parked thread takes ten times that.
    #[cold]
    fn wait_for_lock(&self) -> MutexGuard<'_, WriteState> {
        let start = Instant::now();
        let spun = self.spin(start, WAIT_BEFORE_TURN).or_else(|| {
            self.overdue.fetch_add(1, Relaxed);
            let state = self.spin(start, SPIN_BEFORE_PARKING);
            self.overdue.fetch_sub(1, Relaxed);
            state
        });
        spun.unwrap_or_else(|| self.state.lock())
    }

    fn spin(&self, start: Instant, most: Duration) -> Option<MutexGuard<'_, WriteState>> {
        let times = std::iter::repeat_with(|| start.elapsed()).take_while(|&waited| waited < most);
        times.into_iter().find_map(|waited| {
            match waited < SPIN_BEFORE_YIELDING {
                true => (0..SPINS_PER_TRY).for_each(|_| std::hint::spin_loop()),
                false => std::thread::yield_now(),
            }
            self.state.try_lock()
        })
    }
}

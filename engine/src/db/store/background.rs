//! Background work, as steps that the store's threads or any caller can run.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::Store;
use super::filter_fit::Effort;
use crate::error::{Error, IoContext, Result, catch_panic};

/// How long a thread sleeps if nothing wakes it. A dropped snapshot or iterator wakes none.
const IDLE_PERIOD: Duration = Duration::from_secs(1);
/// Housekeeping rests this many times as long as it worked.
const HOUSEKEEPING_REST: u32 = 20;

/// A kind of work that the store does in the background.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum BackgroundJob {
    /// Writes the oldest full memtable as a table.
    Flush,
    /// Merges or moves the tables that need it most.
    Compaction,
    /// Rebalances filters, and deletes tables that readers have let go of.
    Housekeeping,
}

const JOBS: [BackgroundJob; 3] =
    [BackgroundJob::Flush, BackgroundJob::Compaction, BackgroundJob::Housekeeping];

#[derive(Default)]
pub(super) struct Workers {
    pub(super) is_threaded: bool,
    pub(super) is_stopping: AtomicBool,
    /// For each job, whether there may be work.
    alarms: [(Mutex<bool>, Condvar); JOBS.len()],
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Workers {
    pub(super) fn new(is_threaded: bool) -> Self {
        Self { is_threaded, ..Self::default() }
    }

    pub(super) fn wake(&self, job: BackgroundJob) {
        let (is_due, alarm) = &self.alarms[job as usize];
        *is_due.lock() = true;
        alarm.notify_one();
    }

    /// Ends the threads. A compaction under way is abandoned.
    pub(super) fn stop(&self) {
        self.is_stopping.store(true, Relaxed);
        JOBS.into_iter().for_each(|job| self.wake(job));
        for thread in self.threads.lock().drain(..) {
            // Jobs catch their own panics.
            let _ = thread.join();
        }
    }

    fn sleep(&self, job: BackgroundJob, period: Duration) {
        let (is_due, alarm) = &self.alarms[job as usize];
        let mut is_due = is_due.lock();
        alarm.wait_while_for(&mut is_due, |is_due| !*is_due, period);
        *is_due = false;
    }
}

impl Store {
    pub(crate) fn start_threads(self: &Arc<Self>) -> Result<()> {
        let is_read_only = self.health.check().is_err();
        let is_needed =
            |job| self.workers.is_threaded && (job == BackgroundJob::Housekeeping || !is_read_only);
        for job in JOBS.into_iter().filter(|&job| is_needed(job)) {
            let (store, name) = (self.clone(), format!("fusekv-{job:?}").to_lowercase());
            let thread = thread::Builder::new().name(name).spawn(move || store.work(job));
            self.workers
                .threads
                .lock()
                .push(thread.context("start a thread for", &self.folder.path)?);
        }
        Ok(())
    }

    /// A job that fails has stopped the store, and writers report it.
    fn work(&self, job: BackgroundJob) {
        while !self.workers.is_stopping.load(Relaxed) {
            let start = Instant::now();
            let has_worked = self.run_job(job).unwrap_or(false);
            if job == BackgroundJob::Housekeeping {
                self.workers.sleep(job, IDLE_PERIOD.max(start.elapsed() * HOUSEKEEPING_REST));
            } else if !has_worked {
                self.workers.sleep(job, IDLE_PERIOD);
            }
        }
    }

    pub(crate) fn run_job(&self, job: BackgroundJob) -> Result<bool> {
        match job {
            BackgroundJob::Flush => self.flush_oldest(|| true),
            BackgroundJob::Compaction => self.compact_once(|| true),
            BackgroundJob::Housekeeping => self.keep_house(Effort::IfWorthwhile),
        }
    }

    pub(crate) fn settle(&self) -> Result<()> {
        if !matches!(self.health.check(), Err(Error::ReadOnly)) {
            while self.run_job(BackgroundJob::Flush)? || self.run_job(BackgroundJob::Compaction)? {}
        }
        self.keep_house(Effort::Exact).map(drop)
    }

    fn keep_house(&self, effort: Effort) -> Result<bool> {
        let has_resized = catch_panic(|| self.rebalance(effort, |_| {})).flatten()?;
        Ok(self.retired.free_all(&self.folder) || has_resized)
    }
}

//! Tells sleeping threads that there may be work, or that the store is closing.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

/// A kind of work that the store does in the background.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum BackgroundJob {
    /// Writes the oldest full memtable as a table.
    Flush,
    /// Merges or moves the tables that need it most.
    Compaction,
    /// Learns and builds scan filters, divides memory among filters and caches, deletes tables that
    /// readers have let go of, and finds the compactions that would free space or speed up scans.
    Housekeeping,
}

const KINDS: usize = 3;

#[derive(Default)]
pub(crate) struct Wakeups {
    is_stopping: AtomicBool,
    /// For each kind of job, whether there may be work.
    alarms: [(Mutex<bool>, Condvar); KINDS],
}

impl Wakeups {
    pub(crate) fn wake(&self, job: BackgroundJob) {
        let (is_due, alarm) = &self.alarms[job as usize];
        *is_due.lock() = true;
        alarm.notify_one();
    }

    pub(super) fn sleep(&self, job: BackgroundJob, period: Duration) {
        let (is_due, alarm) = &self.alarms[job as usize];
        let mut is_due = is_due.lock();
        alarm.wait_while_for(&mut is_due, |is_due| !*is_due && !self.is_stopping(), period);
        *is_due = false;
    }

    /// Wakes every thread for good. A compaction under way is abandoned.
    pub(super) fn stop(&self) {
        self.is_stopping.store(true, Relaxed);
        for (is_due, alarm) in &self.alarms {
            let _is_due = is_due.lock();
            alarm.notify_all();
        }
    }

    #[inline]
    pub(super) fn is_stopping(&self) -> bool {
        self.is_stopping.load(Relaxed)
    }
}

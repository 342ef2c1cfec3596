//! Back-pressure: holds writers back when flushes or compactions fall behind.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::memtables::Share;
use crate::error::Result;
use crate::jobs::Jobs;

/// From this many runs in level 0, each byte written costs a delay that grows with every run.
const SLOW_RUNS: usize = 12;
/// At this many, writers wait for compaction, and do it if no thread does.
const STOP_RUNS: usize = 24;
/// Delays are saved up to this, since a shorter sleep is not kept to.
const MIN_SLEEP_NANOS: u64 = 1_000_000;
const MAX_SLEEP_NANOS: u64 = 100_000_000;

pub(super) struct Stalls {
    jobs: Arc<Jobs>,
    /// With no background threads, a delay would help nothing.
    can_delay: bool,
    owed_nanos: AtomicU64,
    count: AtomicU64,
    nanos: AtomicU64,
}

impl Stalls {
    pub(super) fn new(jobs: Arc<Jobs>, can_delay: bool) -> Self {
        Self { jobs, can_delay, owed_nanos: 0.into(), count: 0.into(), nanos: 0.into() }
    }

    /// How often writers were held back, and for how long.
    pub(super) fn totals(&self) -> (u64, Duration) {
        (self.count.load(Relaxed), Duration::from_nanos(self.nanos.load(Relaxed)))
    }

    /// Called with no lock held, before a write. Only the keyspaces that it touches can delay it.
    #[inline]
    pub(super) fn wait_for_compaction(&self, shares: &[Share<'_>]) -> Result<()> {
        let mut behind = shares.iter().filter(|share| share.tree.level0_runs() >= SLOW_RUNS);
        behind.try_for_each(|share| self.hold_back(share))
    }

    /// Flushes, or waits for the thread that does, for as long as the backlog `is_over`.
    pub(super) fn wait_for_flushes(&self, is_over: impl Fn() -> bool) -> Result<()> {
        if !is_over() {
            return Ok(());
        }
        self.stall(|| {
            while is_over() && self.jobs.flusher().flush_oldest(&is_over)? {}
            Ok(())
        })
    }

    #[cold]
    fn hold_back(&self, Share { tree, cost, .. }: &Share<'_>) -> Result<()> {
        if self.jobs.compactions().is_paused() {
            return Ok(());
        }
        match tree.level0_runs() {
            runs @ ..STOP_RUNS => {
                self.slow_down(runs, *cost);
                Ok(())
            }
            _ => self.stall(|| {
                while tree.level0_runs() >= STOP_RUNS && self.jobs.compactor().help_with(tree)? {}
                Ok(())
            }),
        }
    }

    /// From a quarter of a nanosecond for each byte, up to 36 just before the stop.
    fn slow_down(&self, runs: usize, bytes: usize) {
        let excess = (runs + 1).saturating_sub(SLOW_RUNS) as u64;
        let delay = bytes as u64 * excess * excess / 4;
        if self.can_delay && self.owed_nanos.fetch_add(delay, Relaxed) + delay >= MIN_SLEEP_NANOS {
            let owed = self.owed_nanos.swap(0, Relaxed).min(MAX_SLEEP_NANOS);
            self.stall(|| std::thread::sleep(Duration::from_nanos(owed)));
        }
    }

    fn stall<T>(&self, wait: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let outcome = wait();
        self.count.fetch_add(1, Relaxed);
        self.nanos.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
        outcome
    }
}

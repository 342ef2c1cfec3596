//! Back-pressure: holds writers back when flushes or compactions fall behind.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use super::Store;
use super::memtables::MAX_LIVE_LOGS;
use crate::error::Result;

/// From this many runs in level 0, each byte written costs a delay that grows with every run.
const SLOW_RUNS: usize = 12;
/// At this many, writers wait for compaction, and do it if no thread does.
const STOP_RUNS: usize = 24;
/// Delays are saved up to this, since a shorter sleep is not kept to.
const MIN_SLEEP_NANOS: u64 = 1_000_000;
const MAX_SLEEP_NANOS: u64 = 100_000_000;

#[derive(Default)]
pub(super) struct Throttle {
    pub(super) is_compaction_paused: AtomicBool,
    /// In the keyspace that has most.
    pub(super) level0_runs: AtomicUsize,
    owed_nanos: AtomicU64,
    pub(super) stalls: AtomicU64,
    pub(super) stall_nanos: AtomicU64,
}

impl Throttle {
    pub(super) fn new(is_compaction_paused: bool) -> Self {
        Self { is_compaction_paused: is_compaction_paused.into(), ..Self::default() }
    }

    #[inline]
    fn runs(&self) -> usize {
        if self.is_compaction_paused.load(Relaxed) { 0 } else { self.level0_runs.load(Relaxed) }
    }

    fn stall<T>(&self, wait: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let outcome = wait();
        self.stalls.fetch_add(1, Relaxed);
        self.stall_nanos.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
        outcome
    }
}

impl Store {
    /// Called with no lock held, before a write of `bytes`.
    #[inline]
    pub(super) fn wait_for_compaction(&self, bytes: usize) -> Result<()> {
        match self.throttle.runs() {
            ..SLOW_RUNS => Ok(()),
            runs @ ..STOP_RUNS => {
                self.slow_down(runs, bytes);
                Ok(())
            }
            _ => self.throttle.stall(|| {
                let is_stopped = || self.throttle.runs() >= STOP_RUNS;
                while self.compact_once(is_stopped)? {}
                Ok(())
            }),
        }
    }

    /// From a quarter of a nanosecond for each byte, up to 36 just before the stop.
    #[cold]
    fn slow_down(&self, runs: usize, bytes: usize) {
        let (throttle, excess) = (&self.throttle, (runs + 1 - SLOW_RUNS) as u64);
        let delay = bytes as u64 * excess * excess / 4;
        if self.workers.is_threaded
            && throttle.owed_nanos.fetch_add(delay, Relaxed) + delay >= MIN_SLEEP_NANOS
        {
            let owed = throttle.owed_nanos.swap(0, Relaxed).min(MAX_SLEEP_NANOS);
            throttle.stall(|| std::thread::sleep(Duration::from_nanos(owed)));
        }
    }

    /// Returns when the sealed memtables fit their share of memory, and pin few logs.
    pub(super) fn wait_for_flushes(&self) -> Result<()> {
        let is_over = || {
            let bytes: usize =
                self.sealed.lock().iter().map(|sealed| sealed.memtable.bytes()).sum();
            bytes > self.memory.sealed_bytes || self.logs.all().len() > MAX_LIVE_LOGS + 2
        };
        if is_over() {
            self.throttle.stall(|| {
                while self.flush_oldest(is_over)? {}
                Ok(())
            })?;
        }
        Ok(())
    }
}

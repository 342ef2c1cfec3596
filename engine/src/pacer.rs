//! Counts reads, and says when enough have passed to divide the memory again. A clock would lag
//! behind a fast reader, and would make a simulation's results vary.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Without a waker, the work waits for whoever runs the store's housekeeping.
pub(crate) struct Pacer {
    operations: AtomicU64,
    period: u64,
    waker: OnceLock<Box<dyn Fn() + Send + Sync>>,
}

impl Pacer {
    /// With no `period`, it is never due.
    pub(crate) fn new(period: Option<u64>) -> Self {
        Self { operations: 0.into(), period: period.unwrap_or(u64::MAX), waker: OnceLock::new() }
    }

    /// From now on `wake` is called when a period ends.
    pub(crate) fn set_waker(&self, wake: impl Fn() + Send + Sync + 'static) {
        self.waker.get_or_init(|| Box::new(wake));
    }

    /// Callers count in batches, since all threads share the count.
    pub(crate) fn count(&self, operations: u64) {
        let before = self.operations.fetch_add(operations, Relaxed);
        if before / self.period != (before + operations) / self.period {
            self.waker.get().inspect(|wake| wake());
        }
    }

    pub(crate) fn has_waker(&self) -> bool {
        self.waker.get().is_some()
    }

    /// Starts a new period if one has ended, and returns what has passed since the last time.
    pub(crate) fn take(&self) -> Option<Elapsed> {
        let restart = |operations| (operations >= self.period).then_some(0);
        let operations = self.operations.fetch_update(Relaxed, Relaxed, restart).ok()?;
        Some(Elapsed { operations, periods: operations / self.period })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Elapsed {
    pub(crate) operations: u64,
    /// More than one if the work is late.
    pub(crate) periods: u64,
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn a_period_ends_once_and_wakes_once() {
        let (pacer, wakes) = (Pacer::new(Some(100)), Arc::new(AtomicU64::new(0)));
        pacer.count(99);
        assert!(pacer.take().is_none());
        pacer.count(151);
        assert_eq!(pacer.take(), Some(Elapsed { operations: 250, periods: 2 }));

        let counted = wakes.clone();
        pacer.set_waker(move || _ = counted.fetch_add(1, Relaxed));
        (0..15).for_each(|_| pacer.count(10));
        assert_eq!(wakes.load(Relaxed), 1);
    }
}

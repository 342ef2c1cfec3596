//! The time by which entries expire.

use std::fmt::Debug;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, SystemTime};

use crate::error::catch_panic;

/// Tells a store the time, which it keeps to the millisecond.
///
/// If the clock goes backwards, an open store's time stands still until it has caught up. A store
/// that is opened starts from the clock, so an expired entry that is still on disk is then back
/// until its time comes again.
pub trait Clock: Debug + Send + Sync {
    /// The present. A call that panics leaves the store's time as it is.
    fn now(&self) -> SystemTime;
}

#[derive(Debug)]
pub(crate) struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> SystemTime {
        SystemTime::now()
    }
}

/// Milliseconds: since 1970, or of a time to live.
pub(crate) type Millis = u64;

/// Later than any time that a clock can give.
pub(crate) const NEVER: Millis = Millis::MAX;

/// Rounds up, so that nothing expires early.
pub(crate) fn millis(duration: Duration) -> Millis {
    duration.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(NEVER)
}

/// A clock that never goes backwards.
#[derive(Debug)]
pub(crate) struct StoreClock {
    source: Arc<dyn Clock>,
    latest: AtomicU64,
    /// Set before the first entry that carries a time can be read.
    is_used: AtomicBool,
    /// No later than the time of the write that is under way.
    writing_since: AtomicU64,
}

/// The time of a write. Until it is dropped, nothing is purged that was alive at that time.
pub(crate) struct WriteTime<'a> {
    clock: &'a StoreClock,
    pub(crate) now: Millis,
}

impl StoreClock {
    pub(crate) fn new(source: Arc<dyn Clock>) -> Self {
        Self { source, latest: 0.into(), is_used: false.into(), writing_since: NEVER.into() }
    }

    pub(crate) fn start_using(&self) {
        self.is_used.store(true, Release);
    }

    #[inline]
    pub(crate) fn is_used(&self) -> bool {
        self.is_used.load(Acquire)
    }

    /// `None` while no entry carries a time, so that such a store never asks its clock.
    #[inline]
    pub(crate) fn now_if_used(&self) -> Option<Millis> {
        self.is_used().then(|| self.now())
    }

    /// The caller holds the write lock.
    pub(crate) fn begin_write(&self) -> WriteTime<'_> {
        self.writing_since.store(self.now(), SeqCst);
        WriteTime { clock: self, now: self.latest.load(SeqCst) }
    }

    /// A time that no write which readers cannot see yet comes before.
    pub(crate) fn settled(&self) -> Millis {
        self.now_if_used().unwrap_or(0).min(self.writing_since.load(SeqCst))
    }

    fn now(&self) -> Millis {
        let since_1970 = catch_panic(|| self.source.now().duration_since(SystemTime::UNIX_EPOCH));
        let now = since_1970.ok().and_then(Result::ok).unwrap_or_default().as_millis();
        let (now, latest) = (now.min((NEVER - 1).into()) as Millis, self.latest.load(SeqCst));
        // Readers share the cache line for as long as the millisecond lasts.
        if now > latest { self.latest.fetch_max(now, SeqCst).max(now) } else { latest }
    }
}

impl Drop for WriteTime<'_> {
    fn drop(&mut self) {
        self.clock.writing_since.store(NEVER, SeqCst);
    }
}

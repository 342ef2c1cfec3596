//! Keeps all the stores of a process within its limit of open files.
//!
//! Together they take at most half of the limit, by closing pooled files. If descriptors run out
//! all the same, they give back more, and grow again slowly.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Weak};

use parking_lot::Mutex;

use super::FileSystem;

/// After a shortage, the pools get one descriptor back for this many files that they open.
const OPENS_PER_REGAINED_DESCRIPTOR: usize = 64;
/// With nothing left to close, a call is tried this often: another thread may be about to finish
/// with a file.
const LAST_ATTEMPTS: usize = 3;

/// `EMFILE`, or `ERROR_TOO_MANY_OPEN_FILES`.
pub(super) const PROCESS_LIMIT_REACHED: i32 = if cfg!(windows) { 4 } else { 24 };
/// `ENFILE`.
const SYSTEM_LIMIT_REACHED: i32 = if cfg!(windows) { 4 } else { 23 };

/// The descriptors of one process, real or simulated.
pub(super) struct Descriptors {
    limit: fn() -> usize,
    /// How many the stores hold, pooled or not.
    held: AtomicUsize,
    /// What they may hold since the last shortage, times `OPENS_PER_REGAINED_DESCRIPTOR`.
    allowance: AtomicUsize,
    pools: Mutex<Vec<Weak<dyn OpenFiles>>>,
}

/// Files that can be closed at any time.
pub(super) trait OpenFiles: Send + Sync {
    fn count(&self) -> usize;

    fn close_down_to(&self, count: usize);
}

/// Counts one descriptor as held, until it is dropped.
pub(super) struct Held(Arc<Descriptors>);

impl Drop for Held {
    fn drop(&mut self) {
        self.0.held.fetch_sub(1, Relaxed);
    }
}

impl Descriptors {
    pub(super) fn new(limit: fn() -> usize) -> Arc<Self> {
        let allowance = usize::MAX.into();
        Arc::new(Self { limit, held: 0.into(), allowance, pools: Mutex::default() })
    }

    pub(super) fn of(fs: &dyn FileSystem) -> &Arc<Self> {
        static PROCESS: LazyLock<Arc<Descriptors>> = LazyLock::new(|| Descriptors::new(soft_limit));
        fs.internals().descriptors.unwrap_or_else(|| &PROCESS)
    }

    pub(super) fn hold(self: &Arc<Self>) -> Held {
        self.held.fetch_add(1, Relaxed);
        Held(self.clone())
    }

    /// Lets any store close the files of `pool`.
    pub(super) fn register(&self, pool: &Arc<dyn OpenFiles>) {
        let mut pools = self.pools.lock();
        pools.retain(|pool| pool.strong_count() > 0);
        pools.push(Arc::downgrade(pool));
    }

    /// Closes files of the largest pools until the stores are within their share.
    pub(super) fn trim(&self) {
        let grow = |allowance: usize| allowance.checked_add(1);
        let (Ok(allowance) | Err(allowance)) = self.allowance.try_update(Relaxed, Relaxed, grow);
        let share = ((self.limit)() / 2).min(allowance / OPENS_PER_REGAINED_DESCRIPTOR);
        let excess = self.held.load(Relaxed).saturating_sub(share);
        if excess == 0 {
            return;
        }
        let pools = self.pools();
        for _ in 0..excess {
            match pools.iter().max_by_key(|pool| pool.count()) {
                Some(pool) if pool.count() > 0 => {
                    pool.close_down_to(pool.count().saturating_sub(1))
                }
                _ => return,
            }
        }
    }

    /// Repeats `open` for as long as it lacks a descriptor and there are pooled files to close.
    pub(super) fn retry<T>(&self, open: impl Fn() -> io::Result<T>) -> io::Result<T> {
        let mut attempts_left = LAST_ATTEMPTS;
        loop {
            let outcome = open();
            let code = outcome.as_ref().err().and_then(io::Error::raw_os_error);
            if code != Some(PROCESS_LIMIT_REACHED) && code != Some(SYSTEM_LIMIT_REACHED) {
                return outcome;
            }
            if !self.halve_pools() {
                attempts_left -= 1;
                if attempts_left == 0 {
                    return outcome;
                }
                std::thread::yield_now();
            }
        }
    }

    /// Returns whether there was a file to close.
    fn halve_pools(&self) -> bool {
        let mut pools = self.pools();
        pools.retain(|pool| pool.count() > 0);
        if pools.is_empty() {
            return false;
        }
        pools.iter().for_each(|pool| pool.close_down_to(pool.count() / 2));
        let held = self.held.load(Relaxed);
        self.allowance.store(held * OPENS_PER_REGAINED_DESCRIPTOR, Relaxed);
        tracing::debug!(held, "out of file descriptors: closed half of the open tables");
        true
    }

    fn pools(&self) -> Vec<Arc<dyn OpenFiles>> {
        self.pools.lock().iter().filter_map(Weak::upgrade).collect()
    }
}

/// Read each time, since the application may change it.
#[cfg(unix)]
fn soft_limit() -> usize {
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX)
}

#[cfg(not(unix))]
fn soft_limit() -> usize {
    usize::MAX
}

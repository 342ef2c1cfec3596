//! Hands freed memory back to the operating system, for a store with a memory limit.
//!
//! Filters are replaced by whichever thread resizes them, and glibc keeps what each thread's arena
//! has freed. Left alone, resident memory grows to twice the limit.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// No call frees the top of a thread's arena. Once the store's threads have run jobs, theirs keep
/// about this share of the limit, up to these bytes.
const KEPT_DIVISOR: usize = 6;
const MAX_KEPT_BYTES: usize = 8 << 20;

pub(super) struct MallocTrimmer {
    freed_bytes: AtomicUsize,
    /// How much may be freed before it is handed back. `None` leaves the allocator alone.
    slack_bytes: Option<usize>,
}

impl MallocTrimmer {
    pub(super) fn new(memory_limit: Option<usize>) -> Self {
        Self { freed_bytes: 0.into(), slack_bytes: memory_limit.map(|limit| limit / 32) }
    }

    /// What the allocator keeps of the memory that jobs on the store's threads have freed.
    pub(super) fn kept_after_jobs(memory_limit: usize) -> usize {
        let is_glibc = cfg!(all(target_os = "linux", target_env = "gnu"));
        if is_glibc { MAX_KEPT_BYTES.min(memory_limit / KEPT_DIVISOR) } else { 0 }
    }

    pub(super) fn note_freed(&self, bytes: usize) {
        if self
            .slack_bytes
            .is_some_and(|slack| self.freed_bytes.fetch_add(bytes, Relaxed) + bytes > slack)
        {
            self.freed_bytes.store(0, Relaxed);
            trim();
        }
    }
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "the standard library has no such call")]
fn trim() {
    // SAFETY: `malloc_trim` has no preconditions, is thread-safe, and touches only free memory.
    unsafe { libc::malloc_trim(0) };
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn trim() {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trimming_leaves_the_memory_in_use_as_it_was() {
        let mut blocks: Vec<_> = (0..64u8).map(|fill| vec![fill; 20_000]).collect();
        blocks.retain(|block| block[0] % 2 == 0);
        let trimmer = MallocTrimmer::new(Some(1 << 20));
        trimmer.note_freed(32 * 20_000);
        assert_eq!(trimmer.freed_bytes.load(Relaxed), 0);
        assert!((0..64u8).step_by(2).map(|fill| vec![fill; 20_000]).eq(blocks));
    }
}

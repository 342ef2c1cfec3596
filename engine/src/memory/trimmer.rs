//! Hands freed memory back to the operating system, for a store with a memory limit.
//!
//! Filters are replaced by whichever thread resizes them, and glibc keeps what each thread's arena
//! has freed. Left alone, resident memory grows to twice the limit.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

const IS_GLIBC: bool = cfg!(all(target_os = "linux", target_env = "gnu"));
/// This share of the limit may be freed before it is handed back.
const SLACK_DIVISOR: usize = 32;
/// No call frees the top of a thread's arena. Once the store's threads have run jobs, theirs keep
/// about this share of the limit, up to these bytes.
const KEPT_DIVISOR: usize = 6;
const MAX_KEPT_BYTES: usize = 8 << 20;
/// A top may grow to twice the largest allocation, and about three threads run jobs. So they keep
/// this many large values, which count up to this share of the limit.
const KEPT_VALUES: usize = 6;
const KEPT_VALUES_DIVISOR: usize = 4;

pub(super) struct MallocTrimmer {
    /// `None` leaves the allocator alone.
    memory_limit: Option<usize>,
    freed_bytes: AtomicUsize,
    kept_bytes: AtomicUsize,
}

impl MallocTrimmer {
    pub(super) fn new(memory_limit: Option<usize>) -> Self {
        Self { memory_limit, freed_bytes: 0.into(), kept_bytes: 0.into() }
    }

    /// What the allocator keeps of the memory that jobs on the store's threads have freed.
    pub(super) fn kept_bytes(&self) -> usize {
        self.kept_bytes.load(Relaxed)
    }

    /// Tells of a job on one of those threads, which holds values of up to `value_bytes`.
    pub(super) fn note_job(&self, value_bytes: usize) {
        let Some(limit) = self.memory_limit.filter(|_| IS_GLIBC) else { return };
        let values = value_bytes.saturating_mul(KEPT_VALUES).min(limit / KEPT_VALUES_DIVISOR);
        self.kept_bytes.fetch_max(MAX_KEPT_BYTES.min(limit / KEPT_DIVISOR).max(values), Relaxed);
    }

    pub(super) fn note_freed(&self, bytes: usize) {
        let Some(limit) = self.memory_limit else { return };
        if self.freed_bytes.fetch_add(bytes, Relaxed) + bytes > limit / SLACK_DIVISOR {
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

    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[test]
    fn what_the_threads_keep_follows_the_largest_value_up_to_a_share_of_the_limit() {
        const MIB: usize = 1 << 20;
        let trimmer = MallocTrimmer::new(Some(256 * MIB));
        assert_eq!(trimmer.kept_bytes(), 0);
        for (value_bytes, kept_mib) in [(100, 8), (5 * MIB, 30), (100, 30), (200 * MIB, 64)] {
            trimmer.note_job(value_bytes);
            assert_eq!(trimmer.kept_bytes(), kept_mib * MIB);
        }
    }
}

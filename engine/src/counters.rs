//! Read counters. Each thread has its own, so that counting neither locks nor shares a cache line.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use thread_local::ThreadLocal;

/// The number of levels in a tree. Part of the manifest format.
pub(crate) const LEVELS: usize = 7;

/// Each table counts its traffic in this many places. More threads than that share them, and may
/// lose a count now and then.
pub(crate) const STRIPES: usize = 8;
/// Sums of false-positive rates are counted in this unit.
pub(crate) const RATE_UNIT: f64 = 1.0 / (1u64 << 32) as f64;

/// A count that one thread writes and any thread reads.
#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Debug, Default)]
pub(crate) struct LevelCounters {
    pub(crate) true_positives: Counter,
    pub(crate) filter_negatives: Counter,
    pub(crate) false_positives: Counter,
    pub(crate) expected_false_positives: Counter,
    pub(crate) scan_probes: Counter,
    pub(crate) scan_negatives: Counter,
    pub(crate) scan_false_positives: Counter,
    pub(crate) empty_scan_reads: Counter,
    pub(crate) blocks_read: Counter,
    pub(crate) bytes_read: Counter,
    pub(crate) data_cache_hits: Counter,
    pub(crate) index_cache_hits: Counter,
    pub(crate) index_blocks_read: Counter,
}

#[derive(Debug, Default)]
#[repr(align(128))]
pub(crate) struct ThreadCounters {
    pub(crate) lookups: Counter,
    pub(crate) scans: Counter,
    /// Tables that a scan found or knew to be empty, unless by the extractor's prefix.
    pub(crate) empty_scans: Counter,
    pub(crate) stripe: usize,
    pub(crate) levels: [LevelCounters; LEVELS],
}

/// One keyspace's counters.
#[derive(Debug, Default)]
pub(crate) struct Counters {
    threads: ThreadLocal<ThreadCounters>,
    next_stripe: AtomicUsize,
}

impl Counters {
    #[inline]
    pub(crate) fn local(&self) -> &ThreadCounters {
        self.threads.get_or(|| ThreadCounters {
            stripe: self.next_stripe.fetch_add(1, Relaxed) % STRIPES,
            ..ThreadCounters::default()
        })
    }

    pub(crate) fn sum(&self, counter: impl Fn(&ThreadCounters) -> &Counter) -> u64 {
        self.threads.iter().map(|thread| counter(thread).get()).sum()
    }
}

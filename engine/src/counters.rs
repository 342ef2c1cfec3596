//! Read counters. Each thread has its own, so that counting neither locks nor shares a cache line.
//!
//! Threads times keyspaces can be many. Beyond a quota of memory, threads share a keyspace's counters.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use thread_local::ThreadLocal;

use crate::pacer::Pacer;
use crate::reservation::{Account, Reservation};

/// The number of levels in a tree. Part of the manifest format.
pub(crate) const LEVELS: usize = 7;

/// Each table counts its traffic in this many places. More threads than that share them, and may
/// lose a count now and then.
pub(crate) const STRIPES: usize = 8;
/// Sums of false-positive rates are counted in this unit.
pub(crate) const RATE_UNIT: f64 = 1.0 / (1u64 << 32) as f64;
/// A thread tells the pacer of its reads in batches of this many.
const PACING_BATCH: u64 = 256;
/// About what a thread's counters take, with its place among the keyspace's threads.
const THREAD_BYTES: usize = 2 * size_of::<ThreadCounters>();

/// A count that any thread reads. One thread writes it, unless it is shared.
#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    /// This bit is set for good in a shared counter.
    const SHARED: u64 = 1 << 63;

    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        match self.0.load(Relaxed) {
            own @ ..Self::SHARED => self.0.store(own.wrapping_add(amount), Relaxed),
            _ => _ = self.0.fetch_add(amount, Relaxed),
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed) & !Self::SHARED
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

impl LevelCounters {
    fn new(counter: impl Fn() -> Counter) -> Self {
        Self {
            true_positives: counter(),
            filter_negatives: counter(),
            false_positives: counter(),
            expected_false_positives: counter(),
            scan_probes: counter(),
            scan_negatives: counter(),
            scan_false_positives: counter(),
            empty_scan_reads: counter(),
            blocks_read: counter(),
            bytes_read: counter(),
            data_cache_hits: counter(),
            index_cache_hits: counter(),
            index_blocks_read: counter(),
        }
    }
}

#[repr(align(128))]
pub(crate) struct ThreadCounters {
    pub(crate) lookups: Counter,
    pub(crate) scans: Counter,
    /// Tables that a scan found or knew to be empty, unless by the extractor's prefix.
    pub(crate) empty_scans: Counter,
    pub(crate) entry_cache_hits: Counter,
    pub(crate) entry_cache_misses: Counter,
    /// Whether the last get that went past the memtables found its key.
    pub(crate) is_finding: AtomicBool,
    pub(crate) stripe: usize,
    pub(crate) levels: [LevelCounters; LEVELS],
    /// Gets and scans.
    reads: Counter,
    _memory: Reservation,
}

/// What the counters of a store's keyspaces have in common.
pub(crate) struct CounterPool {
    pub(crate) pacer: Pacer,
    pub(crate) memory: Account,
    /// No thread gets counters of its own once all counters take this much.
    pub(crate) quota_bytes: usize,
}

/// One keyspace's counters.
pub(crate) struct Counters {
    threads: ThreadLocal<Box<ThreadCounters>>,
    shared: OnceLock<Box<ThreadCounters>>,
    next_stripe: AtomicUsize,
    pool: Arc<CounterPool>,
}

impl Counters {
    pub(crate) fn new(pool: Arc<CounterPool>) -> Arc<Self> {
        let (threads, shared, next_stripe) = Default::default();
        Arc::new(Self { threads, shared, next_stripe, pool })
    }

    #[inline]
    pub(crate) fn local(&self) -> &ThreadCounters {
        self.threads.get().map(Box::as_ref).unwrap_or_else(|| self.new_or_shared())
    }

    /// As [`local`](Self::local), at the start of so many gets or scans.
    #[inline]
    pub(crate) fn start_reads(&self, reads: u64) -> &ThreadCounters {
        let local = self.local();
        let batches = (local.reads.get() % PACING_BATCH + reads) / PACING_BATCH;
        local.reads.add(reads);
        if batches > 0 {
            self.pool.pacer.count(batches * PACING_BATCH);
        }
        local
    }

    pub(crate) fn sum(&self, counter: impl Fn(&ThreadCounters) -> &Counter) -> u64 {
        self.threads.iter().chain(self.shared.get()).map(|thread| counter(thread).get()).sum()
    }

    #[cold]
    fn new_or_shared(&self) -> &ThreadCounters {
        match self.pool.memory.bytes() < self.pool.quota_bytes {
            true => self.threads.get_or(|| self.allocate(0)),
            false => self.shared.get_or_init(|| self.allocate(Counter::SHARED)),
        }
    }

    fn allocate(&self, start: u64) -> Box<ThreadCounters> {
        let counter = || Counter(start.into());
        Box::new(ThreadCounters {
            lookups: counter(),
            scans: counter(),
            empty_scans: counter(),
            entry_cache_hits: counter(),
            entry_cache_misses: counter(),
            is_finding: false.into(),
            stripe: self.next_stripe.fetch_add(1, Relaxed) % STRIPES,
            levels: std::array::from_fn(|_| LevelCounters::new(counter)),
            reads: counter(),
            _memory: self.pool.memory.reserve(THREAD_BYTES),
        })
    }
}

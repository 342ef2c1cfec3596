//! The memory of one store, as the other components see it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::filter_budget::{Effort, FilterBudgeter};
use super::limits::{FilterSettings, MemoryLimits};
use super::scratch::JobScratch;
use super::shares::Shares;
use crate::error::Result;
use crate::fs::{FilePool, Folder, ReadMode};
use crate::memtable::Memtable;
use crate::options::{FilterBudget, Options};
use crate::pacer::Elapsed;
use crate::reservation::Reservation;
use crate::stats::MemoryStats;
use crate::table::caches::TableCaches;
use crate::versions::VersionSet;

/// Planning the filters costs by the table. While they compete for memory, it is done after this
/// many periods and this many reads for each table.
const PERIODS_PER_FILTER_PLAN: u64 = 4;
const READS_PER_PLANNED_TABLE: u64 = 1000;
/// However few the reads, the store's thread plans them this often.
const FILTER_PLAN_INTERVAL: Duration = Duration::from_secs(1);
/// What a job takes: for each key of the filter that it builds, for each run that it reads, and
/// for its output.
const JOB_BYTES_PER_KEY: usize = 20;
const JOB_BYTES_PER_RUN: usize = 128 << 10;
const JOB_BYTES: usize = 512 << 10;
const SMALL_WRITE_BYTES: usize = 256 << 10;

pub(crate) struct Memory {
    limits: MemoryLimits,
    caches: Arc<TableCaches>,
    shares: Arc<Shares>,
    filters: FilterBudgeter,
    /// Its lock lets one rebalance run at a time.
    since_plan: Mutex<SincePlan>,
}

/// What has passed since the filters were last planned.
struct SincePlan {
    time: Instant,
    operations: u64,
    periods: u64,
    /// The number of tables at that plan. `None` if the filters do not compete.
    tables: Option<usize>,
    probes_per_operation: Option<f64>,
}

impl Memory {
    pub(crate) fn new(limits: MemoryLimits, folder: &Folder, options: &Options) -> Arc<Self> {
        let read_mode = if options.direct_io { ReadMode::Direct } else { ReadMode::Buffered };
        let files =
            FilePool::new(folder.fs.clone(), read_mode, options.max_open_files, options.io_uring);
        let caches = TableCaches::new(files, limits.cache_layout(options.background_threads));
        let shares = Arc::new(Shares::new(limits.clone(), caches.clone()));
        let settings = FilterSettings {
            budget: options.filter_budget.unwrap_or_default(),
            allocation: options.filter_allocation,
            is_automatic: options.filter_budget.is_none() && limits.is_shared_by_all(),
        };
        let filters = FilterBudgeter::new(settings, limits.clone(), shares.clone());
        let since_plan = Mutex::new(SincePlan {
            time: Instant::now(),
            operations: 0,
            periods: 0,
            tables: settings.is_automatic.then_some(0),
            probes_per_operation: None,
        });
        Arc::new(Self { limits, caches, shares, filters, since_plan })
    }

    #[inline]
    pub(crate) fn limits(&self) -> &MemoryLimits {
        &self.limits
    }

    pub(crate) fn caches(&self) -> &Arc<TableCaches> {
        &self.caches
    }

    pub(crate) fn filters(&self) -> &FilterBudgeter {
        &self.filters
    }

    pub(crate) fn stats(&self) -> MemoryStats {
        self.shares.stats()
    }

    /// The caches make room for it first.
    pub(crate) fn new_memtable(&self, capacity: usize) -> Result<Arc<Memtable>> {
        Memtable::reserving(capacity, |bytes| self.shares.reserve_memtable(bytes))
    }

    /// Makes room for a job that merges so many `runs` into tables of so many `keys`.
    pub(crate) fn reserve_for_job(&self, keys: usize, runs: usize) -> JobScratch {
        let filter = keys.min(self.limits.max_filter_keys() as usize) * JOB_BYTES_PER_KEY;
        let buffers = (JOB_BYTES + runs * JOB_BYTES_PER_RUN).min(self.limits.data_bytes() / 8);
        JobScratch::new(self.shares.clone(), filter + buffers, runs)
    }

    /// Makes room for the log's copy of a write, unless that is small.
    #[inline]
    pub(crate) fn reserve_for_write(&self, bytes: usize) -> Option<Reservation> {
        (bytes > SMALL_WRITE_BYTES).then(|| self.shares.reserve_scratch(bytes))
    }

    /// Gives the caches what the rest of the store leaves now.
    pub(crate) fn refit(&self) {
        self.shares.refit();
    }

    /// Tells of memory that a job has freed, so that it can go back to the operating system.
    pub(crate) fn note_freed(&self, bytes: usize) {
        self.shares.note_freed(bytes);
    }

    /// Moves memory to where it saves the most reads. Returns whether any filter changed.
    pub(crate) fn rebalance(&self, versions: &VersionSet, effort: Effort) -> bool {
        let (mut since, pacer) = (self.since_plan.lock(), &self.caches.counters.pacer);
        let elapsed = pacer.take();
        if let Some(elapsed) = elapsed {
            since.operations += elapsed.operations;
            since.periods += elapsed.periods;
            // Without threads the caller sets the pace, and no clock has a say.
            if effort == Effort::IfWorthwhile && pacer.has_waker() && !since.is_due() {
                self.shares.rebalance(elapsed, None);
                return false;
            }
        }
        since.time = Instant::now();
        let has_resized = elapsed.is_some_and(|elapsed| self.divide(versions, elapsed, &mut since))
            | self.filters.rebalance(versions, effort);
        self.shares.refit();
        has_resized
    }

    /// Frees the caches now, though iterators may live on.
    pub(crate) fn close(&self) {
        self.caches.closed.store(true, std::sync::atomic::Ordering::Release);
        self.caches.files.batches().close();
        self.shares.close();
    }

    /// Lets the filters compete with the caches. Returns whether their budget changed.
    fn divide(&self, versions: &VersionSet, elapsed: Elapsed, since: &mut SincePlan) -> bool {
        let worth = self.filters.worth(versions);
        let operations = std::mem::take(&mut since.operations);
        (since.periods, since.tables) = (0, worth.as_ref().map(|worth| worth.tables()));
        let consumer = worth.as_ref().map(|worth| {
            let rate = worth.probes() as f64 / operations as f64;
            let rate = since.probes_per_operation.map_or(rate, |earlier| earlier.midpoint(rate));
            worth.consumer(*since.probes_per_operation.insert(rate))
        });
        let Some((bytes, worth)) = self.shares.rebalance(elapsed, consumer).zip(worth) else {
            return false;
        };
        let budget = FilterBudget::BitsPerKey(worth.bits_per_key(bytes));
        self.filters.set_automatic_budget(versions, budget);
        true
    }
}

impl SincePlan {
    fn is_due(&self) -> bool {
        let is_paid_for = |tables| self.operations >= READS_PER_PLANNED_TABLE * tables as u64;
        self.periods >= PERIODS_PER_FILTER_PLAN && self.tables.is_some_and(is_paid_for)
            || self.time.elapsed() >= FILTER_PLAN_INTERVAL
    }
}

//! The memory of one store, as the other components see it.

use std::sync::Arc;

use super::filter_budget::FilterBudgeter;
use super::limits::{FilterSettings, MemoryLimits};
use super::trimmer::MallocTrimmer;
use crate::fs::{Folder, ReadMode};
use crate::options::Options;
use crate::table::caches::TableCaches;

pub(crate) struct Memory {
    limits: MemoryLimits,
    caches: Arc<TableCaches>,
    filters: FilterBudgeter,
    trimmer: Arc<MallocTrimmer>,
}

impl Memory {
    pub(crate) fn new(limits: MemoryLimits, folder: &Folder, options: &Options) -> Arc<Self> {
        let read_mode = if options.direct_io { ReadMode::Direct } else { ReadMode::Buffered };
        let (index_bytes, block_bytes) = limits.cache_capacities(0);
        let (fs, open_files) = (folder.fs.clone(), options.max_open_files);
        let caches = TableCaches::new(fs, read_mode, open_files, index_bytes, block_bytes);
        let trimmer = Arc::new(MallocTrimmer::new(limits.total()));
        let settings =
            FilterSettings { budget: options.filter_budget, allocation: options.filter_allocation };
        let filters =
            FilterBudgeter::new(settings, limits.clone(), caches.clone(), trimmer.clone());
        Arc::new(Self { limits, caches, filters, trimmer })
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

    /// Tells of memory that a job has freed, so that it can go back to the operating system.
    pub(crate) fn note_freed(&self, bytes: usize) {
        self.trimmer.note_freed(bytes);
    }

    /// Frees the caches now, though iterators may live on.
    pub(crate) fn close(&self) {
        self.caches.closed.store(true, std::sync::atomic::Ordering::Release);
        self.caches.set_capacities(0, 0);
    }
}

//! Divides the memory limit.

use crate::error::{Error, Result};
use crate::options::{FilterAllocation, FilterBudget, Options};

const DEFAULT_MEMTABLE_BYTES: usize = 32 << 20;
const DEFAULT_CACHE_BYTES: usize = 64 << 20;
const MAX_SCRATCH_BYTES: usize = 80 << 20;
const MIN_LIMIT_BYTES: usize = 1 << 20;
const MEMTABLE_SIZES: std::ops::RangeInclusive<usize> = 1 << 10..=2 << 30;
/// A filter's builder takes up to 40 bytes per key, and a flush may run beside a compaction.
const SCRATCH_BYTES_PER_KEY: usize = 2 * 40;

/// What the user has asked of the filters. It can change while the store is open.
#[derive(Debug, Clone, Copy)]
pub(crate) struct FilterSettings {
    pub(crate) budget: FilterBudget,
    pub(crate) allocation: FilterAllocation,
}

#[derive(Debug, Clone)]
pub(crate) struct MemoryLimits {
    memtable_bytes: usize,
    active_bytes: usize,
    sealed_bytes: usize,
    max_filter_keys: u64,
    cache_bytes: Option<usize>,
    limit: Option<Limit>,
}

#[derive(Debug, Clone, Copy)]
struct Limit {
    total: usize,
    /// What is left for filters, indexes and a cache whose size was not set.
    shared: usize,
}

impl Limit {
    /// Indexes keep at least a sixteenth.
    fn filter_room(self) -> usize {
        self.shared - self.total / 16
    }
}

impl MemoryLimits {
    pub(crate) fn new(options: &Options) -> Result<Self> {
        let total = options.memory_limit.unwrap_or(usize::MAX);
        if total < MIN_LIMIT_BYTES {
            return Err(Error::invalid(format!(
                "the memory limit must be 1 MiB or more, not {total} bytes"
            )));
        }
        let memtable_bytes =
            options.memtable_size.unwrap_or(DEFAULT_MEMTABLE_BYTES.min(total / 16));
        if !MEMTABLE_SIZES.contains(&memtable_bytes) {
            let reason = format!(
                "the memtable size must be from 1 KiB to 2 GiB, not {memtable_bytes} bytes"
            );
            return Err(Error::invalid(reason));
        }
        let sealed_bytes = memtable_bytes.saturating_mul(2);
        let active_bytes = (total / 8).clamp(sealed_bytes, memtable_bytes.saturating_mul(8));
        // Enough for the filter of a whole memtable, so that a flush is one run.
        let scratch_bytes = MAX_SCRATCH_BYTES.min(total / 8).max(sealed_bytes);
        let parts = [sealed_bytes, active_bytes, scratch_bytes, options.cache_size.unwrap_or(0)];
        let fixed = parts.into_iter().fold(0, usize::saturating_add);
        if options.memory_limit.is_some() && fixed > total - total / 16 {
            return Err(Error::invalid(format!(
                "the memory limit of {total} bytes is too small for memtables of {memtable_bytes} \
                 (which need six times that) and a cache of {}",
                options.cache_size.unwrap_or(0)
            )));
        }
        Ok(Self {
            memtable_bytes,
            active_bytes,
            sealed_bytes,
            max_filter_keys: (scratch_bytes / SCRATCH_BYTES_PER_KEY) as u64,
            cache_bytes: options.cache_size,
            limit: options.memory_limit.map(|total| Limit { total, shared: total - fixed }),
        })
    }

    pub(super) fn total(&self) -> Option<usize> {
        self.limit.map(|limit| limit.total)
    }

    /// The size at which a memtable is full.
    pub(crate) fn memtable_bytes(&self) -> usize {
        self.memtable_bytes
    }

    /// For the memtables that take writes, over all keyspaces.
    pub(crate) fn active_bytes(&self) -> usize {
        self.active_bytes
    }

    /// For the memtables that wait for a flush.
    pub(crate) fn sealed_bytes(&self) -> usize {
        self.sealed_bytes
    }

    /// The most keys that one filter's builder has scratch memory for.
    pub(crate) fn max_filter_keys(&self) -> u64 {
        self.max_filter_keys
    }

    /// The memtable that each of so many keyspaces can have, whatever the others take.
    pub(crate) fn least_memtable_bytes(&self, keyspaces: usize) -> usize {
        (self.active_bytes / 2 / keyspaces.max(1))
            .clamp(*MEMTABLE_SIZES.start(), self.memtable_bytes)
    }

    /// The largest stored filter that the limit has room to read.
    pub(crate) fn max_stored_filter_bytes(&self) -> u64 {
        self.limit.map_or(u64::MAX, |_| self.max_filter_keys * SCRATCH_BYTES_PER_KEY as u64)
    }

    /// The most that all filters may take. A cap that the limit has no room for is an error.
    pub(crate) fn filter_cap(&self, budget: FilterBudget) -> Result<usize> {
        match (budget, self.limit) {
            (FilterBudget::Bytes(cap), Some(limit)) if cap > limit.filter_room() => {
                Err(Error::invalid(format!(
                    "a filter budget of {cap} bytes is over the {} that the memory limit leaves",
                    limit.filter_room()
                )))
            }
            (FilterBudget::Bytes(cap), _) => Ok(cap),
            (FilterBudget::BitsPerKey(_), Some(limit)) => {
                Ok(limit.filter_room().min(limit.total / 2))
            }
            (FilterBudget::BitsPerKey(_), None) => Ok(usize::MAX),
        }
    }

    /// The capacities for indexes and for data blocks, while filters take `filter_bytes`.
    pub(super) fn cache_capacities(&self, filter_bytes: usize) -> (usize, usize) {
        match (self.limit.map(|limit| limit.shared.saturating_sub(filter_bytes)), self.cache_bytes)
        {
            (Some(rest), Some(cache)) => (rest, cache),
            (Some(rest), None) => (rest / 2, rest / 2),
            (None, cache) => {
                (DEFAULT_CACHE_BYTES.max(filter_bytes), cache.unwrap_or(DEFAULT_CACHE_BYTES))
            }
        }
    }
}

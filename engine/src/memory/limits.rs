//! The bounds that the options set for each part of the memory.

use std::ops::RangeInclusive;

use crate::error::{Error, Result};
use crate::options::{FilterAllocation, FilterBudget, Options};
use crate::table::caches::{CacheLayout, DeepReadahead};

const DEFAULT_MEMTABLE_BYTES: usize = 32 << 20;
const DEFAULT_CACHE_BYTES: usize = 64 << 20;
const MAX_SCRATCH_BYTES: usize = 80 << 20;
const MIN_LIMIT_BYTES: usize = 1 << 20;
const MEMTABLE_SIZES: RangeInclusive<usize> = 1 << 10..=2 << 30;
/// A filter's builder takes up to 40 bytes per key, and a flush may run beside a compaction.
const SCRATCH_BYTES_PER_KEY: usize = 2 * 40;
/// This share of a limit is left to the allocator, and to what is too small to count.
const SLACK_DIVISOR: usize = 32;
/// Counters may take this share of the memory.
const COUNTERS_DIVISOR: usize = 64;
/// The buffers of scans that read far ahead may take this share.
const READAHEAD_DIVISOR: usize = 16;
const READAHEAD_SIZES: RangeInclusive<usize> = 128 << 10..=2 << 20;
/// Memory is divided again after one read for each so many of its bytes, within the range.
const BYTES_PER_PACED_READ: usize = 2048;
const PERIODS: RangeInclusive<usize> = 1 << 12..=1 << 20;

/// What the user has asked of the filters. It can change while the store is open.
#[derive(Debug, Clone, Copy)]
pub(crate) struct FilterSettings {
    pub(crate) budget: FilterBudget,
    pub(crate) allocation: FilterAllocation,
    /// The user has left the budget to the store, which sets its bits per key.
    pub(crate) is_automatic: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct MemoryLimits {
    memtable_bytes: usize,
    active_bytes: usize,
    sealed_bytes: usize,
    max_filter_keys: u64,
    /// For entries and blocks together. `None` if they take what the rest leaves of the limit.
    cache_bytes: Option<usize>,
    entry_cache_bytes: Option<usize>,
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
        let default_cache = options.memory_limit.is_none().then_some(DEFAULT_CACHE_BYTES);
        let (cache_bytes, entry_cache_bytes) =
            (options.cache_size.or(default_cache), options.entry_cache_size);
        if let Some((cache, entries)) = cache_bytes.zip(entry_cache_bytes).filter(|it| it.0 < it.1)
        {
            return Err(Error::invalid(format!(
                "an entry cache of {entries} bytes cannot be part of a cache of {cache}"
            )));
        }
        let least_cache = cache_bytes.or(entry_cache_bytes).unwrap_or(0);
        let parts = [sealed_bytes, active_bytes, scratch_bytes, least_cache];
        let fixed = parts.into_iter().fold(0, usize::saturating_add);
        if options.memory_limit.is_some() && fixed > total - total / 16 {
            return Err(Error::invalid(format!(
                "the memory limit of {total} bytes is too small for memtables of {memtable_bytes} \
                 (which need six times that) and a cache of {least_cache}"
            )));
        }
        Ok(Self {
            memtable_bytes,
            active_bytes,
            sealed_bytes,
            max_filter_keys: (scratch_bytes / SCRATCH_BYTES_PER_KEY) as u64,
            cache_bytes,
            entry_cache_bytes,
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

    /// For the blocks that one merge holds, a block of each run.
    pub(crate) fn merge_block_bytes(&self) -> u64 {
        (self.total().map_or(MAX_SCRATCH_BYTES, |total| total / 16) as u64).max(1 << 20)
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

    /// As [`filter_cap`](Self::filter_cap), for settings that have passed it.
    pub(super) fn cap_of(&self, settings: FilterSettings) -> usize {
        match self.limit {
            Some(limit) if settings.is_automatic => limit.filter_room(),
            _ => self.filter_cap(settings.budget).unwrap_or(0),
        }
    }

    /// Whether filters, the index and cached data all draw on one limit.
    pub(super) fn is_shared_by_all(&self) -> bool {
        self.cache_bytes.is_none()
    }

    /// The most that cached data can come to take.
    pub(super) fn data_bytes(&self) -> usize {
        self.cache_bytes.or(self.total()).unwrap_or(0)
    }

    pub(super) fn entry_cache(&self) -> RangeInclusive<usize> {
        self.entry_cache_bytes.map_or(0..=self.data_bytes(), |bytes| bytes..=bytes)
    }

    pub(super) fn block_cache(&self) -> RangeInclusive<usize> {
        0..=self.data_bytes() - self.entry_cache().start()
    }

    /// What the index and cached data may take, beside `filter_bytes` and all `other_bytes`.
    pub(super) fn cache_room(&self, filter_bytes: usize, other_bytes: usize) -> usize {
        match self.total() {
            Some(total) => {
                (total - total / SLACK_DIVISOR).saturating_sub(filter_bytes + other_bytes)
            }
            None => DEFAULT_CACHE_BYTES.max(filter_bytes).saturating_add(self.data_bytes()),
        }
    }

    /// The index's part of `room`, if it does not compete with data.
    pub(super) fn fixed_index_bytes(&self, room: usize) -> Option<usize> {
        let least = self.total().map_or(0, |total| room.min(total / 32));
        self.cache_bytes.map(|cache| room.saturating_sub(cache).max(least))
    }

    pub(super) fn cache_layout(&self, has_threads: bool) -> CacheLayout {
        let total = self.total().unwrap_or(1 << 30);
        let (data, is_shared) = (self.data_bytes(), self.is_shared_by_all());
        let can_move = is_shared || self.entry_cache_bytes.is_none() && data > 0;
        let period = (data / BYTES_PER_PACED_READ).clamp(*PERIODS.start(), *PERIODS.end());
        CacheLayout {
            max_entry_bytes: *self.entry_cache().end(),
            max_block_bytes: *self.block_cache().end(),
            sampled_data_bytes: if can_move { data } else { 0 },
            sampled_index_bytes: if is_shared { data } else { 0 },
            period: can_move.then_some(period as u64),
            deep_readahead: DeepReadahead {
                buffer_bytes: (total / READAHEAD_DIVISOR / 8)
                    .clamp(*READAHEAD_SIZES.start(), *READAHEAD_SIZES.end())
                    as u64,
                quota_bytes: total / READAHEAD_DIVISOR,
            },
            has_threads,
            counter_bytes: total / COUNTERS_DIVISOR,
        }
    }
}

//! Budgets of memory. A database reads them when it is opened.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::observer::Observer;

/// A size that all its clones share.
#[derive(Debug, Clone)]
pub(super) struct Budget {
    bytes: Arc<AtomicUsize>,
    pub(super) observer: Observer,
}

impl Budget {
    fn new(bytes: usize) -> Self {
        Self { bytes: Arc::new(bytes.into()), observer: Observer::default() }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }
}

/// Memory for cached data. A database has one cache, as large as those in its options together.
/// Databases do not share: each that is given this takes its whole capacity.
#[derive(Debug, Clone)]
pub struct Cache(pub(super) Budget);

impl Cache {
    /// A cache of `capacity` bytes. The engine chooses what to evict.
    pub fn new_lru_cache(capacity: usize) -> Self {
        Self(Budget::new(capacity))
    }

    /// The same, from options.
    pub fn new_lru_cache_opts(opts: &LruCacheOptions) -> Self {
        Self::new_lru_cache(opts.capacity)
    }

    /// The same as [`new_lru_cache`](Self::new_lru_cache).
    pub fn new_hyper_clock_cache(capacity: usize, _estimated_entry_charge: usize) -> Self {
        Self::new_lru_cache(capacity)
    }

    /// The bytes that its databases have cached, up to its capacity for each.
    pub fn get_usage(&self) -> usize {
        self.0.observer.sum(|stats| self.0.bytes().min(stats.memory.blocks + stats.memory.entries))
    }

    /// Zero: a block that a reader holds does not count against the cache.
    pub fn get_pinned_usage(&self) -> usize {
        0
    }

    /// Changes the capacity for the databases that are opened from now on.
    pub fn set_capacity(&mut self, capacity: usize) {
        self.0.bytes.store(capacity, Relaxed);
    }
}

/// The size of a [`Cache`].
#[derive(Debug, Default)]
pub struct LruCacheOptions {
    capacity: usize,
}

impl LruCacheOptions {
    /// In bytes.
    pub fn set_capacity(&mut self, cap: usize) {
        self.capacity = cap;
    }
}

/// A limit on the memtables of each database that is given it.
#[derive(Debug, Clone)]
pub struct WriteBufferManager(pub(super) Budget);

impl WriteBufferManager {
    /// A limit of `buffer_size` bytes, or none for 0. Writers always wait for room.
    pub fn new_write_buffer_manager(buffer_size: usize, _allow_stall: bool) -> Self {
        Self(Budget::new(buffer_size))
    }

    /// The same. Memtables take nothing from the cache.
    pub fn new_write_buffer_manager_with_cache(
        buffer_size: usize,
        allow_stall: bool,
        _cache: Cache,
    ) -> Self {
        Self::new_write_buffer_manager(buffer_size, allow_stall)
    }

    /// The bytes in the memtables of its databases.
    pub fn get_usage(&self) -> usize {
        self.0.observer.sum(|stats| stats.memtable_bytes)
    }

    /// The limit.
    pub fn get_buffer_size(&self) -> usize {
        self.0.bytes()
    }

    /// Changes the limit for the databases that are opened from now on.
    pub fn set_buffer_size(&self, new_size: usize) {
        self.0.bytes.store(new_size, Relaxed);
    }

    /// Whether there is a limit.
    pub fn enabled(&self) -> bool {
        self.0.bytes() > 0
    }
}

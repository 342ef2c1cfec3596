//! The cache of index partitions: a clock pool that knows how much memory it could use.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use arc_swap::Guard;

use super::curve::Curve;
use super::mix;
use super::reuse::ReuseSampler;
use crate::pool::{Pool, Resident, Slot};

/// What the allocator and the pool spend on each partition that is in memory.
const OVERHEAD_BYTES: usize = 192;
const SAMPLED_PARTITIONS: usize = 1024;

pub(crate) struct IndexCache<T> {
    pool: Pool<T>,
    /// The weight of all partitions of the open tables.
    full_bytes: AtomicUsize,
    reuse: ReuseSampler,
    is_sampling: AtomicBool,
}

/// The places of one table's partitions.
pub(crate) struct Partitions<T> {
    cache: Arc<IndexCache<T>>,
    table: u64,
    /// Each with its weight, which is a guess until it has been loaded.
    slots: Box<[(Arc<Slot<T>>, AtomicUsize)]>,
}

impl<T> IndexCache<T> {
    /// A cache with no capacity yet. It can follow reuse up to `sampled_bytes`.
    pub(crate) fn new(sampled_bytes: usize) -> Arc<Self> {
        let reuse = ReuseSampler::new(sampled_bytes, SAMPLED_PARTITIONS);
        Arc::new(Self {
            pool: Pool::new(0),
            full_bytes: 0.into(),
            reuse,
            is_sampling: false.into(),
        })
    }

    /// Empty places for a table whose partitions take `stored_bytes` in its file.
    pub(crate) fn add_table(
        self: &Arc<Self>,
        table: u64,
        stored_bytes: impl Iterator<Item = u64>,
    ) -> Partitions<T> {
        let slots = stored_bytes.map(|bytes| {
            let weight = bytes.min(u32::MAX.into()) as usize + OVERHEAD_BYTES;
            self.full_bytes.fetch_add(weight, Relaxed);
            (Slot::empty(), weight.into())
        });
        Partitions { cache: self.clone(), table, slots: slots.collect() }
    }

    pub(crate) fn capacity(&self) -> usize {
        self.pool.capacity()
    }

    /// At most the capacity.
    pub(crate) fn memory_bytes(&self) -> usize {
        self.pool.weight()
    }

    /// What following reuse takes, beside the capacity.
    pub(crate) fn sampler_bytes(&self) -> usize {
        self.reuse.memory_bytes()
    }

    /// About the capacity that would hold every partition.
    pub(crate) fn full_bytes(&self) -> usize {
        self.full_bytes.load(Relaxed)
    }

    pub(crate) fn has_room_for(&self, bytes: usize) -> bool {
        self.pool.weight().saturating_add(bytes).saturating_add(OVERHEAD_BYTES) <= self.capacity()
    }

    pub(crate) fn set_capacity(&self, bytes: usize) {
        self.pool.set_capacity(bytes);
    }

    /// Sampling takes a lock, so it is off while the whole index is sure of its memory.
    pub(crate) fn set_sampling(&self, is_sampling: bool) {
        self.is_sampling.store(is_sampling, Relaxed);
    }

    /// Takes in the last `operations`, and returns the cache's curve.
    pub(crate) fn observe(&self, operations: u64) -> Curve {
        self.reuse.observe(operations).curve()
    }
}

impl<T> Partitions<T> {
    #[inline]
    pub(crate) fn get(&self, number: usize) -> Guard<Option<Arc<Resident<T>>>> {
        let (slot, weight) = &self.slots[number];
        if self.cache.is_sampling.load(Relaxed) {
            let hash = mix(self.table.rotate_left(32) ^ number as u64) as u32;
            self.cache.reuse.record(hash, weight.load(Relaxed), None);
        }
        slot.get()
    }

    /// Whether the partition is in memory. It does not count as a use.
    pub(crate) fn holds(&self, number: usize) -> bool {
        self.slots[number].0.is_resident()
    }

    /// Keeps a partition that takes `bytes`. Unless it `may_evict`, it needs room that is free.
    pub(crate) fn insert(&self, number: usize, partition: Arc<T>, bytes: usize, may_evict: bool) {
        let (cache, (slot, known), weight) =
            (&self.cache, &self.slots[number], bytes + OVERHEAD_BYTES);
        cache.full_bytes.fetch_add(weight.wrapping_sub(known.swap(weight, Relaxed)), Relaxed);
        if may_evict || cache.has_room_for(bytes) {
            cache.pool.insert(slot, partition, weight);
        }
    }
}

impl<T> Drop for Partitions<T> {
    fn drop(&mut self) {
        let weights = self.slots.iter().map(|(_, weight)| weight.load(Relaxed));
        self.cache.full_bytes.fetch_sub(weights.sum(), Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_full_size_follows_tables_and_what_their_partitions_really_take() {
        let cache = IndexCache::new(0);
        let partitions = cache.add_table(1, [4000, 4000].into_iter());
        assert_eq!(cache.full_bytes(), 8000 + 2 * OVERHEAD_BYTES);
        partitions.insert(0, Arc::new(()), 1000, true);
        assert_eq!((cache.full_bytes(), cache.memory_bytes()), (5000 + 2 * OVERHEAD_BYTES, 0));
        drop(partitions);
        assert_eq!(cache.full_bytes(), 0);
    }

    #[test]
    fn the_curve_ends_where_the_partitions_in_use_fit() {
        let cache = IndexCache::<()>::new(4 << 20);
        cache.set_sampling(true);
        let partitions = cache.add_table(1, std::iter::repeat_n(4000, 2000));
        (0..250).cycle().take(25_000).for_each(|number| drop(partitions.get(number)));
        let curve = cache.observe(25_000);
        assert!(curve.reads(1 << 19) > 0.2 && curve.reads(5 << 18) < 0.01, "{curve:?}");
    }
}

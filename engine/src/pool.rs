//! A cache whose owners hold the slots, with clock eviction.
//!
//! A hit hashes nothing and writes no shared memory, so readers on many cores do not slow each
//! other. Open files and index partitions, which every table read needs, live in such pools.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use arc_swap::{ArcSwapOption, Guard};
use parking_lot::Mutex;

pub(crate) struct Pool<T> {
    capacity: AtomicUsize,
    weight: Arc<AtomicUsize>,
    clock: Mutex<VecDeque<Weak<Slot<T>>>>,
}

/// The place of one value. Dropping it gives the value's weight back to the pool.
pub(crate) struct Slot<T> {
    resident: ArcSwapOption<Resident<T>>,
    used: AtomicBool,
}

pub(crate) struct Resident<T> {
    pub(crate) value: Arc<T>,
    weight: usize,
    pool_weight: Arc<AtomicUsize>,
}

impl<T> Slot<T> {
    pub(crate) fn empty() -> Arc<Self> {
        Arc::new(Self { resident: ArcSwapOption::empty(), used: AtomicBool::new(false) })
    }

    #[inline]
    pub(crate) fn get(&self) -> Guard<Option<Arc<Resident<T>>>> {
        if !self.used.load(Relaxed) {
            self.used.store(true, Relaxed);
        }
        self.resident.load()
    }

    pub(crate) fn is_resident(&self) -> bool {
        self.resident.load().is_some()
    }

    fn evict(&self) {
        if let Some(resident) = self.resident.swap(None) {
            resident.pool_weight.fetch_sub(resident.weight, Relaxed);
        }
    }
}

impl<T> Drop for Slot<T> {
    fn drop(&mut self) {
        self.evict();
    }
}

impl<T> Pool<T> {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { capacity: capacity.into(), weight: Arc::default(), clock: Mutex::default() }
    }

    pub(crate) fn weight(&self) -> usize {
        self.weight.load(Relaxed)
    }

    pub(crate) fn capacity(&self) -> usize {
        self.capacity.load(Relaxed)
    }

    pub(crate) fn set_capacity(&self, capacity: usize) {
        self.capacity.store(capacity, Relaxed);
        self.evict_down_to(&mut self.clock.lock(), capacity);
    }

    /// Evicts now, and leaves the capacity as it is.
    pub(crate) fn shrink_to(&self, weight: usize) {
        self.evict_down_to(&mut self.clock.lock(), weight);
    }

    /// Keeps `value` in `slot`, unless it is larger than the whole pool or the slot is taken.
    pub(crate) fn insert(&self, slot: &Arc<Slot<T>>, value: Arc<T>, weight: usize) {
        let mut clock = self.clock.lock();
        let Some(room) = self.capacity().checked_sub(weight) else {
            return;
        };
        if slot.is_resident() {
            return;
        }
        self.evict_down_to(&mut clock, room);
        if clock.len() == clock.capacity() {
            clock.retain(|slot| slot.strong_count() > 0);
            let live = clock.len();
            clock.reserve(live);
        }
        self.weight.fetch_add(weight, Relaxed);
        let pool_weight = self.weight.clone();
        slot.resident.store(Some(Arc::new(Resident { value, weight, pool_weight })));
        clock.push_back(Arc::downgrade(slot));
    }

    fn evict_down_to(&self, clock: &mut VecDeque<Weak<Slot<T>>>, limit: usize) {
        // Readers keep marking slots, so second chances are bounded by one turn of the clock.
        let mut second_chances = clock.len();
        while self.weight() > limit
            && let Some(weak) = clock.pop_front()
        {
            let Some(slot) = weak.upgrade() else { continue };
            if second_chances > 0 && slot.used.swap(false, Relaxed) {
                second_chances -= 1;
                clock.push_back(weak);
            } else {
                slot.evict();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn evicts_the_unused_and_forgets_dropped_slots() {
        let pool = Pool::new(2);
        let [used, unused, newest] = [Slot::empty(), Slot::empty(), Slot::empty()];
        pool.insert(&used, Arc::new(1), 1);
        pool.insert(&unused, Arc::new(2), 1);
        assert!(used.get().is_some());
        pool.insert(&newest, Arc::new(3), 1);
        assert!(used.get().is_some() && unused.get().is_none() && newest.get().is_some());
        drop(used);
        assert_eq!(pool.weight(), 1);
    }
}

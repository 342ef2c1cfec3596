//! Finds a record by its hash: linear probing in a table of any size, eight bytes to a slot.
//!
//! A general hash map would double as it grows, and would read every record to rehash it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const HASH_BITS: u32 = 29;
const USES_SHIFT: u32 = 32;
const HASH_SHIFT: u32 = u64::BITS - HASH_BITS;
const MAX_USES: u8 = 7;
const MIN_SLOTS: usize = 8;

/// A record's identity within a shard. Two keys that share one replace each other. Never zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Hash(pub(super) u32);

impl Hash {
    #[inline]
    pub(super) fn new(hash: u64) -> Self {
        Self((hash as u32 >> (u32::BITS - HASH_BITS)).max(1))
    }

    /// Maps hashes onto `0..len`, keeping their order.
    #[inline]
    pub(super) fn scaled(self, len: usize) -> usize {
        ((u64::from(self.0) * len as u64) >> HASH_BITS) as usize
    }
}

/// Where a record lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Place {
    pub(super) segment: u16,
    pub(super) position: u16,
}

/// `hash | uses | segment | position`, or zero if it is empty.
#[derive(Clone, Copy)]
pub(super) struct Slot(u64);

impl Slot {
    #[inline]
    pub(super) fn new(hash: Hash, uses: u8, place: Place) -> Self {
        let place = u64::from(place.segment) << 16 | u64::from(place.position);
        Self(u64::from(hash.0) << HASH_SHIFT | u64::from(uses) << USES_SHIFT | place)
    }

    #[inline]
    fn hash(self) -> Hash {
        Hash((self.0 >> HASH_SHIFT) as u32)
    }

    #[inline]
    pub(super) fn uses(self) -> u8 {
        (self.0 >> USES_SHIFT) as u8 & MAX_USES
    }

    #[inline]
    pub(super) fn place(self) -> Place {
        Place { segment: (self.0 >> 16) as u16, position: self.0 as u16 }
    }
}

/// Slots are atomic only so that readers who share the table can count uses.
#[derive(Default)]
pub(super) struct Slots {
    slots: Box<[AtomicU64]>,
    len: usize,
}

impl Slots {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn memory_bytes(&self) -> usize {
        size_of_val(&*self.slots)
    }

    /// The index of the slot that holds `hash`, or else of the one where it would go.
    #[inline]
    fn probe(&self, hash: Hash) -> Result<(usize, Slot), usize> {
        let mut index = hash.scaled(self.slots.len());
        while let Some(slot) = self.slots.get(index).map(|slot| Slot(slot.load(Relaxed))) {
            if slot.hash() == hash {
                return Ok((index, slot));
            } else if slot.0 == 0 {
                break;
            }
            index = self.after(index);
        }
        Err(index)
    }

    #[inline]
    pub(super) fn find(&self, hash: Hash) -> Option<(usize, Slot)> {
        self.probe(hash).ok()
    }

    /// A hot record's count is full, so reading it writes nothing.
    #[inline]
    pub(super) fn count_use(&self, index: usize, slot: Slot) {
        if slot.uses() < MAX_USES {
            self.slots[index].store(slot.0 + (1 << USES_SHIFT), Relaxed);
        }
    }

    #[inline]
    pub(super) fn replace(&mut self, index: usize, slot: Slot) {
        *self.slots[index].get_mut() = slot.0;
    }

    /// The caller has called [`fit`](Self::fit) since the last insertion.
    #[inline]
    pub(super) fn insert(&mut self, slot: Slot) {
        let found = self.probe(slot.hash());
        self.len += usize::from(found.is_err());
        self.replace(found.map_or_else(|empty| empty, |(index, _)| index), slot);
    }

    /// Moves later slots back into the hole, so that no tombstone is needed.
    #[inline]
    pub(super) fn remove(&mut self, mut hole: usize) {
        let mut index = self.after(hole);
        while let slot @ 1.. = *self.slots[index].get_mut() {
            let home = Slot(slot).hash().scaled(self.slots.len());
            if index.wrapping_sub(home) >= index.wrapping_sub(hole) {
                self.replace(hole, Slot(slot));
                hole = index;
            }
            index = self.after(index);
        }
        self.replace(hole, Slot(0));
        self.len -= 1;
    }

    /// Keeps the table from 50% to 80% full with `extra` more records. Returns whether it resized.
    #[inline]
    pub(super) fn fit(&mut self, extra: usize) -> bool {
        let (len, size) = (self.len + extra, self.slots.len());
        let is_off =
            len * 5 > size * 4 || (len * 2 + 2 * MIN_SLOTS < size) || (len == 0 && size > 0);
        if is_off {
            self.resize(if len == 0 { 0 } else { len * 3 / 2 + MIN_SLOTS });
        }
        is_off
    }

    #[cold]
    fn resize(&mut self, size: usize) {
        let old = std::mem::replace(self, Self { slots: bytemuck::zeroed_slice_box(size), len: 0 });
        let taken = old.slots.into_iter().map(AtomicU64::into_inner).filter(|&slot| slot != 0);
        taken.for_each(|slot| self.insert(Slot(slot)));
    }

    #[inline]
    fn after(&self, index: usize) -> usize {
        if index + 1 == self.slots.len() { 0 } else { index + 1 }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn behaves_as_a_map_while_it_grows_and_shrinks() {
        let mut rng = StdRng::seed_from_u64(1);
        // Half of the hashes crowd the end of the table, so that probes wrap around.
        let hashes: Vec<_> = (0..300)
            .map(|number| Hash::new(rng.random::<u64>() | (0xF000_0000 * (number % 2))))
            .collect();
        let (mut slots, mut model) = (Slots::default(), BTreeMap::new());
        for step in 0..6000 {
            let hash = hashes[rng.random_range(0..hashes.len())];
            if rng.random_bool(if step / 1000 % 2 == 0 { 0.9 } else { 0.02 }) {
                let place = Place { segment: rng.random(), position: rng.random() };
                slots.fit(1);
                slots.insert(Slot::new(hash, 0, place));
                model.insert(hash.0, place);
            } else if let Some((index, _)) = slots.find(hash) {
                slots.remove(index);
                slots.fit(0);
                model.remove(&hash.0);
            }
            assert_eq!(slots.len(), model.len());
            assert!(slots.memory_bytes() <= 16 * model.len() + 144);
            for hash in hashes.iter().skip(step % 7).step_by(7) {
                let found = slots.find(*hash).map(|(_, slot)| slot.place());
                assert_eq!(found, model.get(&hash.0).copied());
            }
        }
    }
}

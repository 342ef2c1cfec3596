//! Solves one shard of a ring.
//!
//! Peeling gives most keys a slot of their own. Whenever it stalls, one key is *deferred*: removed
//! with no slot. Slots that no key owns are the unknowns. Every owned slot is an XOR of unknowns and
//! a constant, so each deferred key is one equation in a small dense system.

use std::ops::{Index, IndexMut};

use super::dense::{self, MAX_UNKNOWNS, Row};
use super::for_each_where;
use crate::fuse::place::{MAX_SHARD_SLOTS, RING_ARITY, RingSteps, ring_shard, ring_slots};

const CAPACITY: usize = MAX_SHARD_SLOTS as usize + 1;

#[derive(Clone, Copy, Default)]
struct Key {
    slots: [u16; RING_ARITY],
    /// Whether peeling has removed the key.
    removed: bool,
    fingerprint: u32,
}

/// An item for each key or slot of the largest shard. Its length is a power of two, so that
/// masking an index replaces checking it.
struct Table<T>(Box<[T; CAPACITY]>);

impl<T: Copy + Default> Default for Table<T> {
    fn default() -> Self {
        let items = vec![T::default(); CAPACITY].try_into();
        Self(items.unwrap_or_else(|_| unreachable!("the vector has the array's length")))
    }
}

impl<T> Table<T> {
    /// A borrow keeps the address in a register, where a store to any table might change a field.
    #[inline(always)]
    fn items(&mut self) -> Items<'_, T> {
        Items(&mut self.0)
    }
}

struct Items<'a, T>(&'a mut [T; CAPACITY]);

impl<T, I: Into<usize>> Index<I> for Items<'_, T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, index: I) -> &T {
        &self.0[index.into() % CAPACITY]
    }
}

impl<T, I: Into<usize>> IndexMut<I> for Items<'_, T> {
    #[inline(always)]
    fn index_mut(&mut self, index: I) -> &mut T {
        &mut self.0[index.into() % CAPACITY]
    }
}

#[derive(Default)]
pub(super) struct Solver {
    keys: Table<Key>,
    /// For each slot, the number of its keys in the low half and the sum of their indexes in the
    /// high half. In the end, the slot's value.
    cells: Table<u32>,
    /// Slots that came down to one key.
    queue: Table<u16>,
    /// Each peeled key and the slot that it owns, in the order of peeling.
    peeled: Table<(u16, u16)>,
    deferred: Table<u16>,
    /// Whether a slot has keys and no owner.
    is_unknown: Table<bool>,
    unknowns: Table<u16>,
    /// Each slot in terms of the unknowns.
    rows: Table<Row>,
    equations: Vec<Row>,
}

impl Solver {
    pub(super) const MEMORY_BYTES: usize = CAPACITY * 100;

    /// The value of each slot, unless the equations have no solution or are too many.
    #[inline(always)]
    pub(super) fn solve(
        &mut self,
        hashes: &[u64],
        shards: u32,
        slots: u32,
        steps: RingSteps,
    ) -> Option<&[u32]> {
        if slots > MAX_SHARD_SLOTS {
            return None;
        }
        self.place(hashes, shards, slots, steps);
        let slots = slots as usize;
        let peeled = self.peel(hashes.len(), slots);
        let unknowns = self.list_unknowns(slots);
        let deferred = hashes.len() - peeled;
        if unknowns.max(deferred) > MAX_UNKNOWNS {
            return None;
        }
        self.substitute(peeled, deferred, unknowns);
        let values = dense::solve(&mut self.equations, unknowns)?;
        self.assign(peeled, &values[..unknowns]);
        Some(&self.cells.0[..slots])
    }

    #[inline(always)]
    fn place(&mut self, hashes: &[u64], shards: u32, slots: u32, steps: RingSteps) {
        let mut cells = self.cells.items();
        cells.0[..slots as usize].fill(0);
        for (index, (key, &mixed)) in self.keys.0.iter_mut().zip(hashes).enumerate() {
            let (_, turn) = ring_shard(mixed, shards);
            *key = Key {
                slots: ring_slots(mixed, turn, slots, steps).map(|slot| slot as u16),
                removed: false,
                fingerprint: mixed as u32,
            };
            for slot in key.slots {
                cells[slot] = cells[slot].wrapping_add(cell_of(index as u16));
            }
        }
    }

    /// Removes every key, which leaves every cell zero. Returns how many were peeled.
    #[inline(always)]
    fn peel(&mut self, key_count: usize, slots: usize) -> usize {
        let (mut keys, mut cells, mut queue) =
            (self.keys.items(), self.cells.items(), self.queue.items());
        let (mut peeled, mut deferred) = (self.peeled.items(), self.deferred.items());
        let mut is_unknown = self.is_unknown.items();
        let (mut head, mut tail) = (0usize, 0usize);
        for (is_unknown, &cell) in is_unknown.0.iter_mut().zip(&cells.0[..slots]) {
            *is_unknown = cell as u16 != 0;
        }
        for_each_where(
            &cells.0[..slots],
            |cell| cell as u16 == 1,
            #[inline(always)]
            |slot| {
                queue[tail] = slot as u16;
                tail += 1;
            },
        );
        let (mut peeled_count, mut deferred_count, mut first_left) = (0usize, 0usize, 0u16);
        loop {
            let index = if head < tail {
                let own = queue[head];
                head += 1;
                if cells[own] == 0 {
                    continue;
                }
                let index = (cells[own] >> 16) as u16;
                is_unknown[own] = false;
                peeled[peeled_count] = (index, own);
                peeled_count += 1;
                index
            } else if peeled_count + deferred_count < key_count {
                while keys[first_left].removed {
                    first_left += 1;
                }
                deferred[deferred_count] = first_left;
                deferred_count += 1;
                first_left
            } else {
                return peeled_count;
            };
            keys[index].removed = true;
            for &slot in &keys[index].slots {
                let cell = cells[slot].wrapping_sub(cell_of(index));
                cells[slot] = cell;
                queue[tail] = slot;
                tail += usize::from(cell as u16 == 1);
            }
        }
    }

    #[inline(always)]
    fn list_unknowns(&mut self, slots: usize) -> usize {
        let (mut unknowns, mut count) = (self.unknowns.items(), 0usize);
        for_each_where(
            &self.is_unknown.0[..slots],
            |is_unknown| is_unknown,
            #[inline(always)]
            |slot| {
                unknowns[count] = slot as u16;
                count += 1;
            },
        );
        count
    }

    /// Writes the equation of each deferred key.
    #[inline(always)]
    fn substitute(&mut self, peeled: usize, deferred: usize, unknowns: usize) {
        let (keys, mut rows) = (self.keys.items(), self.rows.items());
        for (index, &slot) in self.unknowns.0[..unknowns].iter().enumerate() {
            rows[slot] = Row::unknown(index);
        }
        for &(index, own) in self.peeled.0[..peeled].iter().rev() {
            rows[own] = Row::default();
            rows[own] = sum(&rows, &keys[index]);
        }
        self.equations.clear();
        for &index in &self.deferred.0[..deferred] {
            self.equations.push(sum(&rows, &keys[index]));
        }
    }

    /// Gives the unknowns their `values`, then each owned slot the value that its key needs.
    /// Inlined into vector code it would use gathers, which wait for the stores before them.
    #[inline(never)]
    fn assign(&mut self, peeled: usize, values: &[u32]) {
        let (keys, mut cells) = (self.keys.items(), self.cells.items());
        for (&slot, &value) in self.unknowns.0.iter().zip(values) {
            cells[slot] = value;
        }
        for &(index, own) in self.peeled.0[..peeled].iter().rev() {
            let key = &keys[index];
            let mut value = key.fingerprint;
            for &slot in &key.slots {
                value ^= cells[slot];
            }
            cells[own] = value;
        }
    }
}

/// What a key adds to the cell of each of its slots.
#[inline(always)]
fn cell_of(index: u16) -> u32 {
    u32::from(index) << 16 | 1
}

#[inline(always)]
fn sum(rows: &Items<'_, Row>, key: &Key) -> Row {
    let mut sum = Row::constant(key.fingerprint);
    for slot in key.slots {
        sum ^= rows[slot];
    }
    sum
}

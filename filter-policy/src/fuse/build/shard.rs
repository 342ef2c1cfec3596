//! Solves one shard of a ring: peels what it can, defers the rest, and solves for those.

use super::dense::{self, MAX_COLUMNS, Row};
use crate::fuse::place::{RING_ARITY, ring_shard, ring_slots};

/// More than the slots of any shard. A power of two, so that masking replaces bounds checks.
const CAPACITY: usize = 8192;

#[derive(Clone, Copy, Default)]
struct Key {
    slots: [u16; RING_ARITY],
    /// The slot that this key decides.
    own: u16,
    fingerprint: u32,
}

struct Table<T>(Box<[T; CAPACITY]>);

impl<T: Copy + Default> Table<T> {
    fn new() -> Self {
        let Ok(items) = vec![T::default(); CAPACITY].try_into() else {
            unreachable!("the vector has the array's length");
        };
        Self(items)
    }
}

#[inline(always)]
fn at(index: impl Into<usize>) -> usize {
    index.into() % CAPACITY
}

pub(super) struct Solver {
    keys: Table<Key>,
    cells: Table<u32>,
    queue: Table<u16>,
    order: Table<u16>,
    removed: Table<bool>,
    rows: Table<Row>,
    deferred: Vec<u16>,
    free: Vec<u16>,
    equations: Vec<Row>,
}

impl Solver {
    pub(super) const MEMORY_BYTES: usize = CAPACITY * 96;

    pub(super) fn new() -> Self {
        Self {
            keys: Table::new(),
            cells: Table::new(),
            queue: Table::new(),
            order: Table::new(),
            removed: Table::new(),
            rows: Table::new(),
            deferred: Vec::new(),
            free: Vec::new(),
            equations: Vec::new(),
        }
    }

    pub(super) fn values(&self) -> &[u32] {
        &self.cells.0[..]
    }

    pub(super) fn solve(&mut self, hashes: &[u64], shards: u32, slots: u32, segment: u32) -> bool {
        if slots as usize >= CAPACITY {
            return false;
        }
        let (keys, cells, queue) = (&mut *self.keys.0, &mut *self.cells.0, &mut *self.queue.0);
        let (order, removed, rows) = (&mut *self.order.0, &mut *self.removed.0, &mut *self.rows.0);
        cells[..slots as usize].fill(0);
        removed[..hashes.len()].fill(false);
        for (index, (key, &mixed)) in keys.iter_mut().zip(hashes).enumerate() {
            key.slots = ring_slots(mixed, ring_shard(mixed, shards).1, slots, segment)
                .map(|slot| slot as u16);
            key.fingerprint = mixed as u32;
            for slot in key.slots {
                cells[at(slot)] = cells[at(slot)].wrapping_add((index as u32) << 16 | 1);
            }
        }
        let (mut head, mut tail, mut peeled, mut first) = (0usize, 0usize, 0usize, 0usize);
        for (slot, &cell) in cells[..slots as usize].iter().enumerate() {
            queue[at(tail)] = slot as u16;
            tail += usize::from(cell as u16 == 1);
        }
        self.deferred.clear();
        while peeled + self.deferred.len() < hashes.len() {
            let index = if head < tail {
                let own = queue[at(head)];
                head += 1;
                let cell = cells[at(own)];
                if cell as u16 != 1 {
                    continue;
                }
                let index = (cell >> 16) as u16;
                keys[at(index)].own = own;
                order[at(peeled)] = index;
                peeled += 1;
                index
            } else {
                while removed[at(first)] {
                    first += 1;
                }
                self.deferred.push(first as u16);
                first as u16
            };
            removed[at(index)] = true;
            for slot in keys[at(index)].slots {
                cells[at(slot)] = cells[at(slot)].wrapping_sub(u32::from(index) << 16 | 1);
                queue[at(tail)] = slot;
                tail += usize::from(cells[at(slot)] as u16 == 1);
            }
        }
        if slots as usize - peeled > MAX_COLUMNS {
            return false;
        }
        removed[..slots as usize].fill(false);
        for &index in &order[..peeled] {
            removed[at(keys[at(index)].own)] = true;
        }
        self.free.clear();
        self.free
            .extend((0..slots as u16).filter(|&slot| !removed[at(slot)]));
        for (column, &slot) in self.free.iter().enumerate() {
            rows[at(slot)] = Row::unit(column);
        }
        let sum = |rows: &[Row; CAPACITY], key: &Key| {
            key.slots
                .iter()
                .fold(Row::constant(key.fingerprint), |sum, &slot| {
                    sum ^ rows[at(slot)]
                })
        };
        for &index in order[..peeled].iter().rev() {
            let key = &keys[at(index)];
            rows[at(key.own)] = Row::default();
            rows[at(key.own)] = sum(rows, key);
        }
        self.equations.clear();
        self.equations.extend(
            self.deferred
                .iter()
                .map(|&index| sum(rows, &keys[at(index)])),
        );
        let Some(values) = dense::solve(&mut self.equations) else {
            return false;
        };
        for (&slot, value) in self.free.iter().zip(values) {
            cells[at(slot)] = value;
        }
        for &index in order[..peeled].iter().rev() {
            let key = &keys[at(index)];
            cells[at(key.own)] = key
                .slots
                .iter()
                .fold(key.fingerprint, |xor, &slot| xor ^ cells[at(slot)]);
        }
        true
    }
}

//! Keeps the caches within what the rest of the store leaves of the limit, and moves memory to
//! where it saves the most reads.
//!
//! Memtables, filters and scratch are counted as they are allocated. Whoever is about to allocate
//! some calls here first, and the caches shrink before the call returns. What is freed is lent to
//! the caches again at the next install or rebalance.

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::sync::Arc;

use parking_lot::Mutex;

use super::division::{Consumer, divide, fit, lend_idle};
use super::ledger::Ledger;
use super::limits::MemoryLimits;
use super::trimmer::MallocTrimmer;
use crate::cache::Curve;
use crate::pacer::Elapsed;
use crate::reservation::{Account, Reservation};
use crate::stats::MemoryStats;
use crate::table::caches::TableCaches;

/// An index within this share of the memory stays whole, whatever the workload. It is cheap, and
/// without it every read of a block would take two.
const SURE_INDEX_DIVISOR: usize = 8;
/// Beyond that, its curve counts this many lookups per operation more than were seen, spread evenly.
const PRIOR_INDEX_LOOKUPS: f64 = 0.02;
/// A cache keeps this share of the memory: hot keys may be too few for any of them to be sampled.
const FLOOR_DIVISOR: usize = 128;
/// Entries start with this share of the memory, and blocks with the rest.
const FIRST_ENTRIES_DIVISOR: usize = 16;
/// A rebalance that is late makes up for at most this many periods.
const MAX_PERIODS: u64 = 4;

pub(super) struct Shares {
    limits: MemoryLimits,
    caches: Arc<TableCaches>,
    filters: Ledger,
    trimmer: MallocTrimmer,
    memtables: Account,
    scratch: Account,
    /// The memory of the caches' reuse samplers.
    sampler_bytes: usize,
    /// Its lock orders all changes of capacity. `None` once the store has closed.
    curves: Mutex<Option<Curves>>,
}

#[derive(Default)]
struct Curves {
    index: Curve,
    entries: Curve,
    blocks: Curve,
}

impl Shares {
    pub(super) fn new(limits: MemoryLimits, caches: Arc<TableCaches>) -> Self {
        let first_entries = limits.data_bytes() / FIRST_ENTRIES_DIVISOR;
        caches.entries.set_capacity(first_entries.min(*limits.entry_cache().end()), &drop);
        let (filters, memtables, scratch) = Default::default();
        let (sampler_bytes, curves) = (caches.sampler_bytes(), Mutex::new(Some(Curves::default())));
        let trimmer = MallocTrimmer::new(limits.total());
        let shares =
            Self { limits, caches, filters, trimmer, memtables, scratch, sampler_bytes, curves };
        shares.refit();
        shares
    }

    pub(super) fn filters(&self) -> &Ledger {
        &self.filters
    }

    /// Tells of memory that was freed, so that it can go back to the operating system.
    pub(super) fn note_freed(&self, bytes: usize) {
        self.trimmer.note_freed(bytes);
    }

    /// Tells of a job that holds values of up to `value_bytes`, before it reserves its scratch.
    pub(super) fn note_job(&self, value_bytes: usize) {
        if self.caches.has_threads {
            self.trimmer.note_job(value_bytes);
        }
    }

    pub(super) fn reserve_memtable(&self, bytes: usize) -> Reservation {
        self.reserve(&self.memtables, bytes)
    }

    pub(super) fn reserve_scratch(&self, bytes: usize) -> Reservation {
        self.reserve(&self.scratch, bytes)
    }

    /// Shrinks the caches if the rest of the store has grown into their memory.
    fn make_room(&self) {
        if self.limits.total().is_some()
            && let Some(curves) = &*self.curves.lock()
        {
            let (total, held) = (self.cache_room(), self.caches.capacities().iter().sum());
            if total < held {
                self.apply(&fit(&self.consumers(curves, total), total));
            }
        }
    }

    /// Gives the caches exactly what the rest of the store leaves.
    pub(super) fn refit(&self) {
        if let Some(curves) = &*self.curves.lock() {
            let room = self.cache_room();
            self.apply(&fit(&self.consumers(curves, room), room));
        }
    }

    /// Moves memory by what the caches saw in the `elapsed` operations. If `filters` compete too,
    /// it returns their new share, which the caller gives them before it calls [`refit`](Self::refit).
    pub(super) fn rebalance(&self, elapsed: Elapsed, filters: Option<Consumer>) -> Option<usize> {
        let mut curves = self.curves.lock();
        let curves = curves.as_mut()?;
        curves.index = self.caches.indexes.observe(elapsed.operations);
        [curves.entries, curves.blocks] = self.caches.entries.observe(elapsed.operations);

        let (room, filter_bytes) =
            (self.cache_room(), filters.as_ref().map(|filters| filters.bytes));
        let mut consumers = self.consumers(curves, room);
        // Where all blocks fit, a cached entry still saves the search for its block.
        if let [_, entries, blocks] = &mut consumers[..]
            && self.caches.entries.memory_bytes() > entries.bytes / 2
        {
            lend_idle(blocks, self.caches.blocks.memory_bytes(), entries);
        }
        consumers.extend(filters);
        for _ in 0..elapsed.periods.min(MAX_PERIODS) {
            let shares = divide(&consumers, room + filter_bytes.unwrap_or(0));
            consumers.iter_mut().zip(shares).for_each(|(consumer, bytes)| consumer.bytes = bytes);
        }
        let share = filter_bytes.and_then(|_| consumers.pop()).map(|filters| filters.bytes);
        // Memory that filters give up is not free until they have shrunk.
        let total = consumers.iter().map(|cache| cache.bytes).sum::<usize>().min(room);
        self.apply(&fit(&consumers, total));
        share.filter(|_| share != filter_bytes)
    }

    pub(super) fn stats(&self) -> MemoryStats {
        // No memory moves meanwhile, so none is counted twice.
        let (_curves, caches) = (self.curves.lock(), &self.caches);
        MemoryStats {
            limit: self.limits.total(),
            memtables: self.memtables.bytes(),
            filters: self.filters.charged(),
            index: caches.indexes.memory_bytes() + caches.open_tables.bytes(),
            entries: caches.entries.memory_bytes(),
            blocks: caches.blocks.memory_bytes(),
            scratch: self.overhead_bytes(),
        }
    }

    /// Frees the caches for good.
    pub(super) fn close(&self) {
        let mut curves = self.curves.lock();
        *curves = None;
        self.apply(&[0; 3]);
    }

    fn reserve(&self, account: &Account, bytes: usize) -> Reservation {
        let reservation = account.reserve(bytes);
        self.make_room();
        reservation
    }

    /// What the three caches may take together.
    fn cache_room(&self) -> usize {
        let (filters, tables) = (self.filters.charged(), self.caches.open_tables.bytes());
        let writes = self.memtables.bytes();
        self.limits.cache_room(filters, writes + tables + self.overhead_bytes())
    }

    fn overhead_bytes(&self) -> usize {
        let readers = self.caches.counters.memory.bytes() + self.caches.readahead.bytes();
        self.scratch.bytes() + self.trimmer.kept_bytes() + self.sampler_bytes + readers
    }

    /// The index, entries and blocks.
    fn consumers(&self, curves: &Curves, room: usize) -> Vec<Consumer> {
        let [index, entries, blocks] = self.caches.capacities();
        let floor = self.limits.data_bytes() / FLOOR_DIVISOR;
        let data = |bytes, sizes: RangeInclusive<usize>, curve: &Curve| {
            let (min, max) = sizes.into_inner();
            Consumer {
                bytes,
                min: min.max(floor).min(max),
                max,
                min_change: 0,
                curve: curve.clone(),
            }
        };
        vec![
            self.index_consumer(index, &curves.index, room),
            data(entries, self.limits.entry_cache(), &curves.entries),
            data(blocks, self.limits.block_cache(), &curves.blocks),
        ]
    }

    fn index_consumer(&self, bytes: usize, seen: &Curve, room: usize) -> Consumer {
        if let Some(fixed) = self.limits.fixed_index_bytes(room) {
            return Consumer { bytes, min: fixed, max: fixed, ..Consumer::default() };
        }
        let full = self.caches.indexes.full_bytes();
        // The full size is partly a guess.
        let max = full + full / 32;
        let sure = self.limits.data_bytes() / SURE_INDEX_DIVISOR;
        let min = max.min(sure).min(room.saturating_sub(*self.limits.entry_cache().start()));
        self.caches.indexes.set_sampling(max > sure);
        let curve = seen.plus(&Curve::new([(0, PRIOR_INDEX_LOOKUPS), (max.max(1), 0.0)]));
        Consumer { bytes, min, max, min_change: 0, curve }
    }

    /// Caches shrink before others grow, so that the limit holds in between.
    fn apply(&self, capacities: &[usize]) {
        let (&[index, entries, blocks], caches) = (capacities, &self.caches) else { return };
        let (new, old) = ([index, entries, blocks], caches.capacities());
        let shrunk = std::array::from_fn(|cache| new[cache].min(old[cache]));
        let noted = Cell::new(0);
        let freed = |bytes| {
            noted.set(noted.get() + bytes);
            self.note_freed(bytes);
        };
        if shrunk != old {
            let before = caches.memory_bytes();
            caches.set_capacities(shrunk, &freed);
            self.note_freed(before.saturating_sub(caches.memory_bytes() + noted.get()));
        }
        let evicted = caches.entries.take_freed_bytes() + caches.blocks.take_freed_bytes();
        // A reader may have held replaced filters until after their resizing was over.
        self.note_freed(evicted + self.filters.take_freed_bytes());
        caches.set_capacities(new, &freed);
    }
}

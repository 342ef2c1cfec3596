//! Brings the filters in memory to the sizes that the budget allots: first down, then up, so that
//! the cap holds in between.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fusekv_filter::{Filter, FilterPolicy};

use super::Store;
use super::filters::Tuning;
use super::tree::Tree;
use crate::db::{FilterAllocation, FilterBudget};
use crate::error::catch_panic;
use crate::table::FilterState;
use crate::table::filter_block::{FilterScope, can_narrow};
use crate::version::budget::{Demand, HEADER_BYTES, Limits, allocate};
use crate::version::live_table::LiveTable;
use crate::version::{Version, traffic};

/// Unasked, filters are resized only to save this share of the wasted reads, so noise moves nothing.
const WORTHWHILE_GAIN: f64 = 0.04;
/// A filter that makes room for a new table gives up this many bits per key more than it must.
/// Otherwise every flush would shave a little off every filter.
const EXTRA_SHRINK_BITS: f64 = 0.15;
/// A filter is not read again to gain less than this many bits per key.
const MIN_GROWTH_BITS: f64 = 0.01;

pub(super) enum Effort {
    /// Loads these new tables, and shrinks as few others as that takes.
    Admit(BTreeSet<u64>),
    IfWorthwhile,
    Exact,
}

pub(super) struct FilterPlan<'a> {
    store: &'a Store,
    slots: Vec<Slot<'a>>,
    cap: usize,
}

/// A table whose filter could be in memory.
struct Slot<'a> {
    tree: &'a Tree,
    table: &'a LiveTable,
    policy: Arc<dyn FilterPolicy>,
    demand: Demand,
    target: usize,
}

impl<'a> FilterPlan<'a> {
    pub(super) fn new(
        store: &'a Store,
        tuning: Tuning,
        versions: &'a [(Arc<Tree>, Arc<Version>)],
    ) -> Self {
        let tables = versions.iter().flat_map(|(tree, version)| {
            let extractor = store.registry.extractor_of(tree);
            version.tables().map(move |(_, table)| {
                (tree, table, FilterScope::new(table.properties(), extractor.as_deref()))
            })
        });
        let mut policies = BTreeMap::new();
        let mut slots = Vec::new();
        for ((tree, table, scope), probes) in tables.zip(probes(tuning.allocation, versions)) {
            let (properties, mut held) = (table.properties(), table.held.lock());
            let Some(name) = properties.filter_policy.as_deref().filter(|_| !held.is_unusable)
            else {
                continue;
            };
            let Some(policy) = policies
                .entry((tree.id, name))
                .or_insert_with(|| store.registry.policy_for(tree, name))
                .clone()
            else {
                held.state = FilterState::UnknownPolicy;
                continue;
            };
            let full_bytes = held
                .full_bytes
                .unwrap_or((properties.filter.len as usize).saturating_add(2 * HEADER_BYTES));
            let demand = Demand {
                keys: properties.filter_keys,
                // No read can ask a filter of another extractor's prefixes.
                probes: if scope.whole_keys || scope.prefixes { probes } else { 0.0 },
                full_bytes,
                can_narrow: can_narrow(&*policy),
            };
            slots.push(Slot { tree, table, policy, demand, target: 0 });
        }
        let cap = store.memory.filter_cap(tuning.budget).unwrap_or(0);
        let bits_per_key =
            if let FilterBudget::BitsPerKey(bits) = tuning.budget { Some(bits) } else { None };
        let demands: Vec<_> = slots.iter().map(|slot| slot.demand).collect();
        let targets = allocate(&demands, Limits { bits_per_key, bytes: cap });
        slots.iter_mut().zip(targets).for_each(|(slot, target)| slot.target = target);
        Self { store, slots, cap }
    }

    /// Returns whether any filter changed.
    pub(super) fn carry_out(&self, effort: Effort) -> bool {
        let (shrinking, growing) = match effort {
            Effort::Admit(fresh) => self.admit(&fresh),
            Effort::IfWorthwhile if !self.is_worthwhile() => return false,
            Effort::IfWorthwhile | Effort::Exact => {
                let over = self.slots.iter().filter(|slot| slot.held_bytes() > slot.target);
                (
                    over.map(|slot| (slot, slot.target)).collect(),
                    self.slots.iter().filter(|slot| slot.is_under()).collect(),
                )
            }
        };
        let store = self.store;
        let planned = self.slots.iter().map(|slot| slot.target).sum();
        let (index_bytes, block_bytes) = store.memory.cache_capacities(planned);
        store.caches.set_capacities(index_bytes, block_bytes);

        let mut batch = Batch { store, trees: BTreeMap::new(), bytes: 0 };
        for &(slot, bytes) in &shrinking {
            let filter = slot.table.held.lock().filter.clone();
            let narrow = filter.and_then(|filter| narrowed(&*filter, bytes));
            slot.table.held.lock().offered_bytes = if narrow.is_some() { bytes } else { 0 };
            batch.replace(slot, narrow);
        }
        batch.publish();

        let held: usize = self.slots.iter().map(Slot::held_bytes).sum();
        let wanted: usize = growing.iter().map(|slot| slot.target - slot.held_bytes()).sum();
        let free = self.cap.saturating_sub(held);
        let mut room =
            free.saturating_sub(store.retired.drain_filters(free.saturating_sub(wanted)));
        for slot in &growing {
            let available = room.saturating_add(slot.held_bytes());
            if let Some(filter) = slot.load(available) {
                batch.replace(slot, Some(filter));
                room = available.saturating_sub(slot.held_bytes());
            }
        }
        batch.publish();
        // Each was read at its stored width, and a new table's took more than that to build.
        store.heap.note_freed(growing.iter().map(|slot| 2 * slot.demand.full_bytes).sum());
        !shrinking.is_empty() || !growing.is_empty()
    }

    /// The filters to shrink, each with its new size, and those to load.
    fn admit(&self, fresh: &BTreeSet<u64>) -> (Vec<(&Slot<'a>, usize)>, Vec<&Slot<'a>>) {
        let (growing, mut old): (Vec<_>, Vec<_>) =
            self.slots.iter().partition(|slot| fresh.contains(&slot.table.number));
        let sum = |bytes: fn(&Slot<'a>) -> usize| old.iter().map(|slot| bytes(slot)).sum::<usize>();
        let mut excess = sum(Slot::held_bytes).saturating_sub(sum(|slot| slot.target));
        let excess_per_key = |slot: &Slot<'_>| {
            (slot.held_bytes() as f64 - slot.target as f64) / slot.demand.keys.max(1) as f64
        };
        old.retain(|slot| slot.held_bytes() > slot.target);
        old.sort_by(|a, b| excess_per_key(b).total_cmp(&excess_per_key(a)));
        let victims = old.into_iter().map_while(|slot| {
            let bytes = slot.target.saturating_sub(slot.bytes_of(EXTRA_SHRINK_BITS));
            let freed = slot.held_bytes() - bytes;
            (excess > 0).then(|| {
                excess = excess.saturating_sub(freed);
                (slot, bytes)
            })
        });
        (victims.collect(), growing.into_iter().filter(|slot| slot.is_under()).collect())
    }

    fn is_worthwhile(&self) -> bool {
        let waste = |bytes: fn(&Slot<'a>) -> usize| {
            self.slots.iter().map(|slot| slot.demand.wasted_reads(bytes(slot))).sum::<f64>()
        };
        waste(Slot::planned_bytes) < waste(Slot::held_bytes) * (1.0 - WORTHWHILE_GAIN)
    }
}

/// For each table in order, the absent-key probes to plan for.
fn probes(allocation: FilterAllocation, versions: &[(Arc<Tree>, Arc<Version>)]) -> Vec<f64> {
    let mut tables = Vec::new();
    for (_, version) in versions {
        let entries: u64 = version.runs.iter().map(|run| run.entries()).sum();
        for ((_, table), share) in version.tables().zip(traffic::shares_by_shape(version)) {
            let equal = table.properties().filter_keys as f64;
            tables.push((
                &table.traffic,
                if allocation == FilterAllocation::Equal { equal } else { share * entries as f64 },
            ));
        }
    }
    if allocation == FilterAllocation::Traffic {
        traffic::refine(
            &mut tables,
            versions.iter().map(|(_, version)| version.runs.len()).max().unwrap_or(0),
        );
    }
    tables.into_iter().map(|(_, probes)| probes).collect()
}

impl Slot<'_> {
    fn held_bytes(&self) -> usize {
        self.table.held.lock().bytes
    }

    fn bytes_of(&self, bits_per_key: f64) -> usize {
        (bits_per_key * self.demand.keys as f64 / 8.0) as usize
    }

    fn is_under(&self) -> bool {
        let held = self.table.held.lock();
        held.bytes.max(held.offered_bytes) + self.bytes_of(MIN_GROWTH_BITS) < self.target
    }

    fn planned_bytes(&self) -> usize {
        if self.is_under() { self.target } else { self.held_bytes().min(self.target) }
    }

    /// Reads the filter, and fits it to the target and to the `available` bytes.
    fn load(&self, available: usize) -> Option<Box<dyn Filter>> {
        let read = self.table.file.read_filter(&*self.policy);
        let filter = read.inspect_err(|error| {
            tracing::warn!(%error, "cannot read a filter");
            let (state, mut held) = (FilterState::after(error), self.table.held.lock());
            let is_lasting = state != FilterState::Unloaded;
            if held.filter.is_none() {
                (held.state, held.is_unusable) = (state, is_lasting);
            } else if is_lasting {
                // The copy in memory is sound, and is now the widest there is.
                held.full_bytes = Some(held.bytes);
            }
        });
        let filter = filter.ok()?;
        let full_bytes = catch_panic(|| filter.memory_bytes()).ok()?;
        let allowed = if self.demand.can_narrow { self.target.min(available) } else { available };
        let mut held = self.table.held.lock();
        held.full_bytes = Some(full_bytes);
        held.offered_bytes = if self.demand.can_narrow { allowed } else { 0 };
        drop(held);
        if full_bytes <= allowed { Some(filter) } else { narrowed(&*filter, allowed) }
    }
}

/// The filter may be a user's, so its word on the size is checked.
fn narrowed(filter: &dyn Filter, bytes: usize) -> Option<Box<dyn Filter>> {
    catch_panic(|| filter.narrowed(bytes).filter(|narrow| narrow.memory_bytes() <= bytes)).ok()?
}

/// Filters that readers do not see yet. Until they do, the old ones are in memory beside them.
struct Batch<'a> {
    store: &'a Store,
    trees: BTreeMap<u32, &'a Tree>,
    bytes: usize,
}

impl<'a> Batch<'a> {
    fn replace(&mut self, slot: &Slot<'a>, filter: Option<Box<dyn Filter>>) {
        let described = filter.and_then(|filter| {
            catch_panic(|| (filter.memory_bytes(), filter.false_positive_rate(), filter)).ok()
        });
        let mut held = slot.table.held.lock();
        if let Some(old) = held.filter.take() {
            self.store.retired.add_filter(&old, held.bytes);
            self.bytes += held.bytes;
        }
        (held.bytes, held.false_positive_rate, held.filter, held.state) = match described {
            Some((bytes, rate, filter)) => (bytes, rate, Some(filter.into()), FilterState::Loaded),
            None => (0, None, None, FilterState::Unloaded),
        };
        drop(held);
        self.trees.insert(slot.tree.id, slot.tree);
        if self.bytes as u64 > 8 * self.store.memory.max_filter_keys {
            self.publish();
        }
    }

    fn publish(&mut self) {
        std::mem::take(&mut self.trees)
            .into_values()
            .for_each(|tree| self.store.publish_filters(tree));
        self.store.retired.free_views();
        self.store.heap.note_freed(std::mem::take(&mut self.bytes));
    }
}

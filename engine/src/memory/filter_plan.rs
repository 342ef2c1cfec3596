//! Decides which filters to shrink and which to load. It reads no file and changes no filter.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::allocation::{Limits, allocate};
use super::filter_slot::Slot;
use crate::options::FilterAllocation;
use crate::versions::live_table::LiveTable;
use crate::versions::reach;
use crate::versions::run::Run;
use crate::versions::tree::Tree;
use crate::versions::{Version, traffic};

/// Unasked, filters are resized only to save this share of the wasted reads, so noise moves nothing.
const WORTHWHILE_GAIN: f64 = 0.04;
/// A filter that makes room for a new table gives up this many bits per key more than it must.
/// Otherwise every flush would shave a little off every filter.
const EXTRA_SHRINK_BITS: f64 = 0.15;

/// A keyspace, and the version to plan for.
pub(super) type Planned = (Arc<Tree>, Arc<Version>);

pub(super) struct FilterPlan {
    slots: Vec<Slot>,
    water_level: f64,
    allowed: usize,
}

/// Filters shrink before others grow, so that the cap holds in between.
#[derive(Default)]
pub(super) struct Resizes {
    pub(super) shrinking: Vec<Slot>,
    pub(super) growing: Vec<Slot>,
}

impl FilterPlan {
    /// Plans for those tables of `versions` that `is_included` accepts.
    pub(super) fn new(
        versions: &[Planned],
        allocation: FilterAllocation,
        limits: Limits,
        is_included: impl Fn(&LiveTable) -> bool,
    ) -> Self {
        let tables = (versions.iter())
            .flat_map(|(tree, version)| version.tables().map(move |(_, table)| (tree, table)));
        let mut slots: Vec<_> = (tables.zip(probes(allocation, versions)))
            .filter(|((_, table), _)| is_included(table))
            .filter_map(|((tree, table), probes)| Slot::new(tree, table, probes))
            .collect();
        let divided = allocate(&Vec::from_iter(slots.iter().map(|slot| slot.demand)), limits);
        slots.iter_mut().zip(divided.bytes).for_each(|(slot, target)| slot.target = target);
        Self { slots, water_level: divided.water_level, allowed: divided.allowed }
    }

    pub(super) fn tables(&self) -> usize {
        self.slots.len()
    }

    pub(super) fn planned_bytes(&self) -> usize {
        self.slots.iter().map(|slot| slot.target).sum()
    }

    pub(super) fn water_level(&self) -> f64 {
        self.water_level
    }

    pub(super) fn allowed_bytes(&self) -> usize {
        self.allowed
    }

    pub(super) fn is_worthwhile(&self) -> bool {
        let waste = |bytes: fn(&Slot) -> usize| {
            self.slots.iter().map(|slot| slot.demand.wasted_reads(bytes(slot))).sum::<f64>()
        };
        let resized = |slot: &Slot| {
            if slot.is_under() { slot.target } else { slot.held_bytes().min(slot.target) }
        };
        waste(resized) < waste(Slot::held_bytes) * (1.0 - WORTHWHILE_GAIN)
    }

    /// Brings every filter to its target.
    pub(super) fn resize_all(self) -> Resizes {
        let (shrinking, mut growing): (_, Vec<_>) =
            self.slots.into_iter().partition(|slot| slot.held_bytes() > slot.target);
        growing.retain(Slot::is_under);
        Resizes { shrinking, growing }
    }

    /// Loads the tables of these numbers, and shrinks as few others as it takes to make room for
    /// them and to leave `headroom` bytes free.
    pub(super) fn admit(self, new: &BTreeSet<u64>, headroom: usize) -> Resizes {
        let unused = self.allowed.saturating_sub(self.planned_bytes());
        let (mut growing, mut old): (Vec<_>, Vec<_>) =
            self.slots.into_iter().partition(|slot| new.contains(&slot.table.number));
        growing.retain(Slot::is_under);
        let sum = |bytes: fn(&Slot) -> usize| old.iter().map(bytes).sum::<usize>();
        let mut excess = (sum(Slot::held_bytes) + headroom.saturating_sub(unused))
            .saturating_sub(sum(|slot| slot.target));
        old.retain(|slot| {
            slot.held_bytes() > slot.target || headroom > 0 && slot.demand.can_narrow
        });
        let excess_per_key = |slot: &Slot| {
            (slot.held_bytes() as f64 - slot.target as f64) / slot.demand.keys.max(1) as f64
        };
        let mut old: Vec<_> = old.into_iter().map(|slot| (excess_per_key(&slot), slot)).collect();
        old.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut shrinking = Vec::new();
        for (_, mut slot) in old {
            slot.target = slot.target.saturating_sub(slot.bytes_of(EXTRA_SHRINK_BITS));
            let freed = slot.held_bytes().saturating_sub(slot.target);
            if excess > 0 && freed > 0 {
                excess = excess.saturating_sub(freed);
                shrinking.push(slot);
            }
        }
        Resizes { shrinking, growing }
    }
}

/// The slots of the `new` tables, sized as a plan with this water level would.
pub(super) fn slots_at_level(
    (tree, version): &Planned,
    new: &[(usize, Arc<LiveTable>)],
    allocation: FilterAllocation,
    water_level: f64,
) -> Vec<Slot> {
    let slot_of = |(level, table): &(usize, Arc<LiveTable>)| {
        let holds = |run: &&Arc<Run>| {
            run.table_for(table.smallest()).is_some_and(|at| Arc::ptr_eq(&run.tables[at], table))
        };
        let run = version.runs_at(*level).iter().find(holds)?;
        let probes = guess(allocation, table, reach::probes_per_entry(version, run));
        let mut slot = Slot::new(tree, table, probes)?;
        let demand = slot.demand;
        slot.target =
            if demand.can_narrow { demand.bytes_at(water_level) } else { demand.full_bytes };
        Some(slot)
    };
    new.iter().filter_map(slot_of).collect()
}

/// The absent-key probes that a table is expected to get, before any are counted.
fn guess(allocation: FilterAllocation, table: &LiveTable, probes_per_entry: f64) -> f64 {
    match allocation {
        FilterAllocation::Equal => table.properties().filter_keys as f64,
        _ => probes_per_entry * table.properties().entries as f64,
    }
}

/// For each table in order, the absent-key probes to plan for.
fn probes(allocation: FilterAllocation, versions: &[Planned]) -> Vec<f64> {
    let mut tables = Vec::new();
    for (_, version) in versions {
        for run in &version.runs {
            let per_entry = reach::probes_per_entry(version, run);
            let guesses =
                run.tables.iter().map(|it| (&it.traffic, guess(allocation, it, per_entry)));
            tables.extend(guesses);
        }
    }
    if allocation == FilterAllocation::Traffic {
        let runs = versions.iter().map(|(_, version)| version.runs.len()).max().unwrap_or(0);
        traffic::refine(&mut tables, runs);
    }
    tables.into_iter().map(|(_, probes)| probes).collect()
}

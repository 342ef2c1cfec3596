//! Decides which filters to shrink and which to load. It reads no file and changes no filter.

use super::allocation::{Demand, HEADER_BYTES, Limits, allocate};
use super::filter_demand::{Planned, slots};
use super::filter_slot::Slot;
use super::floors::allocate_with_floors;
use crate::options::FilterAllocation;
use crate::versions::live_table::LiveTable;

/// A scan filter's floor lies under this many bits per cell, if it is in memory.
const SCAN_REFERENCE_BITS: f64 = 11.0;
/// Unasked, filters are resized only to save this share of the wasted reads, so noise moves nothing.
const WORTHWHILE_GAIN: f64 = 0.04;
/// A filter that makes room for a new table gives up this many bits per key more than it must.
/// Otherwise every flush would shave a little off every filter.
const EXTRA_SHRINK_BITS: f64 = 0.15;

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
        let (mut slots, guesses) = slots(versions, allocation, is_included);
        let demands: Vec<_> = slots.iter().map(|slot| slot.demand).collect();
        let is_guess = |(slot, &guess): (&Slot, &f64)| slot.demand.probes == guess;
        let divided = if slots.iter().zip(&guesses).all(is_guess) {
            allocate(&demands, limits)
        } else {
            let misses = versions.iter().map(|(_, version)| version.entries() as f64).sum();
            allocate_with_floors(&demands, &references(&slots, &guesses, limits), misses, limits)
        };
        slots.iter_mut().zip(divided.bytes).for_each(|(slot, target)| slot.target = target);
        Self { slots, water_level: divided.water_level, allowed: divided.allowed }
    }

    pub(super) fn tables(&self) -> usize {
        self.slots.len()
    }

    pub(super) fn slots(&self) -> &[Slot] {
        &self.slots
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

    /// Loads the filters that `is_new` accepts, and shrinks as few others as it takes to make room for
    /// them and to leave `headroom` bytes free.
    pub(super) fn admit(self, is_new: impl Fn(&Slot) -> bool, headroom: usize) -> Resizes {
        let unused = self.allowed.saturating_sub(self.planned_bytes());
        let (mut growing, mut old): (Vec<_>, Vec<_>) = self.slots.into_iter().partition(is_new);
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

/// What floors are measured from. For a point filter, that is its size in a store that has seen no
/// traffic and has no scan filters.
fn references(slots: &[Slot], guesses: &[f64], limits: Limits) -> Vec<usize> {
    let points = slots.iter().zip(guesses).filter(|(slot, _)| !slot.is_for_scans());
    let points: Vec<_> = points.map(|(slot, &probes)| Demand { probes, ..slot.demand }).collect();
    let mut points = allocate(&points, limits).bytes.into_iter();
    let reference = |slot: &Slot| match slot.is_for_scans() {
        true if slot.held_bytes() == 0 => 0,
        true => HEADER_BYTES + slot.bytes_of(SCAN_REFERENCE_BITS),
        false => points.next().unwrap_or(0),
    };
    slots.iter().map(reference).collect()
}

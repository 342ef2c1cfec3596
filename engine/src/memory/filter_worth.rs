//! All filters as one consumer of memory: the reads that they would waste with more of it, or less.

use super::allocation::Demand;
use super::division::Consumer;
use super::filter_slot::Slot;
use crate::cache::Curve;

/// Filters count this many probes per operation more than were seen, so that they are never gone
/// when misses come.
const PRIOR_PROBES: f64 = 1.0 / 256.0;
const MIN_BITS_PER_KEY: f64 = 0.25;
/// Widening a filter means reading it, so filters change by this share of their memory or not at all.
const MIN_CHANGE_DIVISOR: usize = 12;
/// The curve has a point for each bit of water level, up to this many.
const MAX_POINTS: usize = 64;

/// It covers the filters that can narrow. The others keep their size.
pub(super) struct FilterWorth {
    demands: Vec<Demand>,
    keys: f64,
    held_bytes: usize,
    max_bytes: usize,
    /// Since the last one was made.
    probes: u64,
}

impl FilterWorth {
    /// `None` if no filter can change. All of them together may take `cap`.
    pub(super) fn new(slots: &[Slot], cap: usize) -> Option<Self> {
        let (flexible, rigid): (Vec<_>, Vec<_>) =
            slots.iter().partition(|slot| slot.demand.can_narrow);
        let held = |slots: &[&Slot]| slots.iter().map(|slot| slot.held_bytes()).sum::<usize>();
        let demands: Vec<_> = flexible.iter().map(|slot| slot.demand).collect();
        let full_bytes: usize = demands.iter().map(|demand| demand.full_bytes).sum();
        let worth = Self {
            keys: demands.iter().map(|demand| demand.earning_keys as f64).sum(),
            demands,
            held_bytes: held(&flexible),
            max_bytes: full_bytes.min(cap.saturating_sub(held(&rigid))),
            probes: flexible.iter().map(|slot| slot.traffic().take_probes()).sum(),
        };
        (worth.keys > 0.0).then_some(worth)
    }

    pub(super) fn tables(&self) -> usize {
        self.demands.len()
    }

    pub(super) fn probes(&self) -> u64 {
        self.probes
    }

    pub(super) fn bits_per_key(&self, bytes: usize) -> f64 {
        8.0 * bytes as f64 / self.keys
    }

    /// Where each operation of the store makes so many absent-key `probes`.
    pub(super) fn consumer(&self, probes: f64) -> Consumer {
        Consumer {
            bytes: self.held_bytes,
            min: (MIN_BITS_PER_KEY * self.keys / 8.0) as usize,
            max: self.max_bytes,
            min_change: self.held_bytes / MIN_CHANGE_DIVISOR,
            curve: curve(&self.demands, probes + PRIOR_PROBES),
        }
    }
}

/// Raises the water level bit by bit, from where the first filter gets any memory.
fn curve(demands: &[Demand], probes: f64) -> Curve {
    let density = |demand: &Demand| demand.probes / demand.keys.max(1) as f64;
    let lowest = -demands.iter().map(density).fold(f64::MIN_POSITIVE, f64::max).log2();
    let scale = probes / demands.iter().map(|demand| demand.probes).sum::<f64>().max(1e-9);
    let mut points = Vec::new();
    for level in (0..MAX_POINTS).map(|bits| lowest + bits as f64) {
        points.push(demands.iter().fold((0, 0.0), |(all, reads), demand| {
            let bytes = demand.bytes_at(level);
            (all + bytes, reads + scale * demand.wasted_reads(bytes))
        }));
    }
    points.dedup_by_key(|(bytes, _)| *bytes);
    Curve::new(points)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_bit_halves_the_waste_of_the_tables_that_are_probed() {
        let table = |probes| Demand {
            keys: 800_000,
            probes,
            full_bytes: 1_600_000,
            can_narrow: true,
            earning_keys: 800_000,
            floor_bytes: 0,
        };
        let curve = curve(&[table(5.0), table(0.0)], 0.5);
        for bits in [0, 1, 4, 12] {
            let ratio = curve.reads(bits * 100_000) / 0.5 * f64::from(1 << bits);
            assert!((0.99..1.01).contains(&ratio), "{ratio} at {bits} bits");
        }
    }
}

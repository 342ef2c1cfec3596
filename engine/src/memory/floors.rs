//! Keeps a filter from starving for a trivial gain elsewhere. Pure functions.
//!
//! Traffic moves faster than filters can follow, so an idle filter keeps most of its width as long
//! as that costs the busy ones next to nothing.

use super::allocation::{Allocation, Demand, Limits, allocate};

/// The reads per absent key that the floors may cost.
const TRIVIAL_WASTE: f64 = 0.001;
/// How many bits per key a floor lies under a filter's reference size. The first that is cheap holds.
const DEPTHS: [f64; 4] = [3.0, 4.0, 5.0, 7.0];

/// As [`allocate`], with floors under the `references`. The demands' probes come from `misses`.
pub(super) fn allocate_with_floors(
    demands: &[Demand],
    references: &[usize],
    misses: f64,
    limits: Limits,
) -> Allocation {
    let waste = |allocation: &Allocation| -> f64 {
        demands.iter().zip(&allocation.bytes).map(|(it, &bytes)| it.wasted_reads(bytes)).sum()
    };
    let best = allocate(demands, limits);
    for depth in DEPTHS {
        let floor = |(demand, &reference): (&Demand, &usize)| {
            let bytes = reference.saturating_sub((depth * demand.keys as f64 / 8.0) as usize);
            let floor_bytes = if demand.can_narrow { bytes.min(demand.full_bytes) } else { 0 };
            Demand { floor_bytes, ..*demand }
        };
        let floored: Vec<_> = demands.iter().zip(references).map(floor).collect();
        if floored.iter().zip(&best.bytes).all(|(demand, &bytes)| bytes >= demand.floor_bytes) {
            break;
        }
        let allocation = allocate(&floored, limits);
        let fits = allocation.bytes.iter().sum::<usize>() <= allocation.allowed;
        if fits && waste(&allocation) - waste(&best) <= TRIVIAL_WASTE * misses {
            return allocation;
        }
    }
    best
}

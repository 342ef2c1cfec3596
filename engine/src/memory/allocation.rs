//! Shares filter memory among tables so as to waste the fewest reads. Pure functions.
//!
//! A table with `n` keys, `q` absent-key probes and `w` bits per key wastes `q / 2^w` reads. For a
//! fixed total, the sum is least when `2^w` is proportional to `q / n` (Monkey, Dayan et al. 2017).

/// What a filter takes before its first fingerprint.
pub(super) const HEADER_BYTES: usize = 64;
/// An average in bits per key is raised to this for each table, or tiny tables would get nothing.
const MIN_BYTES_PER_TABLE: usize = 192;
/// The water level at which no table gets a bit.
const LOWEST_LEVEL: f64 = -100.0;

/// What one table could use.
#[derive(Debug, Clone, Copy)]
pub(super) struct Demand {
    pub(super) keys: u64,
    /// Absent-key probes, in any unit.
    pub(super) probes: f64,
    /// The filter's memory at its stored width.
    pub(super) full_bytes: usize,
    /// If not, the table gets all of `full_bytes` or nothing.
    pub(super) can_narrow: bool,
    /// The keys that it adds to an average in bits per key. The cells of a scan filter add none.
    pub(super) earning_keys: u64,
    /// The least that it gets, if it can narrow.
    pub(super) floor_bytes: usize,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Limits {
    /// The average for filters that can narrow. The others were built to it.
    pub(super) bits_per_key: Option<f64>,
    /// The cap on all filters together.
    pub(super) bytes: usize,
}

impl Demand {
    /// The reads that the table wastes with an ideal filter of `bytes`.
    pub(super) fn wasted_reads(&self, bytes: usize) -> f64 {
        let bits = bytes.saturating_sub(HEADER_BYTES) as f64 * 8.0 / self.keys.max(1) as f64;
        self.probes * (-bits).exp2()
    }

    /// What a filter that can narrow gets at this water level.
    pub(super) fn bytes_at(&self, water_level: f64) -> usize {
        self.bytes_with(water_level + self.merit())
    }

    fn merit(&self) -> f64 {
        (self.probes / self.keys.max(1) as f64).log2().clamp(LOWEST_LEVEL, -LOWEST_LEVEL)
    }

    fn bytes_with(&self, bits_per_key: f64) -> usize {
        match (bits_per_key * self.keys.max(1) as f64 / 8.0) as usize {
            0 => self.floor_bytes,
            body => body.saturating_add(HEADER_BYTES).min(self.full_bytes).max(self.floor_bytes),
        }
    }
}

/// A division of the filter memory.
pub(super) struct Allocation {
    /// What each table gets.
    pub(super) bytes: Vec<usize>,
    /// A table that can narrow has `water_level + log2(q / n)` bits per key.
    pub(super) water_level: f64,
    /// What the limits let these tables take, which may be more than they can use.
    pub(super) allowed: usize,
}

pub(super) fn allocate(demands: &[Demand], limits: Limits) -> Allocation {
    let mut bytes = vec![0; demands.len()];
    if limits.bits_per_key == Some(0.0) {
        return Allocation { bytes, water_level: LOWEST_LEVEL, allowed: 0 };
    }
    let (flexible, mut rigid): (Vec<_>, Vec<_>) =
        (0..demands.len()).partition(|&index| demands[index].can_narrow);
    let keys =
        |indexes: &[usize]| indexes.iter().map(|&index| demands[index].keys as f64).sum::<f64>();
    let earning_keys: f64 = flexible.iter().map(|&index| demands[index].earning_keys as f64).sum();
    let average = limits.bits_per_key.map_or(usize::MAX, |bits| {
        ((bits * earning_keys / 8.0) as usize).max(MIN_BYTES_PER_TABLE * flexible.len())
    });
    let wanted = average.min(flexible.iter().map(|&index| demands[index].full_bytes).sum());

    let fair_share =
        limits.bytes as f64 * keys(&flexible) / (keys(&flexible) + keys(&rigid)).max(1.0);
    let reserved = wanted.min(fair_share as usize).min(limits.bytes);
    let mut room = limits.bytes - reserved;
    let worth = |index: usize| demands[index].probes / demands[index].full_bytes.max(1) as f64;
    rigid.sort_by(|&a, &b| worth(b).total_cmp(&worth(a)));
    for index in rigid {
        if let Some(rest) = room.checked_sub(demands[index].full_bytes) {
            (bytes[index], room) = (demands[index].full_bytes, rest);
        }
    }

    let allowed = average.saturating_add(bytes.iter().sum()).min(limits.bytes);
    let narrowing: Vec<_> = flexible.iter().map(|&index| demands[index]).collect();
    let water_level = highest_level(&narrowing, wanted.min(reserved + room));
    flexible.into_iter().for_each(|index| bytes[index] = demands[index].bytes_at(water_level));
    Allocation { bytes, water_level, allowed }
}

/// Finds by bisection the highest water level at which the filters fit in `total`.
fn highest_level(demands: &[Demand], total: usize) -> f64 {
    let merits: Vec<_> = demands.iter().map(Demand::merit).collect();
    let bytes_at = |level: f64| -> usize {
        demands.iter().zip(&merits).map(|(demand, merit)| demand.bytes_with(level + merit)).sum()
    };
    // A filter of a few keys is mostly header, so its full size is far more than 32 bits per key.
    let (mut low, mut high) = (LOWEST_LEVEL, 4096.0);
    for _ in 0..36 {
        let level = f64::midpoint(low, high);
        *(if bytes_at(level) <= total { &mut low } else { &mut high }) = level;
    }
    low
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    fn allocate(demands: &[Demand], limits: Limits) -> Vec<usize> {
        super::allocate(demands, limits).bytes
    }

    fn table(keys: u64, probes: f64) -> Demand {
        let full_bytes = 3 * keys as usize + HEADER_BYTES;
        Demand { keys, probes, full_bytes, can_narrow: true, earning_keys: keys, floor_bytes: 0 }
    }

    fn bits(bits: f64) -> Limits {
        Limits { bits_per_key: Some(bits), bytes: usize::MAX }
    }

    fn cap(bytes: usize) -> Limits {
        Limits { bits_per_key: None, bytes }
    }

    fn waste(demands: &[Demand], bytes: &[usize]) -> f64 {
        demands.iter().zip(bytes).map(|(demand, &bytes)| demand.wasted_reads(bytes)).sum()
    }

    #[test]
    fn uniform_misses_reach_the_entropy_limit() {
        let sizes = [1, 1, 1, 1, 4, 40, 400];
        let demands = sizes.map(|size| table(size * 100_000, 1.0));
        let entropy: f64 =
            sizes.map(|size| size as f64 / 448.0).map(|p| -p * p.log2()).iter().sum();
        let ratio = waste(&demands, &allocate(&demands, bits(10.0))) / (entropy - 10.0).exp2();
        assert!((1.0..1.001).contains(&ratio), "{ratio}");
    }

    #[test]
    fn widths_stay_between_zero_and_the_stored_width() {
        let demands = [table(10_000, 1e12), table(10_000, 1.0), table(10_000, 0.0)];
        assert_eq!(allocate(&demands, bits(10.0)), [30_064, 7_436, 0]);
        assert_eq!(allocate(&demands, cap(usize::MAX)), [30_064; 3]);
        assert_eq!(allocate(&demands, bits(0.0)), [0; 3]);
        assert_eq!(allocate(&demands, cap(0)), [0; 3]);
    }

    #[test]
    fn a_binding_cap_drops_the_rigid_filters_that_save_least() {
        let demands =
            [1.0, 3.0, 2.0].map(|probes| Demand { can_narrow: false, ..table(1000, probes) });
        assert_eq!(allocate(&demands, cap(7000)), [0, 3064, 3064]);
        assert_eq!(allocate(&demands, bits(10.0)), [3064; 3]);
    }

    #[test]
    fn the_cap_holds_and_moving_bytes_gains_nothing() {
        let mut rng = StdRng::seed_from_u64(3);
        for _ in 0..200 {
            let mut random = || Demand {
                can_narrow: rng.random_bool(0.8),
                ..table(rng.random_range(10_000..500_000), rng.random_range(-8.0..8.0f64).exp2())
            };
            let demands: Vec<_> = (0..12).map(|_| random()).collect();
            let total = rng.random_range(0..8_000_000);
            let bytes = allocate(&demands, cap(total));
            assert!(bytes.iter().sum::<usize>() <= total);
            for (from, to) in (0..12).flat_map(|from| (0..12).map(move |to| (from, to))) {
                let can_move = demands[from].can_narrow && demands[to].can_narrow;
                if can_move && bytes[from] > 2000 && bytes[to] + 1000 <= demands[to].full_bytes {
                    let mut moved = bytes.clone();
                    moved[from] -= 1000;
                    moved[to] += 1000;
                    assert!(waste(&demands, &moved) >= waste(&demands, &bytes) * (1.0 - 1e-9));
                }
            }
        }
    }
}

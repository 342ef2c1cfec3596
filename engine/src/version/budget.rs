//! Shares filter memory among tables so as to waste the fewest reads. Pure functions.
//!
//! A table with `n` keys, `q` absent-key probes and `w` bits per key wastes `q / 2^w` reads. For a
//! fixed total, the sum is least when `2^w` is proportional to `q / n` (Monkey, Dayan et al. 2017).

/// What a filter takes before its first fingerprint.
pub(crate) const HEADER_BYTES: usize = 64;
/// An average in bits per key is raised to this for each table, or tiny tables would get nothing.
const MIN_BYTES_PER_TABLE: usize = 192;

/// What one table could use.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Demand {
    pub(crate) keys: u64,
    /// Absent-key probes, in any unit.
    pub(crate) probes: f64,
    /// The filter's memory at its stored width.
    pub(crate) full_bytes: usize,
    /// If not, the table gets all of `full_bytes` or nothing.
    pub(crate) can_narrow: bool,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    /// The average for filters that can narrow. The others were built to it.
    pub(crate) bits_per_key: Option<f64>,
    /// The cap on all filters together.
    pub(crate) bytes: usize,
}

impl Demand {
    /// The reads that the table wastes with an ideal filter of `bytes`.
    pub(crate) fn wasted_reads(&self, bytes: usize) -> f64 {
        let bits = bytes.saturating_sub(HEADER_BYTES) as f64 * 8.0 / self.keys.max(1) as f64;
        self.probes * (-bits).exp2()
    }
}

/// The bytes that each table gets.
pub(crate) fn allocate(demands: &[Demand], limits: Limits) -> Vec<usize> {
    let mut bytes = vec![0; demands.len()];
    if limits.bits_per_key == Some(0.0) {
        return bytes;
    }
    let (flexible, mut rigid): (Vec<_>, Vec<_>) =
        (0..demands.len()).partition(|&index| demands[index].can_narrow);
    let keys =
        |indexes: &[usize]| indexes.iter().map(|&index| demands[index].keys as f64).sum::<f64>();
    let mut wanted = flexible.iter().map(|&index| demands[index].full_bytes).sum::<usize>();
    if let Some(bits) = limits.bits_per_key {
        let average = (bits * keys(&flexible) / 8.0) as usize;
        wanted = wanted.min(average.max(MIN_BYTES_PER_TABLE * flexible.len()));
    }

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

    let shares = spread(
        &Vec::from_iter(flexible.iter().map(|&index| demands[index])),
        wanted.min(reserved + room),
    );
    flexible.into_iter().zip(shares).for_each(|(index, share)| bytes[index] = share);
    bytes
}

/// Finds by bisection the highest level at which the widths `level + log2(q / n)` fit in `total`.
fn spread(demands: &[Demand], total: usize) -> Vec<usize> {
    let merit =
        |demand: &Demand| (demand.probes / demand.keys.max(1) as f64).log2().clamp(-100.0, 100.0);
    let merits: Vec<_> = demands.iter().map(merit).collect();
    let at = |level: f64| {
        demands.iter().zip(&merits).map(move |(demand, merit)| {
            match ((level + merit) * demand.keys.max(1) as f64 / 8.0) as usize {
                0 => 0,
                body => body.saturating_add(HEADER_BYTES).min(demand.full_bytes),
            }
        })
    };
    // A filter of a few keys is mostly header, so its full size is far more than 32 bits per key.
    let (mut low, mut high) = (-100.0, 4096.0);
    for _ in 0..36 {
        let level = f64::midpoint(low, high);
        *(if at(level).sum::<usize>() <= total { &mut low } else { &mut high }) = level;
    }
    at(low).collect()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    fn table(keys: u64, probes: f64) -> Demand {
        Demand { keys, probes, full_bytes: 3 * keys as usize + HEADER_BYTES, can_narrow: true }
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

//! The arithmetic beside the counts.

use fusekv::filter::{BloomPolicy, BuildContext, FilterPolicy, HashedKey};

/// The search for an equal Bloom filter gives up here.
const MOST_BLOOM_BITS: f64 = 64.0;
const BLOOM_SAMPLE_KEYS: u64 = 10_000;

/// The fewest reads that per-table filters can waste on a uniform miss: `2^(H - b)`, where `H`
/// is the entropy of the runs' shares of the keys (Monkey, Dayan et al. 2017).
pub fn least_reads_per_miss(run_sizes: &[usize], bits_per_key: f64) -> f64 {
    let keys = run_sizes.iter().sum::<usize>() as f64;
    let shares = run_sizes.iter().map(|&size| size as f64 / keys);
    let entropy: f64 = shares.map(|share| -share * share.log2()).sum();
    (entropy - bits_per_key).exp2()
}

/// The 95% interval of a Poisson count, by Byar's approximation.
pub fn interval(count: u64) -> (f64, f64) {
    const Z: f64 = 1.96;
    let bound = |n: f64, z: f64| n * (1.0 - 1.0 / (9.0 * n) + z / (3.0 * n.sqrt())).powi(3);
    let low = if count == 0 { 0.0 } else { bound(count as f64, -Z) };
    (low, bound(count as f64 + 1.0, Z))
}

/// The bits per key at which the built-in Bloom filter expects this false-positive rate.
pub(crate) fn bloom_bits_for(false_positive_rate: f64) -> Option<f64> {
    let (mut low, mut high) = (0.0, MOST_BLOOM_BITS);
    if bloom_rate(high)? > false_positive_rate {
        return None;
    }
    while high - low > 0.02 {
        let middle = f64::midpoint(low, high);
        if bloom_rate(middle).is_some_and(|rate| rate <= false_positive_rate) {
            high = middle;
        } else {
            low = middle;
        }
    }
    Some(high)
}

fn bloom_rate(bits_per_key: f64) -> Option<f64> {
    let policy = BloomPolicy::new();
    let mut builder = policy.builder(&BuildContext::new(bits_per_key))?;
    for key in 0..BLOOM_SAMPLE_KEYS {
        builder.add(HashedKey::new(&key.to_le_bytes()));
    }
    let filter = policy.open(builder.finish().ok()?).ok()?;
    filter.false_positive_rate()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_runs_each_waste_the_rate_of_their_width() {
        assert_eq!(least_reads_per_miss(&[7], 8.0), 1.0 / 256.0);
        assert_eq!(least_reads_per_miss(&[5, 5, 5, 5], 8.0), 4.0 / 256.0);
    }

    #[test]
    fn intervals_agree_with_the_exact_poisson_limits() {
        for (count, exact) in [(0, (0.0, 3.69)), (10, (4.80, 18.39)), (100, (81.36, 121.63))] {
            let (low, high) = interval(count);
            assert!((low - exact.0).abs() < 0.05, "{count}: {low}");
            assert!((high - exact.1).abs() < 0.05, "{count}: {high}");
        }
    }
}

//! Random orders that need no memory, for inputs too large to shuffle.

/// Scrambles `value`: the output function of SplitMix64. No two values give the same result.
#[inline]
pub fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

/// The number at `position` in a fixed random order of `0..count`.
#[inline]
pub fn shuffled(position: u64, count: u64) -> u64 {
    assert!(position < count);
    let mask = count.next_power_of_two() - 1;
    let shift = mask.count_ones() / 2 + 1;
    // Each step permutes `0..=mask`, so walking on from a result that is too large permutes `0..count`.
    let mut value = position;
    loop {
        for odd in [mix(1) | 1, mix(2) | 1, mix(3) | 1] {
            value = value.wrapping_mul(odd).wrapping_add(odd >> 32) & mask;
            value ^= value >> shift;
        }
        if value < count {
            return value;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shuffle_gives_each_number_once() {
        for count in [1, 2, 3, 1024, 1025, 10_000] {
            let mut order: Vec<u64> = (0..count).map(|i| shuffled(i, count)).collect();
            assert!(count < 1000 || !order.is_sorted());
            order.sort_unstable();
            assert!(order.into_iter().eq(0..count));
        }
    }
}

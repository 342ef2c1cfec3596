//! How many bits per key a table gets.
//!
//! A miss probes every level, so wasted reads are least when each level's false-positive rate is
//! proportional to its size (Dayan et al., "Monkey", 2017): a level `T` times smaller gets
//! `log2(T)` more bits. RocksDB tells a policy where a table is bound but not how large the levels
//! are, so the sizes are taken to be those that leveled compaction aims for.

use crate::config::{BITS_PER_KEY, Settings};

/// Further up, widths stop growing. Those levels then waste a hundredth of the last level's reads
/// each, and more bits would only raise the cost of tables that move down unchanged.
const MAX_STEPS: u32 = 2;
/// The share of all keys that is budgeted for level 0, which no level target covers.
const LEVEL_0_SHARE: f64 = 0.01;

/// Where a new table is bound.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Position {
    /// Not known (`SstFileWriter`), or not in a tree that level widths suit.
    Unknown,
    /// This many levels above the oldest data.
    AboveLast(u32),
}

pub(crate) fn bits_per_key(settings: &Settings, position: Position) -> f64 {
    let (Some(multiplier), Position::AboveLast(height)) = (settings.level_multiplier, position)
    else {
        return settings.bits_per_key;
    };
    // The levels at least `h` above the last hold `multiplier^-h` of the keys.
    let mean_steps: f64 =
        (1..=MAX_STEPS).map(|h| multiplier.powf(-f64::from(h)) + LEVEL_0_SHARE).sum();
    let (min, max) = BITS_PER_KEY.into_inner();
    // A small budget takes smaller steps, so that the last level can still pay for them.
    let step = multiplier.log2().min((settings.bits_per_key - min) / mean_steps);
    let steps = f64::from(height.min(MAX_STEPS));
    (settings.bits_per_key + step * (steps - mean_steps)).clamp(min, max)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::FuseConfig;

    #[test]
    fn a_tree_on_its_level_targets_spends_no_more_than_the_budget() {
        for multiplier in [2.0_f64, 4.0, 10.0, 20.0] {
            for budget in [2.0, 2.3, 5.0, 10.0, 16.0, 32.0] {
                let config = FuseConfig::default().bits_per_key(budget);
                let settings = config.level_widths(true).resolve(multiplier).unwrap();
                let (mut keys, mut bits) = (0.0, 0.0);
                for height in 0..6 {
                    let size = multiplier.powf(-f64::from(height));
                    keys += size;
                    bits += size * bits_per_key(&settings, Position::AboveLast(height));
                }
                let spare = budget - bits / keys;
                let most_spare = if budget < 32.0 { 0.1 } else { 1.0 };
                assert!(
                    (-1e-9..most_spare).contains(&spare),
                    "{spare} of {budget} bits left at multiplier {multiplier}"
                );
            }
        }
    }
}
